import re
from functools import partial

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc


@pytest.fixture
def run(command):
    return partial(command, "plan")


@pytest.fixture
def scenario(run, monkeypatch):
    """Run on the small table, without the picture or the cost's range, and return the report."""
    monkeypatch.setattr("ioctrl.cli.plan._RANGE", {})
    monkeypatch.setattr("ioctrl.cli.plan.picture", lambda _: matplotlib.pyplot.figure())

    def report(*arguments, table="table.csv"):
        status, text, complaints = run(table, "--periods=8", *arguments)
        assert (status, complaints) == (0, "")
        return text

    return report


def saved(name):
    return pd.read_csv(f"plan/{name}.csv", index_col=0)


def test_the_built_in_economy(run, rendered):
    status, report, complaints = run()
    assert (status, complaints) == (0, "")
    for words in ("grows with wages", "is an estimate", "assumed to grow 2.00%", "Construction 0-"):
        assert words in report
    x, k, h, built = (saved(f"{n}_path").T for n in ("output", "capacity", "demand", "investment"))
    assert_allclose(k[0], ioc.models.us_economy().output)
    assert (x <= k).all(axis=None) and (built >= 0).all(axis=None)
    assert_allclose(saved("summary")["net output"], (h + built).sum())
    assert matplotlib.image.imread("plan/plan.png").std() > 0


def test_the_files_hold_the_tables_own_balance(scenario, table, tmp_path):
    (tmp_path / "table.csv").write_text(table.format("a", "b").replace("28,20,2", "30,20,0"))
    report = scenario("--capital-output-ratio=2", "--depreciation=1%")
    assert "grow 4.00%" in report  # investment 30 on capital 2 * 300, less 1% worn out
    A, x = np.array([[0.2, 0.15], [0.1, 0.2]]), saved("output_path").T
    assert_allclose(x - A @ x.to_numpy(), (saved("demand_path") + saved("investment_path")).T)
    k = saved("capacity_path").sum(axis=1)
    assert_allclose(saved("summary")["investment"][:-1], 2 * (k.diff().shift(-1) + 0.01 * k)[:-1])


def test_a_programme_costs_what_the_files_say(run):
    flags = "--periods=8 --first-year=2020 --demand serv=2%@2022-2023 --trade=0.3"
    status, report, complaints = run("table.csv", *flags.split(), "--baseline-growth=2%")
    assert (status, complaints) == (0, "")
    assert "--trade is 30%" in report
    summary = saved("summary")
    other = saved("demand_path") - saved("trade_path") - saved("substitution_path")
    assert_allclose(
        other.sum(axis=1) - summary["consumption"], [0, 0, 4, 4, 0, 0, 0, 0, 0], atol=1e-9
    )
    cost = (summary["baseline consumption"] - summary["consumption"]).sum()
    share = cost / summary["baseline consumption"].sum()
    assert f"consumption is {cost:.3f} ({share:.2%}) lower" in report
    net = summary["baseline consumption"] - summary["baseline losses"]
    net -= summary["consumption"] - summary["losses"]
    present = net / (1.02 * 1.03) ** np.arange(9)
    assert_allclose(summary["cost"], present, atol=1e-9)
    assert re.match(f"What if .* Cost {present.sum():.3f}, in a range", report)


def causes(report):
    """Read the table of causes."""
    table = re.search(r"Causes of the cost present value (.*? in all \S+)", report)[1]
    return {
        k: float(v.replace(",", "")) for k, v in re.findall(r"([a-z][a-z ]+) (-?[\d,.]+)", table)
    }


def test_the_report_of_a_disaster(run, rendered):
    """The cost and its range are those of a separate program for Clarabel."""
    status, report, complaints = run("--loss=Manufacturing=10%")
    assert (status, complaints) == (0, "")
    figures = re.search(r"Cost (\S+), in a range from (\S+) to (\S+) with", report).groups()
    figures = [float(figure.replace(",", "")) for figure in figures]
    assert_allclose(figures, [990e3, 958e3, 1044e3], rtol=3e-3)
    assert "assumed, not estimated" in report and "not a forecast" in report
    assert re.search(r"Prices that rise most [a-z ]+ Manufacturing", report)
    us, jobs = ioc.models.us_economy(), saved("summary")["total: jobs"]
    assert_allclose(jobs, saved("output_path") @ (us.satellites.loc["jobs"] / us.output))
    assert "jobs 143,548" in report and "Warning" not in report and "rough" not in report


