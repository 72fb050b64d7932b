"""An adaptive law as a block that feeds back on the fixed plant `economy.to_ss()`.

A change of technology, stocks or trade acts on that plant as a correction to demand. The block
asks for the demand (I - A) x(t) - U (W x(t+1) - s(t)), under which the measured capital s(t) yields
the law's output x(t) and becomes exactly W x(t+1). No error is left for unstable poles to magnify.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ..._core.blocks import Block
from ..._core.checks import Array
from ..._core.errors import warn
from ..._core.loops import clock_label, states_in
from ..._core.signals import numbered, signal_names
from ..._numerics.scaling import ratio
from ...leontief import Economy
from ...leontief.arrays import Arrays
from ...leontief.economy import arrays_of
from ...leontief.flows import as_output
from .forecast import Forecast, GivenPath, forecast_of
from .gradient import Gain
from .law import OVERFLOW, BreakdownError, Law, Period, Step
from .simulate import make_law

_ROUNDING = 1e-9  # a relative difference in capital or output that means nothing
_ON_PLAN = 1e-6  # of capital. The largest poles of real tables magnify rounding to about 1e-10.
_MISMATCH = (
    "The likely cause is a mismatch: the plant is not exactly the economy that the controller was "
    "built from, and the law does not learn the difference. Use capacity_plant and "
    "capacity_regulator where the model is uncertain."
)


def adaptive_controller(
    economy: Economy,
    law: str = "structural",
    *,
    preview: ArrayLike | ct.NonlinearIOSystem | None = None,
    demand: ArrayLike | None = None,
    initial_output: ArrayLike | None = None,
    speed: float | None = None,
    max_change: float | None = None,
    freeze_A: ArrayLike | None = None,
    freeze_B: ArrayLike | None = None,
    kc: Gain | None = None,
    kd: Gain | None = None,
    name: str | None = None,
) -> AdaptiveController:
    """Return a block from `capital_<good>` and `reference_<sector>` to `demand_<sector>`.

    Start its state at zero, and the plant's at `economy.capital(first_output)`.

    The plant must be exactly `economy.to_ss()`. The law changes technology, and does not learn
    it. The block warns if capital is not what it planned in two periods running.

    Parameters
    ----------
    economy : Economy
    law, speed, max_change, freeze_A, freeze_B, kc, kd
        As in `adaptive_response`.
    preview : (n, T) array_like or block, optional
        The reference, from which the block learns its coming changes. Without it the block
        extrapolates the signal. That is exact for `turnpike_reference(economy)`, and from the
        third period on for any reference that grows at a constant rate.
    demand : (n,) or (n, T) array_like, optional
        Exogenous demand, by default the economy's own.
    initial_output : (n,) array_like, optional
        With a singular B, capital does not fix the first output. The block takes the one nearest
        to this: by default the economy's actual output, or else the reference.
    name : str, optional

    Returns
    -------
    AdaptiveController

    See Also
    --------
    adaptive_response : The same path, without a loop.
    capacity_regulator : For a plant that is not known exactly.

    Examples
    --------
    >>> import control as ct
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> from ioctrl import turnpike_reference
    >>> economy = ioc.Economy([[0.3, 0.3], [0.2, 0.2]], [[1.9, 2.1], [2.6, 3.4]], demand=[10, 10])
    >>> blocks = [economy.to_ss(), turnpike_reference(economy, [32, 28])]
    >>> blocks.append(ioc.adaptive_controller(economy))
    >>> loop = ct.interconnect(blocks, inputs=[], outputs=["output_0", "output_1"])
    >>> start = [economy.capital([31, 19]), np.zeros(loop.nstates - 2)]
    >>> ct.input_output_response(loop, np.arange(3), 0, start).outputs[1].round(6).tolist()
    [19.0, 24.5, 27.85]
    """
    arrays = arrays_of(economy)
    rule = make_law(arrays, law, speed, max_change, freeze_A, freeze_B, kc, kd)
    path = GivenPath(arrays.demand if demand is None else demand, "demand", rule.sectors)
    first = arrays.output
    if initial_output is not None:
        first = as_output(initial_output, rule.sectors, "initial_output")
    return AdaptiveController(arrays, rule, forecast_of(arrays, preview), path, first, name)


class AdaptiveController(Block):
    """The block of `adaptive_controller`.

    Its state is the periods elapsed, how many of them running have missed their plan, the planned
    output, the forecast's state, and the law's state less its initial value.

    Attributes
    ----------
    input_labels : list of str
        ``capital_<good>``, then ``reference_<sector>``.
    output_labels : list of str
        ``demand_<sector>``.

    See Also
    --------
    adaptive_controller : Builds this block.
    """

    def __init__(
        self,
        economy: Arrays,
        law: Law,
        forecast: Forecast,
        demand: GivenPath,
        first_output: Array | None,
        name: str | None,
    ) -> None:
        plant, n = economy.realization, len(law.sectors)
        self._law, self._forecast, self._demand, self._first = law, forecast, demand, first_output
        self._U, self._W = plant.U, plant.W
        sizes = {"missed": 1, "planned": n, "forecast": forecast.nstates}
        sizes["change"] = law.initial.size
        self._parts = np.cumsum([1, *sizes.values()])[:-1]
        super().__init__(
            self._update,
            self._output,
            dt=1,
            name=name,
            inputs=plant.capital_names + signal_names("reference", law.sectors),
            outputs=plant.demand_names,
            states=[clock_label(name), *numbered(**sizes)],
        )

    def technology(self, response: ct.TimeResponseData) -> tuple[Array, Array]:
        """Return A and B in each period, from the response of the block's loop.

        Parameters
        ----------
        response : ct.TimeResponseData
            From `ct.input_output_response`, on a loop that holds this block.

        Returns
        -------
        A : (n, n, T - 1) array
        B : (n, n, T) array

        Examples
        --------
        >>> import control as ct
        >>> import numpy as np
        >>> import ioctrl as ioc
        >>> A, B = [[0.3, 0.3], [0.2, 0.2]], [[1.9, 2.1], [2.6, 3.4]]
        >>> economy = ioc.Economy(A, B, demand=[10, 10])
        >>> reference = ioc.turnpike_reference(economy, [32, 28])
        >>> block = ioc.adaptive_controller(economy)
        >>> blocks = [economy.to_ss(), reference, block]
        >>> loop = ct.interconnect(blocks, inputs=[], outputs=["output_0", "output_1"])
        >>> start = [economy.capital([31, 19]), np.zeros(loop.nstates - 2)]
        >>> block.technology(ct.input_output_response(loop, np.arange(3), 0, start))[1].shape
        (2, 2, 3)
        """
        changes = states_in(response, self)[self._parts[-1] :].T
        A, B = zip(*self._law.technologies(map(self._law_state, changes)), strict=True)
        return np.stack(A, axis=-1)[..., 1:], np.stack(B, axis=-1)

    def _output(self, t: float, state: Array, inputs: Array, params: Any) -> Array:
        # python-control also tries inputs that have not yet gone round the loop. A fault in the
        # real ones is raised by the update.
        capital = np.asarray(inputs, float)[: len(self._W)]
        if capital.any() and np.abs(capital).max() < OVERFLOW:
            with suppress(BreakdownError):
                output, step, _ = self._plan(t, state, inputs)
                return output - self._law.A @ output - self._U @ (self._W @ step.output - capital)
        return self._demand.rows(0, 1)[0].copy()

    def _update(self, t: float, state: Array, inputs: Array, params: Any) -> Array:
        if not np.any(inputs):
            return np.array(state, float)
        if not np.any(inputs[: len(self._W)]):
            raise ValueError("The plant has no capital. Start it from economy.capital(output).")
        miss = self._miss(state, inputs)
        missed = 0 if miss <= _ON_PLAN else state[1] + 1
        try:
            if not np.abs(inputs[: len(self._W)]).max() < OVERFLOW:
                raise BreakdownError(f"The loop diverges: capital overflows in period {t:g}.")
            _, step, memory = self._plan(t, state, inputs)
        except BreakdownError as error:
            if not missed:
                raise
            raise BreakdownError(f"{error} Capital is off plan. {_MISMATCH}") from None
        if missed == 2:  # one miss is a shock, which the next period makes good
            warn(
                f"Capital has missed the controller's plan twice running, by {100 * miss:.2g}% in "
                f"period {t:g}, so output may settle off the reference, or diverge. {_MISMATCH}"
            )
        if step.limited:
            warn("The limits put the reference out of reach, so output falls short of it.")
        change = step.state - self._law.initial
        return np.concatenate([[state[0] + 1, missed], step.output, memory, change.ravel()])

    def _miss(self, state: Array, inputs: Array) -> float:
        """Return the largest relative difference between measured and planned capital."""
        (elapsed,), _, planned, *_ = np.split(np.asarray(state, float), self._parts)
        size = np.abs(self._W) @ np.abs(planned)
        difference = np.abs(inputs[: len(self._W)] - self._W @ planned)
        return float(ratio(difference, size).max()) if elapsed else 0.0

    def _plan(self, t: float, state: Array, inputs: Array) -> tuple[Array, Step, Array]:
        """Return this period's output, the law's step, and the forecast's next state."""
        (count,), _, planned, memory, change = np.split(np.asarray(state, float), self._parts)
        capital, signal = np.split(np.asarray(inputs, float), [len(self._W)])
        elapsed, law_state = round(count), self._law_state(change)
        demand = self._demand.rows(elapsed, 2)
        reference, memory = self._forecast.ahead(elapsed, t, signal, memory)
        if elapsed == 0:
            planned = signal if self._first is None else self._first
        output = _nearest_with(self._W, capital, planned)
        # Rounding in the plant is corrected through demand, and is no reason to adapt.
        if not np.allclose(self._W @ planned, capital, rtol=_ROUNDING, atol=0):
            planned = output
        start = self._law.admissible(law_state, planned, demand[0])
        step = self._law.step(law_state, Period(elapsed, t, start, demand, reference))
        return _nearest_with(self._W, capital, start), step, memory

    def _law_state(self, change: Array) -> Array:
        return self._law.initial + change.reshape(self._law.initial.shape)


def _nearest_with(W: Array, capital: Array, output: Array) -> Array:
    """Return the x with W x = capital that is nearest to `output`, in relative terms."""
    size = np.where(output != 0, np.abs(output), _ROUNDING * np.abs(output).max() or 1.0)
    stock = np.abs(W) @ size
    shift = np.linalg.lstsq(W * size / stock[:, None], (capital - W @ output) / stock)[0]
    return output + size * shift
