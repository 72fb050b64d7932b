"""Run an observer on a record, and say what its estimates are worth."""

from __future__ import annotations

from functools import partial

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import Array, AxesLike, frozen
from .._core.errors import listing, warn
from .._core.plotting import control_plot, draw_paths, new_axes, plain, side_legend
from .._core.response import Response
from .._tracing.replay import replayed
from ..identify.records import Record, as_record
from .diagnostics import REMEDY, warn_unconverged
from .full_state import AdaptiveObserver, AdaptiveObserverResponse, full_state_response
from .output import OutputObserver, design_of
from .record import FilterPass, filter_record, undetermined_errors

_BAND = 1.96  # standard deviations, for 95%
_MOST_PANELS = 7  # of estimates in a plot
_BEYOND = 3  # standard deviations beyond a bound, from which the data contradict it


def observer_response(
    observer: AdaptiveObserver | OutputObserver,
    timepts: ArrayLike,
    states: ArrayLike | None = None,
    inputs: ArrayLike | None = None,
    *,
    outputs: ArrayLike | None = None,
    interpolation: str | None = None,
) -> AdaptiveObserverResponse | OutputObserverResponse:
    """Run an observer on a record of a plant's signals, and warn if its estimates are doubtful.

    Parameters
    ----------
    observer : block
        From `output_observer` or `adaptive_observer`.
    timepts : (T,) array_like
        The times of the samples. For a continuous model they may be uneven.
    states : (p, T) array_like
        What was measured: the plant's states for an `adaptive_observer`, and its outputs for an
        `output_observer`, where NaN is a missing value. A pandas table is aligned by label if its
        labels are the observer's signal names.
    inputs : (m, T) array_like, optional
        The plant's inputs.
    outputs : (p, T) array_like, optional
        Another name for `states`.
    interpolation : {"hold", "linear"}, optional
        What the inputs of a continuous model do between samples. By default steps are held and
        smooth inputs are linear, unless only the other way is consistent with the innovations.

    Returns
    -------
    OutputObserverResponse or AdaptiveObserverResponse

    See Also
    --------
    fit_system : Fits the params to the whole record at once.

    Examples
    --------
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> decay = ioc.StructuredSystem([["-k"]], None, dt=0)
    >>> time = np.linspace(0, 5, 51)
    >>> observer = ioc.output_observer(decay, guess={"k": 1.0}, initial_state=[1], noise=0.01)
    >>> response = ioc.observer_response(observer, time, 2 * np.exp(-0.7 * time))
    >>> response.identified, response.params.round(2).to_dict()
    (True, {'k': 0.7})

    >>> x, u = [0, 2, 1, 2.5], [1, 0, 1, 0]
    >>> response = ioc.observer_response(ioc.adaptive_observer(1, 1), range(4), x, u)
    >>> response.identified, response.A[:, :, -1].round(9).tolist()
    (True, [[0.5]])
    """
    if not isinstance(observer, AdaptiveObserver | OutputObserver):
        raise ValueError(
            "observer must come from adaptive_observer or output_observer, not "
            f"{type(observer).__name__}."
        )
    measured = outputs if states is None else states
    if measured is None or (states is not None and outputs is not None):
        raise ValueError("Give the measurements once, as the third argument or as outputs=.")
    if isinstance(observer, AdaptiveObserver):
        return full_state_response(observer, timepts, measured, inputs)
    design = design_of(observer)
    model = design.kalman.model.dynamics
    record = as_record(timepts, measured, inputs, model.output_labels, model.input_labels, model.dt)
    if np.isnan(record.outputs).all():
        raise ValueError("The record holds no measurement: every output is missing (NaN).")
    record = record.every_period(model.dt)
    filtered = replayed(partial(filter_record, design, record, interpolation))
    return OutputObserverResponse(filtered, record, observer.output_labels)


