"""A small made-up file for each way in which a published table can mislead a reader."""

import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc
from ioctrl.leontief.economy import arrays_of
from ioctrl.tables.reader import read_table

FLOWS, OUTPUT = np.array([[10, 30, 5], [20, 60, 40], [10, 30, 55]]), np.array([100, 300, 400])
CLEAN = "00 01a 01c 05a 05b 06 07 08 12a 12b 12c 13 14"
WAGES = np.array([40, 100, 200])
INVERSE = np.linalg.inv(np.eye(3) - FLOWS / OUTPUT)


def case(number):
    return next(Path(__file__).with_name("cases").glob(f"{number}_*"))


def wages(economy):
    return economy.primary_inputs.loc[arrays_of(economy).roles.wages].sum().tolist()


@pytest.mark.parametrize(
    ("number", "block"),
    [
        *((n, None) for n in CLEAN.split()),
        *[("05a", "B66:D68"), ("05b", "B66:D68"), ("14", "B2:D4")],
    ],
)
def test_files_that_hold_the_reference(number, block):
    economy = ioc.read_economy(case(number), block=block)
    assert_allclose(economy.output, OUTPUT)
    assert_allclose(economy.multipliers(), [1.62447, 1.62447, 1.37131], atol=1e-5)
    assert_allclose(economy.primary_inputs.sum(), OUTPUT - FLOWS.sum(axis=0))
    assert_allclose(economy.multipliers("wages"), WAGES / OUTPUT @ INVERSE)
    assert_allclose(economy.multipliers("value added"), 1)
    assert economy.final_demand[arrays_of(economy).roles.investment].sum(axis=1).tolist() == [
        5,
        80,
        15,
    ]
    assert wages(economy) == WAGES.tolist()


@pytest.mark.parametrize("block", [None, "C2:G6"])
def test_codes_alone(block):
    economy = ioc.read_economy(case("01b"), block=block)
    assert economy.output.tolist() == [100, 300, 400, 80, 120]
    assert_allclose(economy.multipliers(), [1.79577, 1.80645, 1.53749, 1.72768, 1.60228], atol=1e-5)
    assert list(economy.final_demand) == ["301", "303", "409", "509"]
    assert arrays_of(economy).roles.imports == ["409", "509"]


@pytest.mark.parametrize(
    ("number", "kind"),
    [
        ("02", "is a use table"),
        ("03a", r"like a make \(supply\) table"),
        ("03b", r"like a make \(supply\) table"),
        ("04", "is a social accounting matrix"),
    ],
)
def test_other_kinds_are_named(number, kind):
    with pytest.raises(ValueError, match=kind):
        ioc.read_economy(case(number))


def test_a_minus_that_stands_apart():
    economy = ioc.read_economy(case("09"))
    assert economy.final_demand["Changes in inventories"].tolist() == [-20, 30, 0]
    assert economy.output.tolist() == [1000, 3000, 4000]


def test_stacked_years_with_imports_by_product():
    with pytest.raises(ValueError, match="select='2020' or block='E3:G5'; select='2021' or"):
        ioc.read_economy(case("10"))
    assert wages(ioc.read_economy(case("10"), block="E3:G5")) == [36, 90, 190]
    for keywords in ({"block": "E13:G15"}, {"select": 2021}):
        economy = ioc.read_economy(case("10"), **keywords)
        assert wages(economy) == [72, 180, 380]
        assert (
            economy.primary_inputs.loc[arrays_of(economy).roles.imported_inputs].sum().sum() == 60
        )
    with pytest.raises(ValueError, match=r"no table for select='2019'.*'2020'.*'2021'"):
        ioc.read_economy(case("10"), select=2019)


def test_a_trace_of_a_sector_is_empty():
    economy = ioc.read_economy(case("11"))
    assert economy.output.tolist() == [*OUTPUT, 0]
    assert_allclose(economy.multipliers(), [*INVERSE.sum(axis=0), 1])


def test_a_line_that_holds_the_wages_stays_as_it_is():
    rows = ioc.read_economy(case("12a")).primary_inputs
    assert rows.loc["Value added"].tolist() == rows.sum().tolist() == [60, 180, 300]
    assert ioc.read_economy(case("12c")).primary_inputs.loc["Salários"].tolist() == [33, 78, 165]
    assert_allclose(ioc.read_economy(case("12a")).multipliers("Value added"), 1)
    economy = ioc.read_economy(case("12c"))
    assert_allclose(economy.multipliers("Salários"), [33, 78, 165] / OUTPUT @ INVERSE)
    assert arrays_of(economy).roles.inventories == ["Variação de estoque"]


def test_rows_below_the_accounts_are_satellites():
    economy = ioc.read_economy(case("12b"))
    assert economy.satellites.loc["Ocupados"].tolist() == [12, 31, 77]
    assert_allclose(economy.multipliers("Ocupados"), [12, 31, 77] / OUTPUT @ INVERSE)


def test_taxes_on_final_demand_are_no_sector(tmp_path):
    text = case("15").read_text("utf-8")
    for name in ("Impuestos netos", "Verot"):
        (path := tmp_path / "t.csv").write_text(text.replace("Impuestos netos", name), "utf-8")
        assert ioc.read_economy(path).primary_inputs.loc[name].tolist() == [2, 5, 8]


