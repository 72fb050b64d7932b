import pickle
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc
from ioctrl.leontief.economy import arrays_of

NAMES = ["Farms", "Mining n.e.c.", "Services"]
Z = pd.DataFrame([[10.0, 20, 10], [30, 10, 40], [10, 30, 50]], NAMES, NAMES)
FINAL = pd.DataFrame({"households": [55.0, 80, 300], "investment": [5.0, 40, 10]}, NAMES)
PRIMARY = pd.DataFrame([[30.0, 80, 200], [20, 60, 100]], ["wages", "profits"], NAMES)
X = pd.Series([100.0, 200, 400], NAMES)


@pytest.fixture
def table():
    return ioc.Economy.from_flows(Z, X, final_demand=FINAL, primary_inputs=PRIMARY)


def test_flows_become_coefficients_that_give_output_back(table):
    assert table.A.loc["Mining n.e.c.", "Services"] == 0.1
    assert_allclose(table.leontief_inverse() @ table.demand, X)
    assert_allclose(ioc.Economy.from_flows(Z, X).demand, FINAL.sum(axis=1))
    assert_allclose(ioc.Economy.from_flows(Z, final_demand=FINAL).output, X)


def test_labelled_input_is_aligned_by_label(table):
    economy = ioc.Economy.from_flows(
        Z.iloc[:, ::-1], X[::-1], final_demand=FINAL[::-1], primary_inputs=PRIMARY.T[::-1]
    )
    for field in ("A", "demand", "output", "final_demand", "primary_inputs"):
        assert getattr(economy, field).equals(getattr(table, field))


def test_labels_come_from_whichever_input_has_them():
    assert list(ioc.Economy(np.zeros((3, 3)), demand=X).sectors) == NAMES


def test_multipliers(table):
    assert_allclose(table.multipliers(), np.linalg.inv(np.eye(3) - Z / X).sum(axis=0))
    # A unit of final demand ends, in all, as a unit of income.
    assert_allclose(table.multipliers(["wages", "profits"]), 1)
    assert_allclose(table.multipliers(X), table.multipliers())


