"""CAViaR and CARE, which share their recursion."""

import numpy as np
import pytest
from scipy import optimize, signal, stats
from sklearn.metrics import mean_pinball_loss

from estimators.tail import LEVELS, Series
from estimators.tail.quantile.care import Care
from estimators.tail.quantile.caviar import Caviar

N = 10_000


@pytest.fixture(scope="module")
def world():
    """Losses whose scale follows the models' recursion, and that scale before each bar and after the last."""
    loss, scale = np.random.default_rng(0).standard_normal(N), np.full(N + 1, 1e-3)
    for t in range(N):
        loss[t] *= scale[t]
        scale[t + 1] = 4e-5 + 0.8 * scale[t] + 0.2 * abs(loss[t])
    return Series.of(loss), scale


def betas(fit, level):
    return np.array([fit.diagnostics.coefficients[f"beta{i}@{level}"] for i in range(3)])


def recursion(beta, loss):
    """Equation (41) as printed, from its long-run value, with the mean added back."""
    size = np.abs(loss - loss.mean())
    first = (beta[0] + beta[2] * size.mean()) / (1 - beta[1])
    return loss.mean() + signal.lfilter([1], [1, -beta[1]], np.append(first, beta[0] + beta[2] * size[:-1]))


def follow(fit, series):
    state, forecasts = fit.start(series[:0]), []
    for t in range(len(series)):
        bar = series.observation(t)
        forecasts.append(fit.forecast(state, bar.outlook)[:2])
        fit.update(state, bar)
    assert state == pytest.approx(fit.start(series))
    return np.array(forecasts).transpose(1, 0, 2)


def least(objective, beta):
    """What Nelder-Mead reaches, from the fit and from afar."""
    starts = ([1.0, 1.0, 1.0], [3.0, 0.7, 2.0], [0.3, 1.1, 0.5])
    found = (
        optimize.minimize(lambda m: objective(m * beta) / objective(beta), m, method="Nelder-Mead") for m in starts
    )
    return min(result.fun for result in found)


@pytest.mark.parametrize("model", [Caviar(), Care()])
def test_forecasts_follow_the_printed_recursion_and_track_the_truth(model, world):
    series, scale = world
    fit = model.fit(series)
    var, es = follow(fit, series)
    assert var[:, 0] == pytest.approx(recursion(betas(fit, 0.95), series.loss))
    assert betas(fit, 0.95)[1] == pytest.approx(0.8, abs=0.05)
    z = stats.norm.ppf(LEVELS)
    assert np.abs(var / np.outer(scale[:-1], z) - 1).mean() < 0.05
    assert np.abs(es / np.outer(scale[:-1], stats.norm.pdf(z) / (1 - np.array(LEVELS))) - 1).mean() < 0.05
    assert (series.loss[:, None] > var).mean(axis=0) == pytest.approx(1 - np.array(LEVELS), abs=5e-4)


def test_caviar_minimises_the_pinball_loss(world):
    loss = world[0].loss
    beta = betas(Caviar().fit(world[0], [0.99]), 0.99)
    assert least(lambda b: mean_pinball_loss(loss, recursion(b, loss), alpha=0.99), beta) > 1 - 1e-4


def test_care_minimises_the_asymmetric_squares_at_the_normal_distributions_tau(world):
    loss, fit = world[0].loss, Care().fit(world[0], [0.99])
    tau = fit.diagnostics.statistics["tau@0.99"]

    def squares(beta):
        residual = loss - recursion(beta, loss)
        return np.mean(np.abs(tau - (residual < 0)) * residual**2)

    assert least(squares, betas(fit, 0.99)) > 1 - 1e-4
    z = stats.norm.ppf(0.99)
    above = stats.norm.pdf(z) - 0.01 * z
    assert 1 - tau == pytest.approx(above / (z + 2 * above), rel=0.2)


@pytest.mark.parametrize("model", [Caviar(), Care()])
def test_a_large_loss_never_lowers_var(model):
    loss = np.random.default_rng(0).standard_normal(2000) * np.tile([3.0, 0.3], 1000)
    assert (model.fit(Series.of(loss)).ladder.slopes >= 0.0).all()


@pytest.mark.parametrize(("model", "levels"), [(Caviar(), (0.1, 0.9, 0.98, 0.999)), (Care(), (0.9, 0.98, 0.999))])
def test_other_levels_track_the_truth_too(model, levels, world):
    series, scale = world
    var, es = follow(model.fit(series, levels), series[:2000])
    z = stats.norm.ppf(levels)
    assert (var / scale[:2000, None]).mean(axis=0) == pytest.approx(z, rel=0.07)
    assert (es / scale[:2000, None]).mean(axis=0) == pytest.approx(stats.norm.pdf(z) / (1 - np.array(levels)), rel=0.1)


@pytest.mark.parametrize("model", [Caviar(), Care()])
def test_persistence_is_never_negative_even_where_the_scale_alternates(model):
    loss = np.random.default_rng(0).standard_normal(2000) * np.tile([3.0, 0.3], 1000)
    decays = model.fit(Series.of(loss)).decays
    assert ((decays >= 0.0) & (decays < 1.0)).all()
