"""Dynamic input-output economies: x(t) = A x(t) + B (x(t+1) - x(t)) + h(t)."""

from .demand import demand_response
from .economy import Economy
from .feedback import balanced_growth_feedback
from .growth import turnpike
from .reference import turnpike_reference
from .regulator import regulator_response, turnpike_regulator

__all__ = [
    "Economy",
    "balanced_growth_feedback",
    "demand_response",
    "regulator_response",
    "turnpike",
    "turnpike_reference",
    "turnpike_regulator",
]
