import numpy as np
import pytest
from numpy.testing import assert_allclose

import ioctrl as ioc

ALPHA, BETA, DELTA, KAPPA = 0.5, 0.05, 1 / 1.05, 0.9 / 1.05


def paper_plan(production, horizon, labor=40, **options):
    t = np.arange(horizon + 1)
    P, g, w = 1 + 0.02 * np.sin(t), 1 + 0.01 * t, np.where(t < horizon, 0.5, 2.0)
    firm = ioc.Firm(production, ALPHA, BETA, **options)
    with pytest.warns(ioc.IoctrlWarning, match="no maximum"):
        return firm.plan(10, labor, P, g, w, method="paper"), P, g, w


def assert_paper_solution(plan, revenue_K, revenue_L, g, w):
    T, W = len(g) - 1, w[:-1] + BETA * plan.hiring

    def discounted(factor, last, flow):
        return np.array(
            [factor ** (T - t) * last + factor ** np.arange(T - t) @ flow[t:] for t in range(T + 1)]
        )

    lam, mu = discounted(KAPPA, g[T], revenue_K), discounted(DELTA, w[T], revenue_L - W)
    assert_allclose(plan.costates, [lam, mu], rtol=1e-9)  # (2-22)
    assert_allclose(plan.investment, (lam[1:] - g[:-1]) / (2 * ALPHA), atol=1e-10)  # (2-23.a)
    assert_allclose(plan.labor[:-1], mu[1:] / BETA, rtol=1e-9)  # (2-23.b)


@pytest.mark.parametrize("horizon", [2, 3, 8, 40])
def test_linear_production_gives_the_closed_form(horizon):
    plan, P, g, w = paper_plan(lambda K, L: 0.3 * K + 0.6 * L, horizon)
    assert_paper_solution(plan, 0.3 * P[:-1], 0.6 * P[:-1], g, w)
    assert (plan.capital[0], plan.labor[0]) == (10, 40)


def test_footnote_8_scales_the_marginal_products():
    plan, P, g, w = paper_plan(
        lambda K, L: K**0.3 * L**0.7, 6, inverse_demand=lambda Q: 3 * Q**-0.25
    )
    K, L = plan.capital[:-1], plan.labor[:-1]
    sales = (1 - 0.25) * P[:-1] * 3 * (K**0.3 * L**0.7) ** 0.75
    assert_paper_solution(plan, 0.3 * sales / K, 0.7 * sales / L, g, w)


def test_the_papers_plan_is_indeed_no_maximum():
    plan, P, g, w = paper_plan(lambda K, L: 0.3 * K + 0.6 * L, 8)
    K, L, invest = plan.capital[:-1], plan.labor[:-1], plan.investment

    def value(hiring):
        cash = P[:-1] * (0.3 * K + 0.6 * L) - (g[:-1] + ALPHA * invest) * invest
        cash -= (w[:-1] + BETA * hiring) * L
        return DELTA ** np.arange(9) @ np.r_[cash, g[-1] * plan.capital[-1]]

    assert plan.value == pytest.approx(value(plan.hiring))
    assert value(plan.hiring - np.eye(8)[-1]) > plan.value


@pytest.mark.parametrize(
    ("production", "horizon", "wage", "message"),
    [
        (lambda K, L: K + L, 1, 0.5, "horizon of at least 2"),
        (lambda K, L: K + L, 10, 3.0, r"negative labor in period \d"),
        (lambda K, L: K**0.3 * L**0.6, 100, 3.0, "no plan that meets the paper's conditions"),
    ],
)
def test_errors(production, horizon, wage, message):
    with pytest.raises(ValueError, match=message):
        ioc.Firm(production, ALPHA, BETA).plan(10, 10, 1, 1, wage, horizon=horizon, method="paper")
