"""Rarer layouts, and the warning that each doubtful one gives. The truth is the fixture's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc

GFCF = "Gross fixed capital formation"
SUPPLY = [["", "Farms", "Firms"], ["Grain", 900, 100], ["Bread", 0, 600], ["Trade", 100, 300]]
USE = [
    ["", "Farms", "Firms", "Households"],
    ["Grain", 100, 300, 600],
    ["Bread", 50, 50, 500],
    ["Trade", 40, 80, 280],
]


def warns(words):
    return pytest.warns(ioc.IoctrlWarning, match=words)


def test_coefficients_under_the_title_of_a_use_table(truth, lay_out, save):
    with warns("may hold the coefficients of a use table, for its title says so"):
        economy = ioc.read_economy(save([["Use table"], *lay_out({}, {}, block=truth.A)]))
    assert_allclose(economy.A, truth.A)


def test_a_row_of_output_that_is_a_little_off(truth, lay_out, save, is_true):
    below = {**truth.primary, "Total output": truth.x * [1, 1, 1.01, 1, 1]}
    with warns("for sector 'Construction', 'Total output' is"):
        assert is_true(ioc.read_economy(save(lay_out(below=below))))


def test_a_use_tables_output_that_is_a_little_off(save):
    use = save([*USE, ["Value added", 810, 570], ["Output", 1000, 1012]])
    with warns("'Output' is 1012, but it makes 1000"):
        economy = ioc.read_economy(use, supply=save(SUPPLY, "supply.csv"))
    assert economy.output.tolist() == [1000, 1000]


def test_a_total_of_products_may_be_a_use_tables(truth, lay_out, save):
    with warns("It may be a use table, for its total is that of products"):
        ioc.read_economy(save(lay_out({**truth.final, "Total product output": truth.x}, {})))


def test_a_capital_matrix_with_no_totals_and_empty_cells(truth, lay_out, save):
    B = np.outer([0, 0.3, 0.7, 0, 0], [2.1, 0.8, 0.4, 1.2, 3.5])
    cells = [[cell or "" for cell in row] for row in lay_out({}, {}, block=B)]
    with warns("k.csv: 15 empty cells were read as zero"):
        economy = ioc.read_economy(save(lay_out()), capital=save(cells, "k.csv"))
    assert_allclose(economy.B, B)


def test_a_long_capital_matrix_whose_fields_do_not_say_which_is_the_row(truth, lay_out, save):
    B = pd.DataFrame(np.arange(1, 26).reshape(5, 5) / 100, truth.names, truth.names)
    lines = [["one", "two", "value"], *B.stack().reset_index().to_numpy().tolist()]
    with warns("'one' was taken for the seller"):
        assert_allclose(ioc.read_economy(save(lay_out()), capital=save(lines, "k.csv")).B, B)


def test_capital_output_ratios_are_of_a_size_that_economies_have(truth, lay_out, save):
    table, ratios = save(lay_out()), pd.Series(1.0, truth.names, name="capital-output ratio")
    with pytest.raises(ValueError, match=r"250 units of capital.*250% as 2\.5"):
        ioc.read_economy(table, capital=250 * ratios)
    with warns("40 units of capital"):
        ioc.read_economy(table, capital=40 * ratios)
    assert_allclose(ioc.read_economy(table, capital=2.5 * ratios).B.sum(), 2.5)


def test_exports_that_are_split_in_two_ways_count_once(truth, lay_out, save, is_true):
    columns = dict(truth.final)
    exports = columns.pop("Exports")
    for (one, other), part in {("EU", "non-EU"): [5, 2, 3, 7, 2], ("goods", "services"): 4}.items():
        columns |= {f"Exports, {one}": exports // part}
        columns |= {f"Exports, {other}": exports - exports // part}
    assert is_true(ioc.read_economy(save(lay_out(columns | {"Total output": truth.x}))))


def test_a_column_before_the_subtotal_of_sales_is_a_sector_with_no_row(truth, lay_out, save):
    sold = np.array([70, 900, 30, 40, 10])
    columns = {"Mining": sold, "Total intermediate use": truth.Z.sum(axis=1) + sold}
    columns |= truth.final | {"Households": truth.final["Households"] - sold}
    with pytest.raises(ValueError, match="the column 'Mining' looks like a sector"):
        ioc.read_economy(save(lay_out(columns | {"Total output": truth.x})))


def test_a_row_of_imports_for_each_sector_is_by_product_whatever_its_label(truth, lay_out, save):
    abroad = np.outer([0.1, 0.5, 0, 0.15, 0.25], truth.primary["Imports"])
    below = {f"Imports M{k}": row for k, row in enumerate(abroad)}
    below |= {name: row for name, row in truth.primary.items() if name != "Imports"}
    economy = ioc.read_economy(save(lay_out(below=below)))
    assert_allclose(economy.trade["imports"], abroad.sum(axis=1))


def test_a_product_that_nobody_makes_is_an_imported_input(save):
    supply = [[*row, imports] for row, imports in zip(SUPPLY, ["Imports", 0, 0, 0], strict=True)]
    use = save([*USE, ["Coffee", 10, 70, 20], ["Value added", 800, 500]])
    economy = ioc.read_economy(use, supply=save([*supply, ["Coffee", 0, 0, 100]], "supply.csv"))
    assert_allclose(economy.multipliers(["imported inputs", "value added"]), 1)


def test_imports_in_both_supply_and_use_are_no_industry(save):
    imports = np.array([200, 100, 30])
    supply = [[*SUPPLY[0], "932"], *([*row, m] for row, m in zip(SUPPLY[1:], imports, strict=True))]
    use = [[*USE[0], "932"]]
    use += [[*row[:3], row[3] + m, -m] for row, m in zip(USE[1:], imports, strict=True)]
    use.append(["Value added", 810, 570])
    economy = ioc.read_economy(save(use), supply=save(supply, "supply.csv"))
    assert economy.output.to_dict() == {"Farms": 1000, "Firms": 1000}


def test_primary_inputs_under_a_heading_of_their_own(truth, lay_out, save, is_true):
    rows = lay_out()
    rows.insert(6, ["", *(name[:5] + "." for name in truth.names)])
    assert is_true(ioc.read_economy(save(rows)))


def test_a_row_of_years_within_the_header(truth, lay_out, save, is_true):
    header, *body = lay_out()
    above = [["", "Sales to sectors", "", "", "", "", "Final use", "of goods"]]
    above += [["Year", *[2019] * (len(header) - 1)]]
    assert is_true(ioc.read_economy(save([*above, header, *body])))


def test_a_last_sector_whose_two_names_differ_is_paired_by_its_number(truth, lay_out, save):
    rows = lay_out(headings=[*truth.names[:-1], "Other serv."])
    rows = [["", "", *range(1, len(rows[0]))], *([k or "", *row] for k, row in enumerate(rows))]
    assert_allclose(ioc.read_economy(save(rows)).A, truth.A)


def test_a_suggested_block_leaves_out_the_totals_of_the_sectors(truth, lay_out, save):
    columns = {"Sum": truth.Z.sum(axis=1), **truth.final, "Total output": truth.x}
    rows = lay_out(columns, {**truth.primary, "Total output": truth.x}, headings=[*"VWXYZ"])
    sums = np.sum([row[1:] for row in rows[1:6]], axis=0).tolist()
    rows.insert(6, ["Together", *sums])
    rows[-1][6] = truth.x.sum()
    with pytest.raises(ValueError, match="block='B2:F6'"):
        ioc.read_economy(save(rows))


def test_small_flows_with_a_cell_above_one_are_no_coefficients(save):
    rows = [["", "Corn", "Iron", "Households"], ["Corn", 1.5, 0.2, 400], ["Iron", 0.3, 0.1, 90]]
    economy = ioc.read_economy(save([*rows, ["Output", 401.7, 90.4]]))
    assert_allclose(economy.A.iloc[0, 0], 1.5 / 401.7)
