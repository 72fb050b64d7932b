import os
from pathlib import Path

# Tests run one process to a core, so threads inside BLAS would only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import ioctrl as ioc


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


@pytest.fixture(scope="session")
def us1997(data):
    """Build the 1997 US economy of 17 or 63 sectors: "bare", with "replacement", or "closed"."""

    def build(n, kind="bare"):
        def read(name):
            return pd.read_csv(data / f"us1997_{n}" / f"{name}.csv", index_col=0)

        final = read("final_demand")
        demand = final.drop(columns="private_fixed_investment").sum(axis=1)
        economy = ioc.Economy(read("A"), read("B"), demand, read("x"))
        if kind != "bare":
            economy = economy.with_replacement(read("R"))
        if kind == "closed":
            wages = read("primary_inputs")["compensation"]
            economy = economy.with_households(demand - final["inventory_change"], wages)
        return economy

    return build
