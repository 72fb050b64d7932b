"""What an economist expects of a cost, whatever the table."""

import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc

YEARS = np.arange(31)
SEEDS = range(3)


def plan(economy, years=YEARS, **what_if):
    return ioc.plan_response(economy, years, progress=False, **what_if)


def losing(economy, sector, share):
    capacity = economy.output
    capacity[sector] *= 1 - share
    return {"initial_state": capacity}


def check_losses(table, sectors):
    """A loss costs about the capital and the output that go with it, and is convex."""
    economy = table.economy()
    baseline = plan(economy)
    for j in sectors:
        fifth, double = (
            plan(economy, **losing(economy, economy.sectors[j], share)).cost(baseline).sum()
            for share in (0.2, 0.4)
        )
        lost = 0.2 * table.x[j] * (table.B[:, j].sum() + 1)
        assert 0.3 < fifth / lost < 2.5 and double > 1.95 * fifth, economy.sectors[j]
        # No cliff. A cost a s + b s² is at most 4 times as large at twice the loss, if a >= 0. But
        # spare capacity has a < 0: the turnpike of 1997 needs 83% of sector 5415's, and its ratio
        # is 4.2. There the larger loss must cost less than the capital and output that go with it.
        assert double < max(4 * fifth, 2 * lost), economy.sectors[j]


@pytest.mark.filterwarnings("ignore:The price of", "ignore:Consumption is")
@pytest.mark.parametrize("seed", SEEDS)
def test_losses_in_random_economies(drawn, seed):
    check_losses(drawn(seed), range(6))


@pytest.mark.filterwarnings("ignore:The price of")
def test_losses_in_real_economies(us):
    """Every sector of the three tables takes two minutes: set IOCTRL_EVERY_SECTOR for that."""
    sample = range(0, 17, 2) if len(us.x) == 17 else [7, 44]
    check_losses(us, range(len(us.x)) if os.environ.get("IOCTRL_EVERY_SECTOR") else sample)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_small_purchase_costs_its_price_and_lost_labor_its_wage(drawn, seed):
    table, years = drawn(seed), np.arange(70)
    economy = table.economy()
    baseline = plan(economy, years)
    discount = (1 + baseline.interest_rate) ** -20
    for good in range(6):
        size = 1e-3 * table.x[good]
        cost = plan(economy, years, demand={good: size * (years == 20)}).cost(baseline).sum()
        assert_allclose(cost, size * baseline.prices[good] * discount, rtol=0.02)

    # On the turnpike, consumption is what labor earns, and the interest that is not reinvested.
    r, g, trend = baseline.interest_rate, baseline.growth_rate, (1 + baseline.growth_rate) ** 20
    capital = baseline.prices @ table.B @ baseline.turnpike[:, 0]
    cost = plan(economy, years, labor=pd.Series({20: 0.999})).cost(baseline).sum()
    # Capacity idles during the strike, so between labor's income and all income is lost.
    income = 1e-3 * (table.c.sum() - (r - g) * capital) * trend * discount
    assert income < cost < 2.5 * income


@pytest.mark.parametrize("seed", SEEDS)
def test_units_order_horizon_and_merging_leave_a_cost_as_it_is(drawn, seed):
    table = drawn(seed)

    def cost(economy, years=YEARS):
        return plan(economy, years, **losing(economy, 0, 0.1)).cost(plan(economy, years))

    usual = cost(table.economy())
    assert_allclose(cost(table.economy(), YEARS[:6]), usual[:6], atol=2e-3 * usual.sum())
    assert_allclose(cost(table.economy().aggregate([0, 1, 2, 3, 4, 4])).sum(), usual.sum(), 0.03)
    flip = np.ix_(*[range(5, -1, -1)] * 2)
    amounts = (1e6 * v[..., ::-1] for v in (table.x, table.c, table.wages, table.trade))
    x, c, wages, trade = amounts
    other = type(table)(
        table.A[flip], table.B[flip], table.R[flip], x, c, wages, range(5, -1, -1), trade
    )
    assert_allclose(cost(other.economy()), 1e6 * usual, atol=usual.sum())