def test_a_reading_says_how_each_line_was_read():
    reading = read_table(case("01c"))
    assert (reading.accounts.kind, reading.accounts.table.cells, reading.doubts) == (
        "flows",
        "B2:D4",
        [],
    )
    assert [(line.place, line.role, line.total) for line in reading.accounts.report] == [
        *[("E", "consumption", 504), ("F", "investment", 100), ("G", "imports", 64)],
        *[
            ("H", "output", 800),
            ("5", "wages", 340),
            ("6", "value added", 200),
            ("7", "output", 800),
        ],
    ]
    assert reading.accounts.checks[-1] == "The row 'Total inputs' equals the column 'Turnover'."


def test_roles_that_the_user_names_stay_with_the_economy():
    Z = [
        [10, 30, 5, 2, 3],
        [20, 60, 40, 9, 11],
        [10, 30, 55, 13, 7],
        [4, 12, 9, 6, 8],
        [2, 8, 21, 5, 14],
    ]
    x, c, w = (
        np.array([100, 300, 400, 80, 120]),
        [61, 131, 277, 41, 70],
        np.array([20, 70, 100, 20, 27]),
    )
    for named in ({"wages": "surplus", "consumption": 301}, {"wages": ["202"], "consumption": "I"}):
        economy = ioc.read_economy(case("01b"), **named).aggregate(list("abcde"))
        assert_allclose(economy.with_households().A, Z / x + np.outer(c, w / x / w.sum()))
    with pytest.raises(ValueError, match=r"known as consumption\. Give consumption"):
        ioc.read_economy(case("01b")).with_households()
    with pytest.raises(ValueError, match=r"wages='Pay' is no row .* 'Upah', 'Surplus'"):
        ioc.read_economy(case("01b"), wages="Pay")


def test_output_and_imports_by_name_where_nothing_confirms_them(save, assumed):
    rows = [["", "a", "b", "Koti", "Tuonti"], ["a", 15, 50, 47, 12], ["b", 20, 10, 177, 7]]
    assert assumed(save(rows)).output.tolist() == [124, 214]
    assert assumed(save(rows), imports="Tuonti").output.tolist() == [100, 200]
    path = save([*rows, ["Tuotos", 100, 200], ["Väki", 3, 4]])
    assert ioc.read_economy(path, output="Tuotos").demand.tolist() == [35, 170]


def test_a_row_of_imports_that_only_its_size_tells_from_value_added(save):
    rows = [["", "a", "b", "c", "Koti", "Yht"], ["a", 10, 30, 5, 98, 143]]
    rows += [["b", 20, 60, 40, 276, 396], ["c", 10, 30, 55, 336, 431], ["Arvo", 60, 180, 300]]
    path = save([*rows, ["Tuotos", *OUTPUT], ["Tuonti", 43, 96, 31], ["Tarjonta", 143, 396, 431]])
    with pytest.warns(ioc.IoctrlWarning, match="imports by product, give output='Tuotos'"):
        ioc.read_economy(path)
    assert_allclose(ioc.read_economy(path, output="Tuotos").A, FLOWS / OUTPUT)


def test_a_total_of_the_sectors_that_is_labelled_like_one(truth, lay_out, save, is_true):
    S = np.vstack([np.eye(5, dtype=int), np.ones(5, int)])
    columns, below = ({k: S @ v for k, v in m.items()} for m in (truth.final, truth.primary))
    rows = lay_out(columns, below, [*truth.names, "_T"], block=S @ truth.Z @ S.T)
    assert is_true(ioc.read_economy(save(rows)))


def test_a_wrong_cell_is_traced_though_imports_have_no_name(tmp_path):
    (path := tmp_path / "t.csv").write_text(case("01c").read_text().replace("145", "195"))
    with pytest.raises(ValueError, match=r"'Mills', output is 300, but it sells 350\. A cell"):
        ioc.read_economy(path)


def test_consumption_that_is_part_of_another_column(save):
    rows = [["", "a", "b", "Final consumption", "Families", "Exports", "Output"]]
    rows += [["a", 15, 50, 25, 21, 110, 200], ["b", 20, 10, 70, 64, 300, 400], ["Wages", 80, 90]]
    economy = ioc.read_economy(save(rows), consumption="Families")
    assert economy.final_demand.sum().tolist() == [95, 410, 85, -85]
    assert economy.with_households().demand.tolist() == [135 - 21, 370 - 64]


def test_a_damaged_workbook_is_named(tmp_path):
    data = bytearray(case("14").read_bytes())
    with zipfile.ZipFile(case("14")) as archive:
        parts = [part for part in archive.infolist() if re.search("workbook|sheet2", part.filename)]
    for part in parts:
        start = part.header_offset + 30 + len(part.filename) + len(part.extra)
        (path := tmp_path / "t.xlsx").write_bytes(data[:start] + b"\xff" * 9 + data[start + 9 :])
        with pytest.raises(ValueError, match=r"t\.xlsx"):
            ioc.read_economy(path)


def test_a_huge_duration_outside_the_table(tmp_path):
    book = openpyxl.load_workbook(case("14"))
    book["Table"]["A12"], book["Table"]["A12"].number_format = 1e12, "[h]:mm:ss"
    book.save(path := tmp_path / "t.xlsx")
    assert_allclose(ioc.read_economy(path).output, OUTPUT)
