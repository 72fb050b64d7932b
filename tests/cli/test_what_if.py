"""The files of a scenario, and the concordance, as people write them."""

from argparse import Namespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc
from ioctrl.cli.model import Model, groups_of
from ioctrl.cli.plan.scenario_files import ScenarioFiles
from ioctrl.tables.formats.files import Dialect

SECTORS = ["Farms", "Mills", "Public sector"]
ECONOMY = ioc.Economy(np.full((3, 3), 0.1), output=[1, 2, 3], sectors=SECTORS)
MODEL = Model(ECONOMY, "", aliases=(["1", "2", "3"],))
DEMAND = [[0, 1, 2, 0], [0, 3, 4, 0], [0, 0, 0, 0]]


@pytest.fixture
def read(tmp_path):
    def read(kind, text, encoding="utf-8"):
        (path := tmp_path / "f.csv").write_text(text.replace("|", "\n"), encoding)
        if kind == "groups":
            return groups_of(MODEL, Namespace(aggregate=path, encoding=None, decimal=None))
        return getattr(ScenarioFiles(MODEL, np.arange(4), Dialect()), kind)(str(path))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Further demand for the new railway||sector,1,2|Farms,1,2|Mills,3,4|Source: a guess",
        "sector,1,2|Farms,1,2|Mills,3,4|Total,4,6",
        "sector,1,2,Total|Farms,1,2,3|Mills,3,4,7|Total,4,6,10",
        "sep=;|sector;1;2|Farms;1,0;2,0|Mills;3,0;4,0",
        "year\tFarms\tmil|1\t1\t3|2\t2\t4|Total\t3\t7",
        ",1,2|0,0,0|1,1,3|2,2,4",  # by the sectors' codes, where 0 can only be a year
        "code,name,1,2,3,remark|1,Farms,1,2,0,new|2,Mills,3,4,-,",
        ",sector,1.0,2.0|,Farms,1,2|,Mills,3,4",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_forms_of_demand(read, text, encoding):
    assert_allclose(read("demand", text, encoding), DEMAND)


@pytest.mark.parametrize(
    ("text", "side"), [("year,1,2|1,1,3|2,2,4", "years"), (",1,2|1,1,2|2,3,4", "sectors")]
)
def test_codes_that_could_be_years_warn(read, text, side):
    with pytest.warns(ioc.IoctrlWarning, match=f"down the side were read as {side}"):
        assert_allclose(read("demand", text), DEMAND)


def test_a_heading_is_no_short_form_of_a_sector(read):
    assert_allclose(read("demand", "sector,3|Farms,5")[:, 3], [5, 0, 0])


@pytest.mark.parametrize(
    "text",
    [
        "Lost in the flood|sector,share|Farms,5%|Mills,2%",
        "Farms,0.05|Mills,0.02|Total,0.012",
        "Farms,Mills|5%,2%",
        "share,sector|5%,Farms|2%,Mills",
    ],
)
def test_forms_of_losses(read, text):
    assert_allclose(read("losses", text), [0.05, 0.02, 0])


@pytest.mark.parametrize("text", ["Caps|year,ceiling|2,7|3,6", "2,7|3,6", "year,2,3|ceiling,7,6"])
def test_forms_of_ceilings(read, text):
    assert_allclose(read("ceilings", text), [np.inf, np.inf, 7, 6])


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        ("ceilings", "year,ceiling|1,|2,|3,", "f.csv has no numbers: the cells B2"),
        ("ceilings", "1,|2,x", "f.csv has no numbers"),
        ("ceilings", "year,ceiling|1,5|2030,4", "'2030' is not among the plan's years"),
        ("losses", "sector,share|Farms,|Mills,", "B2 of 'Farms', B3 of 'Mills' are empty"),
        ("losses", "sector,share|Farms,5%|,2%", "share at B3 has no sector"),
        ("losses", "sector,share|Farms,5%|Mills,some", "cell B3"),
        ("totals", "", "no numbers"),
        ("totals", "sector,t|Farms,1|Mills,|Public sector,2", "cell B3"),
        ("demand", "sector,1,2|Farms,1,2|Mills,3,4|Total,4,60", "does not add up"),
        ("demand", "sector,1,2,Total|Farms,1,2,30", "does not add up"),
        ("demand", "sector,1,2|Farms,1,lots", "cell C2"),
        ("demand", "sector,1,2|Frams,1,2|Mills,2,3", "no sector 'Frams'"),
        ("demand", "sector,1,2|Frams,1,2", "no sector 'Frams'"),
        ("demand", "sector,a,b|Frams,1,2", "no sector 'Frams'"),
        ("demand", "sector,amount|Railway,3|Mills,2", "no sector 'Railway'"),
        ("demand", "sector,1,1|Farms,1,2", "repeats '1'"),
        ("groups", "sector,group|Farms,Land|Mills,|Public sector,Town", "cell B3 is empty"),
        ("groups", "Farms,Land|Mills,Town", "lacks 'Public sector'"),
        ("groups", "Farms,a|Mills,b|Public sector,b|Farms,b", "repeated 'Farms'"),
    ],
)
def test_a_fault_is_named(read, kind, text, words):
    with pytest.raises(ValueError, match=words):
        read(kind, text)


@pytest.mark.parametrize(
    ("kind", "text", "words", "released"),
    [
        ("losses", "sector,share|Farms,5%|Mills,", "B3 of 'Mills' is .* no loss", [0.05, 0, 0]),
        ("losses", "Farms,|Mills,2%", "B1 of 'Farms'", [0, 0.02, 0]),
        ("ceilings", "year,ceiling|1,5|2,|3,4", "B3 of '2' .* no ceiling", [np.inf, 5, np.inf, 4]),
        ("ceilings", "0,|1,5|2,:|3,", "B1 of '0', B3 of '2', B4", [np.inf, 5, np.inf, np.inf]),
        ("demand", "sector,1,2,3|Farms,1,2,|Mills,3,4,0", "D2 of 'Farms' is", DEMAND),
        ("demand", "year,Farms,Mills|0,0,|1,1,3|2,2,4", "C2 of 'Mills' is", DEMAND),
    ],
)
def test_an_empty_cell_means_none_and_warns(read, kind, text, words, released):
    """The values are those that the first release read from these files."""
    with pytest.warns(ioc.IoctrlWarning, match=words):
        assert_allclose(read(kind, text), released)


@pytest.mark.parametrize(
    "text",
    [
        "A concordance|sector;group|Mills;Town|Public sector;Town|FARMS;Land",
        "sector,note,group|Farms,x,Land|Mills,y,Town|Public sector,z,Town",
        "group,sector|Land,Farms|Town,Mills|Town,Public sector",
        "1,Farms,Land|2,Mills,Town|3,Public sector,Town",
    ],
)
def test_forms_of_a_concordance(read, text):
    assert read("groups", text) == ["Land", "Town", "Town"]


def test_a_long_list_of_years_may_be_filled_in_only_at_its_end(tmp_path):
    lines = [f"{year},,none" for year in range(55)]
    (path := tmp_path / "f.csv").write_text("\n".join(["year,ceiling,remark", *lines, "55,7,law"]))
    with pytest.warns(ioc.IoctrlWarning, match="and 50 more are empty"):
        ceilings = ScenarioFiles(MODEL, np.arange(56), Dialect()).ceilings(str(path))
    assert ceilings.tolist() == [np.inf] * 55 + [7]
