"""Hand a program to IPOPT, which finds a local maximum from a rough guess.

It is the filter line search of Wächter and Biegler (2006). Its callbacks are the program's own.
"""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import casadi as ca
import numpy as np

from ..._core.checks import TINY, Array
from .transcription import Point, Transcription

CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")
INFEASIBLE, STOPPED = "Infeasible_Problem_Detected", "User_Requested_Stop"
DIVERGED = "Diverging_Iterates"
MOST_ITERATIONS = 150

_GAVE_UP = "Maximum_Iterations_Exceeded"
_LARGEST_WEIGHT = 100.0  # so that the first barrier disturbs even discounted points little
_LONGEST_TAIL = 10.0  # the most that the last point may weigh, against all the others
_RELAXATION = 1e-8  # gives a pair of constraints that pin an input some room between them
_STEEPEST = 1e20  # stands in for an infinite derivative
_OPTIONS = {
    **{"print_time": False, "show_eval_warnings": False, "error_on_fail": False},
    **{"no_nlp_grad": True, "calc_lam_p": False},
    "ipopt": {
        **{"print_level": 0, "sb": "yes", "option_file_name": "", "linear_solver": "mumps"},
        **{"tol": 1e-5, "nlp_scaling_method": "none", "bound_relax_factor": 0.0},
        **{"diverging_iterates_tol": 1e12, "max_iter": MOST_ITERATIONS},
        **{"mumps_pivot_order": 0, "mumps_permuting_scaling": 0, "mumps_scaling": 0},
        **{"min_refinement_steps": 0, "mu_strategy": "adaptive"},
    },
}
_ONE_AT_A_TIME = threading.RLock()  # IPOPT's linear solver, MUMPS, is not safe for threads


def climb(
    program: Transcription,
    start: Point,
    work: float = np.inf,
    enough: Callable[[Array], bool] | None = None,
) -> tuple[Point, str]:
    """Return where IPOPT ends, and its status.

    It gives up once the program has done this much `work`, and stops at unknowns that are good
    `enough`.
    """
    z, y, _ = start
    log_weights = program.log_weights.copy()
    log_weights[-1] = min(
        log_weights[-1], np.log(_LONGEST_TAIL) + np.logaddexp.reduce(log_weights[:-1])
    )
    shift = np.log(_LARGEST_WEIGHT) - log_weights[:-1].max()
    weights = np.exp(log_weights + shift)
    durations, of_unknown = program.row_durations, weights[program.point_of_unknown]
    raised: list[BaseException] = []

    jacobian, gather_jacobian = _pattern(
        program.jacobian_rows, program.jacobian_columns, len(y), len(z)
    )
    upper = program.hessian_rows <= program.hessian_columns
    hessian, gather_hessian = _pattern(
        program.hessian_rows[upper], program.hessian_columns[upper], len(z), len(z)
    )

    @_remembered
    def values(z: Array) -> list[Array]:
        payoffs, rows = program.values(z)
        return [-weights @ payoffs, durations * rows]

    @_remembered
    def slopes(z: Array) -> list[Array]:
        gradient, _, entries, _ = program.derivatives(z, 0.0, np.zeros(len(y)))
        entries = gather_jacobian(entries * durations[program.jacobian_rows])
        return [_finite(-of_unknown * gradient), _finite(entries)]

    def curvature(z: Array, _: Array, factor: Array, multipliers: Array) -> list[Array]:
        entries = program.derivatives(z, -factor * weights, durations * multipliers)[3]
        return [_finite(gather_hessian(entries[upper]))]

    unknowns, rows, one, none = (ca.Sparsity.dense(size) for size in (len(z), len(y), 1, 0))
    oracle = _Callback([unknowns, none], [one, rows], lambda z, _: values(z), raised)
    callbacks = {
        "grad_f": _Callback(
            [unknowns, none], [one, unknowns], lambda z, _: [values(z)[0], slopes(z)[0]], raised
        ),
        "jac_g": _Callback(
            [unknowns, none], [rows, jacobian], lambda z, _: [values(z)[1], slopes(z)[1]], raised
        ),
        "hess_lag": _Callback([unknowns, none, one, rows], [hessian], curvature, raised),
    }

    def stops(z: Array, *_: Array) -> list[Any]:
        return [program.work > work or bool(enough and enough(z))]

    outcome = [unknowns, one, rows, unknowns, rows, none]
    callbacks["iteration_callback"] = _Callback(outcome, [one], stops, raised, fallback=1.0)
    options: dict[str, Any] = _OPTIONS | callbacks
    # IPOPT refuses more equations than unknowns, and ignores the objective if there are as many.
    relaxed = program.is_inequality | ((~program.is_inequality).sum() >= len(z))
    with _ONE_AT_A_TIME, _interrupts_kept(raised), np.errstate(all="ignore"):
        solver = ca.nlpsol("path", "ipopt", oracle, options)
        result = solver(
            x0=z,
            lbx=program.lower,
            ubx=program.upper,
            lbg=-_RELAXATION * relaxed,
            ubg=np.where(program.is_inequality, np.inf, _RELAXATION * relaxed),
        )
    if raised:
        raise raised[0]
    z, on_rows, on_bounds = (np.array(result[name]).ravel() for name in ("x", "lam_g", "lam_x"))
    last = program.point_of_row == len(weights) - 1
    row_weights = np.exp(program.log_row_weights + shift)
    row_weights = np.where(last, np.minimum(row_weights, weights[-1]), row_weights)
    y = -on_rows * durations / row_weights.clip(TINY)
    bounds = (np.array([-on_bounds, on_bounds]) / of_unknown.clip(TINY)).clip(0)
    status = solver.stats()["return_status"]
    gave_up = status == STOPPED and program.work > work
    return Point(z, y, bounds), _GAVE_UP if gave_up else status


