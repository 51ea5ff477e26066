"""What every registered spread model must do."""

import functools

import numpy as np
import pytest

from estimators.errors import FitError
from estimators.spread import MODELS, SpreadSeries, spread_model
from estimators.spread.evaluation import walk_forward
from estimators.spread.model import AHEAD, EXPECTED
from stream.checkpoints.codec import decode, encode
from tests.spreads import simulated

pytestmark = [pytest.mark.parametrize("name", MODELS), pytest.mark.filterwarnings("error")]

SPLIT = 1200


@functools.cache
def fitted(name):
    return spread_model(name).fit(simulated()[:SPLIT])


def continued(fit, series):
    return fit.run(fit.start(series[:SPLIT]), series[SPLIT:])


def test_one_sample_at_a_time_equals_the_batch(name):
    fit, series = fitted(name), simulated()
    state = fit.start(series[:SPLIT])
    single = np.concatenate([fit.run(state, series[t : t + 1]) for t in range(SPLIT, len(series))])
    np.testing.assert_array_equal(single, continued(fit, series))


def test_starting_from_the_latest_samples_equals_running_over_all(name):
    fit, series = fitted(name), simulated()
    np.testing.assert_allclose(continued(fit, series), fit.run(fit.blank(), series)[SPLIT:], atol=1e-9)


def test_a_sample_is_expected_to_be_what_was_last_forecast(name):
    fit, series = fitted(name), simulated()
    out = continued(fit, series)
    np.testing.assert_allclose(out[1:, EXPECTED], out[:-1, AHEAD], atol=1e-12)
    state = fit.start(series[:SPLIT])
    assert fit.forecast(state, 2, 0) == fit.forecast(state, 2, 0) == out[0, EXPECTED]


def test_the_future_never_changes_the_past(name):
    series = simulated(slots=400)
    changed = SpreadSeries(series.rows.copy())
    changed.rows["count"][1000:] += 7
    changed.rows["between"][1000:] += 7
    before, after = (walk_forward(spread_model(name), each) for each in (series, changed))
    assert np.isfinite(before.forecast[400:]).all()
    np.testing.assert_array_equal(before.forecast[:1001], after.forecast[:1001])
    np.testing.assert_array_equal(before.trade[:1000], after.trade[:1000])


def test_a_restored_filter_equals_an_uninterrupted_one(name):
    fit, series = fitted(name), simulated()
    model, restored, state = decode(encode((spread_model(name), fit, fit.start(series[:SPLIT]))))
    assert model == spread_model(name)
    np.testing.assert_array_equal(restored.run(state, series[SPLIT:]), continued(fit, series))


def test_simulated_spreads_have_the_forecast_mean(name):
    fit = fitted(name)
    drawn = fit.simulate(simulated(), np.random.default_rng(1))
    errors = (drawn.counts - fit.run(fit.blank(), drawn)[:, EXPECTED])[100:]
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(len(errors))
    np.testing.assert_array_equal(drawn.rows, fit.simulate(simulated(), np.random.default_rng(1)).rows)


@pytest.mark.parametrize(
    "ticks",
    [
        pytest.param(np.ones(900), id="one tick"),
        pytest.param(np.full(900, 40), id="constant"),
        pytest.param(np.where(np.arange(900) == 450, 2, 1), id="one move"),
        pytest.param(np.where(np.arange(900) == 450, 1e9, 2), id="stub quote"),
        pytest.param(1 + np.arange(900) % 2, id="alternating"),
        pytest.param(np.linspace(0.5, 30, 900), id="fractional trend"),
        pytest.param(np.ones(5), id="short"),
        pytest.param(np.ones(0), id="empty"),
    ],
)
def test_awkward_series_give_sound_forecasts_or_a_reason(name, ticks):
    series = SpreadSeries.of(ticks, 0, 3 * np.arange(len(ticks)) + 500, between=ticks)
    try:
        fit = spread_model(name).fit(series)
    except FitError:
        assert len(ticks) < 100 or name == "lmacp"
        return
    # These slots start before those that were fitted, and end after them.
    out = fit.run(fit.start(series), SpreadSeries.of(2, 1, np.arange(0, 5000, 10), between=2))[30:]
    assert np.isfinite(out).all()
    assert out.min() >= 0
    report = fit.diagnostics
    assert np.isfinite(
        [*report.coefficients.values(), *report.statistics.values(), *report.standard_errors.values()]
    ).all()
