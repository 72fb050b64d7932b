"""Adaptive laws that steer an economy to a reference, and an observer for any linear plant."""

from .simulate import adaptive_response

__all__ = ["adaptive_response"]
