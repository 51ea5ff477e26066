"""Market events, each on a simulated market, and each whatever the batches."""

from dataclasses import replace

import numpy as np
import pytest

from operators.events import Bar, Breach, Crossing, MarketEvent
from operators.market.actions import Action
from operators.market.calendar import DAY
from operators.market.ticks import CANDLE, CLOSING_PRINT, SECOND, blank_ticks, join_ticks
from tests.markets import BAR, OPEN, Rig, config, in_time_order, quotes, trades

SLOTS, DAYS = 24, 4
AT = 3 * SLOTS + 10
"""A bar in the middle of the last day."""
PRICES = ["open", "ask", "bid", "price"]


def candles(count=SLOTS * DAYS):
    ticks, index = blank_ticks(count), np.arange(count)
    path = 80 * np.exp(np.random.default_rng(3).normal(0, 0.001, count + 1).cumsum())
    ticks["ts"], ticks["kind"], ticks["size"] = OPEN + index // SLOTS * DAY + index % SLOTS * BAR, CANDLE, 10
    ticks["open"], ticks["price"] = path[:-1], path[1:]
    ticks["ask"], ticks["bid"] = np.maximum(path[:-1], path[1:]) + 0.01, np.minimum(path[:-1], path[1:]) - 0.01
    return ticks


def scaled(ticks, rows, factor, fields=PRICES):
    for name in fields:
        ticks[name][rows] *= factor
    return ticks


def flatten(ticks, rows, price):
    for name in PRICES:
        ticks[name][rows] = price
    return ticks


def as_trades(bars):
    """Four to a bar, from its open to its close."""
    ticks = blank_ticks(4 * len(bars))
    ticks["ts"] = (bars["ts"][:, None] + np.arange(4) * 60 * SECOND).ravel()
    ticks["price"] = np.linspace(bars["open"], bars["price"], 4).T.ravel()
    ticks["size"], ticks["ask_size"] = 5, bars["ask_size"].repeat(4)
    return ticks


def run(ticks, settings=None):
    whole, pieces = (Rig(settings, closing_wait=600 * SECOND) for _ in range(2))
    whole.push(ticks).finish()
    for part in np.array_split(ticks, range(1, len(ticks), 3)):
        pieces.push(part)
    assert (pieces.finish().messages(), pieces.counts) == (whole.messages(), whole.counts)
    assert sum(whole.counts.values()) == len(ticks)
    return whole


def told(rig):
    return [event.event for event in rig.of(MarketEvent)]


def losses(rig):
    return np.array([bar.loss for bar in rig.of(Bar)])


def taught(rig):
    return rig.monitor.state.instruments[0].tail.window.view().rows()["loss"]


