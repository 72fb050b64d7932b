"""Layouts in which codes run on through the margins, lines overlap, or totals come first."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc
from ioctrl.leontief.economy import arrays_of
from ioctrl.tables.formats import delimited
from ioctrl.tables.reader import read_table

RNG = np.random.default_rng(1)
Z = RNG.integers(50, 3000, (7, 7))
HOME, INVESTED, EXPORTS = RNG.integers(5000, 30000, (3, 7))
IMPORTS, DUTIES, JOBS = RNG.integers(100, 3000, (3, 7))
X = Z.sum(axis=1) + HOME + INVESTED + EXPORTS - IMPORTS - DUTIES
ADDED = X - Z.sum(axis=0)
PAY = (ADDED * RNG.uniform(0.3, 0.6, 7)).round()
NAMES, NUMBERS = [f"Sector {letter}" for letter in "abcdefg"], list("1234567")
USES = {"Households": HOME, "GFCF": INVESTED, "Exports": EXPORTS, "Imports": -IMPORTS - DUTIES}


@pytest.fixture
def read(lay_out, save):
    """Return a reader of a table with these margins, which checks the economy."""

    def read(columns, below, names=NAMES, **keywords):
        economy = ioc.read_economy(save(lay_out(columns, below, names, block=Z)), **keywords)
        assert_allclose(economy.A, Z / X)
        assert_allclose(economy.demand, X - Z.sum(axis=1))
        return economy

    return read


def long_lines(rows):
    """Return a table's cells under Eurostat's headings, in Eurostat's order."""
    cells = [(j, row[0], v) for row in rows[1:] for j, v in zip(rows[0][1:], row[1:], strict=True)]
    return [["induse", "prod_na", "OBS_VALUE"], *sorted(cell for cell in cells if cell[2] != "")]


@pytest.mark.parametrize("has_totals", [True, False])
def test_running_numbers_alone(read, has_totals):
    columns = [Z.sum(axis=1)] * has_totals + [*USES.values(), X]
    below = [Z.sum(axis=0)] * has_totals + [PAY, ADDED - PAY, X]
    economy = read(list(enumerate(columns, 8)), list(enumerate(below, 8)), NUMBERS)
    assert_allclose(economy.primary_inputs, [PAY, ADDED - PAY])


def test_running_numbers_with_zeros_in_the_corner(lay_out, save):
    margins = (list(enumerate(lines, 8)) for lines in ([*USES.values(), X], [PAY, ADDED - PAY, X]))
    header, *rows = lay_out(*margins, NUMBERS, block=Z)
    rows = [[cell or 0 for cell in row] for row in rows]
    assert_allclose(ioc.read_economy(save([header, *rows])).A, Z / X)


def test_numbered_sectors_that_trade_only_with_earlier_ones(lay_out, save):
    A = Z / X
    A[5:, 5:] = 0
    assert_allclose(ioc.read_economy(save(lay_out({}, {}, NUMBERS, block=A))).A, A)


def test_coded_imports_that_follow_output(read):
    supply = X + IMPORTS + DUTIES
    columns = {911: HOME, 912: INVESTED, 914: EXPORTS, 929: supply, 931: X, 932: IMPORTS}
    economy = read(columns | {933: DUTIES, 939: supply}, {961: PAY, 962: ADDED - PAY, 979: X})
    assert arrays_of(economy).roles.imports == ["932", "933"]


def test_totals_before_the_sectors(lay_out, save):
    columns = {"Utilización total": X, "Demanda intermedia total": Z.sum(axis=1), **USES}
    rows = lay_out(columns, {"Valor agregado": ADDED, "Producción": X}, NAMES, block=Z)
    rows = [[row[0], *row[8:10], *row[1:8], *row[10:]] for row in rows]
    assert_allclose(ioc.read_economy(save(rows)).A, Z / X)


