"""Errors that say what a sheet holds in place of a symmetric table."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from .._core.errors import silenced

S = TypeVar("S")
T = TypeVar("T")

USE_TABLE = "To read a use table, give its supply table as supply=."


class OtherTableError(ValueError):
    """A sheet holds a table of another kind, such as a use table, and not a damaged one."""


class NoTableError(OtherTableError):
    """A sheet holds nothing like a table."""


class TooLargeError(OtherTableError):
    """A sheet is over the size limit."""


class LabelError(ValueError):
    """The labels do not show where the block is. `cells` is a block that is worth a try."""

    def __init__(self, message: str, cells: str = "") -> None:
        super().__init__(message)
        self.cells = cells


class NoBlockError(LabelError, NoTableError):
    """No rows and columns carry the same labels."""


class ChoiceError(ValueError):
    """A file can be read in several ways, among which a keyword chooses."""

    def __init__(self, fault: str, keyword: str = "", *values: str) -> None:
        ways = " or ".join(f"{keyword}={value!r}" for value in values)
        super().__init__(f"{fault} Give {ways}." if ways else fault)
        self.fault, self.keyword, self.values = fault, keyword, values


def error_of(call: Callable[..., object], **keywords: object) -> ValueError | None:
    """Try a call without its warnings, and return its error if it has one."""
    with silenced(), np.errstate(all="ignore"):
        try:
            call(**keywords)
        except ValueError as error:
            return error
    return None


def those_that_read(read: Callable[[S], T], options: Iterable[S]) -> list[T]:
    """Return `read` of each option for which it succeeds, or else raise the most telling error."""
    found, faults = [], []
    for option in options:
        try:
            found.append(read(option))
        except ValueError as error:
            faults.append(error)
    if not found:
        raise min(faults, key=lambda fault: isinstance(fault, NoTableError))
    return found
