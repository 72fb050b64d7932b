import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc

# BEA's total industry output at basic prices, in millions of dollars.
OFFICIAL = [543200, 614380, 612217, 1961969, 6289923, 2139029, 2097998, 1440542]
OFFICIAL += [2208265, 7803365, 4916571, 3166812, 1526812, 739712, 4514751]


def test_the_us_table_keeps_the_official_totals():
    economy = ioc.models.us_economy()
    assert_allclose(economy.output, OFFICIAL, atol=10)
    assert economy.primary_inputs.loc["Compensation of employees"].sum() == pytest.approx(
        12549140, abs=10
    )


def test_margins_are_with_the_trades_that_earn_them():
    final = ioc.models.us_economy().final_demand
    assert final.loc["Retail trade", "Consumption"] > 0.9 * OFFICIAL[6]


def test_the_closed_growth_rate_is_close_to_net_investment_over_capital():
    economy = ioc.models.us_economy()
    net = economy.output - economy.A @ economy.output - economy.demand
    rate = net.sum() / (economy.B @ economy.output).sum()
    assert ioc.turnpike(economy).growth_rate == pytest.approx(rate, abs=0.002)
    assert economy.closed and not ioc.models.us_economy(closed=False).closed
