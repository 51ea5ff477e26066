from dataclasses import dataclass

import numpy as np
import pytest

from estimators.backtests.walk import walk_forward
from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.tail import Series, TailForecast


@dataclass
class Echo:
    """A model whose VaR is the last loss that it saw, and whose ES is the first loss of its window."""

    declines: tuple = ()
    oldest: float = 0.0
    diagnostics = Diagnostics(0, {})

    def fit(self, series, levels):
        if series.loss[-1] + 1 in self.declines:
            raise FitError("too flat")
        return Echo(oldest=series.loss[0])

    def start(self, series):
        return np.array([series.loss[-1], 0.0])

    def inherit(self, state, previous):
        state[1] = previous[1] + 1

    def forecast(self, state, outlook):
        return TailForecast(state[:1], np.array([self.oldest]), shape=state[1])

    def update(self, state, observation):
        state[0] = observation.loss


SERIES = Series.of(np.arange(12.0))


def test_each_forecast_sees_only_its_window_and_the_bars_before_it():
    made = walk_forward(Echo(), SERIES, (0.99,), first=4, window=3, refit_every=3).forecasts
    assert made.loss.tolist() == list(range(4, 12))
    assert made.var[:, 0].tolist() == list(range(3, 11))
    assert made.es[:, 0].tolist() == [1, 1, 1, 4, 4, 4, 7, 7]
    assert made.shape.tolist() == [0, 0, 0, 1, 1, 1, 2, 2]


def test_a_horizon_sums_losses_and_scales_by_its_root():
    made = walk_forward(Echo(), SERIES, (0.99,), first=6, horizon=4).forecasts
    assert made.loss.tolist() == [30, 34, 38]
    assert made.var[:, 0].tolist() == [10, 12, 14]


def test_a_failed_refit_keeps_the_fit_before_it():
    walk = walk_forward(Echo(declines=(2, 8)), SERIES, (0.99,), first=2, window=2, refit_every=3)
    assert (list(walk.fits), walk.declined) == ([5, 11], {2: "too flat", 8: "too flat"})
    assert walk.rows.tolist() == list(range(5, 12))
    assert walk.forecasts.es[:, 0].tolist() == [3] * 6 + [9]


def test_with_no_fit_the_reason_is_raised():
    with pytest.raises(FitError, match="too flat"):
        walk_forward(Echo(declines=(4,)), SERIES, first=4)
    with pytest.raises(FitError, match="none to forecast"):
        walk_forward(Echo(), SERIES, first=12)
