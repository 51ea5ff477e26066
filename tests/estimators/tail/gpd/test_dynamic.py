import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.signal import lfilter
from scipy.special import expit
from scipy.stats import genpareto

from estimators.errors import FitError
from estimators.tail import Outlook, Series
from estimators.tail.gpd.dynamic import DynamicGpd
from estimators.tail.gpd.likelihood import Likelihood
from scripts.validation.gpd import PAPERS_MODEL, THRESHOLD, errors, simulate, study

NO_THRESHOLD = Outlook(math.nan, 0, False)


@pytest.fixture(scope="module")
def sample():
    return simulate(2, 30_000, np.random.default_rng(0), predictors=8)


@pytest.fixture(scope="module")
def fit(sample):
    return DynamicGpd().fit(sample.series)


def plain_path(shape, scale, persistence, z):
    """The paper's equations (3)-(4), with its own intercept. Row t of z is known before bar t."""
    log_scales, last = [], scale[0]
    for row in z:
        last = scale[0] * (1 - persistence) + row @ scale[1:] + persistence * last
        log_scales.append(last)
    return 0.5 * expit(shape[0] + z @ shape[1:]), np.exp(log_scales)


def test_the_likelihood_and_its_derivatives_match_plain_versions():
    rng = np.random.default_rng(1)
    z, rows = rng.standard_normal((60_000, 2)), np.arange(3, 60_000, 2)
    point = np.array([0.3, 0.5, -0.4, 0.1, 0.3, -0.2, 0.6])
    shapes, scales = (each[rows] for each in plain_path(point[:3], point[3:6], point[6], z))
    excesses = genpareto.rvs(shapes, scale=scales, random_state=rng)
    likelihood = Likelihood.of(excesses, rows, z)
    at = likelihood(point)
    assert likelihood.log_likelihood(at) == pytest.approx(genpareto.logpdf(excesses, shapes, scale=scales).sum())
    assert_allclose(at.gradient, approx_fprime(point, lambda near: likelihood(near).value, 1e-7), atol=0.01)
    hessian = approx_fprime(point, lambda near: likelihood.first_order(near)[1], 1e-6)
    sizes = np.sqrt(np.outer(np.diag(hessian), np.diag(hessian)))
    assert_allclose(at.curvature / sizes, hessian / sizes, atol=0.2)  # the information is the Hessian's expectation


def test_the_filter_follows_the_equations_and_the_likelihood(sample, fit):
    series = sample.series
    shapes, scales = plain_path(fit.shape, fit.scale, fit.persistence, fit.design.lagged(series.x))
    over = series.loss > THRESHOLD
    densities = genpareto.logpdf(series.loss[over], shapes[over], THRESHOLD, scales[over])
    assert fit.diagnostics.statistics["log_likelihood"] == pytest.approx(densities.sum())

    forecast = fit.forecast(fit.start(series[:500]), Outlook(1.5, 0, False))
    assert (forecast.shape, forecast.scale) == pytest.approx((shapes[500], scales[500]))
    assert_allclose(
        forecast.var, genpareto.isf((1 - np.array(fit.levels)) / over.mean(), shapes[500], 1.5, scales[500])
    )
    assert_allclose(forecast.es, (forecast.var + scales[500] - shapes[500] * 1.5) / (1 - shapes[500]))


def test_the_mle_errs_by_about_its_standard_errors():
    errors = []
    for seed in range(15):
        sample = simulate(2, 10_000, np.random.default_rng(seed), predictors=7)
        found = DynamicGpd("mle", transform=False).fit(sample.series).diagnostics
        truth = sample.slopes * np.r_[np.tile(sample.series.x.std(axis=0), 2), 1]
        for label, slope in zip(sample.labels, truth, strict=True):
            errors.append((found.coefficients[label] - slope) / found.standard_errors[label])
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.25)


def test_with_no_predictors_it_is_the_static_fit_over_a_fixed_threshold():
    loss = 1e-3 * np.random.default_rng(2).standard_t(3, 50_000)
    threshold = np.quantile(loss, 0.9)
    shape, _, scale = genpareto.fit(1e3 * (loss[loss > threshold] - threshold), floc=0)
    fit = DynamicGpd().fit(Series.of(loss), levels=[0.99])
    forecast = fit.forecast(fit.start(Series.of(loss)), NO_THRESHOLD)
    assert forecast.var == pytest.approx([genpareto.isf(0.1, shape, threshold, 1e-3 * scale)], rel=1e-3)


