import numpy as np
import pytest
from scipy import stats

from estimators.backtests.battery import Forecasts, run_battery
from estimators.tail import LEVELS
from scripts.validation.backtests import form_rejections


def forecasts_of(law, shape, levels, n=20_000):
    """The true figures of `law`, moved and stretched anew on each bar, and the true residuals of the breaches."""
    rng = np.random.default_rng(0)
    draws, var = law.rvs(n, random_state=rng), law.ppf(levels)
    es = np.array([law.expect(lb=each, conditional=True) for each in var])
    mean, scale = rng.normal(size=(n, 1)), rng.lognormal(size=(n, 1))
    loss = mean[:, 0] + scale[:, 0] * draws
    made = Forecasts(levels, loss, mean + scale * var, mean + scale * es, np.full(n, shape))
    return made, -np.log(law.sf(draws[draws > var[0]]) / (1 - levels[0]))


@pytest.mark.parametrize("levels", [LEVELS, (0.9, 0.99)])
@pytest.mark.parametrize(
    ("law", "shape"), [(stats.t(5), 0.2), (stats.t(30), 1 / 30), *((stats.genpareto(k), k) for k in (0.2, 0.0, -0.2))]
)
def test_residuals_are_those_of_the_models_own_distribution(law, shape, levels):
    made, expected = forecasts_of(law, shape, levels)
    np.testing.assert_allclose(made.tail_residuals(), expected, atol=1e-4)


def test_a_tail_of_neither_form_is_followed_through_its_levels():
    made, expected = forecasts_of(stats.lognorm(0.5), 0.3, LEVELS)
    assert np.abs(np.exp(-made.tail_residuals()) - np.exp(-expected)).max() < 0.015


@pytest.mark.parametrize("levels", [(0.95,), LEVELS])
def test_a_true_t_is_rejected_at_the_nominal_rate_and_a_wrong_one_nearly_always(levels):
    assert 0.005 < form_rejections(30_000, levels, 5, 150) < 0.09
    assert form_rejections(10_000, levels, 3, 30) > 0.9


def test_one_level_of_a_true_pareto_tail_passes():
    assert not run_battery(forecasts_of(stats.genpareto(0.2), 0.2, (0.95,), 100_000)[0]).kolmogorov_smirnov.rejects


def test_tied_levels_leave_the_residuals_finite_and_in_order():
    loss = np.linspace(0.5, 6, 12)
    var, es = np.tile([1.0, 2.0, 2.0, 3.0], (12, 1)), np.full((12, 4), 4.0)
    residuals = Forecasts(LEVELS, loss, var, es, np.full(12, 0.1)).tail_residuals()
    assert len(residuals) == 10
    assert np.isfinite(residuals).all()
    assert (np.diff(residuals) > 0).all()
