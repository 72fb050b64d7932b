"""A continuous plant as a discrete one, for blocks that act at regular times."""

from __future__ import annotations

from functools import partial

import control as ct

from .._core.blocks import Block, picklable
from .._core.checks import as_number
from .._tracing.sampled import HeldUpdate
from .._tracing.systems import output
from ..optimal.plant import own_copy


def discretize(plant: ct.NonlinearIOSystem, dt: float) -> ct.NonlinearIOSystem:
    """Sample a continuous plant whose inputs are held from one sample to the next.

    This is the zero-order hold of `control.sample_system`, for nonlinear and stiff plants too. Each
    period is integrated to about nine digits. Problems, fits and observers take the result, and
    get its exact derivatives wherever the plant itself can be traced.

    Parameters
    ----------
    plant : control.NonlinearIOSystem or control.StateSpace
        A continuous system, or an interconnection of them.
    dt : float
        The time between samples.

    Returns
    -------
    control.NonlinearIOSystem
        A discrete system with the plant's name, signals and params. It is a `control.StateSpace`
        if the plant is linear. A period in which the state escapes raises a `ConvergenceError`.

    Examples
    --------
    >>> import control as ct
    >>> import numpy as np
    >>> import ioctrl as ioc
    >>> tank = ct.nlsys(lambda t, h, q, params: q - h**0.5, states="level", inputs="inflow")
    >>> sampled = ioc.discretize(tank, 1.0)
    >>> ct.input_output_response(sampled, np.arange(4), 0, 4).outputs.round(6).tolist()
    [4.0, 2.25, 1.0, 0.25]
    """
    dt = as_number(dt, "dt", above=0)
    if isinstance(plant, ct.TransferFunction):
        plant = ct.ss(plant, name=plant.name)
    if not isinstance(plant, ct.NonlinearIOSystem):
        raise ValueError(f"plant must be a ct.nlsys or a ct.ss, not {type(plant).__name__}.")
    if not plant.isctime():
        raise ValueError(f"The plant is discrete already, with dt={plant.dt}.")
    if isinstance(plant, ct.StateSpace):
        return picklable(ct.sample_system(plant, dt, "zoh", name=plant.name))
    if plant.nstates is None or plant.ninputs is None:
        raise ValueError("Give ct.nlsys the plant's `states` and `inputs`, even if there are none.")
    plant = own_copy(plant, plant.params)
    return Block(
        HeldUpdate(plant, dt) if plant.nstates else None,
        None if plant.outfcn is None else partial(output, plant),
        dt=dt,
        states=plant.state_labels,
        inputs=plant.input_labels,
        outputs=None if plant.noutputs is None else plant.output_labels,
        params=plant.params,
        name=plant.name,
    )