def test_a_sector_with_no_output_stays_finite():
    economy = ioc.Economy.from_flows([[1, 0], [2, 0]], final_demand=[[9, 0], [0, -2]])
    assert_allclose(economy.A, [[0.1, 0], [0.2, 0]])
    assert economy.multipliers()[1] == 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ioc.Economy(Z), "'Services' uses 100 units.*from_flows"),
        (lambda: ioc.Economy(Z.replace(40, np.nan)), r"NaN.*'Mining n.e.c.', 'Services'"),
        (lambda: ioc.Economy([[0.6, 0.6], [0.5, 0.6]]), "not productive.*Sector '1'"),
        (lambda: ioc.Economy([[0.5, 0.5], [0.5, 0.5]]), "not productive"),
        (lambda: ioc.Economy(Z / X, demand=X.rename({"Farms": "Fish"})), "'Farms'.*'Fish'"),
        (lambda: ioc.Economy((Z / X).rename(columns={"Farms": "Fish"})), "'Fish'.*make or use"),
        (lambda: ioc.Economy(Z.iloc[:, :2] / 400), "square.*make or use"),
        (lambda: ioc.Economy(np.zeros((2, 2)), sectors=["a", "a"]), "repeats the label 'a'"),
        (lambda: ioc.Economy(Z / X, np.eye(2)), r"B must have shape \(3, 3\)"),
        (lambda: ioc.Economy([["a"]]), "real numbers"),
        (lambda: ioc.Economy.from_flows(Z), "need the sectors' output"),
        (lambda: ioc.Economy.from_flows(Z, [100, 0, 400]), "'Mining n.e.c.' has no output"),
        (lambda: ioc.Economy.from_flows(Z, [100, -1, 400]), "negative in sector 'Mining"),
        (lambda: ioc.Economy.from_flows([[95, 3], [5, 97]], [100, 100]), "make .supply. table"),
        (lambda: ioc.Economy.from_flows(Z, X * [1, 1.2, 1], final_demand=FINAL), "Mining.*use t"),
        (lambda: ioc.Economy(Z / X).multipliers(X), "anything but output needs actual output"),
        (lambda: ioc.Economy([[0]], output=[0]).multipliers([5]), "no output, yet has an amount"),
        (lambda: ioc.Economy(Z / X).to_ss(), "no capital matrix"),
        (lambda: ioc.Economy(Z / X).aggregate("aab"), "needs actual output"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_small_imbalance_warns():
    with pytest.warns(ioc.IoctrlWarning, match="'Services' sells 400.*402"):
        ioc.Economy.from_flows(Z, [100, 200, 402], final_demand=FINAL + 1e-9)


def test_productivity_is_the_spectral_radius_and_not_the_column_sum():
    assert_allclose(ioc.Economy([[0, 400], [0.001, 0]]).multipliers(), [1.001 / 0.6, 401 / 0.6])


def test_capital_from_stocks_holds_the_stocks_and_takes_out_investment(table):
    economy = table.with_capital(investment="investment", stocks=[300, 200, 600])
    assert_allclose(economy.B.sum() * X, [300, 200, 600])
    assert_allclose(economy.B @ X, FINAL["investment"] * 20)
    assert_allclose(economy.demand, FINAL["households"])
    # Investment of 55 on a stock of 1100 is growth of 5% once consumption grows too.
    closed = economy.with_households("households", "wages")
    assert ioc.turnpike(closed).growth_rate == pytest.approx(0.05)
    assert ioc.turnpike(closed.with_replacement(depreciation=0.03)).growth_rate == pytest.approx(
        0.02
    )
    assert closed.closed and not closed.demand.any()


@pytest.mark.parametrize(("unit", "ratio"), [(1e-3, "0.002"), (100, "200")])
def test_stocks_in_other_units_than_the_table_warn(table, unit, ratio):
    with pytest.warns(ioc.IoctrlWarning, match=f"{ratio} units of capital.*the table's units"):
        table.with_capital(investment="investment", stocks=2 * X * unit)


def test_new_capital_replaces_the_old_and_investment_leaves_demand_once(table):
    first = table.with_capital(investment="investment", capital_output_ratio=2)
    for second in (
        first.with_capital(capital_output_ratio=3),
        first.with_capital(investment=FINAL["investment"], capital_output_ratio=3),
    ):
        assert_allclose(second.B.sum(), 3)
        assert_allclose(second.demand, FINAL["households"])


def test_each_kind_of_capital_adds_a_state(table):
    kinds = pd.DataFrame({"plant": [5.0, 0, 0], "tools": [0, 40.0, 10]}, NAMES)
    stocks = pd.DataFrame([[10, 40, 50], [90, 20, 40]], ["tools", "plant"], NAMES)
    economy = table.with_capital(investment=kinds, stocks=stocks)
    assert_allclose(economy.B @ X, [150, 80, 20])
    assert economy.to_ss().nstates == 2


def test_investment_left_in_demand_warns(table):
    with pytest.warns(ioc.IoctrlWarning, match="counts twice"):
        table.with_capital(np.eye(3))
    assert_allclose(table.with_capital(np.eye(3), investment=0).demand, table.demand)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "exactly one"),
        ({"capital_output_ratio": 2}, "give investment"),
        ({"capital_output_ratio": 2, "investment": "gfcf"}, "no 'gfcf'.*'households'"),
        ({"capital_output_ratio": -2, "investment": "investment"}, "negative in sector 'Farms'"),
        ({"capital_output_ratio": 2, "investment": [0, -1, 0]}, "no positive entry"),
    ],
)
def test_bad_capital_is_named(table, keywords, message):
    with pytest.raises(ValueError, match=message):
        table.with_capital(**keywords)


def test_closure_equals_a_table_with_households_as_a_sector(table):
    wages = PRIMARY.loc["wages"]
    bordered = np.block(
        [[(Z / X).values, FINAL[["households"]].values / wages.sum()], [(wages / X).values, 0]]
    )
    closed = table.with_households("households", "wages")
    assert_allclose(closed.leontief_inverse(), np.linalg.inv(np.eye(4) - bordered)[:3, :3])
    with pytest.raises(ValueError, match="already closed"):
        closed.with_households("households", "wages")


def test_aggregation_adds_up_flows(table):
    economy = table.with_capital(investment="investment", stocks=[300, 200, 600])
    merged = economy.aggregate({"Services": "s", "Farms": "g", "Mining n.e.c.": "g"})
    assert list(merged.sectors) == ["g", "s"]
    assert_allclose(merged.A * merged.output, [[70, 50], [40, 50]])
    assert_allclose(merged.B.sum() * merged.output, [500, 600])
    assert_allclose(merged.primary_inputs.loc["wages"], [110, 200])
    assert_allclose(merged.final_demand["investment"], [45, 10])
    with pytest.raises(ValueError, match="lacks 'Farms'"):
        economy.aggregate({"Services": "s", "Mining n.e.c.": "g"})