@pytest.mark.parametrize(
    ("flags", "largest"),
    [
        ("--loss=Goods=10%", "capital lost"),
        ("--demand=Goods=5@2-3", "further demand"),
        ("--labor=90%@1-2", "work not done"),
        ("--growth-rate=1%", "work not done"),
        ("--limit=Goods=90% --abatement=0.1", "abatement"),
        ("--loss=all=5% --labor=100%..95%@3- --demand=serv=-9 --smoothness=1%", "work not done"),
    ],
)
def test_the_causes_add_up_to_the_cost(scenario, flags, largest):
    parts = causes(scenario(*flags.split()))
    assert_allclose(parts.pop("in all"), saved("summary")["cost"].sum(), atol=0.06)
    assert_allclose(sum(parts.values()), saved("summary")["cost"].sum(), atol=2e-3 * parts[largest])
    assert max(parts, key=parts.get) == largest


def test_the_report_says_how_to_read_a_cost(scenario):
    assert re.search("Cost A gain of .* a gain only because", scenario("--demand=Goods=-5"))
    assert "Cost No true gain" in scenario("--limit=Goods=105%")
    report = scenario("--loss=Goods=0")
    assert "Cost Nothing" in report and "nothing is assumed to be traded" in report
    assert re.search("lasts beyond year 8.* falls after year 8", scenario("--labor=80%@8-"))
    assert "lasts beyond" not in scenario("--labor=80%@8")


def test_a_doubled_price_warns_in_the_report_and_on_standard_error(scenario, run):
    status, report, complaints = run("table.csv", "--periods=8", "--loss=Goods=60%")
    assert status == 0 and "Warning The price of 'Goods' more than doubles" in report
    assert complaints.count("The price of 'Goods' more than doubles") == 1


@pytest.mark.parametrize("flag", ["--demand=Goods=5@2-", "--demand=Goods=5@2-4", "--labor=0.9@4"])
def test_the_years_mean_the_same_whichever_is_the_last(scenario, flag):
    costs = []
    for periods in (4, 12):
        scenario(flag, f"--periods={periods}")
        costs.append(saved("summary")["cost"][:5])
    assert_allclose(*costs, atol=1e-3 * costs[1].sum())


@pytest.mark.parametrize("flags", [[], ["--consumption=Households"]])
def test_exports_are_not_called_consumption(scenario, table, tmp_path, flags):
    text = table.format("a", "b").replace("Changes in inventories", "Exports")
    (tmp_path / "t.csv").write_text(text.replace("28,20,2", "10,20,20"))
    assert "no imports by product" in scenario(*flags, table="t.csv")
    first = saved("summary").iloc[0]
    assert_allclose(first[["home consumption", "net exports"]], [150, 20], rtol=0.1)


def test_imported_capital_goods_do_not_come_off_consumption(scenario, tmp_path):
    (tmp_path / "t.csv").write_text(
        ",a,b,Households,Gross fixed capital formation,Exports,Total output\n"
        "a,20,30,10,20,20,100\nb,10,40,140,10,0,200\nImports,5,10,7,12,0,\n"
        "Compensation of employees,40,90,,,,\nOperating surplus,25,30,,,,\n"
    )
    scenario(table="t.csv")
    first = saved("summary").iloc[0][["home consumption", "investment", "net exports"]]
    assert_allclose(first, [150, 42, 20 - 12], rtol=1e-6)


def test_the_new_flags_reach_the_plan(run, tmp_path):
    us, years = ioc.models.us_economy(), np.arange(4)
    final = pd.Series(np.linspace(0.2, 1, 15), us.sectors, name="elasticity")
    final.to_csv(tmp_path / "final.csv")
    (tmp_path / "labor.csv").write_text("year,labor\n2,0.98\n")
    flags = "--periods=3 --labor=labor.csv --labor=99%@1-2 --limit=jobs=99% --abatement=jobs=400"
    settings = "--elasticities=trade=4,final=final.csv --adjustment-cost=1"
    assert run(*flags.split(), *settings.split())[0] == 0
    plan = ioc.plan_response(
        us,
        years,
        limits={"jobs": ("jobs", 0.99 * 143_548)},
        labor=[1, 0.99, 0.98 * 0.99, 1],
        abatement={"jobs": 400},
        elasticities={"trade": 4, "final": final},
        adjustment_cost=1,
    )
    assert_allclose(saved("output_path").T, plan.y, rtol=1e-7)


