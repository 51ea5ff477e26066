"""The short side, horizons, nights and the first day, through the monitor, on simulated bars."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from operators.events import Bar, Breach, Crossing, Night, Risk
from operators.market.actions import Action
from operators.market.calendar import DAY
from operators.market.horizons import SIDES, Horizon
from operators.market.ticks import QUOTE
from operators.reconfigure import reconfigure
from operators.refits import FitReport, Refits
from operators.tail.tail_window import as_series
from stream.checkpoints import codec
from tests.markets import BAR, MONDAY, OPEN, Rig, config, in_time_order, sessions, trades

HORIZONS = Horizon("30m", 6), Horizon("close"), Horizon("overnight")
SLOTS, DAYS = 24, 19
TICKS = sessions(DAYS)
PLAIN = config(["desk", "historical", "gpd"], threshold_after=200, first_fit=400, refit_every_days=30, drift=False)
EVERYTHING = replace(PLAIN, tail=replace(PLAIN.tail, sides=SIDES, horizons=HORIZONS))
NIGHTS = config(sides=SIDES, horizons=HORIZONS)


@pytest.fixture(scope="module")
def whole():
    return Rig(EVERYTHING).push(TICKS).finish()


def var(risks, model="desk"):
    return np.array([found.var if (found := risk.models[model].forecast) else [math.nan] * 4 for risk in risks])


def night_var(rig):
    return np.array([night.risk.forecast.var[2] for night in rig.of(Night)])


def repriced(day, change):
    """TICKS, with every price from that calendar day on changed."""
    ticks = TICKS.copy()
    later = ticks["ts"] >= MONDAY + day * DAY
    ticks["price"][later] = change(ticks["price"][later])
    return ticks


def test_the_short_side_is_the_long_side_of_the_inverse_price():
    settings = config(["gjr_t", "historical"], threshold_after=100, first_fit=300, sides=SIDES)
    ours, inverse = (Rig(settings).push(ticks).finish() for ticks in (TICKS, repriced(0, lambda price: 1e4 / price)))
    shorts = [risk.short for risk in ours.of(Risk)]
    for model in settings.tail.models:
        assert var(shorts, model)[100:] == pytest.approx(var(inverse.of(Risk), model)[100:], rel=1e-4)
    assert shorts[-1].models["gjr_t"].status == "ready"
    assert [risk.threshold for risk in shorts[100:]] == pytest.approx([r.threshold for r in inverse.of(Risk)[100:]])
    assert shorts[-1].coverage == inverse.of(Risk)[-1].coverage


def test_a_short_position_has_the_room_up_to_the_ask():
    book, at_ask = TICKS.copy(), np.random.default_rng(0).random(len(TICKS)) < 0.5
    book["kind"], book["bid"], book["ask"], book["price"] = QUOTE, TICKS["price"], 1.002 * TICKS["price"], np.nan
    traded = TICKS.copy()
    traded["price"] = np.where(at_ask, book["ask"], book["bid"])
    rig = Rig(config(["desk"], first_fit=5000, sides=SIDES)).push(in_time_order(book, traded))
    last = [(before, bar.risk) for before, bar in pairwise(rig.of(Bar)[300:]) if not bar.opening]
    from_ask = np.array([bar.x[bar.names.index("to_bid")] > 1e-3 for bar, _ in last])
    long, short = var([risk for _, risk in last], "desk"), var([risk.short for _, risk in last], "desk")
    assert long[from_ask].mean() - long[~from_ask].mean() == pytest.approx(0.7 * 0.002, rel=0.1)
    assert short[~from_ask].mean() - short[from_ask].mean() == pytest.approx(0.7 * 0.002, rel=0.1)


def test_a_short_fit_sees_the_thresholds_that_stood_live():
    rig = Rig(EVERYTHING, fit=False).push(TICKS)
    tracker = rig.monitor.state.instruments[0].short
    tracker.ask_for_fit("gpd", "first", rig.of(Bar)[-1].interval, refits := Refits())
    job, bars = refits.take_requests()[0].job, rig.of(Bar)
    series = as_series(job.window, job.names, job.mirror)
    assert series.threshold == pytest.approx([bar.risk.short.threshold for bar in bars], nan_ok=True)
    assert series.loss == pytest.approx([-bar.loss for bar in bars])
    assert series.position == pytest.approx([1 - bar.position for bar in bars])


def test_asking_for_more_changes_nothing_of_the_long_sides_next_bar(whole):
    plain = Rig(PLAIN).push(TICKS).finish()
    for model in PLAIN.tail.models:
        assert np.array_equal(var(plain.of(Risk), model), var(whole.of(Risk), model), equal_nan=True)
    assert not plain.of(Night)
    assert not any(risk.short or risk.horizons for risk in plain.of(Risk))
    assert {(fit.model, fit.side) for fit in whole.of(FitReport)} == {(m, s) for m in ("desk", "gpd") for s in SIDES}


@pytest.mark.parametrize("sides", [("long",), ("short",), SIDES])
def test_each_watched_side_warns_and_breaches_by_itself(sides):
    calm = [(150 * step, 100 + 0.01 * (step % 3)) for step in range(8)]
    wild = [(1210, 103), (1211, 103), (1220, 97), (1221, 97), (1230, 104), (1231, 104), (1510, 90), (1511, 90)]
    rig = Rig(config(sides=sides)).push(trades(*calm, *wild)).finish()
    expected = [("long", 4, 97), ("short", 4, 103), ("long", 5, 90)]
    found = [(each.risk.side, each.risk.interval.slot, each.price) for each in rig.of(Crossing)]
    assert found == [each for each in expected if each[0] in sides]
    breaches = [(each.side, each.bar.interval.slot) for each in rig.of(Breach)]
    assert breaches == [each for each in [("short", 4), ("long", 5)] if each[0] in sides]


def test_risk_rises_with_the_horizon_and_is_the_bars_own_at_the_close(whole):
    for risk in whole.of(Risk)[3:]:
        for index, side in enumerate(SIDES):
            own = risk.of_side(side).models["desk"]
            half_hour, close, _ = (horizon.sides[index] for horizon in risk.horizons)
            assert half_hour.status == close.status == own.status
            assert (own.forecast.var <= half_hour.forecast.var).all()
            assert (half_hour.forecast.var <= close.forecast.var).all()
            assert (close.forecast.var < close.forecast.es).all()
            assert (close.forecast.var == own.forecast.var).all() == (risk.interval.slot == SLOTS - 1)


def test_the_first_day_starts_at_the_fourth_bar_and_hands_over_without_a_jump(whole):
    for side in SIDES:
        risks = [risk.of_side(side) for risk in whole.of(Risk)]
        assert [risk.models["desk"].status for risk in risks[:5]] == ["warming"] * 3 + ["degraded"] * 2
        assert ["first-day" in (risk.models["desk"].reason or "") for risk in risks[219:221]] == [True, False]
        steps = np.abs(np.diff(np.log(var(risks)[:, 2])))
        assert steps[195:225].max() < steps[50:195].max()
        assert "desk" not in risks[200].coverage
        assert risks[201].coverage["desk"].bars == 1


def test_a_ready_forecast_is_never_blended():
    rig = Rig(config(threshold_after=200)).push(TICKS)
    risks, losses = rig.of(Risk), [bar.loss for bar in rig.of(Bar)]
    found, quantiles = var(risks, "historical")[:, 2], [np.quantile(losses[:count], 0.99) for count in (199, 200)]
    assert risks[200].models["historical"].status == "ready"
    assert found[200] == pytest.approx(quantiles[1])
    assert risks[199].models["historical"].status == "degraded"
    assert found[199] == pytest.approx(quantiles[0], rel=0.05)


def test_a_night_is_judged_by_the_forecast_of_the_last_bar_before_it(whole):
    bars, nights = whole.of(Bar), whole.of(Night)
    assert len(nights) == DAYS - 1
    for night, last, first in zip(nights, bars[SLOTS - 1 :: SLOTS], bars[SLOTS::SLOTS], strict=False):
        published = last.risk.horizons[-1]
        assert (night.start, night.end) == published.reach[1:] == (last.interval.end, first.interval.start)
        assert night.risk.forecast.var.tolist() == published.sides[0].forecast.var.tolist()
        assert night.loss == pytest.approx(math.log(last.close / first.open))
    assert [night.risk.status for night in nights[9:11]] == ["degraded", "ready"]


def test_a_day_with_no_price_lengthens_the_night():
    tuesday = (TICKS["ts"] - MONDAY) // DAY == 1
    first, second = Rig(NIGHTS).push(TICKS[~tuesday]).of(Night)[:2]
    assert (first.start, first.end, second.end) == (OPEN + SLOTS * BAR, OPEN + 2 * DAY, OPEN + 3 * DAY)


def test_a_declared_split_or_dividend_is_no_loss():
    usual, day = Rig(NIGHTS).push(TICKS), MONDAY // DAY + 14
    price = usual.of(Night)[9].price
    actions = Action(day - 1, split=4), Action(day, dividend=0.05 * price / 4)  # The first falls on a Sunday.
    declared = Rig(replace(NIGHTS, actions=actions)).push(repriced(14, lambda price: 0.95 * price / 4))
    assert [night.loss for night in declared.of(Night)] == pytest.approx([night.loss for night in usual.of(Night)])
    assert night_var(declared) == pytest.approx(night_var(usual))
    assert declared.of(Night)[9].gap == pytest.approx(usual.of(Night)[9].gap + math.log(4 / 0.95))


@pytest.mark.parametrize(("ratio", "name"), [(4, "4-for-1"), (0.1, "1-for-10"), (1.3, None)])
def test_an_undeclared_split_is_named_and_teaches_nothing(ratio, name):
    usual, split = (Rig(NIGHTS).push(ticks) for ticks in (TICKS, repriced(14, lambda price: price / ratio)))
    night = split.of(Night)[9]
    assert night.likely_split == (name and ratio)
    assert not name or f"undeclared {name} split" in night.risk.reason
    assert (night_var(split) < (1.1 if name else 1.6) * night_var(usual)).all()


def test_splits_of_the_input_and_restores_change_nothing(whole):
    rig, found = Rig(EVERYTHING), {}
    cuts = [*np.random.default_rng(0).integers(len(TICKS), size=12), 10, *(len(TICKS) // DAYS * np.array([3, 9]) + 1)]
    for batch in np.split(TICKS, sorted(cuts)):
        found |= rig.push(batch).messages()
        rig = Rig(EVERYTHING, state=codec.decode(codec.encode(rig.monitor.state)))
    assert found | rig.finish().messages() == whole.messages()


def test_they_can_be_turned_on_and_off_at_a_restart(whole):
    def restart(rig, settings):
        state = codec.decode(codec.encode(rig.monitor.state))
        assert reconfigure(state, 0, lambda symbol: settings) == ["tail"]
        return Rig(settings, state=state)

    early, middle, late = np.split(TICKS, [len(TICKS) * 410 // 456, len(TICKS) * 440 // 456])
    on = restart(Rig(PLAIN).push(early), EVERYTHING).push(middle)
    stand_ins = [risk.short.models["desk"].reason.split()[0] for risk in on.of(Risk)[:4]]
    assert stand_ins == ["historical", "historical", "scaled", "scaled"]
    unbroken = {risk.interval.start: risk for risk in whole.of(Risk)}
    for risk in on.of(Risk):
        close = unbroken[risk.interval.start].horizons[1].sides[0]
        assert risk.horizons[1].sides[0].forecast.var.tolist() == close.forecast.var.tolist()
    assert len(on.of(Night)) == 1
    off = restart(on, PLAIN).push(late).finish()
    assert not off.monitor.refits.flights
    assert not any(risk.short or risk.horizons for risk in off.of(Risk))
    assert var(off.of(Risk)).tolist() == var([unbroken[risk.interval.start] for risk in off.of(Risk)]).tolist()
