"""Errors that say what a sheet holds in place of a table, and the advice that several share."""

from ..leontief.flows import SYMMETRIC

MISMATCH = (
    "If the same sectors are only labelled differently, give the cells of their numbers, as in "
    f"block='B2:D4'. {SYMMETRIC}"
)


class OtherTableError(ValueError):
    """A sheet holds a table of another kind, such as a use table, and not a damaged one."""


class NoTableError(OtherTableError):
    """A sheet holds nothing like a table."""
