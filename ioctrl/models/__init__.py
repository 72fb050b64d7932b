"""Ready-made models, each a short use of the general tools."""

from importlib import import_module
from pathlib import Path
from typing import Any


def __getattr__(name: str) -> Any:
    for path in Path(__file__).parent.glob("[a-z]*.py"):
        if f"def {name}(" in path.read_text():
            return getattr(import_module(f".{path.stem}", __name__), name)
    raise AttributeError(f"module 'ioctrl.models' has no attribute {name!r}")
