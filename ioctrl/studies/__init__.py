"""Studies of an optimal path: sweeps over its parameters, and calibration to data."""

from .calibration import calibrate
from .sweeps import sweep

__all__ = ["calibrate", "sweep"]
