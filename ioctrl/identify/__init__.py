"""Identifiability of structured linear systems, and recovery of their parameters."""

from .estimation import estimate_markov
from .families import companion_structure, leontief_structure, leslie_structure
from .markov import markov_parameters
from .recovery import recover_parameters
from .report import identifiability
from .structured import StructuredSystem

__all__ = [
    "StructuredSystem",
    "companion_structure",
    "estimate_markov",
    "identifiability",
    "leontief_structure",
    "leslie_structure",
    "markov_parameters",
    "recover_parameters",
]