def test_the_last_years_are_not_special(small):
    small.trade *= 10  # where trade is easy, a trace of the end reaches furthest back
    short, long = plan(small.economy(), YEARS[:4]), plan(small.economy())
    assert_allclose(short.capacity, long.capacity[:, :5], rtol=1e-4)
    assert_allclose(long.y[:, -1], long.turnpike[:, -1], rtol=1e-3)
    assert_allclose(long.y[:, -1], long.x[:, -1], rtol=1e-7)


@pytest.fixture
def hats():
    """Flats are not traded, and hats are nearly all imported."""
    sectors = ["Works", "Plant", "Flats", "Hats"]
    flows = np.array([[10, 20, 30, 0], [60, 300, 20, 1], [10, 40, 10, 0], [0, 0, 0, 0]])
    final = {"Households": [20, 549, 340, 50], "Investment": [120, 0, 0, 0]}
    final |= {"Exports": [0, 148, 0, 0], "Imports": [0, -100, 0, -48]}
    economy = ioc.Economy.from_flows(flows, final_demand=pd.DataFrame(final, sectors))
    economy = economy.with_capital(investment="Investment", capital_output_ratio=1.5)
    wages = 0.6 * (economy.output - flows.sum(axis=0))
    return economy.with_replacement(depreciation=0.03).with_households(economy.demand, wages)


@pytest.mark.parametrize(
    ("sector", "share", "expected"),
    [("Hats", 0.2, 0.776), ("Hats", 0.3, 1.173), ("Hats", 0.5, 1.987), ("Flats", 0.1, 130.2)],
)
def test_the_costs_of_a_separate_program_for_clarabel(hats, sector, share, expected):
    after = plan(hats, growth_rate=0.02, **losing(hats, sector, share))
    assert_allclose(after.cost(plan(hats, growth_rate=0.02)).sum(), expected, rtol=2e-3)
    assert not after.trade[[0, 2]].any() and after.substitution[2].any()


def test_the_built_in_economy_against_that_program():
    us = ioc.models.us_economy()
    baseline, programme = plan(us), 2e5 * ((YEARS >= 3) & (YEARS <= 7))
    cases = losing(us, "Utilities", 0.15), losing(us, "Manufacturing", 0.1)
    costs = [
        plan(us, **case).cost(baseline).sum()
        for case in (*cases, {"demand": {"Construction": programme}})
    ]
    assert_allclose(costs, [325e3, 990e3, 806e3], rtol=5e-3)


def test_a_price_rises_as_its_elasticities_say(hats):
    after = plan(hats, elasticities={"intermediate": 0}, **losing(hats, "Flats", 0.05))
    assert_allclose(after.substitution[2, 0] / 340, -0.5 * after.price_rise[2, 0])


def test_abatement_costs_its_marginal_price(small):
    tonnes, ceiling = np.array([10.0, 90, 20]), np.linspace(110, 0, 31)
    green = plan(small.economy(), limits={"CO2": (tonnes, ceiling)}, abatement={"CO2": 0.2})
    assert_allclose(tonnes / small.x @ green.y - green.abatement["CO2"], ceiling, atol=1e-5)
    share = green.abatement["CO2"] / (120 * (1 + green.growth_rate) ** YEARS)
    assert_allclose(green.shadow_prices["CO2"], 0.2 * share, rtol=0.03, atol=1e-6)


