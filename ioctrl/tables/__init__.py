"""Read input-output tables as offices publish them and as people save them."""

from .reader import read_economy

__all__ = ["read_economy"]
