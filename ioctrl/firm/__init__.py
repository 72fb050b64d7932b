"""The firm's plan for investment and hiring, by invariant imbedding, after Tsurumi (1971)."""

from .controller import planning_controller
from .imbedding import invariant_imbedding
from .model import Firm

__all__ = ["Firm", "invariant_imbedding", "planning_controller"]
