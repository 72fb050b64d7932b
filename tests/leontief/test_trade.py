from types import SimpleNamespace

import pandas as pd
import pytest

import ioctrl as ioc

SECTORS = ["ore", "tools", "care"]
FLOWS = pd.DataFrame([[10, 40, 0], [30, 20, 10], [5, 5, 5]], SECTORS, SECTORS)
FINAL = pd.DataFrame(
    {"Households (imports too)": [20, 150, 84], "Exports": [50, 30, 0], "Imports": [-20, -40, 1]},
    SECTORS,
)
TRADE = {"exports": [50, 30, 0], "imports": [20, 40, -1]}


def trade_of(economy):
    return economy.trade.to_dict("list")


def test_every_constructor_finds_the_columns_of_trade():
    economy = ioc.Economy.from_flows(FLOWS, final_demand=FINAL)
    supply = pd.DataFrame([[100, 0, 0], [0, 200, 0], [0, 0, 100]], SECTORS, SECTORS)
    others = [
        ioc.Economy.from_supply_use(supply, FLOWS, FINAL),
        ioc.Economy.from_supply_use(supply, FLOWS, FINAL, by="product"),
        ioc.Economy.from_pymrio(SimpleNamespace(Z=FLOWS, Y=FINAL)),
        ioc.Economy.from_pymrio(SimpleNamespace(A=economy.A, Y=FINAL)),
        economy.with_trade("Exports", "Imports"),
        economy.with_trade(FINAL["Exports"][::-1], -FINAL["Imports"]),
    ]
    assert [trade_of(other) for other in (economy, *others)] == [TRADE] * 7
    assert ioc.Economy.from_flows(FLOWS, final_demand=FINAL.sum(axis=1)).trade is None


def test_derived_economies_keep_their_trade():
    economy = ioc.Economy.from_flows(FLOWS, final_demand=FINAL).with_demand([50, 140, 85])
    economy = economy.with_capital(investment=[0, 30, 0], capital_output_ratio=1)
    economy = economy.with_replacement(depreciation=0.02).with_households([9, 9, 9], [20, 40, 50])
    assert trade_of(economy) == TRADE
    merged = economy.aggregate(["goods", "goods", "care"])
    assert trade_of(merged) == {"exports": [80, 0], "imports": [60, -1]}


def test_imports_with_the_sign_of_a_table_are_refused():
    with pytest.raises(ValueError, match="imports are negative in sector 'ore', 'tools'"):
        ioc.Economy.from_flows(FLOWS, final_demand=FINAL).with_trade(0, FINAL["Imports"])


def test_a_column_of_imports_with_many_positive_cells_is_net_trade():
    final = pd.DataFrame({"Households": [60, 120], "Imports less re-sales": [-30, 10]})
    economy = ioc.Economy.from_flows([[10, 40], [30, 20]], final_demand=final)
    assert economy.trade.to_dict("list") == {"exports": [0, 10], "imports": [30, 0]}
