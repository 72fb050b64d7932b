"""The accounts decide what a line is, and its name only suggests it. The files are made up."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc
from ioctrl.tables import sums
from ioctrl.tables.reader import read_table

OUTPUT, MULTIPLIERS = [100, 300, 400], [1.62447, 1.62447, 1.37131]


def case(number):
    return next(Path(__file__).with_name("accounts").glob(f"{number}_*"))


def cells(number):
    return [line.split(",") for line in case(number).read_text().splitlines()]


def advice(path, keyword):
    """Return the values of a keyword that the error for a file suggests."""
    with pytest.raises(ValueError) as error:
        ioc.read_economy(path)
    return re.findall(rf"{keyword}='(.*?)'", str(error.value))


@pytest.mark.parametrize("number", ["01a", "01b", "04", "05a", "05b", "13"])
def test_files_that_hold_the_reference(number):
    economy = ioc.read_economy(case(number))
    assert_allclose(economy.output, OUTPUT)
    assert_allclose(economy.multipliers(), MULTIPLIERS, atol=1e-5)


def test_a_column_named_imports_is_added_if_the_sums_say_so():
    economy = ioc.read_economy(case("01a"))
    assert economy.final_demand.sum().tolist() == [423, 100, 32, 68, -83]
    assert economy.trade.T.to_numpy().tolist() == [[12, 35, 21], [12, 46, 25]]


def test_so_it_is_in_a_use_table(save):
    supply = [["", "Farms", "Firms", "Imports"], ["Grain", 90, 10, 20], ["Bread", 10, 90, 10]]
    use = [["", "Farms", "Firms", "Households", "Bought abroad (imports)", "Exports"]]
    use += [["Grain", 10, 30, 50, 10, 20], ["Bread", 5, 5, 70, 25, 5], ["Value added", 85, 65]]
    economy = ioc.read_economy(save(use), supply=save(supply, "supply.csv"), by="product")
    assert economy.final_demand["Bought abroad (imports)"].tolist() == [10, 25]
    assert economy.trade.T.to_numpy().tolist() == [[20, 5], [20, 10]]


def test_working_columns_are_left_out_and_listed():
    reading = read_table(case("13"))
    assert reading.economy.final_demand.sum().tolist() == [440, 100]
    assert [line.name for line in reading.accounts.report if line.role == "not used"] == [
        "Goods",
        "Services",
    ]


@pytest.mark.parametrize(
    "columns",
    [
        {"Import content": [47, 121, 96], "From EU": [40, 80, 40], "Others": [7, 41, 56]},
        {"Goods": [40, 80, 40], "Services": [5, 40, 55], "Sales to trades": [45, 120, 95]},
        {"Ratio": [0.05, 0.175, 0.25]},
    ],
)
@pytest.mark.parametrize("states_output", [True, False])
def test_other_working_columns(save, columns, states_output):
    head, *body = cells("00")
    rows = [[*row[:6], *more] for row, *more in zip(body, *columns.values(), strict=False)]
    path = save([[*head[:6], *columns], *rows, *body[3 : 5 + states_output]])
    assert ioc.read_economy(path).final_demand.sum().tolist() == [440, 100]


@pytest.mark.parametrize(
    ("number", "kind"),
    [("02", "is a use table"), ("03", "supply. table"), ("08", "social accounting matrix")],
)
def test_tables_of_other_kinds_are_named(number, kind):
    with pytest.raises(ValueError, match=kind):
        ioc.read_economy(case(number))


def test_a_suggested_block_holds_every_sector(save):
    assert advice(case("06"), "block") == ["B2:D4"]
    rows = cells("06")
    rows[3][4], rows[3][6] = "310", "420"  # the last sector is now too far off to be counted
    assert advice(save(rows), "block") == []
    with pytest.warns(ioc.IoctrlWarning, match="'Shops' and the column 'IND_3' look like a sector"):
        ioc.read_economy(case("06"), block="B2:C3")


def test_no_block_is_suggested_that_has_subtotals_within(save, truth):
    def table(year):
        Z, x = truth.Z * year, truth.x * year
        order = np.insert(np.eye(5), 2, [1, 1, 0, 0, 0], axis=0)
        names = [*truth.names[:2], "Total goods", *truth.names[2:]]
        body = order @ np.column_stack([Z @ order.T, x - Z.sum(axis=1), x])
        rows = [[name, *row] for name, row in zip(names, body, strict=True)]
        return [
            [f"Table {year}"],
            ["", *names, "Households", "Output"],
            *rows,
            ["Output", *order @ x],
        ]

    path = save(table(2020) + table(2021))
    assert (advice(path, "select"), advice(path, "block")) == (["2020", "2021"], [])
    assert_allclose(ioc.read_economy(path, select="2021").output, 2021 * truth.x)


def test_two_outputs_that_both_balance_are_refused_by_name(save, truth, lay_out):
    tax = np.array([100, 9000, 700, 3100, 2500])
    names = "Output at basic prices", "Output at producers' prices"
    columns = {**truth.final, names[0]: truth.x, "Taxes on products": tax, names[1]: truth.x + tax}
    below = {**truth.primary, names[0]: truth.x, "Product taxes": tax, names[1]: truth.x + tax}
    path = save(lay_out(columns, below))
    with pytest.raises(ValueError, match=r"balances in two ways.*basic prices.*producers' prices"):
        ioc.read_economy(path)
    for name, output in zip(names, (truth.x, truth.x + tax), strict=True):
        assert_allclose(ioc.read_economy(path, output=name).output, output)


def test_two_final_demands_that_both_balance_are_refused_by_name(save, truth, lay_out):
    built, moved = truth.final["Gross fixed capital formation"], np.array([9, 800, 70, 3000, 500])
    first = {"Households": truth.demand - built, "Fixed investment": built}
    second = {"Households (new)": truth.demand - built - moved, "GFCF (new)": built + moved}
    path = save(lay_out(first | second | {"Total output": truth.x}))
    assert advice(path, "consumption") == ["Households", "Households (new)"]
    for columns in (first, second):
        economy = ioc.read_economy(path, consumption=next(iter(columns)))
        assert list(economy.final_demand) == list(columns)


@pytest.mark.parametrize("number", ["07a", "07b"])
def test_a_taxed_product_that_is_all_margin(number):
    with pytest.warns(ioc.IoctrlWarning, match="purchasers' prices"):
        economy = ioc.read_economy(case(number), supply=case("07"))
    assert_allclose(economy.output, OUTPUT)
    assert_allclose((economy.A * economy.output).sum() + economy.primary_inputs.sum(), OUTPUT)


def test_a_tiny_sector_may_be_off_by_its_rounding(save):
    assert_allclose(ioc.read_economy(case("10")).output, [*OUTPUT, 0.6])
    rows = cells("10")  # now it makes too little to show, and still buys 0.1 from two sectors
    rows[4][1:], rows[5][4], rows[6][4], rows[7][4] = ["0.0"] * 7, "0.0", "0.0", "0.0"
    assert_allclose(ioc.read_economy(save(rows)).output, [*OUTPUT, 0])


@pytest.mark.parametrize("sectors", [1, 3])
def test_no_sum_is_searched_for_among_far_more_lines_than_sectors(save, monkeypatch, sectors):
    """Among 300 columns some signed sum meets any total, and finding it took minutes."""
    programs, solve = [], sums.milp
    monkeypatch.setattr(sums, "milp", lambda c, **k: programs.append(len(c)) or solve(c, **k))
    values = np.random.default_rng(0).lognormal(2, 2, (8 + sectors, 300 + sectors)).round(3)
    fuels = [f"Fuel {k}" for k in range(len(values))]
    rows = [["", *fuels[:sectors], *(f"Plant {k}" for k in range(300))]]
    with pytest.raises(ValueError, match="no input-output table"):
        ioc.read_economy(
            save(rows + [[fuel, *row] for fuel, row in zip(fuels, values, strict=True)])
        )
    assert max(programs, default=0) <= 2 * (sectors + 16)


def test_trade_in_another_language_and_in_a_long_file(save, truth, lay_out):
    bought = np.array([500, 90000, 0, 4000, 2500])
    final = {"Konsum": truth.demand + bought - truth.final["Exports"], "Einfuhr": bought}
    head, *body = rows = lay_out(final | {"Ausfuhr": truth.final["Exports"]})
    long = [[row[0], *cell] for row in body for cell in zip(head[1:], row[1:], strict=True)]
    for path in (save(rows), save([["row", "column", "value"], *long], "long.csv")):
        assert_allclose(ioc.read_economy(path).trade.T, [truth.final["Exports"], bought])
    assert ioc.read_economy(case("00")).trade is None
