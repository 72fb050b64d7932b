"""Turn the arguments that a response and a block share into a law and a reference path."""

from inspect import signature
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from .._checks import Array, as_choice, as_path
from .._signals import signal_names
from ..leontief import Economy
from ..leontief.growth import require_economy
from .gradient import GradientLaw
from .law import Law
from .stocks import StocksLaw
from .structural import StructuralLaw

_LAWS: dict[str, type[Law]] = {
    "structural": StructuralLaw,
    "gradient": GradientLaw,
    "stocks": StocksLaw,
}


def make_law(economy: Economy, law: str, **settings: Any) -> Law:
    """Build a law from the settings that are not None, and refuse those of another law."""
    kind = _LAWS[as_choice(law, "law", list(_LAWS))]
    given = {name: value for name, value in settings.items() if value is not None}
    for name in given:
        owners = [key for key, other in _LAWS.items() if name in signature(other).parameters]
        if law not in owners:
            raise ValueError(f"{name} is a setting of law={owners[0]!r}, not of law={law!r}.")
    return kind(require_economy(economy), **given)


def reference_order(block: ct.NonlinearIOSystem, name: str, sectors: pd.Index) -> list[int]:
    """Check a reference block, and return the position of each sector among its outputs."""
    if block.ninputs:
        raise ValueError(f"The {name} block has inputs. Simulate it, and pass its outputs.")
    if block.nstates and block.dt not in (1, None):
        raise ValueError(f"The {name} block must have dt=1, not {block.dt}.")
    wanted = signal_names("reference", sectors)
    if set(wanted) <= set(block.output_labels):
        return [block.output_index[label] for label in wanted]
    if block.noutputs != len(sectors) or block.output_labels[0].startswith("reference_"):
        raise ValueError(
            f"The {name} block must have an output reference_<sector> for each sector."
        )
    return list(range(len(sectors)))


def reference_path(reference: Any, sectors: pd.Index, times: Array) -> Array:
    """Return the (n, T) reference, from an array or from a block that starts at zero."""
    if isinstance(reference, ct.NonlinearIOSystem):
        order = reference_order(reference, "reference", sectors)
        state, columns = np.zeros(reference.nstates), []
        for time in times:
            columns.append(reference.output(time, state, [])[order])
            state = reference.dynamics(time, state, []) if reference.nstates else state
        reference = np.transpose(columns)
    return as_path(reference, "reference", sectors, len(times))
