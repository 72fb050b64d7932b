"""Infinite-horizon optimal control: steady states, saddle paths and stabilizers."""

from .problem import InfiniteHorizonProblem
from .response import optimal_response
from .steady import find_steady_states

__all__ = ["InfiniteHorizonProblem", "find_steady_states", "optimal_response"]
