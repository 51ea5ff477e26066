"""The tail models live: statuses, refits, warnings and breaches."""

from dataclasses import replace

import numpy as np
import pytest

from estimators.tail import Series
from operators.events import Bar, Breach, Crossing, Risk
from operators.market.calendar import Calendar
from operators.market.ticks import SECOND, Symbols
from operators.monitor import Monitor
from operators.reconfigure import reconfigure
from operators.refits import FitReport, FitResult
from operators.tail.tail_window import as_series
from operators.window import Window
from stream.checkpoints import codec
from stream.runtime.simulator import Market
from stream.runtime.worker import run_job
from tests.markets import BAR, OPEN, Rig, config, trades

ALWAYS = {"calendar": Calendar(weekdays=tuple(range(7)))}
GPD = config(["gpd"], bars=ALWAYS, first_fit=600, threshold_after=200, drift=False)


def simulated(bars, names="A"):
    return Market(Symbols(), OPEN, names, trades_per_bar=8).until(OPEN + bars * BAR)


def between(ticks, first, last):
    return ticks[(ticks["ts"] >= OPEN + first * BAR) & (ticks["ts"] < OPEN + last * BAR)]


@pytest.fixture(scope="module")
def ticks():
    return simulated(1300)


@pytest.fixture(scope="module")
def finished(ticks):
    return Rig(GPD).push(ticks).finish()


def test_statuses_say_what_is_missing(finished):
    models = [risk.models["gpd"] for risk in finished.of(Risk)]
    assert [model.status for model in models] == ["warming"] * 3 + ["degraded"] * 599 + ["ready"] * 699
    assert (models[2].forecast, models[2].reason) == (None, "2 of the 200 bars needed for a forecast")
    assert models[199].reason == "first-day estimate from the ranges of 199 bars: the model needs 200"
    assert models[599].reason == "historical quantiles stand in: 599 of the 600 bars needed for a fit"


def test_a_fit_takes_effect_at_a_fixed_later_boundary_and_then_daily(finished):
    fits = finished.of(FitReport)
    assert (fits[0].asked, fits[0].cause) == (OPEN + 600 * BAR, "first")
    assert {fit.time - fit.asked for fit in fits} == {2 * BAR}
    assert np.diff([fit.asked for fit in fits[1:]]).tolist() == [288 * BAR] * (len(fits) - 2)
    assert len(fits) >= 3


def test_the_live_filter_equals_the_batch_one(finished):
    tail = finished.monitor.state.instruments[0].tail
    fitted = tail.tracks["gpd"].fitted
    series: Series = as_series(tail.window.view(), tail.names)
    outlook = series.observation(-1).outlook
    batch = fitted.fit.forecast(fitted.fit.start(series), outlook)
    assert fitted.fit.forecast(fitted.state, outlook).var == pytest.approx(batch.var, rel=1e-9)


def test_the_future_never_changes_the_past(ticks, finished):
    early = Rig(GPD).push(between(ticks, 0, 900)).messages()
    assert early.items() <= finished.messages().items()
    assert len(early) > 1700


def test_refits_are_staggered_over_symbols():
    settings = replace(GPD, tail=replace(GPD.tail, first_fit=100, window=100))
    fits = Rig(settings).push(simulated(460, "ABC")).finish().of(FitReport)
    assert len({fit.asked for fit in fits if fit.cause == "schedule"}) == 3


def test_live_never_waits_and_a_failed_fit_leaves_the_last_good_one(ticks):
    rig = Rig(GPD, fit=False).push(between(ticks, 0, 610))
    refits = rig.monitor.refits
    assert rig.of(Risk)[-1].models["gpd"].reason.endswith("the first fit is under way")
    (request,) = refits.take_requests()
    refits.deliver(request, codec.decode(run_job(codec.encode(request.job))))
    rig.push(between(ticks, 610, 1100))
    track = rig.monitor.state.instruments[0].tail.tracks["gpd"]
    good = track.fitted.fit
    refits.deliver(*refits.take_requests(), FitResult(None, "killed", "the worker died"))
    rig.push(between(ticks, 1100, 1103))
    assert [(fit.outcome, fit.delayed) for fit in rig.of(FitReport)] == [("ok", True), ("killed", True)]
    assert track.fitted.fit is good
    assert rig.of(Risk)[-1].models["gpd"].status == "ready"


