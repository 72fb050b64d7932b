"""Three products and two industries, worked by hand, from arrays and from files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc
from ioctrl.leontief.economy import arrays_of

PRODUCTS, INDUSTRIES = ["Grain", "Bread", "Trade services"], ["Farming", "Business"]
SUPPLY = pd.DataFrame([[900, 100], [0, 600], [100, 300]], PRODUCTS, INDUSTRIES)
USE = pd.DataFrame([[100, 300], [50, 50], [40, 80]], PRODUCTS, INDUSTRIES)
IMPORTS, WAGES, SURPLUS, JOBS = np.array([200, 100, 0]), [500, 400], [310, 170], [30, 10]
FINAL = pd.DataFrame({"Households": [700, 500, 250], "Investment": [100, 100, 30]}, PRODUCTS)
# Farming makes 9/10 of grain and 1/4 of trade, and those are its shares of their sales.
BY_INDUSTRY = np.array([[100, 290], [90, 140]])
# Grain is 9/10 of what farming makes and 1/10 of business, and takes those shares of their inputs.
BY_PRODUCT = np.array([[120, 180, 100], [50, 30, 20], [44, 48, 28]])
BELOW = {"Wages": WAGES, "Surplus": SURPLUS, "Output": [1000, 1000], "Jobs": JOBS}


def flows(economy):
    return economy.A * economy.output


def rows(block, beside=None, below=None):
    frame = block.assign(**{} if beside is None else beside)
    body = [["", *frame], *frame.reset_index().to_numpy().tolist()]
    return body + [[name, *line] for name, line in (below or {}).items()]


@pytest.mark.parametrize(
    ("by", "expected", "wages"),
    [("industry", BY_INDUSTRY, WAGES), ("product", BY_PRODUCT, [490, 240, 170])],
)
def test_from_arrays(by, expected, wages):
    primary = pd.DataFrame([WAGES, SURPLUS], ["Wages", "Surplus"], INDUSTRIES)
    final = FINAL.assign(Imports=-IMPORTS)
    economy = ioc.Economy.from_supply_use(SUPPLY, USE.iloc[::-1, ::-1], final[::-1], primary, by)
    assert list(economy.sectors) == (INDUSTRIES if by == "industry" else PRODUCTS)
    assert_allclose(flows(economy), expected)
    assert_allclose(economy.primary_inputs.loc["Wages"], wages)
    assert_allclose(economy.multipliers(["Wages", "Surplus"]), 1)
    bare = ioc.Economy.from_supply_use(SUPPLY.to_numpy(), USE.to_numpy().tolist(), by=by)
    assert_allclose(bare.demand, economy.demand)


@pytest.mark.parametrize("by", ["industry", "product"])
def test_a_product_that_is_only_imported(by):
    supply, use = np.vstack([SUPPLY, [0, 0]]), np.vstack([USE, [10, 70]])
    economy = ioc.Economy.from_supply_use(supply, use, None, [800, 500], by)
    assert_allclose(economy.primary_inputs.sum() + flows(economy).sum(), economy.output)
    assert_allclose(economy.leontief_inverse() @ economy.demand, economy.output, atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((SUPPLY.T, USE), "make table must be transposed"),
        ((SUPPLY, USE, FINAL), "'Grain' sells 1200.*negative column"),
        ((SUPPLY, USE.rename(index={"Bread": "Cake"})), "Cake"),
        ((SUPPLY, USE, None, None, "sector"), "by must be one of"),
        ((SUPPLY, USE.replace(50, np.nan)), "Bread"),
        ((SUPPLY * [1, 0], USE, None, None, "product"), "'Business' has no output"),
    ],
)
def test_arrays_that_do_not_fit(arguments, message):
    with pytest.raises(ValueError, match=message):
        ioc.Economy.from_supply_use(*arguments)


@pytest.mark.parametrize("by", ["industry", "product"])
@pytest.mark.parametrize("form", ["supply", "make", "workbook", "stacked", "long"])
def test_from_files(save, form, by):
    total = SUPPLY.sum(axis=1)
    supply = rows(
        SUPPLY,
        {"Total": total, "Imports": IMPORTS, "Total supply": total + IMPORTS},
        {"Total": SUPPLY.sum()},
    )
    use = rows(USE[::-1], {**FINAL, "Total use": total + IMPORTS}, {"Total": USE.sum(), **BELOW})
    if form == "make":
        supply = rows(SUPPLY.T, {"Total industry output": [1000, 1000]})
        use = rows(USE, {**FINAL, "Imports": -IMPORTS}, BELOW)
    if form == "long":
        supply, use = (
            [["industry", "product", "value"]]
            + [
                [j, r[0], v]
                for r in table[1:]
                for j, v in zip(table[0][1:], r[1:], strict=False)
                if v
            ]
            for table in (supply, use)
        )
    if form == "workbook":
        path = source = save({"Notes": [["Read me"]], "S": supply, "U": use}, "t.xlsx")
    elif form == "stacked":
        path = source = save([["Table 1"], *supply, [], ["Table 2"], *use])
    else:
        path, source = save(use), save(supply, "supply.csv")
    economy = ioc.read_economy(path, supply=source, by=by)
    order = INDUSTRIES if by == "industry" else PRODUCTS
    assert_allclose(
        flows(economy).loc[order, order], BY_INDUSTRY if by == "industry" else BY_PRODUCT
    )
    assert economy.final_demand["Imports"].sum() == pytest.approx(-300)
    assert economy.satellites.loc["Jobs"].sum() == pytest.approx(40)
    assert_allclose(economy.multipliers("value added"), 1)
    assert arrays_of(economy).roles.imports == ["Imports"]


def test_a_square_make_table_is_told_by_its_balance(save):
    names = ["a", "b", "c"]
    supply = pd.DataFrame([[900, 100, 0], [0, 600, 50], [30, 0, 400]], names, names)
    use = pd.DataFrame([[100, 300, 10], [50, 50, 70], [40, 80, 20]], names, names)
    path = save(rows(use, {"Exports": (supply - use).sum(axis=1)}))
    for table in (supply, supply.T):
        economy = ioc.read_economy(path, supply=save(rows(table), "supply.csv"))
        assert economy.output.tolist() == [930, 700, 450]


def at_purchasers_prices(save, names):
    """Goods bear a margin of 10% and a tax of 5% of their basic price."""
    basic = USE.assign(**FINAL)
    goods = basic.iloc[:2]
    bought = basic * np.array([[1.15], [1.15], [1]])
    bought.iloc[2] -= 0.1 * goods.sum()
    below = {"Value added": 1000 - bought[INDUSTRIES].sum()}
    columns = dict(zip(names, [IMPORTS, [120, 70, -190], [60, 35, 0]], strict=False))
    return save(rows(bought, None, below)), save(rows(SUPPLY, columns), "supply.csv")


@pytest.mark.parametrize("names", [["Imports", "Margins", "Taxes"], ["Tuonti", "Lisät", "Verot"]])
def test_purchasers_prices_are_revalued(save, names):
    use, supply = at_purchasers_prices(save, names)
    with pytest.warns(ioc.IoctrlWarning) as caught:
        economy = ioc.read_economy(use, supply=supply)
    assert "revalued to basic prices" in str(caught[-1].message)
    assert ("'Tuonti' was taken for imports" in str(caught[0].message)) == ("Tuonti" in names)
    assert_allclose(flows(economy), BY_INDUSTRY)
    assert_allclose(economy.primary_inputs.iloc[0], [7.5, 17.5])


def test_purchasers_prices_without_margins_are_refused(save):
    use, supply = at_purchasers_prices(save, ["Imports"])
    with pytest.raises(ValueError, match="purchasers' prices, it cannot be revalued"):
        ioc.read_economy(use, supply=supply)


def test_files_that_do_not_fit(save):
    use = save(rows(USE, {**FINAL, "Imports": -IMPORTS}, BELOW))
    supply = save(rows(SUPPLY), "supply.csv")
    other = SUPPLY.set_axis(["p", "q", "r"]).set_axis(["i", "j"], axis=1)
    for path, keywords, message in [
        (supply, {"supply": use}, "supply.csv looks like the supply table"),
        (use, {"supply": save(rows(other), "other.csv")}, "do not label .* alike"),
        (use, {"supply": save(rows(SUPPLY / 1000), "units.csv")}, "same units"),
        (
            use,
            {"supply": save(rows(SUPPLY.rename(index={"Bread": "Cake"})), "s.csv")},
            "'Cake' lies",
        ),
        (use, {"supply": save(rows(SUPPLY.rename(index={"Grain": "Corn"})), "t.csv")}, "'Corn'"),
        (use, {"by": "product"}, "needs supply="),
        (use, {}, "use table, give supply="),
    ]:
        with pytest.raises(ValueError, match=message):
            ioc.read_economy(path, **keywords)
    blocks = {"block": "B2:C4", "supply_block": "B2:C4"}
    assert_allclose(
        flows(ioc.read_economy(use, supply=use.with_name("other.csv"), **blocks)), BY_INDUSTRY
    )


def test_arrays_in_the_wrong_order():
    with pytest.raises(ValueError, match=r"use 150 but make only 57\. Give supply first"):
        ioc.Economy.from_supply_use([[9, 20], [18, 10]], [[90, 10], [0, 50]])
