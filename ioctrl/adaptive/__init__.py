"""Adaptive laws that steer an economy to a reference, and an observer for any linear plant."""

from .controller import adaptive_controller
from .observation import observer_response
from .observer import adaptive_observer
from .simulate import adaptive_response

__all__ = ["adaptive_controller", "adaptive_observer", "adaptive_response", "observer_response"]
