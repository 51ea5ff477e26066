"""The dynamic GPD under a rolling threshold, where it follows the size of recent bars."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import genpareto, norm, t

from estimators.tail import Outlook, Series
from estimators.tail.gpd.dynamic import DynamicGpd
from estimators.tail.gpd.recent_size import RecentSize, blank
from tests.estimators.tail.desk.intraday import SLOTS, busy_open, simulate_bars


def rolling(loss):
    threshold = pd.Series(loss).rolling(1500, min_periods=200).quantile(0.9).shift().to_numpy(copy=True)
    return replace(Series.of(loss), threshold=threshold)


def forecasts(fit, series, first):
    state, made = fit.start(series[:first]), []
    for bar in map(series.observation, range(first, len(series))):
        made.append(fit.forecast(state, bar.outlook))
        fit.update(state, bar)
    return made


@pytest.fixture(scope="module")
def volatility():
    pushes = pd.Series(np.random.default_rng(0).standard_normal(9000))
    return 1e-3 * np.exp(6 * pushes.ewm(halflife=60).mean().to_numpy() * np.minimum(np.arange(9000) / 200, 1))


@pytest.fixture(scope="module")
def series(volatility):
    return rolling(volatility * np.random.default_rng(1).standard_t(5, len(volatility)))


@pytest.fixture(scope="module")
def fit(series):
    return DynamicGpd().fit(series[:6000], levels=[0.99])


def test_the_size_is_a_mix_of_plain_averages(series):
    series = replace(series, span=np.abs(np.roll(series.loss, 7)))
    recent = RecentSize.of(series)
    sizes = pd.Series(np.r_[1.0, np.maximum(np.abs(series.loss), series.span)[:-1] / recent.unit])
    averages = [sizes.ewm(halflife=bars, adjust=False).mean() for bars in (1, 6, 36, 250)]
    parts = np.column_stack([*averages, np.nan_to_num(series.threshold / recent.threshold, nan=1.0)])
    assert_allclose(recent.run(blank(), series), (parts @ recent.weights) ** 0.9, rtol=0.01)
    assert recent.weights.min() >= 0


def test_the_forecast_and_the_likelihood_are_of_raw_losses(series, fit):
    sizes = fit.recent.run(blank(), series)
    thresholds, scales = sizes * fit.threshold, sizes * math.exp(fit.scale[0])
    (forecast,) = forecasts(fit, series[:6001], 6000)
    assert forecast.var == pytest.approx(genpareto.isf(0.1, forecast.shape, thresholds[6000], scales[6000]))
    over = np.flatnonzero(series.loss[:6000] > thresholds[:6000])
    densities = genpareto.logpdf(series.loss[over], forecast.shape, thresholds[over], scales[over])
    assert fit.diagnostics.statistics["log_likelihood"] == pytest.approx(densities.sum())


def test_it_is_nearer_the_true_var_than_the_papers_rule(series, volatility, fit):
    def error(fit):
        var = np.array([each.var[0] for each in forecasts(fit, series, 6000)])
        return np.abs(np.log(var / (volatility[6000:] * t.ppf(0.99, 5)))).mean()

    assert error(fit) < 0.6 * error(DynamicGpd(follow=False).fit(series[:6000], levels=[0.99]))


def test_var_follows_a_busy_open():
    bars, deviation = simulate_bars(days=120)
    series, first = bars.with_threshold(1500), 100 * SLOTS
    fit = DynamicGpd().fit(series[:first], levels=[0.99])
    var = np.array([each.var[0] for each in forecasts(fit, series, first)])
    by_slot = (var / (deviation[first:] * norm.ppf(0.99))).reshape(-1, SLOTS).mean(axis=0)
    assert_allclose(by_slot, 1.0, atol=0.2)  # the open is three times as volatile as the afternoon

    state = fit.start(series[:first])
    fit.forecast(state, series.observation(first).outlook)
    usual = np.sqrt(np.mean(busy_open(np.arange(SLOTS)) ** 2))
    assert dict(fit.drivers(state))["time_of_day"] == pytest.approx(math.log(3 / usual), abs=0.15)


def test_unchanged_closes_damp_the_size_but_a_halt_does_not(series):
    coarse = replace(series, loss=np.where(np.arange(len(series)) % 2, series.loss, 0.0))
    assert RecentSize.of(coarse).power == pytest.approx(0.9 * 0.75)
    halted = rolling(np.r_[series.loss[:3000], np.zeros(3000), series.loss[3000:6000]])
    assert RecentSize.of(halted).power == pytest.approx(0.9, abs=0.001)


def test_a_threshold_that_does_not_roll_is_kept(series):
    for threshold in (math.nan, 1.5e-3):
        fixed = replace(series, threshold=np.full(len(series), threshold))
        assert DynamicGpd().fit(fixed).diagnostics == DynamicGpd(follow=False).fit(fixed).diagnostics


def test_coverage_holds_on_whole_ticks_while_the_price_drifts():
    ticks = np.round(0.8 * np.random.default_rng(2).standard_t(8, 6000))
    series = rolling(ticks / np.linspace(300, 200, 6000))
    made = forecasts(DynamicGpd().fit(series[:5000], levels=[0.99]), series, 5000)
    assert 0.003 < np.mean(series.loss[5000:] > [each.var[0] for each in made]) < 0.03


def test_a_bad_print_fades_and_a_flat_stretch_is_not_a_calm(series, fit):
    def after(losses):
        state = fit.start(rolling(np.r_[series.loss[:6000], losses]))
        return fit.forecast(state, Outlook(series.threshold[6000], 0, False)).var[0], dict(fit.drivers(state))

    usual = series.loss[6001:6079]
    assert after([5.0, *usual])[0] < 1.2 * after(usual)[0]
    assert after(np.zeros(1000))[0] == pytest.approx(after(np.zeros(10))[0])
    assert after([0.02] * 5)[1]["recent_volatility"] > 0.5
