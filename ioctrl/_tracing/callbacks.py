"""Make a CasADi function of one that cannot be traced, with the derivatives that it is given."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from .._core.checks import Array


class NumericalFunction(ca.Callback):
    """A function of one vector. It works only while this Python object lives.

    `orders` gives the values, and then each derivative with one more axis for the vector.
    """

    def __init__(
        self, orders: Sequence[Callable[[Array], Array]], width: int, n_outputs: int
    ) -> None:
        super().__init__()
        self._orders, self._width, self._n_outputs = orders, width, n_outputs
        self._derivatives: list[NumericalFunction] = []
        self.construct("numerical", {})

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._width)

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._n_outputs)

    def eval(self, arguments: Any) -> Any:
        return [np.ravel(self._orders[0](arguments[0].full().ravel()))]

    def has_jacobian(self) -> bool:
        return len(self._orders) > 1

    def get_jacobian(self, name: str, inames: Any, onames: Any, opts: Any) -> ca.Function:
        derivative = NumericalFunction(self._orders[1:], self._width, self._n_outputs * self._width)
        self._derivatives.append(derivative)
        point, value = ca.MX.sym("point", self._width), ca.MX.sym("value", self._n_outputs)
        jacobian = derivative(point).reshape((self._width, self._n_outputs)).T
        return ca.Function(name, [point, value], [jacobian], inames, onames, opts)