@contextmanager
def _interrupts_kept(raised: list[BaseException]) -> Iterator[None]:
    """Put what Ctrl-C raises in `raised`. Inside IPOPT it would pass for a failed solve."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def keep(*arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as interrupt:
            raised.append(interrupt)

    signal.signal(signal.SIGINT, keep)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _finite(derivatives: Array) -> Array:
    """Stand in for infinite derivatives, on which IPOPT can crash the process."""
    return np.fmin(np.fmax(derivatives, -_STEEPEST), _STEEPEST)


def _pattern(
    rows: np.ndarray, columns: np.ndarray, height: int, width: int
) -> tuple[ca.Sparsity, Callable[[Array], Array]]:
    """Return CasADi's pattern of some entries, and what sums their values in its order."""
    cells, position = np.unique(columns * height + rows, return_inverse=True)
    starts = np.searchsorted(cells, height * np.arange(width + 1))
    pattern = ca.Sparsity(height, width, starts.tolist(), (cells % height).tolist())
    return pattern, lambda values: np.bincount(position, values, len(cells)).astype(float)


def _remembered(function: Callable[[Array], list[Array]]) -> Callable[[Array], list[Array]]:
    """Keep the last result, since IPOPT asks for the objective and the rows apart."""
    last: dict[bytes, list[Array]] = {}

    def remembering(z: Array) -> list[Array]:
        if (key := z.tobytes()) not in last:
            last.clear()
            last[key] = function(z)
        return last[key]

    return remembering


class _Callback(ca.Callback):
    """A NumPy function for CasADi. If it raises, it gives `fallback` and fills `raised`."""

    def __init__(
        self,
        inputs: Sequence[ca.Sparsity],
        outputs: Sequence[ca.Sparsity],
        function: Callable[..., list[Array]],
        raised: list[BaseException],
        fallback: float = 0.0,
    ) -> None:
        super().__init__()
        self._inputs, self._outputs = inputs, outputs
        self._function, self._raised, self._fallback = function, raised, fallback
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_name_in(self, i: int) -> str:
        return ("x", "p")[i] if len(self._inputs) == 2 else f"i{i}"

    def get_name_out(self, i: int) -> str:
        return ("f", "g")[i]

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return self._inputs[i]

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self._outputs[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        outputs: Sequence[Any] = [self._fallback] * len(results)
        try:
            if not self._raised:
                outputs = self._function(*(np.frombuffer(one or b"") for one in arguments))
        except BaseException as error:  # which CasADi would print and swallow
            self._raised.append(error)
        for result, output in zip(results, outputs, strict=True):
            if result:
                np.frombuffer(result)[:] = output
        return 0