class OutputObserverResponse(Response):
    """What an `output_observer` made of a record. Its outputs are the estimates.

    In discrete time they are the block's own, from the samples before each period. In continuous
    time each includes the sample at its time. Its inputs are the record.

    Attributes
    ----------
    outputs, uncertainty : (n + q, T) arrays
        The estimates of the states and then the params, and their standard deviations.
    params, bse : Series
        The params after the last sample, and their standard deviations.
    innovations : (p, T) array
        The errors of the predicted outputs, in units of their predicted standard deviation.
    consistent : bool
        Whether the innovations bear the uncertainty out: they are white, and no larger than that.
    undetermined : tuple of str
        The params that the signals do not determine, whose estimates depend on the guess.
    identified : bool
        Whether the response is consistent and converged, and every param is revealed and clear of
        its bounds.

    See Also
    --------
    observer_response : Returns this for an `output_observer`.
    """

    def __init__(self, run: FilterPass, record: Record, names: list[str]) -> None:
        design = run.design
        kalman, model = design.kalman, design.kalman.model.dynamics
        n, parameters = kalman.model.nstates, pd.Index(model.parameters, dtype=str)
        values, slopes = kalman.model.natural(run.estimates)
        super().__init__(
            record.times,
            values.T,
            inputs=np.vstack([record.outputs, record.inputs]),
            output_labels=names,
            input_labels=model.output_labels + model.input_labels,
            title="Output observer",
        )
        least, root = undetermined_errors(run, record)
        final, slope = kalman.model.natural(kalman.project(*run.last))
        deviations = np.maximum(run.deviations, least)
        self.uncertainty = frozen((slopes * deviations).T)
        edges = run.estimates + np.multiply.outer([-_BAND, _BAND], deviations)
        self._bands = kalman.model.natural(np.clip(edges, kalman.lower, kalman.upper))[0].T
        self.params = pd.Series(final[n:], parameters)
        self.bse = pd.Series((slope * np.maximum(run.last.deviations, least))[n:], parameters)
        self.innovations, self.consistent = frozen(run.innovations.T), not run.fault
        self.undetermined = tuple(parameters[least[n:] > 0])
        beyond = np.maximum(kalman.lower - run.last.mean, run.last.mean - kalman.upper)
        held = np.array([*model.state_labels, *parameters])[beyond > _BEYOND * run.last.deviations]
        self.identified = run.converged and not (run.fault or self.undetermined or len(held))
        if run.fault:
            warn(f"The innovations do not bear out the uncertainty: {run.fault}. {REMEDY}")
        if self.undetermined:
            design.warn_undetermined(kalman.project(*run.last), list(self.undetermined), root)
        elif not (run.converged or run.fault):
            warn_unconverged()
        if len(held):
            warn(f"The signals put {listing(held)} beyond the bounds, which hold it back.")

    def _signals(self) -> dict[str, Array]:
        spreads = zip(self.output_labels, self.uncertainty, strict=True)
        innovations = zip(self.input_labels, self.innovations, strict=False)
        return (
            super()._signals()
            | {f"uncertainty: {name}": path for name, path in spreads}
            | {f"innovation: {name}": path for name, path in innovations}
        )

    def _draw(self, ax: AxesLike | None, title: str | None) -> ct.ControlPlot:
        """Plot each estimate in its 95% band, and the innovations. Params go before states."""
        shown = np.sort(np.roll(np.arange(self.noutputs), len(self.params))[:_MOST_PANELS])
        columns = 1 if len(shown) < 3 else 2
        rows = -(-(len(shown) + 1) // columns)
        axes = new_axes(rows, columns, title, ax)
        for panel, i in zip(axes.flat, shown, strict=False):
            path, (low, high) = self.y[i], self._bands[i].T
            (line,) = panel.plot(self.t, path)
            panel.fill_between(self.t, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
            if ax is None:  # the first bands are wide, and would flatten all that follows
                margin = 0.75 * np.median(high - low) + 0.1 * np.ptp(path) or 1.0
                panel.set_ylim(path.min() - margin, path.max() + margin)
            name = self.output_labels[i]
            note = " (undetermined)" if name.removesuffix("_hat") in self.undetermined else ""
            panel.set(xlabel="time", ylabel=plain(name) + note)
        panel = axes.flat[len(shown)]
        for line in draw_paths(panel, self.t, self.innovations, self.input_labels):
            line.set(marker=".", markersize=3, linestyle="")  # a line would hide one between gaps
        side_legend(panel)
        panel.axhspan(-_BAND, _BAND, color="0.5", alpha=0.15, linewidth=0)
        panel.set(xlabel="time", ylabel="normalized innovation")
        for spare in axes.flat[len(shown) + 1 :]:
            spare.set_visible(False)
        return control_plot(axes)

    def __repr__(self) -> str:
        verdict = "identified" if self.identified else "not identified"
        return f"{super().__repr__()[:-1]}, {verdict}>"
