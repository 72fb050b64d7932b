"""Write the results, so that a failed run leaves earlier ones whole."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from .._core.signals import label_text
from .text import footnote


def write_files(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    picture: tuple[str, Callable[[], Figure]] | None,
    sources: Sequence[Path],
) -> str:
    """Write every file beside its place, then move them all in. Return words that say so."""
    names = [*tables, picture[0]] if picture else [*tables]
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out must be a folder, but {folder} is a file.")
    for target in (folder / name for name in names):
        if target.is_dir() or (target.exists() and any(map(target.samefile, sources))):
            raise ValueError(
                f"{target} is a folder or an input, and is in the way. Choose another --out."
            )

    texts = {name: _as_csv(table) for name, table in tables.items()}
    # Excel reads a file as UTF-8 only if it starts with a byte-order mark.
    encoding = "utf-8" if all(map(str.isascii, texts.values())) else "utf-8-sig"
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder, prefix=".ioctrl-") as name:
        draft = Path(name)
        for file, text in texts.items():
            (draft / file).write_text(text, encoding, newline="")
        if picture:
            _save_picture(picture[1], draft / picture[0])
        _move_all(names, draft, folder)
    return f"Written to {folder}:\n{footnote(', '.join(names))}"


def _as_csv(table: pd.DataFrame) -> str:
    table = table.set_axis(list(map(_as_text, table.columns)), axis=1)
    if table.index.name != "period":
        table.index = pd.Index(map(_as_text, table.index), name=table.index.name)
    for column in table.select_dtypes(exclude="number"):
        table[column] = table[column].map(_as_text, na_action="ignore")
    return table.to_csv()


def _save_picture(draw: Callable[[], Figure], path: Path) -> None:
    plt.switch_backend("agg")
    figure = draw()
    try:
        figure.savefig(path, dpi=110)
    finally:
        plt.close(figure)


def _move_all(names: Sequence[str], draft: Path, folder: Path) -> None:
    """Move the files in, or none of them: one may be locked, as by a spreadsheet."""
    done = []
    try:
        for name in names:
            moves = [(folder / name, draft / f"{name}.old"), (draft / name, folder / name)]
            for source, target in moves:
                if source.exists():
                    os.replace(source, target)
                    done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        raise


def _as_text(label: Hashable) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    text = label_text(label)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
