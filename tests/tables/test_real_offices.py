"""Tables as their offices published them, against the official answers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc
from ioctrl.leontief.economy import arrays_of

BRAZIL, CROATIA, BEA = "br_ibge_2015_12.xls", "hr_dzs_2010.xlsx", "bea2002_IOMakeUse_sector.xls"


@pytest.fixture
def offices(data):
    return data / "offices"


def cells(path, sheet, columns, first, last):
    """Read a range such as C, D and E of rows 6 to 17 without ioctrl."""
    rows = {"skiprows": first - 1, "nrows": last - first + 1}
    frame = pd.read_excel(path, sheet, header=None, usecols=columns, engine="calamine", **rows)
    return frame.to_numpy(float).squeeze()


@pytest.mark.parametrize(
    ("file", "sheet", "official"),
    [
        ("uk_ons_2019.xlsx", "IOT", ("Leontief", "C:DC", 113, 113)),
        ("cl_2013_12.xlsx", "1", ("3", "C:N", 23, 23)),
    ],
)
def test_official_multipliers(offices, file, sheet, official):
    economy = ioc.read_economy(offices / file, sheet)
    assert_allclose(economy.multipliers(), cells(offices / file, *official), rtol=1e-9)


@pytest.mark.parametrize(
    ("file", "keywords", "total"),
    [
        ("cn_0101.xls", {}, 8_188_589_620),
        ("cn_0101.xls", {"block": "D11:AS52"}, 8_188_589_620),
        ("id_kaltim_2010.xlsx", {"sheet": "Total Produsen"}, 640_396_533),
        ("au_abs_2019_t5.csv", {}, 3_631_768),
        ("nl_2006.csv", {}, 759_501),
        (CROATIA, {"select": "1700"}, 557_837_123),
        (CROATIA, {"block": "C522:BO586"}, 557_837_123),
    ],
)
def test_official_output_with_wages_and_investment(offices, file, keywords, total):
    economy = ioc.read_economy(offices / file, **keywords)
    assert economy.output.sum() == pytest.approx(total, abs=0.5)
    roles = arrays_of(economy).roles
    assert len(roles.wages) == 1
    assert roles.investment or file.startswith("id_")  # whose columns have only codes


@pytest.mark.parametrize(
    ("file", "sheet", "kind"),
    [
        ("ph_ifpri_sam_2018.csv", None, "is a social accounting matrix"),
        ("fi_statfi_supply.csv", None, r"make \(supply\) table"),
        (BRAZIL, "01", r"make \(supply\) table"),
        (BRAZIL, "02", "is a use table"),
        (BEA, "IOUseSector", "is a use table"),
    ],
)
def test_other_kinds_are_named(offices, file, sheet, kind):
    with pytest.raises(ValueError, match=kind):
        ioc.read_economy(offices / file, sheet)


@pytest.mark.parametrize(
    ("file", "keywords", "added"),
    [
        ("wiod13_IDN_niot.xlsx", {"select": 2011}, ("2011", "E:AM", 82, 82)),
        ("oecd_uk_2018.xlsx", {}, (0, "C:AU", 102, 102)),
    ],
)
def test_imports_by_product_and_closing_by_value_added(offices, file, keywords, added):
    economy = ioc.read_economy(offices / file, **keywords)
    primary = economy.primary_inputs
    assert_allclose(
        primary.loc[arrays_of(economy).roles.value_added].sum(), cells(offices / file, *added)
    )
    assert_allclose(primary.sum(), economy.output * (1 - economy.A.sum()), rtol=1e-3, atol=1e-6)
    assert economy.with_households(compensation="value added").closed


def test_brazil_by_industry(offices):
    path = offices / BRAZIL
    supply, use = cells(path, "01", "H:S", 6, 17), cells(path, "03", "D:O", 6, 17)
    for economy in (
        ioc.read_economy(path, "03", supply=path, supply_sheet="01"),
        ioc.Economy.from_supply_use(supply, use),
    ):
        assert_allclose(economy.A, cells(path, "14", "C:N", 6, 17), rtol=0, atol=1e-15)


def test_croatia_by_product(offices):
    path = offices / CROATIA
    economy = ioc.read_economy(path, block="C264:BO328", supply=path, by="product")
    flows, output = cells(path, 0, "C:BO", 522, 586), cells(path, 0, "BP", 6, 70)
    assert_allclose(economy.A, flows / output, rtol=0, atol=1e-15)


def test_revaluation_comes_near_croatias_own_basic_prices(offices):
    path = offices / CROATIA
    official = ioc.read_economy(path, select="1700")
    with pytest.warns(ioc.IoctrlWarning, match="revalued to basic prices"):
        economy = ioc.read_economy(path, block="C88:BO152", supply=path, by="product")
    error = np.abs(economy.multipliers().to_numpy() / official.multipliers().to_numpy() - 1)
    assert error.max() < 0.04  # as the manual says


def test_beas_make_and_use(offices):
    economy = ioc.read_economy(offices / BEA, "IOUseSector", supply_sheet="IOMakeSector")
    official = cells(offices / "bea2002_Requirements_sector.xls", "IndByInd TR", "C:Q", 6, 20)
    assert_allclose(economy.leontief_inverse(), official, rtol=0, atol=2e-7)