@pytest.mark.parametrize(
    ("flag", "by_name", "text"),
    [
        ("--demand", "Goods=1..3@2-4", "sector,2,3,4\nGoods,1,2,3\n"),
        ("--demand", "Goods=1..3@2-4", "year;goods\n2;1,0\n3;2,0\n4;3,0\n"),
        ("--demand", "Goods=1.5", "Goods,1.5\n"),
        ("--loss", "Goods=5%", "sector,lost\nGoods,5%\nServices,0\n"),
        ("--loss", "all=0.02", "Goods,0.02\nServices,0.02\n"),
        ("--loss", "all=0.02", "serv,2%\nGoods,0.02\n"),
        ("--demand", "Services=2@3", "year,serv\n3,2\n"),
    ],
)
def test_a_file_asks_the_same_as_a_name(scenario, tmp_path, flag, by_name, text):
    scenario(flag, by_name)
    expected = saved("summary")
    (tmp_path / "what.csv").write_text(text)
    scenario(flag, "what.csv")
    assert_allclose(saved("summary"), expected)
    assert not np.allclose(expected["consumption"], expected["baseline consumption"])


@pytest.mark.parametrize(
    ("limit", "name", "per_unit", "ceiling"),
    [
        ("co2.csv=100%@4-", "co2", [0.5, 0.05], 60),
        ("co2.csv=path.csv", "co2", [0.5, 0.05], 60),
        ("operating surplus=75", "Operating surplus", [0.3, 0.2], 75),
        ("Goods=105%", "output of Goods", [1, 0], 105),
    ],
)
def test_a_ceiling_holds(scenario, tmp_path, limit, name, per_unit, ceiling):
    (tmp_path / "co2.csv").write_text("sector,tonnes\nServices,10\nGoods,50\n")
    (tmp_path / "path.csv").write_text("year,ceiling\n7,61\n8,60\n")
    report = scenario("--limit", limit, "--floor=50%")
    assert_allclose(saved("output_path").iloc[-1] @ per_unit, ceiling)
    assert f"The ceiling on {name} binds" in report and name in saved("binding").index
    assert saved("shadow_prices")[name].iloc[-1] > 0


@pytest.mark.parametrize("value", ["0.5", "1"])
def test_a_misspelt_first_row_is_not_taken_for_a_heading(run, tmp_path, value):
    (tmp_path / "d.csv").write_text(f"Servces,{value}\nGoods,1\n")
    assert "no sector 'Servces'" in run("table.csv", "--demand=d.csv")[2]


def test_a_file_of_demand_in_percent_is_refused(run, tmp_path):
    (tmp_path / "d.csv").write_text("Goods,5%\n")
    assert "not percentages" in run("table.csv", "--demand=d.csv")[2]


def test_growth_is_a_what_if_or_an_assumption(scenario):
    assert "higher than in the baseline" in scenario("--growth-rate=4%", "--baseline-growth=0.03")
    assert "Against baseline" not in scenario("--baseline-growth=3%")
    assert_allclose(saved("summary")["gross output"].pct_change().iloc[-1], 0.03, atol=1e-3)


def test_without_wages_it_closes_by_value_added(scenario, table, tmp_path):
    text = table.format("a", "b").split("Compensation")[0]
    (tmp_path / "bare.csv").write_text(text)
    assert "grows with value added" in scenario(table="bare.csv")


def test_the_remedy_for_an_infeasible_request_works(run, scenario):
    status, _, complaints = run("table.csv", "--periods=8", "--loss=all=30%", "--floor=95%")
    assert status == 1 and "period 0" in complaints and complaints.count("\n") == 1
    floor = re.search(r"--floor 0\.\d+", complaints)[0]
    assert "at its floor" in scenario("--loss=all=30%", *floor.split())


