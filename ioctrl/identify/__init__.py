"""Identifiability of structured linear systems, and recovery of their parameters."""

from .estimation import MarkovEstimate, estimate_markov
from .families import companion_structure, leontief_structure, leslie_structure
from .fit import ParameterFit
from .markov import markov_parameters
from .recovery import recover_parameters
from .report import IdentifiabilityReport, identifiability
from .structured import StructuredSystem

__all__ = [
    "IdentifiabilityReport",
    "MarkovEstimate",
    "ParameterFit",
    "StructuredSystem",
    "companion_structure",
    "estimate_markov",
    "identifiability",
    "leontief_structure",
    "leslie_structure",
    "markov_parameters",
    "recover_parameters",
]
