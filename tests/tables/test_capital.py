"""Capital files, folders and the names of categories."""

import numpy as np
import pandas as pd
import pytest

import ioctrl as ioc
from ioctrl.tables.formats.files import Dialect
from ioctrl.tables.layout.headings import name_sectors
from ioctrl.tables.layout.sector_files import read_matrix
from ioctrl.tables.terms import compensation_rows, inventory_columns, investment_columns

GFCF = "Gross fixed capital formation"


@pytest.fixture
def B(truth):
    """A singular capital matrix."""
    values = np.outer([0, 0.3, 0.7, 0, 0], [2.1, 0.8, 0.4, 1.2, 3.5])
    return pd.DataFrame(values, truth.names, truth.names)


@pytest.fixture
def stocks(truth):
    return pd.Series([88000, 840000, 92000, 650000, 2260000], truth.names, name="Net stock")


@pytest.fixture
def table(lay_out, save):
    codes = ["", "01", "10", "41", "45", "96"]
    rows = [[code, *row] for code, row in zip(codes + [""] * 5, lay_out(), strict=True)]
    return save(rows)


def cells(frame):
    return [["", *frame], *frame.reset_index().to_numpy().tolist()]


def test_a_matrix_in_any_form(truth, B, table, save):
    shuffled = B.iloc[[3, 0, 4, 1, 2], ::-1].rename(columns=str.upper)
    coded = B.set_axis([1, 10, 41, 45, 96]).set_axis([1, 10, 41, 45, 96], axis=1)[::-1]
    commas = [[str(c).replace(".", ",") if c != 0 else "-" for c in row] for row in cells(B)]
    totals = B.assign(Total=B.sum(axis=1)).replace(0, "")
    for capital in (
        B.to_numpy(),
        B.to_numpy().tolist(),
        shuffled,
        coded,
        save(cells(shuffled), "shuffled.ods"),
        save(cells(coded), "coded.csv"),
        save([["Capital"], [], *commas], "commas.csv", ";", "utf-16"),
        save(cells(totals), "totals.csv"),
        save(B.to_numpy().tolist(), "bare.csv"),
        save({"A": cells(B / 9), "Capital": cells(B)}, "book.xlsx"),
    ):
        economy = ioc.read_economy(table, capital=capital)
        np.testing.assert_allclose(economy.B, B)
        np.testing.assert_allclose(economy.demand, truth.demand - truth.final[GFCF])


def test_stocks_in_any_form(truth, stocks, table, save):
    pairs = [[name, value] for name, value in stocks.items()]
    points = [[name, f"{value:,}".replace(",", ".")] for name, value in pairs]
    coded = [[2019, code, "x y", v] for code, v in zip([1, 10, 41, 45, 96], stocks, strict=True)]
    for capital in (
        stocks[::-1],
        stocks.to_frame(),
        stocks.to_dict(),
        stocks.tolist(),
        (stocks / truth.x).rename("Capital-output ratio"),
        save(pairs[::-1], "bare.csv"),
        save(
            [["Stocks"], ["sector", 2019], *pairs, ["Total", stocks.sum()], ["Source: us"]], "t.xls"
        ),
        save(points, "points.csv", ";"),
        save([["year", "code", "name", "stock"], *coded], "coded.csv"),
        save([["", "jobs", "capital"], *([name, 7, v] for name, v in pairs)], "two.csv"),
        save(list(zip(*pairs, strict=True)), "row.csv"),
        save([[value] for value in stocks], "values.csv"),
    ):
        economy = ioc.read_economy(table, capital=capital)
        shares = truth.final[GFCF] / truth.final[GFCF].sum()
        np.testing.assert_allclose(economy.B * truth.x, np.outer(shares, stocks))


def test_two_codes_beside_two_stocks_are_no_matrix(save, assumed):
    path = save([["", 1, 2, "Exports", "Investment"], [1, 10, 20, 50, 20], [2, 15, 5, 150, 30]])
    for rows in ([[2, 500], [1, 200]], [["code", "stock"], ["01", 200], ["02", 500]]):
        economy = assumed(path, capital=save(rows, "capital.csv"))
        np.testing.assert_allclose(economy.B, np.outer([0.4, 0.6], [2, 2.5]))


