"""Judging spread forecasts out of sample, as in §1.7 of Cattivelli's thesis."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from estimators.arrays import Bools, Floats, Records
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.spread.execution import should_trade
from estimators.spread.model import EXPECTED, WIDTH, SpreadModel
from estimators.spread.series import SpreadSeries


class WalkForward(NamedTuple):
    """A value for each row of the series. Spreads are whole, in ticks. NaN where there was no forecast yet."""

    forecast: Floats
    actual: Floats
    residual: Floats
    """Pearson's, eq. (1.29)."""
    trade: Bools
    """The execution rule's answer."""


class Losses(NamedTuple):
    """Eq. (1.28), over the samples that have a forecast."""

    mse: float
    mrae: float
    """The mean absolute error of the rounded forecast."""
    samples: int


class LjungBox(NamedTuple):
    """Ljung and Box's test. A small p-value says that the residuals are autocorrelated."""

    statistic: float
    p_value: float


def walk_forward(model: SpreadModel, series: SpreadSeries, days: int = 5) -> WalkForward:
    """Forecast each day from a fit to at most `days` days before it. If a fit declines, the last one stands."""
    out = np.full((len(series), WIDTH), np.nan)
    variance = np.full(len(series), np.nan)
    fit, declined = None, "needs two days of samples: one to fit, and one to forecast"
    starts = [0] if model.learns_online else series.day_starts().tolist()[1:]
    for start, end in zip(starts, [*starts[1:], len(series)], strict=False):
        try:
            fit = model.fit(series[:start].last_days(days))
        except FitError as error:
            declined = str(error)
        if fit is not None:
            out[start:end] = fit.run(fit.start(series[:start]), series[start:end])
            variance[start:end] = fit.variance(out[start:end, EXPECTED])
    if fit is None:
        raise FitError(declined)
    trade = np.empty(len(series), np.bool_)
    _apply_rule(np.require(series.rows, requirements=["C", "W"]), out, trade)
    residual = (series.counts - out[:, EXPECTED]) / np.sqrt(np.maximum(variance, 1e-6))
    return WalkForward(out[:, EXPECTED] + 1, series.counts + 1, residual, trade)


def losses(forecast: Floats, actual: Floats) -> Losses:
    """How far the forecasts were from the spreads that followed. A sample with a NaN in either is left out."""
    known = ~np.isnan(forecast - actual)
    if not known.any():
        return Losses(math.nan, math.nan, 0)
    forecast, actual = forecast[known], actual[known]
    rounded = np.floor(forecast + 0.5)
    return Losses(float(np.mean((actual - forecast) ** 2)), float(np.mean(np.abs(actual - rounded))), len(actual))


def ljung_box(residuals: Floats, lags: int) -> LjungBox:
    """Test that the first `lags` autocorrelations are zero. NaN for residuals that are too few or never vary."""
    if lags < 1:
        raise ValueError(f"the Ljung-Box test needs at least one lag, not {lags}")
    values = residuals[~np.isnan(residuals)]
    size = len(values)
    if size <= lags or np.ptp(values) == 0:
        return LjungBox(math.nan, math.nan)
    values = values - values.mean()
    lag = np.arange(1, lags + 1)
    correlations = np.array([values[k:] @ values[:-k] for k in lag]) / (values @ values)
    statistic = float(size * (size + 2) * np.sum(correlations**2 / (size - lag)))
    return LjungBox(statistic, float(chdtrc(lags, statistic)))


@kernel
def _apply_rule(rows: Records, forecasts: Floats, trade: Bools) -> None:
    for t in range(len(rows)):
        trade[t] = should_trade(np.float64(rows[t].count), np.int64(rows[t].slot), forecasts, t)
