import dataclasses

import numpy as np
import pytest

from estimators.spillover import Link, Network, Panel, spillover_model
from estimators.spillover.profile import daily_profile
from estimators.spillover.realised import realised_kernel
from estimators.spillover.trend import common_trend
from tests.baskets import MEMBERS, THETA, volatilities


def test_a_link_runs_from_column_to_row():
    network = Network.of(MEMBERS, np.array([[0.9, 0, -0.1], [0.3, 0.6, 0], [0, 0, 0.8]]), np.array([2.0, 1.0, 0.0]))
    assert network.links == (Link("A", "B", 0.3), Link("C", "A", -0.1))
    assert (network.sending.tolist(), network.receiving.tolist()) == ([0.3, 0, 0.1], [0.1, 0.3, 0])
    assert network.pressure.tolist() == [0.6, 0, 0]


def test_the_floor_keeps_forecasts_positive_and_says_so():
    theta = THETA.copy()
    theta[2, 0] = -0.2
    fit = dataclasses.replace(spillover_model("mem").fit(Panel(MEMBERS, volatilities(200))), theta=theta)
    state = fit.start(np.array([[100.0, 1.0, 1.0]]))
    assert fit.floored(state) == ("C",)
    assert (fit.forecast(state) > 0).all()


def test_a_growing_series_gets_a_stationary_fit():
    values = volatilities(600) * np.geomspace(1, 1000, 600)[:, None]
    assert spillover_model("vmem_full").fit(Panel(MEMBERS, values)).diagnostics.statistics["persistence"] < 1


def test_the_trend_is_recovered_through_gaps():
    rng = np.random.default_rng(0)
    truth = 1 + 0.5 * np.sin(np.linspace(0, 4 * np.pi, 2000))
    ratios = truth[:, None] * rng.gamma(25, 1 / 25, (2000, 3))
    ratios[rng.random(ratios.shape) < 0.3] = np.nan
    np.testing.assert_allclose(common_trend(ratios, np.ones(3), 22.0), truth, rtol=0.1)


def test_a_fit_gives_the_trend_that_its_level_rests_on():
    truth = 1 + 0.6 * np.sin(np.linspace(0, 2 * np.pi, 800))
    panel = Panel(MEMBERS, truth[:, None] * volatilities(800, theta=0.5 * THETA))
    fit = spillover_model("mem_trend").fit(panel)
    np.testing.assert_allclose(fit.trend, truth, rtol=0.2)
    np.testing.assert_allclose(fit.level, fit.trend[-1] * (panel.values / fit.trend[:, None]).mean(axis=0))
    assert spillover_model("mem").fit(panel).trend is None


def test_the_profile_keeps_a_sharp_open_and_a_members_own_slope():
    slots, day = np.tile(np.arange(78), 19), np.ones((78, 3))
    day[0] = 4.0
    day[:, 2] *= np.linspace(0.7, 1.3, 78)
    profile = daily_profile(day[slots] * np.random.default_rng(0).gamma(25, 1 / 25, (len(slots), 3)), slots)
    np.testing.assert_allclose(profile, day / day.mean(axis=0), rtol=0.25)


def test_the_realised_kernel_sees_through_bounce():
    rng = np.random.default_rng(0)
    days = rng.normal(0, 1 / 390**0.5, (300, 390)) + np.diff(rng.normal(0, 0.04, (300, 391)))
    assert np.square(days).sum(axis=1).mean() > 2
    assert np.mean([realised_kernel(day) ** 2 for day in days]) == pytest.approx(1, abs=0.15)
    assert (realised_kernel(np.zeros(5)), realised_kernel(np.array([-0.5]))) == (0.0, 0.5)


@pytest.mark.parametrize("bad", [-1.0, np.inf])
def test_a_value_that_is_no_volatility_is_refused_by_place(bad):
    with pytest.raises(ValueError, match=r"B is .* in row 2"):
        Panel(("A", "B"), np.array([[1.0, 1.0], [1.0, bad]]))
