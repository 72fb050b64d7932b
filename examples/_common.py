"""The command line that every example shares."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure


def arguments(description: str | None, data: str | None = None) -> argparse.Namespace:
    """Parse `[DATA] [--out DIR]`. An example that can read a file describes it in `data`."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if data:
        parser.add_argument("data", type=Path, nargs="?", help=f"{data}; by default a stand-in")
    parser.add_argument("--out", type=Path, help="save the figures here instead of showing them")
    args = parser.parse_args()
    if data and args.data is None:
        print("These results are for SIMULATED data, since no file was given.\n")
    return args


def save(out: Path | None, **figures: Figure) -> None:
    """Write each figure to `out` as NAME.png, or show them all if `out` is None."""
    if out is None:
        plt.show()
        return
    out.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(out / f"{name}.png", dpi=120)