def test_a_flat_series_has_a_status_and_a_reason():
    rig = Rig(GPD).push(trades(*[(300 * i, 10) for i in range(620)])).finish()
    model = rig.of(Risk)[-1].models["gpd"]
    assert (rig.of(FitReport)[0].outcome, model.status) == ("declined", "degraded")
    assert "hardly fallen" in model.reason
    assert not rig.of(Breach)


def test_drift_brings_a_refit_forward():
    rng = np.random.default_rng(1)
    prices = 100 * np.exp(np.cumsum(rng.standard_normal(1500) * np.repeat([1e-4, 1e-3], [1300, 200])))
    settings = config(["gpd"], bars=ALWAYS | {"outlier_floor": 1}, first_fit=600, refit_every_days=8)
    fits = Rig(settings).push(trades(*zip(300 * np.arange(1500), prices, strict=True))).finish().of(FitReport)
    assert [fit.cause for fit in fits] == ["first", "drift"]
    assert fits[1].asked > OPEN + 1300 * BAR


def test_a_breach_is_a_loss_beyond_the_var_and_each_has_one_warning(finished):
    beyond = [
        bar.interval.start
        for bar in finished.of(Bar)
        if (forecast := bar.risk.models["gpd"].forecast) and bar.loss > forecast.var[2]
    ]
    warned = [crossing.risk.interval.start for crossing in finished.of(Crossing)]
    assert [breach.bar.interval.start for breach in finished.of(Breach)] == beyond
    assert set(beyond) < set(warned)
    assert len(warned) == len(set(warned))


def test_a_warning_comes_as_the_tick_is_read_ahead_of_the_grace_and_the_filter(ticks):
    rig, now = Rig(config(bars=ALWAYS)), 100 * BAR / SECOND
    risk = rig.push(between(ticks, 0, 100)).push(trades((now + 1, ticks["price"][2399]))).of(Risk)[-1]
    level = risk.reference * np.exp(-risk.models["historical"].forecast.var[2])
    rig.events.clear()
    assert not rig.push(trades((now + 2, level * 1.0001))).of(Crossing)
    (warning,) = rig.push(trades((now + 2.01, level / 2))).of(Crossing)
    assert (warning.price, rig.counts["pending"]) == (level / 2, 2)
    rig.push(trades((now + 3, risk.reference), (now + 4, risk.reference))).finish()
    assert (len(rig.of(Crossing)), rig.of(Breach)) == (1, [])


def test_history_hands_over_in_mid_bar_without_a_seam(ticks, finished):
    history = Rig(GPD, fit=True).push(between(ticks, 0, 600.5))
    history.monitor.end_input()
    live = Rig(GPD, names=("Z", "A"), warmed=history.settle().monitor.hand_over())
    rest = between(ticks, 600.5, 1300)
    rest["symbol"] = 1
    assert history.messages() | live.push(rest).finish().messages() == finished.messages()


def test_live_ticks_that_history_has_covered_are_late(ticks):
    history = Rig(config(bars=ALWAYS)).push(between(ticks, 0, 10)).finish()
    live = Rig(history.config, warmed=history.monitor.hand_over()).push(between(ticks, 8, 12)).finish()
    assert live.counts["late"] == len(between(ticks, 8, 10))
    assert [bar.interval.start for bar in live.of(Bar)] == [OPEN + 10 * BAR, OPEN + 11 * BAR]


def test_new_models_fit_at_once_from_the_kept_window(ticks):
    rig = Rig(config(bars=ALWAYS, threshold_after=200)).push(between(ticks, 0, 700))
    assert reconfigure(rig.monitor.state, 0, lambda symbol: GPD) == ["tail"]
    rig.monitor = Monitor(rig.monitor.state, lambda symbol: GPD, wait_for_fits=True)
    assert rig.push(between(ticks, 700, 704)).of(Risk)[-1].models["gpd"].status == "ready"
    with pytest.raises(ValueError, match="another `price` setting"):
        reconfigure(rig.monitor.state, 0, lambda symbol: replace(GPD, bars=replace(GPD.bars, price="mid")))


def test_a_window_is_bounded_and_its_views_stand_still():
    window = Window.of(np.int64, 5000)
    window.extend(np.arange(20_000))
    view = window.view(3000)
    for value in range(20_000, 30_000):
        window.append(value)
    assert view.rows().tolist() == list(range(17_000, 20_000))
    assert window.view().rows().tolist() == list(range(25_000, 30_000))
    assert len(window.chunks) * len(window.open) < 5000 + 2 * len(window.open)
