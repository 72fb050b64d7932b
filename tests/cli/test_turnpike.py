import os
import subprocess
import sys
from functools import partial

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc
from ioctrl._core.plotting import new_axes
from ioctrl.cli.axes import in_percent, most_telling


@pytest.fixture
def run(command):
    return partial(command, "turnpike")


def saved(name):
    return pd.read_csv(f"turnpike/{name}.csv", index_col=0)


def test_the_built_in_economy_goes_from_actual_output_to_the_turnpike(run, rendered):
    status, report, complaints = run()
    assert (status, complaints) == (0, "")
    for words in ("is closed", "is an estimate", "Furthest from the ray", "change in demand"):
        assert words in report
    economy, x, h = ioc.models.us_economy(), saved("output_path").T, saved("demand_path").T
    assert_allclose(x[0], economy.output)
    assert_allclose(x[20] / x[19], 1 + ioc.turnpike(economy).growth_rate, atol=1e-3)
    investment = (economy.B @ x.diff(axis=1).iloc[:, 1:]).to_numpy()
    assert_allclose((x - economy.A @ x - h).iloc[:, :-1], investment, atol=1e-4)
    assert matplotlib.image.imread("turnpike/turnpike.png").std() > 0


def test_the_report_says_what_the_path_asks_of_the_economy(run):
    economy, report = ioc.models.us_economy(), run()[1]
    final = economy.final_demand.loc["Construction"]
    usual = final[~final.index.str.startswith("Investment")].sum()
    left = usual + saved("demand_path")["Construction"][0] - economy.demand["Construction"]
    assert f"for Construction in period 0, from {usual:,.0f} to {left:,.0f}" in report
    assert "There is negative investment" in report and "ioctrl plan" in report


def test_a_picture_shows_rounding_as_a_flat_line_and_names_the_largest_gap():
    ax = new_axes()[0, 0]
    ax.plot([1e-15, -2e-15])
    in_percent(ax)
    assert ax.get_ylim() == (-0.01, 0.01)
    gaps, sizes = np.r_[0.5, np.full(20, 0.01)][:, None], np.r_[1, np.full(20, 1e3)]
    assert most_telling(gaps, sizes).argmax() == 0


def test_steering_by_technology_leaves_demand_alone(run, rendered):
    _, report, _ = run("--steer", "technology")
    assert "coefficients move" in report
    assert not saved("gap_path")["demand change"].any()
    assert saved("gap_path")["gap"].iloc[-1] < 1e-6


def test_an_estimate_of_capital_gives_investment_over_capital(run, table, tmp_path):
    (tmp_path / "table.csv").write_text(table.format("a", "b").replace("28,20,2", "30,20,0"))
    # Investment 30 on capital 2 * 300, less 1% worn out.
    _, report, _ = run("table.csv", "--closed", "--capital-output-ratio=2", "--depreciation=0.01")
    assert "4.00% a period" in report and "hold 2 units" in report and "by construction" in report


def test_a_table_with_one_column_of_final_demand_runs_on_a_stated_assumption(run, tmp_path):
    (tmp_path / "t.csv").write_text(",a,b,final demand\na,20,30,50\nb,10,40,150\n")
    status, report, _ = run("t.csv")
    assert status == 0 and "20% is taken as investment" in report and "is open" in report