def breached(rig):
    return {(breach.bar.interval.day - OPEN // DAY) * SLOTS + breach.bar.interval.slot for breach in rig.of(Breach)}


def status(rig, index):
    return rig.of(Bar)[index].risk.models["historical"]


either_feed = pytest.mark.parametrize("feed", [np.copy, as_trades], ids=["candles", "trades"])


@either_feed
@pytest.mark.parametrize(
    ("stop", "resume"), [(AT - 5, AT), (3 * SLOTS - 6, 3 * SLOTS)], ids=["in the day", "overnight"]
)
def test_a_fall_across_a_halt_is_the_reopening_bars_loss_and_not_the_models(feed, stop, resume):
    bars = scaled(candles(), slice(resume, None), 0.5)
    rig = run(feed(np.delete(bars, range(stop, resume))))
    reopening = rig.of(Bar)[resume]
    assert (reopening.loss, reopening.gap) == (
        pytest.approx(np.log(bars["price"][stop - 1] / bars["price"][resume])),
        0,
    )
    assert (resume in breached(rig), told(rig), abs(taught(rig)).max() < 0.01) == (True, ["halt"], True)


def test_a_silence_with_an_ordinary_move_stays_a_gap():
    rig = run(np.delete(bars := candles(), range(AT - 5, AT)))
    assert (rig.of(Bar)[AT].gap, told(rig)) == (pytest.approx(np.log(bars["price"][AT - 6] / bars["open"][AT])), [])


@pytest.mark.parametrize(("factor", "split", "name"), [(0.85, 1, "gap"), (0.25, 1, "split"), (0.8, 1.25, "split")])
def test_a_large_overnight_move_is_named_and_is_no_bars_loss(factor, split, name):
    settings = replace(config(), actions=(Action(OPEN // DAY + 3, split),))
    rig = run(scaled(candles(), slice(3 * SLOTS, None), factor), settings)
    assert (told(rig), rig.of(MarketEvent)[0].move) == ([name], pytest.approx(-np.log(factor)))
    assert losses(rig) == pytest.approx(losses(run(candles())))


def test_a_day_locked_at_its_limit_is_a_breach_and_its_forecasts_are_not_ready():
    bars = candles(SLOTS * 5)
    flatten(bars, slice(3 * SLOTS, 4 * SLOTS), 0.95 * bars["price"][3 * SLOTS - 1])
    rig = run(scaled(bars, slice(4 * SLOTS, None), bars["price"][3 * SLOTS] / bars["open"][4 * SLOTS]))
    assert (losses(rig)[3 * SLOTS], 3 * SLOTS in breached(rig)) == (pytest.approx(-np.log(0.95)), True)
    assert {status(rig, 3 * SLOTS + n).status for n in range(1, SLOTS + 1)} == {"degraded"}
    assert (told(rig), status(rig, -1).status, len(taught(rig))) == (["locked"], "ready", 4 * SLOTS)


def test_a_limit_reached_in_the_day_locks_and_a_quiet_price_does_not():
    for factor, events in ((0.96, ["locked"]), (0.99, [])):
        rig = run(flatten(bars := candles(), slice(AT, None), factor * bars["price"][3 * SLOTS - 1]))
        assert (told(rig), status(rig, -1).status) == (events, "degraded" if events else "ready")


@pytest.mark.parametrize("factor", [0.01, 100, 10, 0.001])
def test_one_bar_in_another_unit_is_an_outlier(factor):
    rig = run(scaled(candles(), AT, factor))
    assert (rig.counts["outlier"], told(rig), np.nanmax(abs(losses(rig))) < 0.01) == (1, [], True)


@either_feed
@pytest.mark.parametrize("start", [AT, 3 * SLOTS])
def test_a_lasting_change_of_unit_is_named_and_is_no_loss(feed, start):
    rig, plain = run(feed(scaled(candles(), slice(start, None), 0.01))), run(feed(candles()))
    assert (told(rig), rig.of(MarketEvent)[0].move) == (["change_of_unit"], pytest.approx(np.log(100)))
    assert sum(np.nansum([bar.loss, bar.gap]) for bar in rig.of(Bar)) == pytest.approx(losses(plain).sum())
    assert all(0.9 < crossing.price / crossing.reference < 1.1 for crossing in rig.of(Crossing))


@pytest.mark.parametrize(
    ("row", "fields"),
    [(AT, PRICES), (AT, ["bid", "price"]), (AT, ["bid"]), (3 * SLOTS, PRICES), (3 * SLOTS - 1, PRICES)],
)
def test_a_wild_bar_that_does_not_last_never_reaches_the_models(row, fields):
    rig = run(scaled(candles(), row, 0.6, fields))
    window = rig.monitor.state.instruments[0].tail.window.view().rows()
    assert ("bad_print" in told(rig), abs(window["loss"]).max() < 0.01, window["span"].max() < 0.01) == (True,) * 3


@either_feed
def test_a_crash_that_lasts_breaches_at_once_and_reaches_the_models_a_bar_later(feed):
    rig = run(feed(scaled(candles(), slice(AT, None), 0.6)))
    assert (AT in breached(rig), "outlier" in rig.counts, told(rig)) == (True, False, [])
    assert [status(rig, AT + n).status for n in (1, 2)] == ["degraded", "ready"]
    assert taught(rig).sum() == pytest.approx(losses(rig).sum())


def test_a_fall_to_a_tenth_that_lasts_is_no_change_of_unit():
    rig = run(scaled(candles(), slice(AT, None), 0.1))
    assert (AT + 1 in breached(rig), losses(rig)[AT + 1]) == (True, pytest.approx(np.log(10), abs=0.01))


def test_a_crash_that_mostly_rebounds_is_still_learned():
    rig = run(scaled(scaled(candles(), slice(AT, None), 0.75), slice(AT + 1, None), 1.27))
    assert (told(rig), taught(rig).max()) == ([], losses(rig)[AT])


def test_a_late_first_price_ends_the_night_and_no_halt():
    rig = run(np.delete(scaled(candles(), slice(AT, None), 0.9), range(3 * SLOTS, AT)))
    assert (told(rig), abs(losses(rig)[AT]) < 0.01, rig.of(Bar)[AT].gap > 0.09) == (["gap"], True, True)


@either_feed
@pytest.mark.parametrize("start", [AT, 3 * SLOTS])
def test_no_loss_spans_two_contracts(feed, start):
    bars = scaled(candles(), slice(start, None), 0.96)
    bars["ask_size"] = 1 + (np.arange(len(bars)) >= start)
    rig = run(feed(bars))
    assert losses(rig) == pytest.approx(losses(run(feed(candles()))))
    assert (told(rig), rig.of(MarketEvent)[0].move) == (["roll"], pytest.approx(-np.log(0.96)))


def test_contracts_that_trade_side_by_side_are_not_rolls():
    near, far = candles(), scaled(candles(), slice(None), 1.05)
    near["ask_size"], far["ask_size"] = 1, 2
    rig = run(in_time_order(near, far))
    assert (rig.counts["other_contract"], losses(rig).tolist()) == (len(far), losses(run(near)).tolist())


def test_filler_is_an_empty_bar_only_where_there_is_volume():
    bars = flatten(candles(), [AT, AT + 1], candles()["price"][AT - 1])
    bars["size"][[AT, AT + 1]] = 0
    assert np.flatnonzero(np.isnan(losses(run(bars)))).tolist() == [AT, AT + 1]
    for none in (0, -1):
        bars["size"] = none
        assert losses(run(bars))[[AT, AT + 1]].tolist() == [0, 0]
    assert np.isnan(run(bars).of(Bar)[0].volume)


@pytest.mark.parametrize("length", [BAR, 3 * BAR])
def test_the_last_version_of_a_bar_counts_once(length):
    final, settings = candles(30), config(bars={"bar_ns": length})
    early = scaled(scaled(final.copy(), slice(None), 1.002), slice(None), 0.997, ["bid"])
    rig = run(in_time_order(early, final), settings)
    assert rig.counts == {"accepted": 30, "duplicate": 30}
    found, wanted = ([bar[2:13] for bar in each.of(Bar)] for each in (rig, run(final, settings)))
    np.testing.assert_array_equal(found, wanted)


def test_a_close_a_rounding_error_above_the_high_is_taken():
    bars = candles(2)
    bars["price"] = bars["ask"] * [1 + 1e-7, 1.001]
    rig = run(bars)
    assert (rig.counts, rig.of(Bar)[0].high) == ({"accepted": 1, "bad_bar": 1}, bars["price"][0])


def test_prints_of_no_size_count_only_where_none_has_one():
    rig = run(trades((1, 100.0, 0), (2, 100.05, 0)))
    assert (rig.of(Bar)[0].price, rig.of(Bar)[0].volume, rig.counts) == (100.05, 0, {"accepted": 2})
    assert run(trades((1, 100.0, 7), (2, 100.05, 0))).counts == {"accepted": 1, "non_positive": 1}


def test_a_closing_print_joins_the_last_bar_and_other_late_trades_do_not():
    ticks = trades((7190, 100.0), (7200.3, 100.02), (7320, 98.0, 9000), (7330, 97.0), (7900, 96.0))
    ticks["bid_size"][[2, 4]] = CLOSING_PRINT
    rig = run(ticks)
    assert [(bar.price, bar.volume) for bar in rig.of(Bar)] == [(98.0, 9100)]
    assert rig.counts == {"accepted": 2, "outside_hours": 3}


@pytest.mark.parametrize("later", [1, 2])
def test_a_bar_at_the_close_is_the_auction_unless_extended_hours_follow(later):
    bars = candles(SLOTS + later)
    bars["ts"] = OPEN + np.arange(len(bars)) * BAR
    last = run(bars).of(Bar)[SLOTS - 1]
    assert (last.price, last.volume) == ((bars["price"][SLOTS], 20) if later == 1 else (bars["price"][SLOTS - 1], 10))


@either_feed
def test_a_fall_through_zero_is_a_breach_and_log_losses_then_stop(feed):
    bars = candles()
    before = bars["price"][AT - 1]
    for name, price in zip(PRICES, (-20, -19, -31, -30), strict=True):
        bars[name][AT : AT + 6] = price
    rig = run(feed(bars))
    assert (AT in breached(rig), losses(rig)[AT]) == (True, pytest.approx(1 + 30 / before))
    assert (status(rig, AT + 1).status, told(rig)) == ("stale", ["below_zero"])
    assert "log losses no longer apply" in status(rig, AT + 5).reason
    assert (status(rig, -1).status, abs(taught(rig)).max() < 0.01) == ("ready", True)


def test_negative_numbers_that_mean_no_price_are_no_fall():
    ticks = join_ticks(
        [trades((1, 50.0), (2, -999), (3, -999), (4, 50.01), (5, -50.0), (6, -50.01)), quotes((7, -1, -1))]
    )
    rig = run(ticks)
    assert (rig.counts, told(rig), rig.of(Bar)[0].price) == ({"accepted": 2, "non_positive": 5}, [], 50.01)
