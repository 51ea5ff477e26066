import math
from dataclasses import replace

import numpy as np
import pytest
from arch import arch_model
from arch.univariate import StudentsT
from scipy import stats

from estimators.backtests.walk import walk_forward
from estimators.tail import LEVELS, Outlook, Series, tail_model
from estimators.tail.garch.filter import Garch
from estimators.tail.garch.paths import Paths
from scripts.validation.garch_evt import simulate
from tests.estimators.tail.garch.test_gjr_t import TRUTH

OUTLOOK = Outlook(math.nan, 0, False)
SERIES = simulate(4000, 2, (0.5,), np.random.default_rng(0))


def simulated(fit, state, horizon):
    return Paths(fit, SERIES, horizon).forecast(state, fit.forecast(state, OUTLOOK))


@pytest.mark.parametrize("name", ["gjr_t", "garch_evt", "mcneil_frey"])
def test_one_bar_of_paths_is_the_models_own_forecast(name):
    fit = tail_model(name).fit(SERIES)
    for stop in (3000, 3001, 4000):
        state = fit.start(SERIES[:stop])
        np.testing.assert_allclose(simulated(fit, state, 1)[:2], fit.forecast(state, OUTLOOK)[:2], rtol=0.01)


def test_independent_normal_losses_add_up_as_they_must():
    fit = replace(TRUTH, garch=Garch(0.1, 0.0, 4.0, 0.0, 0.0, 0.0, 4.0), degrees=1e6)
    expected = stats.norm(25 * 0.1, 5 * 2.0).ppf(LEVELS)
    np.testing.assert_allclose(simulated(fit, np.array([0.1, 4.0]), 25).var, expected, rtol=0.025)


def test_ten_bars_after_a_shock_match_archs_simulation():
    fit = replace(TRUTH, garch=Garch(0.02, -0.2, 0.05, 0.03, 0.12, 0.85, 1.0), degrees=7.0)
    loss = np.r_[1000 * SERIES.loss[:500], 8.0]
    model = arch_model(-loss, mean="AR", lags=1, o=1)
    model.distribution = StudentsT(seed=0)
    paths = model.forecast([-0.02, *fit.garch.theta[1:], 7.0], 10, method="simulation", simulations=200_000)
    totals = -paths.simulations.values[-1].sum(axis=1)
    var = np.quantile(totals, LEVELS)
    expected = [var, [totals[totals > each].mean() for each in var]]
    np.testing.assert_allclose(simulated(fit, fit.garch.start(loss), 10)[:2], expected, rtol=0.04)


def test_the_rebound_after_a_jump_cannot_cancel_the_var():
    forecast = simulated(TRUTH, np.array([-0.1, 1e-6]), 5)
    assert forecast.guarded
    assert (forecast.var > 0).all()


def test_a_walk_simulates_each_row_from_its_own_state():
    model = tail_model("garch_evt")
    made = walk_forward(model, SERIES[:3030], first=3000, horizon=10, scaling="simulated").forecasts
    fit = model.fit(SERIES[:3000])
    state = fit.start(SERIES[:3020])
    np.testing.assert_allclose(
        made.var[20], Paths(fit, SERIES[:3000], 10).forecast(state, fit.forecast(state, OUTLOOK)).var
    )
    assert np.isnan(made.shape).all()


@pytest.mark.parametrize(("scaling", "reason"), [("simulated", "only gjr_t"), ("cube", "choose from root, simulated")])
def test_a_scaling_that_cannot_be_had_is_refused(scaling, reason):
    with pytest.raises(ValueError, match=reason):
        walk_forward(tail_model("historical"), Series.of(SERIES.loss), horizon=5, scaling=scaling)