def test_coefficients_alone_start_from_a_stated_example(run, tmp_path):
    (tmp_path / "A.csv").write_text(",a,b\na,0.3,0.3\nb,0.2,0.2\n")
    (tmp_path / "B.csv").write_text(",a,b\na,1.9,2.1\nb,2.6,3.4\n")
    _, report, _ = run("A.csv", "--capital", "B.csv")
    assert "10.00% a period" in report and "start is an example" in report


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["scotland_2019.xlsx"], "98 sectors"),
        (["scotland_2019.xlsx", "--sheet", "IxI", "--closed", "--steer=technology"], "is closed"),
        (["us1997_63"], "75.82%"),
        (["us1997_63", "--closed"], "2.99%"),
    ],
)
def test_real_tables(run, data, arguments, words):
    status, report, complaints = run(data / arguments[0], *arguments[1:])
    assert (status, complaints) == (0, "") and words in report
    assert saved("gap_path")["gap"].iloc[-1] < 1e-4
    assert np.isfinite(saved("output_path")).all(axis=None)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.csv"], "absent.csv"),
        (["--sheet", "IxI"], "--sheet applies to a TABLE"),
        (["table.csv", "--periods", "0"], "--periods must be"),
        (["table.csv", "--investment", "Tools"], "--investment 'Tools' is no column"),
        (["table.csv", "--closed", "--depreciation", "0.5"], "cannot grow"),
        (["table.csv", "--closed", "--depreciation", "0.1"], "cannot grow"),
        (["table.csv", "--depreciation", "0.1"], "cannot grow"),
        (["table.csv", "--out", "table.csv"], "must be a folder"),
    ],
)
def test_bad_input_gets_one_line(run, arguments, words):
    status, report, complaints = run(*arguments)
    assert (status, report) == (1, "")
    assert words in complaints and complaints.count("\n") == 1


def test_a_bad_flag_gets_one_line_from_the_module():
    command = [sys.executable, "-m", "ioctrl", "turnpike", "--steer", "luck"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2 and result.stderr.count("\n") == 1


def test_labels_stay_text(run, rendered, table, tmp_path):
    (tmp_path / "t.csv").write_text(table.format("=1+2", r"$\broken$ café"), encoding="utf-8")
    assert run("t.csv")[0] == 0  # as mathtext, the second label could not be drawn
    assert list(saved("output_path")) == list(saved("ray").index) == ["'=1+2", r"$\broken$ café"]


def test_an_input_is_never_overwritten(run, table, tmp_path):
    (tmp_path / "table.csv").rename(tmp_path / "ray.csv")
    status, _, complaints = run("ray.csv", "--out", ".")
    assert status == 1 and "in the way" in complaints
    assert (tmp_path / "ray.csv").read_text() == table.format("Goods", "Services")


def test_a_failed_run_leaves_earlier_output_whole(run, tmp_path, monkeypatch):
    def contents():
        return {file.name: file.read_bytes() for file in (tmp_path / "turnpike").iterdir()}

    def replace_unless_locked(source, target, replace=os.replace):
        if str(source) == os.path.join("turnpike", "ray.csv"):
            raise PermissionError("ray.csv is open in another program")
        replace(source, target)

    run("table.csv")
    before = contents()
    monkeypatch.setattr(os, "replace", replace_unless_locked)
    status, _, complaints = run()
    assert status == 1 and "ray.csv is open" in complaints
    assert contents() == before


def test_a_file_of_investment_is_an_input_too(run, tmp_path):
    text = "sector,investment\nGoods,20\nServices,10\n"
    (tmp_path / "ray.csv").write_text(text)
    status, _, complaints = run("table.csv", "--investment", "ray.csv", "--out", ".")
    assert status == 1 and "in the way" in complaints
    assert (tmp_path / "ray.csv").read_text() == text


def test_a_folders_replacement_may_be_by_code_as_its_capital_may(run, tmp_path):
    (folder := tmp_path / "us").mkdir()
    (folder / "Z.csv").write_text(",,G,S\n,,Goods,Services\nG,Goods,20,30\nS,Services,10,40\n")
    (folder / "final_demand.csv").write_text(",Households,GFCF\nG,20,30\nS,150,0\n")
    (folder / "B.csv").write_text(",G,S\nG,2,2\nS,0,0\n")
    (folder / "R.csv").write_text(",S,G\nS,0,0\nG,0.02,0.02\n")
    assert "4.00% a period" in run("us", "--closed")[1]  # 30 invested on 600, less 1% worn out
