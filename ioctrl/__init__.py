"""Dynamic economic models as python-control systems."""

from importlib import import_module
from typing import Any

from ._errors import ConvergenceError, IoctrlWarning

__all__ = ["ConvergenceError", "IoctrlWarning"]

_AREAS = ["leontief", "tables", "adaptive", "optimal", "identify", "estimate", "firm", "studies"]


def __getattr__(name: str) -> Any:
    if name in (*_AREAS, "models"):
        return import_module(f".{name}", __name__)
    for area in _AREAS:
        if f'"{name}"' in _source(area):
            return getattr(import_module(f".{area}", __name__), name)
    raise AttributeError(f"module 'ioctrl' has no attribute {name!r}")


def _source(area: str) -> str:
    from pathlib import Path

    path = Path(__file__).parent / area / "__init__.py"
    return path.read_text() if path.exists() else ""
