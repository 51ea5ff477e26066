import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import genpareto

from estimators.backtests.walk import walk_forward
from estimators.errors import FitError
from estimators.tail import LEVELS, Outlook, Series
from estimators.tail.garch.evt import GarchEvt, McNeilFrey, UnpenalisedGarchEvt
from scripts.validation.garch_evt import simulate

OUTLOOK = Outlook(math.nan, 0, False)


@pytest.fixture(scope="module")
def series():
    return simulate(20_000, 6, (0.4, -0.3), np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit(series):
    return GarchEvt().fit(series)


def state_after(fit, series, x):
    state = fit.start(series)
    fit.update(state, series.observation(0)._replace(loss=0.0, x=np.array(x, np.float32)))
    return state


def test_recovers_the_slopes_on_the_last_bars_covariates(fit, series):
    for found in (fit, GarchEvt().fit(fit.simulate(series, np.random.default_rng(1)))):
        slopes = [found.diagnostics.coefficients.get(f"log_scale:x{j}", 0.0) for j in range(6)]
        np.testing.assert_allclose(slopes, [0.4, -0.3, 0, 0, 0, 0], atol=0.1)
        assert found.diagnostics.selected == ("x0", "x1")


def test_forecast_is_the_pareto_tail_of_the_residuals(fit, series):
    state = fit.start(series)
    mean, volatility = state[0], math.sqrt(state[1])
    scale = volatility * math.exp(fit.intercept + fit.design.matrix(series.x)[-1] @ fit.slopes)
    tail = genpareto(fit.shape, loc=mean + volatility * fit.threshold, scale=scale)
    forecast = fit.forecast(state, OUTLOOK)
    np.testing.assert_allclose(0.1 * tail.sf(forecast.var), 1 - np.array(LEVELS), rtol=1e-3)
    assert forecast.es[2] == pytest.approx(tail.expect(lb=forecast.var[2], conditional=True), rel=1e-4)
    assert forecast.scale == pytest.approx(scale)


def test_covariates_even_out_the_breach_rate(series):
    def rate_when_risky(model):
        walk = walk_forward(model, series, [0.975], first=4000, refit_every=8000)
        risky = series.x[walk.rows - 1, :2] @ [0.4, -0.3] > 0.3
        return np.mean((walk.forecasts.loss > walk.forecasts.var[:, 0])[risky])

    assert rate_when_risky(GarchEvt()) == pytest.approx(0.025, abs=0.008)
    assert rate_when_risky(McNeilFrey()) > 0.037


def test_a_drivers_share_is_about_what_it_adds_to_log_var(fit, series):
    usual = series.x.mean(axis=0) + np.array([-1e-4, 1e-4, 0, 0, 0, 0])  # each just on the side that lowers risk
    calm, raised = (state_after(fit, series, [x0, *usual[1:]]) for x0 in (usual[0], 0.5))
    added = math.log(fit.forecast(raised, OUTLOOK).var[2] / fit.forecast(calm, OUTLOOK).var[2])
    assert fit.drivers(calm) == []
    assert fit.drivers(raised) == [("x0", pytest.approx(added, rel=0.1))]


@pytest.mark.parametrize(("x0", "x1", "names"), [(1, -2, ["x1", "x0"]), (2, -1, ["x0", "x1"]), (-1, -1, ["x1"])])
def test_drivers_are_those_that_raise_risk_largest_first(fit, series, x0, x1, names):
    assert [name for name, _ in fit.drivers(state_after(fit, series, [x0, x1, *[np.nan] * 4]))] == names


def test_wild_covariates_cannot_take_the_scale_beyond_the_sample(fit, series):
    state = state_after(fit, series, [1e30, -1e30, 0, 0, 0, 0])
    forecast = fit.forecast(state, OUTLOOK)
    assert forecast.guarded
    assert forecast.scale / math.sqrt(state[1]) == pytest.approx(math.exp(fit.log_scales[1]))


@pytest.mark.parametrize("model", [GarchEvt(), UnpenalisedGarchEvt()])
def test_with_no_usable_covariate_it_is_mcneil_frey_with_leverage(model, series):
    loss = series.loss[:2000]
    plain = McNeilFrey(leverage=True).fit(Series.of(loss))
    useless = Series.of(loss, np.tile([np.nan, 1.0], (2000, 1)))
    for data in (Series.of(loss), useless, replace(series[:2000], covariates=())):
        found = model.fit(data)
        assert found.diagnostics.selected == ()
        np.testing.assert_allclose(
            found.forecast(found.start(data), OUTLOOK).es, plain.forecast(plain.start(data), OUTLOOK).es
        )


def test_mcneil_frey_has_no_leverage_or_covariates(series):
    found = McNeilFrey().fit(series)
    assert (found.garch.gamma, found.slopes) == (0.0, ())


def test_refuses_levels_below_the_tail_and_unknown_options(series):
    with pytest.raises(FitError, match=r"level 0\.8 is below"):
        GarchEvt().fit(series, [0.8, 0.99])
    with pytest.raises(ValueError, match="choose from ebic, uniformity, likelihood"):
        GarchEvt(validation="bic")
