"""Studies of an optimal path: sweeps over its parameters, and calibration to data."""

from .calibration import calibrate
from .cluster import SweepResult
from .fit import CalibrationResult
from .sweeps import sweep

__all__ = ["CalibrationResult", "SweepResult", "calibrate", "sweep"]
