"""Each model against a slow, plain version of its equations, or against simulation."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.spread import HORIZON, SpreadSeries, double_poisson, spread_model
from estimators.spread.evaluation import losses, walk_forward
from estimators.spread.lmacp import Likelihood, LmacpFit
from estimators.spread.model import AHEAD, EXPECTED, MU
from estimators.spread.sacp import SacpFit
from estimators.spread.sharp import SharpFit
from estimators.spread.simplex import MAX_SUM, Point, newton_target
from tests.spreads import ALPHA, grid, simulated

NOTHING = Diagnostics(0, {})


def plain_regressors(x, lags=(1, 7, 146)):
    padded = np.append(np.ones(lags[-1]), x)
    return np.array([[padded[t - lag : t].mean() - 1 for lag in lags] for t in range(lags[-1], len(padded) + 1)])


def one_step(fit, series):
    return fit.run(fit.blank(), series)[:, EXPECTED]


def test_the_profile_is_the_smoothed_mean_by_slot():
    series = simulated()
    by_slot = series.counts.reshape(3, -1).mean(axis=0)
    expected = [by_slot[max(slot - 100, 0) : slot + 101].mean() for slot in range(600)]
    np.testing.assert_allclose(spread_model("seasonal").fit(series).profile, expected)
    assert set(spread_model("seasonal").fit(grid(1, 200)).profile) == {0.1}


def test_the_random_walk_opens_on_the_profile():
    series = simulated()
    fit = spread_model("random_walk").fit(series)
    expected = np.where(series.slots == 0, fit.profile[0], np.roll(series.counts, 1))
    np.testing.assert_array_equal(one_step(fit, series), expected)


def test_the_sharp_filter_equals_the_batch_recursion():
    series = simulated()[:1500]
    fit = spread_model("sharp").fit(series)
    level = fit.profile[series.slots]
    x = series.counts / level
    mu = 1 + plain_regressors(x) @ fit.alpha
    out = fit.run(fit.blank(), series)
    np.testing.assert_allclose(out[:, EXPECTED], level * mu[:-1])
    np.testing.assert_allclose(out[:, MU], mu[1:])
    likelihood = stats.poisson.logpmf(series.counts, out[:, EXPECTED]).sum()
    assert fit.diagnostics.statistics["log_likelihood"] == pytest.approx(likelihood)
    for _ in range(HORIZON):
        x = np.append(x, 1 + plain_regressors(x[-146:])[-1] @ fit.alpha)
    np.testing.assert_allclose(out[-1, AHEAD:], fit.profile[300:312] * x[-HORIZON:])


def test_sharp_finds_what_scipy_and_least_squares_find():
    series = simulated()
    fit = spread_model("sharp").fit(series)
    level = fit.profile[series.slots]
    design = plain_regressors(series.counts / level)[:-1]

    def objective(alpha):
        return -stats.poisson.logpmf(series.counts, level * (1 + design @ alpha)).sum()

    peer = optimize.minimize(objective, [0.2] * 3, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9})
    np.testing.assert_allclose(fit.alpha, peer.x, atol=2e-4)
    squares = np.linalg.lstsq(design, series.counts / level - 1)[0]
    np.testing.assert_allclose(spread_model("ols_sharp").fit(series).alpha, squares, atol=1e-7)


def test_sharp_recovers_its_parameters_and_lags():
    fit = spread_model("sharp", lags="estimate").fit(simulated(40, 600, lags=(12, 60)))
    np.testing.assert_allclose(fit.alpha, ALPHA, atol=0.06)
    assert abs(fit.lags[0] - 12) <= 1
    assert abs(fit.lags[1] - 60) <= 15


@pytest.mark.parametrize("name", ["sharp", "ols_sharp"])
def test_standard_errors_match_the_spread_of_estimates(name):
    fits = [spread_model(name, lags=[5, 30]).fit(simulated(4, 500, seed, (5, 30))) for seed in range(100)]
    reported = np.mean([list(fit.diagnostics.standard_errors.values()) for fit in fits], axis=0)
    np.testing.assert_allclose(reported, np.std([fit.alpha for fit in fits], axis=0), rtol=0.25)


def test_midas_averages_every_sub_sample():
    fine = np.random.default_rng(0).poisson(3, (400, 25)).astype(float)
    series = SpreadSeries.of(fine[:, -1] + 1, 0, np.arange(400), between=fine.mean(axis=1) + 1)
    fit = SharpFit(np.full(400, 3.0), NOTHING, ALPHA, (7, 146), 25)
    x = fine.ravel() / 3
    means = [[x[25 * (t - lag) + 24 : 25 * t].mean() for lag in (1, 7, 146)] for t in range(146, 400)]
    np.testing.assert_allclose(one_step(fit, series)[146:], 3 * (1 + (np.array(means) - 1) @ ALPHA), rtol=1e-6)
    with pytest.raises(FitError, match="between samples"):
        spread_model("midas_sharp").fit(SpreadSeries.of(fine[:, -1] + 1, 0, np.arange(400)))


def test_sacp_recovers_its_parameters():
    series = SacpFit(np.linspace(5, 2, 600), NOTHING, 0.3, 0.55).simulate(grid(20, 600), np.random.default_rng(0))
    fit = spread_model("sacp").fit(series)
    np.testing.assert_allclose([fit.alpha, fit.beta], [0.3, 0.55], atol=0.04)
    likelihood = stats.poisson.logpmf(series.counts, one_step(fit, series)).sum()
    assert fit.diagnostics.statistics["log_likelihood"] == pytest.approx(likelihood)


def efron(rate, gamma):
    k = np.arange(400)
    logs = -gamma * rate - k + special.xlogy(k, k) - special.gammaln(k + 1)
    terms = np.exp(logs + gamma * (k * (1 + math.log(rate)) - special.xlogy(k, k)))
    return terms / terms.sum()


@pytest.mark.parametrize("gamma", [0.2, 1, 5])
@pytest.mark.parametrize("rate", [0.001, 0.3, 30])
def test_the_double_poisson_is_summed_exactly(rate, gamma):
    chances, k = efron(rate, gamma), np.arange(400)
    sums = double_poisson.sums(np.log([rate]), gamma)
    assert sums.mean[0] == pytest.approx(chances @ k)
    assert sums.variance[0] == pytest.approx(chances @ (k - chances @ k) ** 2)


def test_lmacp_follows_its_equations():
    series = simulated()[:400]
    fit = spread_model("lmacp").fit(series)
    omega, phi, beta, d = fit.dynamics
    g = np.arange(1, 251)
    pi = (-1.0) ** g * special.binom(d, g)
    padded, lam, chances = np.append(np.full(251, fit.mean), series.counts), fit.mean, []
    for t in range(251, len(padded)):
        chances.append(efron(lam * fit.profile[t - 251], fit.gamma))
        lam = omega + (phi - beta) * padded[t] + beta * lam - pi @ (padded[t + 1 - g] - phi * padded[t - g])
    likelihood = sum(math.log(each[int(count)]) for each, count in zip(chances, series.counts, strict=True))
    assert fit.diagnostics.statistics["log_likelihood"] == pytest.approx(likelihood, abs=0.01)
    np.testing.assert_allclose(one_step(fit, series), np.array(chances) @ np.arange(400), rtol=1e-3)


def test_the_lmacp_gradient_matches_a_numerical_one():
    likelihood = Likelihood(simulated())
    x = np.array([-2, 0.4, 0.3, 0.35, -0.3, -0.5, 0.1, 0.05, -0.1, 0.02])
    np.testing.assert_allclose(likelihood(x)[1], optimize.approx_fprime(x, lambda x: likelihood(x)[0]), atol=1e-5)


def test_lmacp_recovers_its_parameters():
    truth = LmacpFit(np.exp(-0.4 * np.arange(1, 601) / 600), NOTHING, (0.8, 0.5, 0.2, 0.3), 0.6, 4.0, 40.0)
    found = spread_model("lmacp").fit(truth.simulate(grid(15, 600), np.random.default_rng(0)))
    assert found.gamma == pytest.approx(0.6, abs=0.03)
    assert found.diagnostics.coefficients["trend"] == pytest.approx(-0.4, abs=0.1)
    np.testing.assert_allclose(found.dynamics[1:], truth.dynamics[1:], atol=0.12)


@pytest.mark.parametrize("seed", range(10))
def test_the_newton_target_is_the_constrained_optimum(seed):
    rng = np.random.default_rng(seed)
    root, slope = rng.normal(size=(5, 3)), 3 * rng.normal(size=3)
    peer = optimize.minimize(
        lambda w: np.sum((root @ w) ** 2) / 2 - slope @ w,
        np.zeros(3),
        bounds=[(0, 1)] * 3,
        constraints=optimize.LinearConstraint(np.ones(3), ub=MAX_SUM),
        tol=1e-12,
    )
    np.testing.assert_allclose(newton_target(np.zeros(3), Point(0, slope, root.T @ root)), peer.x, atol=1e-5)


def mse(name, series, start):
    walked = walk_forward(spread_model(name), series)
    return losses(walked.forecast[start:], walked.actual[start:]).mse


def test_desk_is_close_to_sharp_where_sharp_is_true():
    series = simulated(6, 2000)
    assert mse("desk", series, 2000) < 1.03 * mse("sharp", series, 2000) < 0.9 * mse("random_walk", series, 2000)


def test_desk_keeps_up_with_the_random_walk_on_sticky_quotes():
    rng = np.random.default_rng(0)
    ticks = np.repeat(1 + rng.poisson(1, 2000), rng.geometric(0.02, 2000))[:20_000]
    series = SpreadSeries.of(ticks, np.arange(20_000) // 4000, np.arange(20_000) % 4000)
    assert mse("desk", series, 4000) < 1.02 * mse("random_walk", series, 4000)


def test_desk_learns_each_horizon():
    """A spread that is redrawn with chance 0.1 at each sample has the h-step mean 3 + 0.9^h·(S − 3)."""
    rng = np.random.default_rng(0)
    counts = np.repeat(rng.poisson(3, 4000), rng.geometric(0.1, 4000))[:30_000]
    series = SpreadSeries.of(counts + 1, 0, np.arange(30_000))
    fit = spread_model("desk").fit(series[:0])
    ahead = fit.run(fit.blank(), series)[10_000:, AHEAD:]
    slopes = np.polyfit(counts[10_000:], ahead, 1)[0]
    np.testing.assert_allclose(slopes, 0.9 ** np.arange(1, 13), atol=0.06)


def test_desk_shrugs_off_stub_quotes():
    series = simulated(6, 2000)
    spoilt = SpreadSeries(series.rows.copy())
    spoilt.rows["count"][[2000, 2500, 2501, 2502]] = 1e7
    assert mse("desk", spoilt, 2600) < 1.03 * mse("desk", series, 2600)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("sharpe", {}, "unknown spread model"),
        ("sharp", {"lags": (9, 9)}, "1 < m < ℓ"),
        ("sharp", {"lags": "auto"}, "'estimate'"),
        ("sacp", {"span": 0}, "span"),
        ("desk", {"half_life": "long"}, "half_life"),
    ],
)
def test_bad_options_are_named(name, options, cause):
    with pytest.raises(ValueError, match=cause):
        spread_model(name, **options)


def test_a_series_drops_gaps_and_names_bad_rows():
    assert SpreadSeries.of([2, np.nan, 1], 0, [0, 1, 2]).slots.tolist() == [0, 2]
    with pytest.raises(ValueError, match="row 1: a spread must be positive"):
        SpreadSeries.of([2, 0, 1], 0, [0, 1, 2])
    with pytest.raises(ValueError, match="row 2: samples must be in order"):
        SpreadSeries.of([2, 1, 1], 0, [0, 1, 1])
