"""The baseline of a table that has no capital data. Expected values are K = I / (g + d)."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc
from ioctrl.cli.arguments import parser
from ioctrl.cli.model import build_model

TABLE = """\
,Farms,Mills,Shops,Households,Gross fixed capital formation,Change in inventories
Farms,10,30,5,110,5,-60
Mills,20,60,40,90,80,10
Shops,10,30,55,290,15,0
Compensation of employees,40,100,200
"""
SURPLUS = "Operating surplus,20,80,100\n"


@pytest.fixture
def model(tmp_path):
    def build(text, *flags):
        (tmp_path / "t.csv").write_text(text)
        return build_model(parser().parse_args(["plan", str(tmp_path / "t.csv"), *flags]))

    return build


def stocks(model):
    return model.economy.B.sum() * model.economy.output


@pytest.mark.parametrize(
    ("rows", "shares"),
    [
        (SURPLUS, [20, 80, 100]),
        ("Consumption of fixed capital,10,30,20\nNet operating surplus,10,50,80\n", [1, 3, 2]),
        (SURPLUS + "Output,100,300,400\nDepreciation rate,0.05,0.1,0.03\n", [20, 80, 100]),
        ("Value added,60,180,300\n", [1, 3, 4]),
        ("Taxes,30,0,0\nOperating surplus,-10,80,100\n", [180 / 7, 80, 100]),  # Farms: the average
    ],
)
def test_capital_is_what_investment_sustains(model, rows, shares):
    built = model(TABLE + rows)
    assert_allclose(stocks(built), 100 / 0.07 * np.divide(shares, sum(shares)))
    assert built.growth_rate == 0.02 and "K / GDP is 2.65" in built.assumptions


def test_public_investment_sustains_capital_too(model):
    text = TABLE.replace("Gross fixed capital formation", "Private fixed investment") + SURPLUS
    text = text.replace("Households", "Households,Government investment").replace(
        "90,80", "70,20,80"
    )
    text = text.replace("110,5", "110,0,5").replace("290,15", "290,0,15")
    assert_allclose(stocks(model(text)).sum(), 120 / 0.07)


def test_the_given_rates_set_the_stock(model):
    built = model(TABLE + SURPLUS, "--baseline-growth=1%", "--depreciation=4%")
    assert_allclose(stocks(built).sum(), 100 / 0.05)
    assert_allclose(stocks(model(TABLE + SURPLUS, "--capital-output-ratio=2")), [200, 600, 800])


def test_the_tables_year_is_on_the_balanced_path_whatever_its_inventories(model):
    plan = ioc.plan_response(model(TABLE + SURPLUS).economy, range(6), growth_rate=0.02)
    assert_allclose(plan.outputs, np.outer([100, 300, 400], 1.02 ** np.arange(6)), rtol=0.03)


@pytest.mark.parametrize(
    ("rows", "goods"),
    [
        ("Imports,5,10,5,30,50,0\n", [7.5, 120, 22.5]),
        ("IMP_Farms,5,0,0,10,0,0\nIMP_Mills,0,10,5,20,50,0\n", [5, 130, 15]),
    ],
)
def test_imported_capital_goods_count_and_stay_imports(model, rows, goods):
    economy = model(TABLE + rows + "Operating surplus,15,70,95\n").economy
    assert_allclose(0.07 * economy.B @ economy.output, goods)
    assert_allclose(ioc.turnpike(economy).growth_rate, 0.02)  # so home sectors make no more


def test_an_implausible_stock_warns(model):
    with pytest.warns(ioc.IoctrlWarning, match="0.58 times GDP, which is implausible"):
        model(TABLE + SURPLUS, "--depreciation=30%")


@pytest.mark.parametrize(("country", "investment"), [("GRC", 22390.4), ("CYP", 2488.1)])
def test_oecd_tables_invest_what_they_say(command, data, country, investment):
    status, report, _ = command("plan", data / f"oecd_2015/{country}2015dom.csv", "--periods=5")
    assert status == 0 and "2.00%" in report
    assert_allclose(pd.read_csv("plan/summary.csv")["investment"][0], investment, rtol=0.25)


def test_a_table_that_shows_no_imported_capital_goods_says_so(model):
    built = model(TABLE + "Imports,5,10,5\nOperating surplus,15,70,95\n")
    assert "without imported capital goods" in built.assumptions
