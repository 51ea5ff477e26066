import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import genpareto
from statsmodels.tools.numdiff import approx_fprime

from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.tail import LEVELS, Outlook, Series
from estimators.tail.gpd.hawkes_pot import HawkesPot, HawkesPotFit, negative_log_likelihood

# Just over a tenth of its bars pass the threshold, so that a fit's own threshold lies in the Pareto tail.
TRUTH = HawkesPotFit(
    LEVELS, Diagnostics(0, {}), 1.3, mu=0.043, phi=0.034, gamma=0.05, beta0=0.4, beta1=0.15, kappa=0.1, shape=0.15
)
OUTLOOK = Outlook(math.nan, 0, False)
POINT = np.array([0.04, 0.6, -2.5, 0.7, 3.0, -2.0, 0.2])
EXCESS = np.maximum(np.random.default_rng(0).standard_t(4, 400) - 1.5, 0.0)


def test_likelihood_matches_the_sums_written_out():
    gamma, kappa = np.exp(POINT[[2, 5]])
    ages = np.arange(len(EXCESS))[:, None] - np.flatnonzero(EXCESS)
    for_rate, for_scale = ((np.exp(-decay * ages) * (ages > 0)).sum(axis=1) for decay in (gamma, kappa))
    chance = 1 - np.exp(-POINT[0] - POINT[1] * gamma * for_rate)
    density = genpareto.pdf(EXCESS, POINT[6], scale=POINT[3] + POINT[4] * kappa * for_scale)
    expected = -np.log(np.where(EXCESS > 0, chance * density, 1 - chance)).sum()
    assert negative_log_likelihood(EXCESS, POINT)[0] == pytest.approx(expected)


def test_gradient_matches_differences():
    numerical = approx_fprime(POINT, lambda p: negative_log_likelihood(EXCESS, p)[0], epsilon=1e-6, centered=True)
    np.testing.assert_allclose(negative_log_likelihood(EXCESS, POINT)[1], numerical, rtol=1e-5)


def test_recovers_simulated_parameters():
    rng = np.random.default_rng(1)
    fit = HawkesPot().fit(TRUTH.simulate(Series.of(rng.standard_normal(100_000)), rng))
    for name in ("threshold", "mu", "phi", "gamma", "beta0", "beta1", "kappa", "shape"):
        assert getattr(fit, name) == pytest.approx(getattr(TRUTH, name), rel=0.25), name


def test_forecast_is_the_pareto_tail_at_the_excited_rate_and_scale():
    state = TRUTH.start(Series.of([0.0, 2.0, 0.0]))
    TRUTH.update(state, Series.of([3.0]).observation(0))
    chance = 1 - math.exp(-0.043 - 0.034 * (math.exp(-0.05) + math.exp(-0.15)))
    tail = genpareto(0.15, loc=1.3, scale=0.4 + 0.15 * (math.exp(-0.1) + math.exp(-0.3)))
    forecast = TRUTH.forecast(state, OUTLOOK)
    np.testing.assert_allclose(chance * tail.sf(forecast.var), 1 - np.array(LEVELS))
    assert forecast.es[2] == pytest.approx(tail.expect(lb=forecast.var[2], conditional=True))


def test_var_stays_positive_when_excesses_have_died_out():
    forecast = replace(TRUTH, mu=1e-3).forecast(np.zeros(2), OUTLOOK)
    assert forecast.guarded
    assert forecast.var[0] == 0.65
    assert (np.diff(forecast.var) >= 0).all()
    assert (np.diff(forecast.es) >= 0).all()
    assert (forecast.es > forecast.var).all()


def test_declines_when_the_threshold_is_not_a_loss():
    with pytest.raises(FitError, match="under a tenth of the losses are positive"):
        HawkesPot().fit(Series.of(np.where(np.arange(2000) % 20, 0.0, 1e-3)))
