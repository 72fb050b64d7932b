"""Run pages of the manual as a reader would, and rewrite their printed results and pictures.

    python docs/refresh.py [PAGE.md ...]

tests/test_manual.py holds every page to these rules:

- A page's `python` blocks run in order, in an empty folder.
- A `text` block straight after one holds what it prints. Line breaks and spacing are free, and
  `...` stands for any text.
- The block may warn, or end in an error, only if its `text` block has a line for it, such as
  `IoctrlWarning: The ...` or `ValueError: The ...`.
- A `console` block is a line `$ ioctrl ...`, and then what that command prints.
- A PNG picture beside the page is the figure that the last block drew.
- A tutorial shows all that it prints and draws.
"""

import contextlib
import doctest
import io
import re
import shlex
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt

from ioctrl.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PARTS = re.compile(
    r"^```python\n(?P<code>.*?)^```$(?:\n+```text\n(?P<printed>.*?)^```$)?"
    r"|^```console\n\$ ioctrl (?P<command>(?:\\\n|[^\n])*)\n(?P<report>.*?)^```$"
    r"|^!\[[^\]]*\]\((?P<picture>[\w-]+\.png)\)$",
    re.MULTILINE | re.DOTALL,
)
WIDTH = 100


def output(run: Callable[[], object], shown: str) -> str:
    """Return what `run` prints, with the kinds of warning and error that `shown` names."""

    def is_shown(problem: Exception) -> bool:
        return f"\n{type(problem).__name__}:" in f"\n{shown}"

    def show(problem: Exception, *_: object) -> None:
        if not is_shown(problem):
            raise problem
        print(textwrap.fill(f"{type(problem).__name__}: {problem}", WIDTH, break_on_hyphens=False))

    with (
        contextlib.redirect_stdout(io.StringIO()) as stream,
        warnings.catch_warnings(action="always" if re.search(r"(?m)^\w*Warning:", shown) else None),
    ):
        warnings.showwarning = show
        try:
            run()
        except Exception as error:
            show(error)
    printed = re.sub(r"\r.*\n", "", stream.getvalue())  # a progress bar, on a slow machine
    return "".join(f"{line.rstrip()}\n" for line in printed.splitlines())


def command(line: str) -> None:
    with contextlib.redirect_stderr(sys.stdout):
        main(shlex.split(line.replace("\\\n", " ")))


def with_output(part: re.Match[str], group: str, printed: str) -> str:
    """Return a part of a page with `printed` in place of a group, unless the two agree."""
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    if doctest.OutputChecker().check_output(part[group], printed, flags):
        return part[0]
    start, end = (place - part.start() for place in part.span(group))
    return part[0][:start] + printed + part[0][end:]


def refreshed(page: Path, pictures: Path) -> str:
    """Run a page in an empty folder, save its pictures, and return it with what it prints now."""
    source, pictures = page.read_text("utf-8"), pictures.resolve()
    names = {"__name__": "__main__"}

    def leave_out(printed: str = "") -> None:
        if page.parent.name == "tutorials" and (printed or plt.get_fignums()):
            raise ValueError(f"{page.name} has no place for a figure, or for the text {printed!r}.")
        plt.close("all")

    def refresh(part: re.Match[str]) -> str:
        if part["picture"]:
            if not plt.get_fignums():
                raise ValueError(f"No block of {page.name} draws {part['picture']}.")
            plt.savefig(pictures / part["picture"], dpi=100, metadata={"Software": None})
            plt.close()
            return part[0]
        leave_out()
        if part["command"]:
            return with_output(part, "report", output(partial(command, part["command"]), ""))
        above = "\n" * source.count("\n", 0, part.start("code"))  # for a traceback's lines
        run = partial(exec, compile(above + part["code"], page, "exec"), names)
        printed = output(run, part["printed"] or "")
        if part["printed"] is not None:
            return with_output(part, "printed", printed)
        if printed:
            leave_out(printed)
        return part[0]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = PARTS.sub(refresh, source)
    leave_out()
    return text


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        page.write_text(refreshed(page, page.parent), "utf-8")
