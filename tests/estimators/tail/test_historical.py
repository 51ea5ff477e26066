import numpy as np
import pytest

from estimators.tail import LEVELS, Series, tail_model


def test_it_equals_numpy_after_every_observation_ties_and_all():
    series = Series.of(np.round(np.random.default_rng(0).standard_t(4, 600), 1) / 1000)
    fit = tail_model("historical", window=101).fit(series[:30])
    state = fit.start(series[:30])
    for t in range(30, 600):
        window = np.sort(series.loss[max(t - 101, 0) : t])
        forecast = fit.forecast(state, series.observation(t).outlook)
        assert forecast.var == pytest.approx(np.quantile(window, LEVELS))
        assert forecast.es == pytest.approx([window[int(np.ceil(a * (len(window) - 1))) :].mean() for a in LEVELS])
        fit.update(state, series.observation(t))
