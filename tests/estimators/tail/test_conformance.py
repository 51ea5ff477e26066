"""What every registered tail model must do, whatever its mathematics."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from estimators.errors import FitError
from estimators.tail import LEVELS, MODELS, Series, tail_model
from operators.events import Risk
from operators.market.calendar import Calendar
from operators.refits import FitReport
from stream.checkpoints.codec import decode, encode
from tests.markets import BAR, OPEN, Rig, config, trades

BARS_A_DAY, TRAINING = 50, 4000


@pytest.fixture(params=MODELS)
def name(request):
    return request.param


@functools.cache
def market(bars=TRAINING + 600):
    """Simulated bars with clustered volatility, a busy open, heavy tails and predictors of mixed worth."""
    rng = np.random.default_rng(7)
    slot = np.arange(bars) % BARS_A_DAY
    shocks, variance = rng.standard_t(6, bars) / 1.5**0.5, np.ones(bars)
    for t in range(1, bars):
        variance[t] = 0.03 + variance[t - 1] * (0.87 + (0.06 + 0.08 * (shocks[t - 1] > 0)) * shocks[t - 1] ** 2)
    volatility = 1e-3 * np.sqrt(variance) * (1 + 0.5 * np.exp(-slot / 4))
    loss = volatility * shocks
    above, below = volatility * rng.exponential(0.4, (2, bars))
    span = np.abs(loss) + above + below
    x = np.column_stack([pd.Series(loss**2).rolling(12).sum(), span, rng.lognormal(12, 1, bars)])
    return replace(
        Series.of(loss, x, ["rv_12", "range", "noise"]),
        threshold=pd.Series(loss).rolling(1000, min_periods=200).quantile(0.9).shift().to_numpy(copy=True),
        slot=slot,
        opening=slot == 0,
        span=span,
        position=(below + np.maximum(-loss, 0)) / span,
    )


@functools.cache
def fitted(name):
    return tail_model(name).fit(market()[:TRAINING])


def follow(fit, state, series):
    """VaR and ES, as an array by (measure, bar, level). It is built last, to expose a forecast that is overwritten."""
    forecasts = []
    for t in range(len(series)):
        observation = series.observation(t)
        forecasts.append(fit.forecast(state, observation.outlook))
        fit.update(state, observation)
    return np.array([[each.var for each in forecasts], [each.es for each in forecasts]])


def out_of_sample(fit, series, first=TRAINING):
    return follow(fit, fit.start(series[:first]), series[first:])


def assert_coherent(var, es):
    assert np.isfinite([var, es]).all()
    assert (np.diff(var) >= 0).all()
    assert (es >= var).all()


def test_forecasts_are_ordered_and_about_right(name):
    var, es = out_of_sample(fitted(name), market(), first=500)
    assert fitted(name).levels == LEVELS
    assert_coherent(var, es)
    breach_rates = (market().loss[500:, None] > var).mean(axis=0)
    assert_allclose(np.log2(breach_rates / (1 - np.array(LEVELS))), 0, atol=1)


def test_a_levels_forecast_is_the_same_whatever_else_is_asked(name):
    def forecasts(*levels):
        fit = fitted(name) if levels == LEVELS else tail_model(name).fit(market()[:TRAINING], levels)
        found = out_of_sample(fit, market())
        assert fit.levels == levels
        assert_coherent(*found)
        return dict(zip(levels, found.T, strict=True))

    together = forecasts(0.9, 0.95, 0.98, 0.99, 0.999)
    for others in (forecasts(*LEVELS), forecasts(0.99), forecasts(0.9, 0.999), forecasts(0.98, 0.985)):
        for level in together.keys() & others.keys():
            assert_allclose(others[level], together[level], rtol=0.01)


def test_online_equals_batch(name):
    """What a model learns only out of sample is not in a batch run: it comes over by `inherit`, as at a refit."""
    fit, series, stop = fitted(name), market(), TRAINING + 333
    online, batch = fit.start(series[:TRAINING]), fit.start(series[:stop])
    follow(fit, online, series[TRAINING:stop])
    fit.inherit(batch, online)
    assert_allclose(follow(fit, batch, series[stop:]), follow(fit, online, series[stop:]), rtol=1e-9)


def test_asking_again_changes_nothing(name):
    fit, series = fitted(name), market()[: TRAINING + 100]
    state, repeated = fit.start(series[:TRAINING]), []
    for t in range(TRAINING, len(series)):
        fit.forecast(state, series.observation(t).outlook)
        assert all(share >= 0 for _, share in fit.drivers(state))
        repeated.append(follow(fit, state, series[t : t + 1]))
    assert_array_equal(np.concatenate(repeated, axis=1), out_of_sample(fit, series))


def test_a_restored_run_equals_an_uninterrupted_one(name):
    fit, series, stop = fitted(name), market(), TRAINING + 123
    state = fit.start(series[:TRAINING])
    follow(fit, state, series[TRAINING:stop])
    model, restored_fit, restored_state = decode(encode((tail_model(name), fit, state)))
    assert model == tail_model(name)
    assert_array_equal(follow(restored_fit, restored_state, series[stop:]), follow(fit, state, series[stop:]))


def test_the_future_never_changes_the_past(name):
    series, same = market(), 200
    factor = np.where(np.arange(len(series)) < TRAINING + same, 1, 3).astype(np.float32)
    other = replace(series, loss=series.loss * factor, span=series.span * factor, x=series.x * factor[:, None])
    usual, changed = out_of_sample(fitted(name), series), out_of_sample(tail_model(name).fit(other[:TRAINING]), other)
    assert_array_equal(changed[:, : same + 1], usual[:, : same + 1])
    assert not np.array_equal(changed, usual)


def test_rescaling_losses_rescales_the_forecasts(name):
    series, factor = market(), 100.0
    columns = {column: getattr(series, column) * factor for column in ("loss", "threshold", "span")}
    scaled = replace(series, **columns, x=series.x * np.float32([factor**2, factor, 1]))
    forecasts = out_of_sample(tail_model(name).fit(scaled[:TRAINING]), scaled)
    assert_allclose(forecasts, factor * out_of_sample(fitted(name), series), rtol=0.01)


def test_a_fit_to_its_own_simulation_recovers_its_forecasts(name):
    truth = fitted(name)
    simulated = truth.simulate(market(12_000), np.random.default_rng(1))
    assert_array_equal(truth.simulate(market(12_000), np.random.default_rng(1)).loss, simulated.loss)
    true_var = out_of_sample(truth, simulated, first=8000)[0, :, 0]
    found_var = out_of_sample(tail_model(name).fit(simulated), simulated, first=8000)[0, :, 0]
    assert np.mean(simulated.loss[8000:] > true_var) == pytest.approx(1 - LEVELS[0], rel=0.3)
    assert np.median(np.abs(found_var / true_var - 1)) < 0.1


def among_noise(seed, slope):
    """Heavy-tailed losses beside 24 predictors. Their log size has `slope` on x3, and the rest are noise."""
    rng = np.random.default_rng(seed)
    shocks, x = rng.standard_t(5, 2000), rng.standard_normal((2000, 24))
    return Series.of(shocks * np.exp(slope * np.roll(x[:, 3], 1)), x)


@pytest.mark.parametrize("name", ["gpd", "garch_evt", "alqr", "lasso_qr"])
def test_one_that_selects_keeps_no_noise_and_finds_a_strong_predictor(name):
    model = tail_model(name)
    assert np.mean([len(model.fit(among_noise(seed, 0.0)).diagnostics.selected) for seed in range(10)]) < 1
    assert all("x3" in model.fit(among_noise(seed, 0.7)).diagnostics.selected for seed in range(3))


def test_missing_and_wild_inputs_leave_forecasts_coherent(name):
    series = market()
    loss, span, position, x = series.loss.copy(), series.span.copy(), series.position.copy(), series.x.copy()
    later = TRAINING + 50
    x[later : later + 50], span[later : later + 50], position[later : later + 50] = np.nan, np.nan, np.nan
    x[later + 50 : later + 100] *= 1e12
    loss[later + 100], loss[later + 200 :], span[later + 200 :] = 0.5, 0.0, 0.0
    assert_coherent(*out_of_sample(fitted(name), replace(series, loss=loss, span=span, position=position, x=x)))


def test_an_empty_cell_counts_as_the_last_value(name):
    """In the fit, in a window that begins and ends in a gap, and bar by bar."""
    series, rng = market()[:2300], np.random.default_rng(2)
    stress = np.repeat(rng.standard_normal(230), 10)  # strong enough for any model with predictors to keep
    loss, x = series.loss * np.exp(np.roll(stress, 1)), np.column_stack([stress, series.x[:, 1:]])
    empty = rng.random(x.shape) < 0.2
    empty[0], empty[95:105], empty[1995:2005] = False, True, True
    holed = np.where(empty, rng.choice([np.nan, np.inf], x.shape), x)
    forecasts = []
    for each in (Series.of(loss, table)[100:] for table in (holed, pd.DataFrame(x).mask(empty).ffill())):
        fit = tail_model(name).fit(each[:1900], levels=[0.95])
        forecasts.append(out_of_sample(fit, each, first=1900))
    assert "x0" in fit.driver_names or not fit.driver_names
    assert_array_equal(*forecasts)


CHANGE, AFTER = 1100, 700


@functools.cache
def monitored(factor):
    """Every model in the monitor, with no refit due, while volatility changes by `factor` for good."""
    sizes = np.repeat([1e-3, 1e-3 * factor], [CHANGE, AFTER])
    prices = 100 * np.exp(np.cumsum(sizes * np.random.default_rng(3).standard_normal(len(sizes))))
    bars = {"calendar": Calendar(weekdays=tuple(range(7))), "outlier_floor": 1}
    settings = config(MODELS, bars=bars, threshold_after=700, first_fit=700, window=1000, refit_every_days=60)
    return Rig(settings).push(trades(*zip(300 * np.arange(len(prices)), prices, strict=True))).finish()


@pytest.mark.parametrize("factor", [4, 1 / 4])
@pytest.mark.parametrize("name", [name for name in MODELS if name != "historical"])  # which has no fit
def test_drift_either_way_refits_and_a_var_that_stays_wrong_is_not_ready(name, factor):
    rig = monitored(factor)
    early = [fit for fit in rig.of(FitReport) if fit.key[-1] == name and fit.cause != "first"]
    assert early[0].cause == "drift"
    assert 0 < (early[0].asked - OPEN) / BAR - CHANGE < 250
    assert len(early) <= 3
    ready = [each for risk in rig.of(Risk)[-300:] if (each := risk.models[name]).status == "ready"]
    errors = np.log2([each.forecast.var[0] / (1.645e-3 * factor) for each in ready])
    # A VaR that had not followed would be out on all 300. Plain `qr` is on a tenth, by noise in its many slopes.
    assert np.count_nonzero(np.abs(errors) > 1) < (60 if name == "qr" else 30)


DEGENERATE = {
    "empty": lambda loss, x: Series.of([]),
    "one bar": lambda loss, x: Series.of(loss[:1], x[:1]),
    "short": lambda loss, x: Series.of(loss[:60], x[:60]),
    "flat": lambda loss, x: Series.of(0 * loss, x),
    "constant": lambda loss, x: Series.of(0 * loss + 1e-3, x),
    "one move": lambda loss, x: Series.of(np.where(loss == loss.max(), loss, 0), x),
    "mostly flat": lambda loss, x: Series.of(np.where(np.abs(loss) > 2e-3, loss, 0), x),
    "flat at the end": lambda loss, x: Series.of(np.r_[loss[:-500], np.zeros(500)], x),
    "large ticks": lambda loss, x: Series.of(np.round(loss / 1.2e-3) * 1.2e-3, x),
    "two values": lambda loss, x: Series.of(np.sign(loss) * 1e-3, x),
    "only gains": lambda loss, x: Series.of(-np.abs(loss), x),
    "an outlier": lambda loss, x: Series.of(np.where(loss == loss.max(), 5.0, loss), x),
    "no predictors": lambda loss, x: Series.of(loss),
    "missing predictors": lambda loss, x: Series.of(loss, x * np.nan),
    "collinear predictors": lambda loss, x: Series.of(loss, np.c_[x, 2 * x, x[:, 0] + x[:, 1], np.ones(len(x))]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_data_is_declined_or_gives_finite_numbers(name, case):
    series, reason = DEGENERATE[case](market().loss[:1500], market().x[:1500]), None
    try:
        fit = tail_model(name).fit(series)
    except FitError as error:
        reason = str(error)
    else:
        assert_coherent(*out_of_sample(fit, series, first=max(len(series) - 100, len(series) // 2)))
    assert reason != ""
