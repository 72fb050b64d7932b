import os
from pathlib import Path

# Tests run one process to a core, so threads inside BLAS would only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import matplotlib.pyplot as plt
import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of real tables, which are not ours to distribute."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("IOCTRL_DATA", default))
    if not folder.is_dir():
        pytest.skip("the real tables are absent: set IOCTRL_DATA to their folder")
    return folder


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
