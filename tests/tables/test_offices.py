"""One economy in the layouts of several statistical offices, and the real tables."""

import numpy as np
import pandas as pd
import pytest

import ioctrl as ioc
from ioctrl.tables.terms import compensation_rows, inventory_columns, investment_columns


@pytest.fixture
def parts(truth):
    """The margins under the letters that the accounts give them."""
    C, G, K, V, E = truth.final.values()
    M, T, W, S = truth.primary.values()
    return C, G, K, V, E, M, T, W, S, truth.Z.sum(axis=1), truth.Z.sum(axis=0)


def with_codes(rows, down, across):
    """Put a column of codes before the labels, and a row of codes above them."""
    down = ["", *down, *[""] * len(rows)]
    return [["", "", *across], *([code, *row] for code, row in zip(down, rows, strict=False))]


def investment(economy):
    return economy.final_demand[investment_columns(economy.final_demand)].sum(axis=1).tolist()


def wages(economy):
    return economy.primary_inputs.loc[compensation_rows(economy.primary_inputs.index)].sum()


@pytest.mark.parametrize("is_sorted", [False, True])
def test_eurostat_codes_with_unmarked_parts_of_parts(
    truth, parts, lay_out, save, is_true, is_sorted
):
    C, G, K, V, E, M, T, W, S, sold, bought = parts
    EU, euro, used_up = E * 3 // 5, E // 5, S // 3
    columns = {"TOTAL": sold, "P3_S14": C, "P3_S13": G, "P3": C + G, "P51G": K, "P52": V}
    columns |= {"P53": 0 * V, "P5M": V, "P5": K + V, "P6_B0": EU, "P6_U2": euro}
    columns |= {"P6_U3": EU - euro, "P6_D0": E - EU, "P6": E, "TFU": truth.demand, "TU": truth.x}
    below = {"TOTAL": bought, "IMP": M, "P2_ADJ": bought + M, "D1": W, "D11": W * 4 // 5}
    below |= {"D29X39": T, "P51C": used_up, "B2A3N": S - used_up, "B2A3G": S, "B3G": S // 7}
    below |= {"B1G": W + T + S, "P1": truth.x}
    rows = lay_out(columns, below, [f"CPA_{c}" for c in ("A01", "C10-12", "F", "G46", "T")])
    if is_sorted:  # as a pivot of the long download leaves it
        frame = pd.DataFrame(rows[1:], columns=rows[0]).set_index("").sort_index()
        rows = [["", *sorted(frame)], *frame[sorted(frame)].reset_index().to_numpy().tolist()]
    economy = ioc.read_economy(save([[":" if c == "" else c for c in row] for row in rows]))
    assert is_true(economy)
    assert investment(economy) == K.tolist()
    assert wages(economy).tolist() == W.tolist()
    assert economy.final_demand[inventory_columns(economy.final_demand)].sum().sum() == V.sum()


def test_oecd_prefixes_and_negative_imports(truth, parts, lay_out, save):
    C, G, K, V, E, M, T, W, S, _, bought = parts
    codes = ["01T02", "10T12", "41T43", "45T47", "97T98"]
    columns = {"HFCE": C + M, "GGFC": G, "GFCF": K, "INVNT": V, "EXPO": E, "IMPO": -M}
    below = {"TXS_INT_FNL": T, "TTL_INT_FNL": bought + T, "VALU": M + W + S, "OUTPUT": truth.x}
    rows = lay_out(columns, below, [f"TTL_{c}" for c in codes], [f"D{c}" for c in codes])
    economy = ioc.read_economy(save(rows))
    np.testing.assert_allclose(economy.A, truth.A)
    assert list(economy.final_demand) == list(columns)
    assert list(economy.primary_inputs.index) == ["TXS_INT_FNL", "VALU"]


def test_oecd_imports_by_product_below_the_block(truth, parts, lay_out, save, is_true):
    M, T, W, S = parts[5:9]
    codes = ["01", "10", "41", "45", "97"]
    imports = {
        f"IMP_{code}": M * share
        for code, share in zip(codes, [0.5, 0.25, 0.125, 0.125, 0], strict=True)
    }
    below = imports | {"VALU": T + W + S, "OUTPUT": truth.x}
    rows = lay_out(None, below, [f"DOM_{c}" for c in codes], [f"D{c}" for c in codes])
    assert is_true(ioc.read_economy(save(rows)))


def test_destatis_numbers_that_run_on_through_the_margins(truth, parts, lay_out, save, is_true):
    C, G, K, V, E, M, T, W, S, sold, bought = parts
    columns = {"zusammen": sold, "Konsum der Haushalte": C, "Konsum des Staates": G}
    columns |= {"Anlageinvestitionen": K, "Vorratsveränderungen": V, "Exporte": E}
    columns |= {"darunter: in die EU": E // 2, "Gesamte Verwendung von Gütern": truth.x}
    below = {"Vorleistungen der Produktionsbereiche": bought, "Importe": M, "Gütersteuern": T}
    below |= {"Arbeitnehmerentgelt im Inland": W, "darunter: Bruttolöhne": W // 2}
    below |= {"Betriebsüberschuss": S, "Produktionswert": truth.x}
    names = ["Landwirtschaft", "Industrie", "Bau", "Handel", "Dienste"]
    rows = lay_out(columns, below, names, ["Land- wirtsch.", "Ind.", "Bauarb.", "Hdl.", "Sonst."])
    rows = [[k or "Lfd. Nr.", *row, k or "Lfd. Nr."] for k, row in enumerate(rows)]
    rows.insert(1, ["", "", *range(1, len(rows[0]) - 2)])
    rows = [["Input-Output-Tabelle 2019"], ["Mill. EUR"], *rows, ["_____"], ["1) Vorläufig."]]
    rows = [["-" if cell == 0 else cell for cell in row] for row in rows]
    economy = ioc.read_economy(save(rows, separator=";", encoding="cp1252"))
    assert is_true(economy)
    assert list(economy.sectors) == names
    assert investment(economy) == K.tolist()
    assert wages(economy).tolist() == W.tolist()


@pytest.mark.parametrize("has_totals", [False, True])
def test_running_numbers_in_an_unknown_language(truth, parts, lay_out, save, is_true, has_totals):
    C, G, K, V, E, M, T, W, S, sold, bought = parts
    columns = {"Kulutus": C + G, "Pääoma": K + V, "Vienti": E}
    below = {"Tuonti": M, "Palkat": W, "Ylijäämä": T + S}
    if has_totals:
        columns = {"Yhteensä": sold, **columns, "Loppukäyttö": truth.demand, "Käyttö": truth.x}
        below = {"Yhteensä": bought, **below, "Tuotos": truth.x}
    numbers = range(1, 6 + len(columns))
    rows = with_codes(lay_out(columns, below), range(1, 6 + len(below)), numbers)
    assert is_true(ioc.read_economy(save(rows, "table.xlsx")))


def test_abs_headings_over_groups_of_columns(truth, parts, lay_out, save, is_true):
    C, G, K, V, E, M, T, W, S, sold, bought = parts
    columns = [("Total Industry Uses", sold), ("Households", C), ("Government", G)]
    columns += [("Private", K - K // 4), ("Government", K // 4), ("Changes in Inventories", V)]
    columns += [("Exports", E), ("Final Uses (Q1 to Q7)", truth.demand), ("Total Supply", truth.x)]
    below = {"Total Intermediate Use": bought, "Compensation of employees": W}
    below |= {"Gross operating surplus & mixed income": S, "Taxes less subsidies on products": T}
    below |= {"Competing imports": M, "Australian Production": truth.x, "Value Added": W + S}
    down = [101, 1101, 3001, 3301, 9501, "T1", "P1", "P2", "P3", "P6"]
    groups = ["", "Final Consumption Expenditure", "", "Gross Fixed Capital Formation"]
    rows = with_codes(lay_out(columns, below), down, [f"{c:04}" for c in down[:5]] + groups)
    rows.insert(2, ["", "", *["$m"] * 5, "T4", "Q1", "Q2", "Q3", "Q5", "Q6", "Q7", "T5", "T6"])
    economy = ioc.read_economy(
        save([["Table 5. Industry by industry flow table"], [], *rows], "t.xls")
    )
    assert is_true(economy)
    assert investment(economy) == K.tolist()
    assert wages(economy).tolist() == W.tolist()


def test_ons_notes_and_a_total_with_one_label(truth, parts, lay_out, save, is_true):
    sold, bought = parts[9:]
    columns = {"Total": sold, **truth.final, "Total demand": truth.x}
    below = {"Total": bought, **truth.primary, "Total output": truth.x, "Jobs": truth.x // 90}
    marks = [" [note 1]", "", "¹", "*", " 2)"]
    names = [name + mark for name, mark in zip(truth.names, marks, strict=True)]
    codes = ["01", "10.1", "41, 42 & 43", "45", "68.2IMP"]
    rows = with_codes(lay_out(columns, below, names, truth.names), codes, codes)
    economy = ioc.read_economy(save([["£ million"], *rows, [], ["Source: 2019", 12]], "t.ods"))
    assert is_true(economy)
    assert list(economy.sectors) == truth.names
    assert list(economy.primary_inputs.index) == list(truth.primary)


@pytest.mark.parametrize("sign", [1, -1])
def test_japanese_totals_around_imports(truth, parts, lay_out, save, is_true, sign):
    C, G, K, V, E, M, T, W, S, sold, bought = parts
    home = C + M + G + K + V
    columns = {"Total of intermediate sectors": sold, "Consumption": C + M + G, "Investment": K}
    columns |= {"Increase in stocks": V, "Total domestic final demand": home}
    columns |= {"Total domestic demand": sold + home, "Exports total": E}
    columns |= {"Total demand": sold + home + E, "(less) Imports": sign * M}
    columns |= {"Total final demand": truth.demand, "Domestic production": truth.x}
    below = {"Total of intermediate sectors": bought, "Wages": W, "Surplus": S + M + T + 500}
    below |= {"(less) Subsidies": sign * np.full(5, 500), "Domestic production": truth.x}
    economy = ioc.read_economy(save(lay_out(columns, below)))
    assert is_true(economy)
    assert economy.final_demand.shape[1] == 5


def test_imports_in_a_row_under_output(truth, parts, lay_out, save):
    C, G, K, V, E, M = parts[:6]
    columns = {"Consumption": C + G + M, "Investment": K + V, "Exports": E, "Total": truth.x + M}
    below = {"Value added": sum(truth.primary.values()), "Output": truth.x, "Imports": M}
    economy = ioc.read_economy(save(lay_out(columns, below | {"Total supply": truth.x + M})))
    np.testing.assert_allclose(economy.A, truth.A)
    np.testing.assert_allclose(economy.demand, truth.demand)
    assert list(economy.primary_inputs.index) == ["Value added"]


@pytest.mark.parametrize("name", ["Total goods", "Goods", "Total"])
@pytest.mark.parametrize("place", [0, 3])
def test_a_subtotal_among_the_sectors(truth, lay_out, save, is_true, name, place):
    S = np.insert(np.eye(5, dtype=int), place, [1, 1, 1, 0, 0], axis=0)
    columns, below = ({k: S @ v for k, v in m.items()} for m in (truth.final, truth.primary))
    names = [*truth.names[:place], name, *truth.names[place:]]
    economy = ioc.read_economy(save(lay_out(columns, below, names, block=S @ truth.Z @ S.T)))
    assert is_true(economy)
    assert list(economy.sectors) == truth.names


def test_a_subtotal_in_the_rows_alone_and_headings_between_them(truth, lay_out, save, is_true):
    rows = lay_out()
    rows.insert(3, ["Goods", *np.sum([row[1:] for row in rows[1:3]], axis=0)])
    rows.insert(4, ["Services"])
    assert is_true(ioc.read_economy(save(rows)))


def test_households_and_imports_as_both_row_and_column(truth, parts, lay_out, save, is_true):
    C, G, K, V, E, M, T, W, S, sold, bought = parts
    columns = {"Total intermediate use": sold, "Households": C + M, "Government": G + K + V + E}
    below = {"Total intermediate inputs": bought, "Households": W + S, "Government": T}
    rows = lay_out(columns | {"Imports": -M}, below | {"Imports": M})
    assert is_true(ioc.read_economy(save(rows)))


def test_a_sector_and_a_category_with_one_name(truth, lay_out, save, is_true):
    economy = ioc.read_economy(save(lay_out(names=[*truth.names[:4], "Government"])))
    assert is_true(economy)
    assert "Government" in economy.sectors
    assert "Government" in economy.final_demand


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_regions_and_sectors_as_pandas_writes_them(tmp_path, assumed, suffix):
    index = pd.MultiIndex.from_product([["North", "South"], ["food", "tools", "care"]])
    Z = pd.DataFrame(np.random.default_rng(0).uniform(1, 50, (6, 6)), index, index)
    table = Z.copy()
    table["North", "Households"], table["South", "Households"] = (
        np.arange(6) + 100,
        300 - np.arange(6),
    )
    path = tmp_path / f"table.{suffix}"
    (table.to_csv if suffix == "csv" else table.to_excel)(path)
    economy = assumed(path, capital=Z / 50, investment=0)
    assert list(economy.sectors[2:4]) == ["North / care", "South / food"]
    np.testing.assert_allclose(economy.A, Z / (Z.sum(axis=1) + 400))
    np.testing.assert_allclose(economy.B, Z / 50)


@pytest.mark.parametrize("sheet", ["IxI", None])
def test_scotland_gives_the_official_multipliers(data, sheet):
    path = data / "scotland_2019.xlsx"
    economy = ioc.read_economy(path, sheet)
    official = pd.read_excel(path, "Type I multipliers", header=6, engine="calamine")
    assert list(economy.sectors) == list(official.iloc[:, 2].str.strip())
    np.testing.assert_allclose(economy.multipliers(), official.iloc[:, 3], rtol=0, atol=1e-5)
    income = economy.multipliers("wages")
    np.testing.assert_allclose(income, official["Income \neffect"], rtol=0, atol=1e-4)
    assert economy.output["Tobacco"] == 0
    assert economy.final_demand.sum().sum() == pytest.approx(204578.918)  # its "Total final use"
    assert economy.primary_inputs.sum().sum() == pytest.approx(268339.619 - 63760.701)


@pytest.mark.parametrize(
    ("sheet", "message"), [("Combined Use", "use table"), ("Leontief type I", "Leontief inverse")]
)
def test_scotlands_other_square_sheets_are_refused(data, sheet, message):
    with pytest.raises(ValueError, match=message):
        ioc.read_economy(data / "scotland_2019.xlsx", sheet)


def test_japan_needs_no_options(data):
    economy = ioc.read_economy(data / "japan_2011_13sector.csv")
    table = pd.read_csv(data / "japan_2011_13sector.csv", index_col=0)
    np.testing.assert_allclose(economy.A, table.iloc[:13, :13] / table.iloc[:, :13].sum())
    assert economy.final_demand.shape == (13, 10)
    assert investment(economy) == table.iloc[:13, 16].tolist()
    assert wages(economy).tolist() == table.iloc[14, :13].tolist()


def test_the_us_folder_has_its_own_capital(data):
    economy = ioc.read_economy(data / "us1997_63")
    final = pd.read_csv(data / "us1997_63" / "final_demand.csv", index_col=0)
    assert list(economy.sectors[:3]) == ["110C", "113F", "2110"]
    assert ioc.turnpike(economy).growth_rate == pytest.approx(0.758216, abs=1e-6)
    np.testing.assert_allclose(
        economy.demand, final.drop(columns="private_fixed_investment").sum(axis=1), atol=1e-6
    )
