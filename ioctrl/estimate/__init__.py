"""Instrumental-variable estimation of Euler equations and linear ones, on statsmodels."""

from .euler.firm import FirmEquations
from .euler.proxies import average_product, fitted_instruments
from .euler.results import structural_parameters
from .euler.tsurumi import InvestmentEquation, LaborEquation
from .linear import LinearIV
from .monte_carlo import monte_carlo

__all__ = [
    "FirmEquations",
    "InvestmentEquation",
    "LaborEquation",
    "LinearIV",
    "average_product",
    "fitted_instruments",
    "monte_carlo",
    "structural_parameters",
]
