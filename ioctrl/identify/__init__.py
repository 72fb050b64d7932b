"""Identifiability of linear and nonlinear systems, and fits of their parameters."""

from .markov.estimation import estimate_markov
from .markov.parameters import markov_parameters
from .prediction_error.fit import fit_system
from .ready_made import companion_structure, leontief_structure, leslie_structure
from .recovery.recover import recover_parameters
from .structural.identifiability import identifiability
from .structured import StructuredSystem

__all__ = [
    "StructuredSystem",
    "companion_structure",
    "estimate_markov",
    "fit_system",
    "identifiability",
    "leontief_structure",
    "leslie_structure",
    "markov_parameters",
    "recover_parameters",
]
