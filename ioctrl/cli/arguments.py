"""The command's arguments."""

import argparse
from pathlib import Path
from typing import NoReturn

from .. import __version__

CAPITAL_OUTPUT_RATIO = 1.5
DEPRECIATION = 0.03

# The keywords of read_economy, which the command passes on under the same names.
READER_OPTIONS = {
    "sheet": ("S", "the sheet of a workbook"),
    "capital": ("FILE", "a capital matrix, or a column of capital stocks by sector"),
    "investment": ("COLUMN", "the column of final demand that holds fixed investment"),
    "output": ("FILE", "gross output by sector, if the table has none"),
    "block": ("CELLS", "the square block, such as D8:CW105, if its labels do not show it"),
    "kind": ("KIND", "flows or coefficients, if the numbers could be either"),
    "decimal": ("MARK", "the decimal mark, . or , if it could be either"),
    "encoding": ("NAME", "the code page, such as cp1250, of a file that is not Unicode"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ioctrl: error: {message} (see {self.prog} --help)\n")


def parser() -> argparse.ArgumentParser:
    """Return the parser of `ioctrl` and its one command."""
    main = _Parser(prog="ioctrl", description="Dynamic economic models as control systems.")
    main.add_argument("--version", action="version", version=f"ioctrl {__version__}")
    job = main.add_subparsers(dest="command", required=True).add_parser(
        "turnpike",
        help="steer an economy onto its path of balanced growth",
        description="Find an economy's path of balanced growth, the turnpike, and steer its "
        "actual output onto it. Prints a report, and writes the paths as CSV and a picture.",
        allow_abbrev=False,
    )
    job.add_argument(
        "table",
        nargs="?",
        type=Path,
        metavar="TABLE",
        help="a symmetric input-output table (CSV, xlsx, xls, ods) or a folder of its parts; "
        "by default the built-in US economy",
    )
    job.add_argument(
        "--out", type=Path, default=Path("turnpike"), metavar="DIR", help="default: %(default)s"
    )
    job.add_argument(
        "--steer",
        choices=["demand", "technology"],
        default="demand",
        help="what changes to close the gap (default: %(default)s)",
    )
    job.add_argument(
        "--periods", type=int, default=20, metavar="N", help="periods to run (default: %(default)s)"
    )

    model = job.add_argument_group("the model of a TABLE")
    model.add_argument(
        "--closed",
        action="store_true",
        help="let consumption grow with wages and replace worn capital, for realistic growth",
    )
    model.add_argument(
        "--capital-output-ratio",
        type=float,
        metavar="R",
        help=f"capital per unit of output, without --capital (default: {CAPITAL_OUTPUT_RATIO})",
    )
    model.add_argument(
        "--depreciation",
        type=float,
        metavar="D",
        help="the share of capital replaced each period (default: none; with --closed, "
        f"a folder's R.csv or else {DEPRECIATION})",
    )

    reading = job.add_argument_group("reading a TABLE")
    for name, (metavar, text) in READER_OPTIONS.items():
        reading.add_argument(f"--{name}", metavar=metavar, help=text)
    return main