def test_capital_that_does_not_fit(truth, B, stocks, table, save):
    pairs = [[name, value] for name, value in stocks.items()]
    renamed = B.rename(index={"Agriculture": "Farms"}, columns={"Agriculture": "Farms"})
    for capital, message in [
        (B * truth.x, "must hold coefficients"),
        (stocks * 1000, "in the table's units"),
        (renamed, "lacks 'Agriculture' and has the unknown or repeated 'Farms'"),
        (cells(renamed), "lacks 'Agriculture' and has the unknown or repeated 'Farms'"),
        (cells(B.where(B < 2.4, "")), r"cell F4 \['Construction', 'Other services'\] is empty"),
        (cells(B.assign(Total=1)), "does not add up"),
        (cells(B.assign(Mining=1)), "'Mining' is no sector"),
        (cells(B.set_axis(list("ABCDE"), axis=1)), "has the columns 'A', 'B'"),
        (np.ones((4, 4)), r"shape \(4, 4\)"),
        (pairs[1:], "lacks 'Agriculture'"),
        ([["Mining", 5], *pairs], "unknown or repeated 'Mining'"),
        ([*pairs, pairs[0]], "repeated 'Agriculture'"),
        ([*pairs, ["Total", 5]], "does not add up"),
        ([*pairs[:4], ["Other services", "n/a"]], "cell B5"),
        ([["", 2018, 2019], *([*pair, 1] for pair in pairs)], "the columns '2018', '2019'"),
        ([[name, "123.456"] for name in truth.names], "decimal="),
    ]:
        given = save(capital, "capital.csv", ";") if isinstance(capital, list) else capital
        with pytest.raises(ValueError, match=message):
            ioc.read_economy(table, capital=given)
    with pytest.warns(ioc.IoctrlWarning, match="'capital-output ratio'"):
        ioc.read_economy(table, capital=(stocks / truth.x).rename(None))


def test_investment_that_its_name_hides(truth, B, stocks, lay_out, save):
    K = truth.final[GFCF]
    columns = {"Consumption": truth.demand - K, "Plant": K // 3, "Buildings": K - K // 3}
    path = save(lay_out(columns))
    with pytest.warns(ioc.IoctrlWarning, match="counts twice.*investment="):
        ioc.read_economy(path, capital=B)
    with pytest.raises(ValueError, match=r"'Plant', 'Buildings'\. Give investment="):
        ioc.read_economy(path, capital=stocks)
    with pytest.raises(ValueError, match="investment='Ships' is no column"):
        ioc.read_economy(path, capital=B, investment="Ships")
    file = save(list(zip(truth.names, K, strict=True)), "investment.csv")
    for given in ("plant, buildings", ["Plant", "Buildings"], K, file, str(file)):
        economy = ioc.read_economy(path, capital=B, investment=given)
        np.testing.assert_allclose(economy.demand, truth.demand - K)
    np.testing.assert_allclose(
        ioc.read_economy(path, capital=B, investment="0").demand, truth.demand
    )


@pytest.mark.parametrize(
    "files",
    [
        "A x final_demand primary_inputs B R",
        "Z final_demand",
        "A final_demand primary_inputs B R",
        "Z x",
        "A",
    ],
)
def test_a_folder(truth, B, save, files):
    names = truth.names
    frames = {
        "A": pd.DataFrame(truth.A, names, names),
        "Z": pd.DataFrame(truth.Z, names, names),
        "B": B,
        "R": B / 10,
        "x": pd.DataFrame({"gross_output": truth.x}, names)[::-1],
        "final_demand": pd.DataFrame(truth.final | {"Total": truth.demand}, names),
        "primary_inputs": pd.DataFrame(truth.primary, names).T,
    }
    for stem in files.split():
        path = save(cells(frames[stem]), f"folder/{stem}.csv")
    economy = ioc.read_economy(path.parent)
    np.testing.assert_allclose(economy.A, truth.A)
    if files != "A":
        np.testing.assert_allclose(economy.output, truth.x)
        np.testing.assert_allclose(
            economy.demand, truth.demand - ("B" in files) * truth.final[GFCF]
        )
    if "B" in files:
        np.testing.assert_allclose(economy.B, B)
        np.testing.assert_allclose(economy.primary_inputs, frames["primary_inputs"])
        np.testing.assert_allclose(
            read_matrix(path, name_sectors([list(names[::-1])]), Dialect()),
            (B / 10).iloc[::-1, ::-1],
        )


def test_a_folder_in_large_units(truth, lay_out, save):
    save(lay_out({}, {}, block=truth.A), "folder/A.csv")
    save([*zip(truth.names, truth.x / 1e7, strict=True)], "folder/x.csv")
    primary = pd.DataFrame(truth.primary, truth.names) / 1e7
    economy = ioc.read_economy(save(cells(primary), "folder/primary_inputs.csv").parent)
    np.testing.assert_allclose(economy.output, truth.x / 1e7)
    np.testing.assert_allclose(economy.primary_inputs, primary.T)


@pytest.mark.parametrize(
    ("find", "found", "others"),
    [
        (investment_columns, "private_fixed_investment", "government_investment|inventory_change"),
        (investment_columns, "P51G|GFCF|F02E|Bruttoanlageinvestitionen", "P5|P52|P51C"),
        (investment_columns, "Gross capital formation", "Inventory investment|Exports"),
        (investment_columns, "Private investment", "Government investment"),
        (investment_columns, "", "Households|Consumption of fixed capital"),
        (inventory_columns, "Valuables|INVNT|P52|export/76_Increase in stocks", "GFCF|Livestock"),
        (compensation_rows, "91_Compensation of employees|D1", "Wages and salaries|D11|D21"),
        (compensation_rows, "Wages|Labour income", "Labor hours|Wage earners|Profits"),
    ],
)
def test_names_of_categories(find, found, others):
    expected = found.split("|") if found else []
    assert find(pd.Index(others.split("|") + expected)) == expected