def test_a_tiny_sector_is_solved_as_well_as_a_small_one(hats):
    def recovery(size):
        output, demand = hats.output.to_numpy(), hats.final_demand
        final = demand.to_numpy() * np.c_[[1, 1, 1, size]]
        x = output * [1, 1, 1, size]
        flows = np.array([[10, 20, 30, 0], [60, 300, 20, size], [10, 40, 10, 0], [0, 0, 0, 0]])
        final[1, 0] += 1 - size
        economy = ioc.Economy.from_flows(
            flows, x, final_demand=pd.DataFrame(final, None, demand.columns)
        )
        economy = economy.with_capital(investment="Investment", capital_output_ratio=1.5)
        return plan(economy, **losing(economy, 3, 0.5)).y[3] / size

    assert_allclose(recovery(1e-8), recovery(1e-4), rtol=1e-3)


def test_a_plan_far_from_the_table_warns(hats):
    with pytest.warns(ioc.IoctrlWarning, match="price of 'Works' more than doubles"):
        assert plan(hats, **losing(hats, "Works", 0.5)).diagnostics
    with pytest.warns(ioc.IoctrlWarning) as caught:
        plan(hats, labor=0.3)
    assert "away from the turnpike's" in str(caught[-1].message)


def test_giving_up_more_of_a_good_than_is_used_warns(hats):
    """Of Works' 200, investment takes 120, and no price frees that."""
    elastic = {"elasticities": {"final": 50, "intermediate": 50}}
    with pytest.warns(ioc.IoctrlWarning, match="more of 'Works' than they use, first in period 0"):
        after = plan(hats, **elastic, **losing(hats, "Works", 0.8))
    assert -after.substitution[0, 0] > 80 and after.price_rise.max() < 1


def test_one_number_of_demand_lasts_and_a_path_ends(small):
    economy, size = small.economy(), np.array([5.0, 0, 0])
    lasting, ended = (
        plan(economy, demand={"building": 5.0 * (end > YEARS)}).capacity[:, :5] for end in (31, 4)
    )
    for demand, after, expected in [
        ({"building": 5}, None, lasting),
        (size, None, lasting),
        (pd.Series({"building": 5}), None, lasting),
        ({"building": [5] * 4}, {"building": 5}, lasting),
        ({"building": [5] * 4}, None, ended),
        (np.outer(size, np.ones(4)), None, ended),
        ({"building": 5}, {}, ended),
    ]:
        short = plan(economy, YEARS[:4], demand=demand, demand_after=after)
        assert_allclose(short.capacity, expected, rtol=1e-4)
    assert not np.allclose(lasting, ended, rtol=1e-3)


def test_a_ceiling_is_not_called_a_gain(small):
    economy, ceiling = small.economy(), {"limits": {"CO2": ([0, 1, 0], 1.12)}}
    with pytest.warns(ioc.IoctrlWarning, match="no true gain"):
        assert plan(economy, YEARS[:2], **ceiling).cost(plan(economy, YEARS[:2])).sum() < 0
    assert plan(economy, YEARS, **ceiling).cost(plan(economy)).sum() > 0


def test_a_cost_needs_a_like_baseline(hats, small):
    after = plan(hats, range(3))
    for baseline, words in [
        (plan(hats, range(4)), "same timepts"),
        (plan(small.economy(), range(3)), "same sectors"),
        (hats, "must be a plan"),
    ]:
        with pytest.raises(ValueError, match=words):
            after.cost(baseline)

    after = plan(small.economy(), range(3))
    for economy in (small.economy(closed=False), small.off_by(0.01, 0).economy()):
        with pytest.raises(ValueError, match="same economy"):
            after.cost(plan(economy, range(3)))
    with pytest.raises(ValueError, match="same discount"):
        after.cost(plan(small.economy(), range(3), discount=0.05))
    for setting in ({"elasticities": {"trade": 0}}, {"adjustment_cost": 1}, {"smoothness": 0.01}):
        with pytest.warns(ioc.IoctrlWarning) as caught:
            after.cost(plan(small.economy(), range(3), **setting))
        assert f"differs in {next(iter(setting))}" in str(caught[0].message)
    assert not after.cost(plan(small.economy(), range(3), elasticities={"trade": 2})).any()
