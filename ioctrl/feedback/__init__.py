"""Blocks made from a problem: stabilizers, predictive control, and the welfare that they earn."""

from .predictive.block import predictive_controller
from .stabilizer.block import saddle_stabilizer
from .welfare import welfare
from .zero_order_hold import discretize

__all__ = ["discretize", "predictive_controller", "saddle_stabilizer", "welfare"]