@pytest.mark.parametrize("dgp", [1, 2, 3, 4])
def test_the_two_step_estimator_selects_better_than_t_tests(dgp):
    rates = study(dgp, 25_000, 4, {"two-step": DynamicGpd(), "mle": DynamicGpd("mle")})
    assert rates["two-step"][0] >= max(0.91, rates["mle"][0])


def test_the_scale_is_recovered_in_the_predictors_own_units(sample):
    _, intercept, *slopes = errors(PAPERS_MODEL.fit(sample.series).diagnostics, sample)
    assert_allclose([intercept, *slopes[8:]], 0, atol=0.07)


@pytest.mark.parametrize("estimator", ["one_step", "two_step"])
def test_a_lasso_finds_the_scale_and_a_harsher_criterion_keeps_less(sample, estimator):
    bic, aic = (DynamicGpd(estimator, name, 20, 15).fit(sample.series).diagnostics for name in ("bic", "aic"))
    assert {name for name in bic.coefficients if name.startswith("scale:")} == {f"scale:x{j}" for j in range(5)}
    assert bic.coefficients["persistence"] == pytest.approx(0.7, abs=0.02)
    assert len(bic.coefficients) < len(aic.coefficients)


def test_persistence_is_not_negative_unless_the_papers_rule_is_asked_for():
    rng = np.random.default_rng(4)
    x = rng.standard_normal(10_000)
    series = Series.of(np.exp(lfilter([0, 0.4], [1, 0.7], x)) * rng.standard_t(5, len(x)), x)
    for estimator in ("mle", "one_step", "two_step"):
        assert DynamicGpd(estimator, "bic", 5, 5).fit(series).persistence == 0
    assert DynamicGpd(signed_persistence=True).fit(series).persistence == pytest.approx(-0.7, abs=0.15)


def test_the_guard_holds_the_scale_and_says_so(sample, fit):
    assert not fit.forecast(fit.start(sample.series), NO_THRESHOLD).guarded
    for sign, limit in zip((-1, 1), fit.guard, strict=True):
        wild = Series.of(np.zeros(50), np.full((50, 8), sign * 1e20))
        forecast = fit.forecast(fit.start(wild), NO_THRESHOLD)
        assert forecast.guarded
        assert forecast.scale == pytest.approx(math.exp(limit))
    assert math.exp(fit.guard[1]) <= sample.series.loss.max()


def test_a_drivers_share_is_what_it_adds_to_log_var(fit):
    def outcome(x2):
        x = np.full((3, 8), np.nan)
        x[:, 1], x[:, 2], x[:, 3] = -1.0, x2, 0.5
        state = fit.start(Series.of(np.zeros(3), x))
        return fit.forecast(state, Outlook(1.0, 0, False)).var[-1], fit.drivers(state)

    (var, drivers), (var_without, _) = outcome(2.0), outcome(np.nan)
    assert [name for name, _ in drivers] == ["x2", "x3"]
    assert drivers[0][1] == pytest.approx(math.log(var / var_without))


def test_ties_with_the_threshold_are_not_excesses():
    rng = np.random.default_rng(3)
    ticks = np.round(0.6 * rng.standard_t(4, 5000))
    series = Series.of(1e-3 * ticks * (1 + 1e-13 * rng.standard_normal(5000)))
    fit = DynamicGpd().fit(series)
    assert fit.diagnostics.statistics["exceedances"] == np.sum(ticks > 1) < 250
    assert fit.forecast(fit.start(series), NO_THRESHOLD).var[0] == pytest.approx(1e-3)


def test_bars_before_the_rolling_threshold_use_the_fixed_one(sample):
    series = sample.series[:2000]
    fit = DynamicGpd().fit(replace(series, threshold=np.r_[np.full(200, np.nan), series.threshold[200:]]))
    early, late = series.loss[:200] > np.quantile(series.loss, 0.9), series.loss[200:] > THRESHOLD
    assert fit.diagnostics.statistics["exceedances"] == early.sum() + late.sum()


def test_what_cannot_be_fitted_is_declined_with_the_reason(sample):
    with pytest.raises(FitError, match=r"only \d+ losses pass the threshold"):
        DynamicGpd().fit(sample.series[:50])
    with pytest.raises(FitError, match="too few for 19 coefficients"):
        DynamicGpd("mle").fit(sample.series[:150])
    with pytest.raises(FitError, match=r"level 0\.8 lies under the threshold"):
        DynamicGpd().fit(sample.series, levels=[0.8, 0.99])


@pytest.mark.parametrize("option", [{"estimator": "ols"}, {"criterion": "gic"}, {"scale_penalties": 1}])
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        DynamicGpd(**option)