@pytest.mark.parametrize("name", ["scotland_2019.xlsx", "us2017_64"])
def test_real_tables(run, data, name):
    status, report, complaints = run(data / name, "--periods=15")
    assert (status, complaints) == (0, "") and "grows with wages" in report
    assert saved("summary")["gap"].iloc[-1] < 0.01


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--demand Gods=1", "Is it 'Goods'?"),
        ("--demand absent.csv", "no file 'absent.csv'"),
        ("--demand Goods=1%..9%@5", "several years"),
        ("--demand Goods=lots", "'lots' is no number"),
        ("--demand Goods=nan", "'nan' is no number"),
        ("--demand Goods=1@2025", "--first-year"),
        ("--demand Goods=1@5-3", "run backward"),
        ("--demand table.csv", "table.csv"),
        ("--loss Goods=20", "such as 0.2 or 20%"),
        ("--loss Goods=0.2@3", "no @YEARS"),
        ("--limit CO2=5", "no row, sector or file 'CO2'"),
        ("--growth-rate 3", "--growth-rate must be below"),
        ("--baseline-growth 3", "--baseline-growth must be below"),
        ("--floor -1", "--floor must be at least 0"),
        ("--labor 95", "such as 0.95 or 95%"),
        ("--labor absent.csv", "no file 'absent.csv'"),
        ("--labor 95%@x", "MULTIPLE[@YEARS]"),
        ("--abatement 550", "for a --limit"),
        ("--limit Goods=99 --abatement CO2=5", "no limit 'CO2'"),
        ("--limit Goods=99 --abatement 0", "a price above 0"),
        ("--elasticities 2", "The kinds are 'trade'"),
        ("--elasticities final=-1", "without a sign"),
        ("--adjustment-cost -1", "--adjustment-cost must be at least 0"),
        ("--periods 5000", "at most 1000 periods"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(run, tmp_path, arguments, words):
    status, report, complaints = run("table.csv", *arguments.split())
    assert (status, report) == (1, "") and not (tmp_path / "plan").exists()
    assert words in complaints and complaints.count("\n") == 1


def test_labels_stay_text(run, rendered, table, tmp_path):
    (tmp_path / "t.csv").write_text(table.format("=1+2", r"$\broken$ café"), encoding="utf-8")
    (tmp_path / "@x.csv").write_text("s,v\n=1+2,5\n$\\broken$ café,1\n", encoding="utf-8")
    flags = ["--loss", r"$\broken$ café=5%", "--limit", "@x.csv=105%", "--floor=0.5", "--periods=5"]
    assert run("t.csv", *flags)[0] == 0
    for file in (tmp_path / "plan").glob("*.csv"):
        assert not re.search(r"(^|,)[=@]", file.read_text("utf-8-sig"), re.MULTILINE), file.name


def test_a_file_of_a_what_if_is_never_overwritten(run, tmp_path):
    (tmp_path / "demand_path.csv").write_text("Goods,1\n")
    status, _, complaints = run("table.csv", "--demand", "demand_path.csv", "--out", ".")
    assert status == 1 and "in the way" in complaints
    assert (tmp_path / "demand_path.csv").read_text() == "Goods,1\n"


def test_a_row_below_the_accounts_can_be_limited(scenario, table, tmp_path):
    (tmp_path / "t.csv").write_text(table.format("a", "b") + "CO2 emissions (kt),500,100,,,,\n")
    scenario("--limit=co2=110%", "--floor=50%", table="t.csv")
    assert_allclose(saved("output_path").iloc[-1] @ [5, 0.5], 660)


def test_the_report_doubts_a_range_whose_end_is_out_of_the_models_depth(run):
    _, report, complaints = run("table.csv", "--periods=8", "--loss=Goods=17%")
    assert "Warning" not in report and not complaints
    assert "elasticities halved, the plan strays too far" in report


def test_the_report_doubts_the_baseline_too(run):
    flags = "--periods=3 --capital-output-ratio=2 --baseline-growth=25% --loss=Goods=1%"
    assert "In the baseline: The price of" in run("table.csv", *flags.split())[1]


def test_a_limit_on_trade_that_binds_is_named(scenario):
    assert "'Goods' are at their limit (--trade)" in scenario("--loss=serv=10%", "--trade=1%")
