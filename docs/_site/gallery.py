"""Hold the gallery's examples to what the tests ask of them, so that CI need not run them twice."""

import tomllib
import warnings
from pathlib import Path

DOCS = Path(__file__).parents[1]
SETTINGS = tomllib.loads((DOCS.parent / "pyproject.toml").read_text("utf-8"))

_entered: list[warnings.catch_warnings] = []


def as_in_the_tests(gallery_conf: dict, script: str | None, when: str) -> None:
    """Give an example the tests' filters, in which a warning is an error, and require a figure."""
    if when == "before":
        _entered.append(warnings.catch_warnings())
        _entered[-1].__enter__()
        for rule in SETTINGS["tool"]["pytest"]["ini_options"]["filterwarnings"]:
            action, message, *_ = [*rule.split(":"), ""]
            warnings.filterwarnings(action, message)
    else:
        _entered.pop().__exit__(None, None, None)
        if not (DOCS / "gallery/images" / f"sphx_glr_{Path(script).stem}_001.png").exists():
            raise ValueError(f"{script} drew nothing, so its tile would have no picture.")