def test_two_splits_of_imports_are_no_inputs(read):
    uses = {"P3": HOME, "P51G": INVESTED, "P6": EXPORTS}
    whole = IMPORTS + DUTIES
    splits = {"P7_B0": IMPORTS, "P7_D0": DUTIES, "P7_U2": whole // 3, "P7_U3": whole - whole // 3}
    below = {"B2A3G": ADDED - PAY, "D1": PAY, "D11": PAY // 2, "P1": X, "P7": whole, **splits}
    assert list(read(uses, below).primary_inputs.index) == ["B2A3G", "D1"]


def test_labels_do_not_change_as_languages_are_added(lay_out, save):
    below = {"Sueldos y salarios": PAY, "Excedente": ADDED - PAY}
    codes = ["", *NUMBERS, "D.11", "B.2"]
    rows = [[c, *row] for c, row in zip(codes, lay_out(USES, below, NAMES, block=Z), strict=True)]
    assert ioc.read_economy(save(rows)).primary_inputs.index[0] == "D.11 Sueldos y salarios"


def test_the_report_tells_deducted_imports_and_memos_from_satellites(lay_out, save):
    uses = {"P3": HOME, "P51G": INVESTED, "P6": EXPORTS}
    below = {"D1": PAY, "D11": PAY // 2, "B2A3G": ADDED - PAY, "P1": X, "P7": IMPORTS + DUTIES}
    lines = read_table(save(lay_out(uses, below | {"Jobs": JOBS}, NAMES, block=Z))).accounts.report
    roles = ["wages", "memo", "value added", "output", "imports", "satellite"]
    assert [line.role for line in lines[3:]] == roles


def test_the_parts_of_consumption_are_no_supply_table(lay_out, save):
    public = np.where(np.arange(7) == 6, 9 * HOME, JOBS)
    columns = {"Households": HOME, "Government": public, "Consumption": HOME + public}
    rows = lay_out(columns, {"Value added": ADDED}, NAMES, [*NAMES[:3], "Other", *NAMES[4:]], Z)
    with pytest.raises(ValueError, match="the row 'Sector d' lies among the sectors"):
        ioc.read_economy(save(rows))


def test_turkish_capitals(read):
    below = {"ÇALIŞANLARA YAPILAN ÖDEMELER": PAY, "İŞLETME ARTIĞI": ADDED - PAY, "ÜRETİM": X}
    assert_allclose(read(USES, below).multipliers("wages") @ (np.eye(7) - Z / X), PAY / X)


def test_jobs_among_rows_that_do_not_add_up(read):
    economy = read(USES | {"Output": X}, {"Wages": PAY, "Jobs": JOBS})
    assert_allclose(economy.primary_inputs.loc["Jobs"], JOBS)
    assert_allclose(economy.satellites.loc["Jobs"], JOBS)
    assert_allclose(economy.multipliers("Jobs") @ (np.eye(7) - Z / X), JOBS / X)


def test_a_wrong_cell_is_traced_among_lines_that_overlap(lay_out, save):
    euro = EXPORTS // 3
    columns = USES | {"Exports, euro area": euro, "Exports by sea": euro + JOBS, "Output": X}
    block = Z + 4000 * np.outer(np.arange(7) == 4, np.arange(7) == 1)
    path = save(lay_out(columns, {"Value added": ADDED, "Output": X}, NAMES, block=block))
    with pytest.raises(
        ValueError, match=f"'Sector e', output is {X[4]}, but it sells {X[4] + 4000}"
    ):
        ioc.read_economy(path)


def test_flags_years_with_no_values_and_fields_that_number_the_cells(lay_out, save):
    _, *cells = long_lines(lay_out(USES, {"B1G": ADDED, "P1": X}, NAMES, block=Z))
    rows = [["induse,prod_na\\TIME_PERIOD", "2015 ", "2020 "]]
    rows += [[f"{j},{i}", ": c", f"{v} {['d', 'ep', 'u'][v % 3]}"] for j, i, v in cells]
    assert_allclose(ioc.read_economy(path := save(rows, "t.tsv", "\t"), select=2020).A, Z / X)
    with pytest.raises(ValueError, match="has no values for '2015'"):
        ioc.read_economy(path, select=2015)
    rows = [[year, f"v{k}", *cell] for year in (2019, 2020) for k, cell in enumerate(cells)]
    with pytest.raises(ValueError, match=r"table: year has '2019', '2020'\. Choose"):
        ioc.read_economy(save([["year", "vector", "column", "row", "value"], *rows]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("gap", [", ", "\n"])
def test_a_long_file_in_parts(lay_out, save, monkeypatch, encoding, gap):
    monkeypatch.setattr(delimited, "_PART", 100)
    names = [name.replace(" ", gap) for name in NAMES]
    rows = long_lines(lay_out(USES, {"B1G": ADDED, "P1": X}, names, block=Z))
    assert_allclose(ioc.read_economy(save([*rows, ["Source"]], encoding=encoding)).A, Z / X)


def test_long_supply_and_use_whose_codes_are_sorted(lay_out, save):
    products, industries = [f"CPA_{code}" for code in "ABCFGQT"], list("ABCFGQT")
    V = np.diag(X - JOBS) + np.roll(np.diag(JOBS), 1, axis=1)
    made, sources = V.sum(axis=0), {"P7": IMPORTS + DUTIES, "D21X31": DUTIES // 2}
    supply = lay_out(sources | {"TS_BP": X + IMPORTS + DUTIES}, {}, products, industries, V)
    uses = {"P3": HOME, "P51G": INVESTED, "P6": EXPORTS}
    use = lay_out(uses, {"B1G": made - Z.sum(axis=0), "P1": made}, products, industries, Z)
    economy = ioc.read_economy(save(long_lines(use)), supply=save(long_lines(supply), "s.csv"))
    assert_allclose(economy.A, V.T / X @ Z / made)


@pytest.mark.parametrize("is_make", [False, True])
def test_no_corner_of_a_supply_table_is_offered_as_the_block(lay_out, save, is_make):
    V = np.diag(X)[:, :6] + Z[:, :6] // 100
    V[6, 5] = X[6]
    labels = NAMES, ["Farms", "Mines", "Mills", "Builders", "Shops", "Banks"]
    V, labels = (V.T, labels[::-1]) if is_make else (V, labels)
    rows = lay_out({"Output": V.sum(axis=1)}, {"Total": V.sum(axis=0)}, *labels, V)
    with pytest.raises(ValueError, match=r"like a make \(supply\) table"):
        ioc.read_economy(save(rows))