def test_the_63_sectors_aggregate_to_the_17(us1997, data):
    groups = pd.read_csv(data / "us1997_63" / "sectors.csv", index_col=0)["sector17"]
    merged, official = us1997(63).aggregate(groups), us1997(17)
    assert_allclose(merged.B.loc[official.sectors, official.sectors], official.B, atol=1e-6)


@pytest.mark.parametrize("given", ["Z x Y", "Z Y", "A Y", "A x Y"])
def test_pymrio_systems_keep_their_labels_and_their_b_is_not_capital(given):
    index = pd.MultiIndex.from_tuples([("r1", "a"), ("r1", "b"), ("r2", "a")])
    parts = {
        "Z": pd.DataFrame(Z.values, index, index),
        "A": pd.DataFrame((Z / X).values, index, index),
        "x": pd.DataFrame({"indout": X.values}, index),
        "Y": pd.DataFrame(FINAL.values, index, pd.MultiIndex.from_product([["r1"], FINAL])),
    }
    fields = {name: part if name in given else None for name, part in parts.items()}
    economy = ioc.Economy.from_pymrio(SimpleNamespace(B=parts["A"].T, **fields))
    assert economy.B is None
    assert economy.output["r2", "a"] == pytest.approx(400)
    grown = economy.with_capital(investment=("r1", "investment"), capital_output_ratio=2)
    assert grown.to_ss().output_labels[0] == "output_r1_a"
    assert len(economy.aggregate(economy.sectors.get_level_values(0)).sectors) == 2


def test_an_economy_is_immutable_and_pickles():
    A = np.array([[0.3, 0.3], [0.2, 0.2]])
    economy = ioc.Economy(A, np.eye(2), demand=[1, 1])
    A[0, 0] = 9
    frame, series = economy.A, economy.demand
    frame.iloc[0, 0] = series.iloc[0] = 9
    copy = pickle.loads(pickle.dumps(economy))
    assert (copy.A.iloc[0, 0], copy.demand.iloc[0]) == (0.3, 1)
    with pytest.raises(AttributeError):
        economy.A = A


def test_another_demand_is_aligned_and_leaves_the_first_economy_alone(table):
    assert_allclose(table.with_demand(X[::-1]).demand, X)
    assert_allclose(table.demand, FINAL.sum(axis=1))


@pytest.mark.parametrize("groups", [range(15), np.arange(15) // 4])
def test_replacement_and_households_are_remembered_apart_and_add_up_to_A(groups):
    arrays = arrays_of(ioc.models.us_economy().aggregate(list(groups)))
    basket, wages = arrays.households
    closing = np.outer(basket, wages / arrays.output / wages.sum())
    assert arrays.R.any() and closing.any()
    assert_allclose(arrays.current_inputs + arrays.R + closing, arrays.A, atol=1e-15)


def test_satellite_rows_have_multipliers_and_are_aggregated():
    economy = ioc.Economy.from_flows(
        np.diag([50.0, 0.0]), [100, 200], satellites=pd.Series([10, 40], name="jobs")
    )
    assert_allclose(economy.multipliers("jobs"), [0.1 / 0.5, 0.2])
    assert economy.aggregate(["all", "all"]).satellites.to_dict() == {"all": {"jobs": 50}}


def test_replacement_beyond_the_tables_investment_is_named():
    economy = ioc.Economy([[0.5]], [[2.0]], demand=[40], output=[100])  # it invests 10
    assert economy.with_replacement(depreciation=0.04).with_households([40], [30]).closed
    with pytest.raises(ValueError, match="lower the depreciation"):
        economy.with_replacement(depreciation=0.06).with_households([40], [30])


@pytest.mark.parametrize("radius", [0.9, 1.1])
def test_a_large_economy_is_judged_by_its_radius_and_not_its_column_sums(radius):
    units = np.geomspace(1, 100, 1000)
    A = radius / 1000 * np.outer(units, 1 / units)  # of rank one, so its trace is its radius
    with pytest.raises(ValueError, match=r"radius is 1\.1,") if radius > 1 else nullcontext():
        assert ioc.Economy(A).A.sum().max() > 10
