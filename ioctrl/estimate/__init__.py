"""Instrumental-variable estimation with MA(1) errors, after Tsurumi (1971)."""

from .equations import InvestmentEquation, LaborEquation
from .linear import LinearIV
from .proxies import average_product, fitted_instruments
from .replications import monte_carlo
from .structural import structural_parameters

__all__ = [
    "InvestmentEquation",
    "LaborEquation",
    "LinearIV",
    "average_product",
    "fitted_instruments",
    "monte_carlo",
    "structural_parameters",
]
