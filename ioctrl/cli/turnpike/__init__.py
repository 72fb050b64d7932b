"""`ioctrl turnpike`: steer an economy at full capacity onto its path of balanced growth."""

from argparse import Namespace
from functools import partial

import pandas as pd

from ..model import build_model
from ..writing import write_files
from .picture import picture
from .report import report
from .steering import steer


def run(options: Namespace) -> str:
    """Write the files, and return the report."""
    steering = steer(build_model(options), options.steer, options.periods)
    response, progress = steering.response, steering.progress
    tables = {
        "output_path.csv": pd.DataFrame(response.y.T, progress.index, response.sectors),
        "demand_path.csv": pd.DataFrame(response.u.T, progress.index, response.sectors),
        "gap_path.csv": progress,
        "ray.csv": steering.sectors,
    }
    text, drawing = report(steering), ("turnpike.png", partial(picture, steering))
    return f"{text}\n\n{write_files(options.out, tables, drawing, steering.model.sources)}"
