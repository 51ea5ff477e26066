"""Event time: ordering, lateness, stamps in the future, and gaps."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as trials
from hypothesis import strategies as st

from operators.config import SpreadConfig
from operators.events import Bar, Risk, SpreadBlock, StatusChange
from operators.market.calendar import DAY, Calendar
from operators.market.ticks import QUOTE, SECOND, Symbols
from stream.checkpoints import codec
from stream.runtime.simulator import Market
from tests.markets import BAR, OPEN, Rig, config, in_time_order, quotes, trades

EVERY_MINUTE = [(60 * i, 10) for i in range(5)]


def disordered(seed, bars):
    """Three symbols, with ticks that step back by up to eight seconds, bad values, bad prints and a stray stamp."""
    rng = np.random.default_rng(seed)
    ticks = Market(Symbols(), OPEN - 2 * BAR, "ABC", trades_per_bar=12, seed=seed).until(OPEN + bars * BAR).copy()
    ticks["ts"] -= (rng.random(len(ticks)) < 0.1) * rng.integers(0, 8 * SECOND, len(ticks))
    ticks["price"] *= rng.choice([1, 0, 1.3], len(ticks), p=[0.96, 0.02, 0.02])
    ticks["ts"][len(ticks) // 2] += 400 * DAY
    return ticks


def lanes(ticks):
    return [ticks[ticks["kind"] == QUOTE], ticks[ticks["kind"] != QUOTE]]


def verdicts(rig):
    """With ticks out of order, which one a warning names may depend on what had been read. That it came does not."""
    return {key: None if key.startswith("warning") else value for key, value in rig.messages().items()}, rig.counts


@trials(max_examples=14)
@given(seed=st.integers(0, 99), splits=st.integers(0, 999), restore=st.booleans())
def test_batch_boundaries_interleaving_and_restores_change_nothing(seed, splits, restore):
    cuts = random.Random(splits)
    settings = config(
        spread=SpreadConfig(models=("desk", "random_walk")), bars={"calendar": Calendar(hours="10:00-13:00")}
    )
    ticks, whole, split = disordered(seed, 40), Rig(settings, lanes=2), Rig(settings, lanes=2)
    for lane, own in enumerate(lanes(ticks)):
        whole.push(own, lane)
    rest = lanes(ticks)
    while any(map(len, rest)):
        lane, count = cuts.randrange(2), cuts.choice([1, 2, 30, 500])
        split.push(rest[lane][:count], lane)
        rest[lane] = rest[lane][count:]
        if restore and count == 500:
            events, split = split.events, Rig(settings, state=codec.decode(codec.encode(split.monitor.state)))
            split.events = events
    assert verdicts(split.finish()) == verdicts(whole.finish())
    assert sum(whole.counts.values()) == len(ticks)
    assert whole.counts.keys() >= {"accepted", "late", "outlier", "non_positive", "future", "outside_hours"}


@given(st.lists(st.integers(0, 7200 * SECOND - 1), min_size=1, max_size=60))
def test_each_tick_lands_in_exactly_one_bar(offsets):
    ticks = trades(*[(0, 10)] * len(offsets))
    ticks["ts"] += np.sort(offsets)
    bars = Rig().push(ticks).finish().of(Bar)
    assert {bar.interval.slot: bar.trades for bar in bars if bar.trades} == dict(
        zip(*np.unique(np.array(offsets) // BAR, return_counts=True), strict=True)
    )


def test_a_tick_on_the_boundary_belongs_to_the_next_bar():
    bars = Rig().push(trades((299.999999999, 10), (300, 10.01))).finish().of(Bar)
    assert [bar.close for bar in bars] == [10, 10.01]


def test_a_bar_waits_out_the_grace_and_no_longer():
    rig = Rig().push(trades(*EVERY_MINUTE, (300.2, 10), (299.9, 10.01)))
    assert not rig.of(Bar)
    assert [bar.close for bar in rig.push(trades((300.26, 10))).of(Bar)] == [10.01]


def test_a_tick_is_late_only_once_its_bar_is_published():
    rig = Rig().push(trades(*EVERY_MINUTE, (290, 10.01), (100, 10.02), (301, 10), (295, 10.03), (302, 10))).finish()
    first = rig.of(Bar)[0]
    assert (first.high, first.close, rig.counts) == (10.02, 10.01, {"accepted": 9, "late": 1})


def test_a_late_quote_leaves_its_sample_alone_and_corrects_the_next():
    rig = Rig(config(spread=SpreadConfig(tick_size=0.01)))
    rig.push(quotes((1, 10, 10.01), (6, 10, None), (4, None, 10.05), (11, 10, None)))
    assert [actual for block in rig.of(SpreadBlock) for actual in block.readings["actual"]] == [1, 5]
    assert rig.counts["late"] == 1


def test_the_slower_topic_holds_the_bar_open():
    rig = Rig(lanes=2).push(trades(*EVERY_MINUTE, (310, 10), (311, 10)), 1).push(quotes((1, 9, 11), (2, 9, 11)), 0)
    assert not rig.of(Bar)
    assert len(rig.push(quotes((305, 9, 11), (306, 9, 11)), 0).of(Bar)) == 1


def test_a_busy_symbol_closes_a_quiet_one():
    ticks = in_time_order(trades((1, 10)), trades(*EVERY_MINUTE, (300, 10), (301, 10), symbol=1))
    assert {bar.symbol for bar in Rig().push(ticks).of(Bar)} == {"A", "B"}


@pytest.mark.parametrize("place", [0, 2, 5])
def test_one_tick_from_the_future_does_not_move_time(place):
    rows = list(EVERY_MINUTE)
    rows.insert(place, (3e7, 10))
    rig = Rig()
    for row in rows:
        rig.push(trades(row))
    assert not rig.of(Bar)
    assert (len(rig.finish().of(Bar)), rig.counts) == (1, {"accepted": 5, "future": 1})


def test_a_short_gap_is_bridged_and_a_halt_starts_again():
    rig = Rig(config(bars={"outlier_floor": 1})).push(trades((1, 10), (1201, 9), (2701, 8), (2702, 7.9))).finish()
    losses = [bar.loss for bar in rig.of(Bar)]
    np.testing.assert_allclose(losses, [0, *[np.nan] * 3, np.log(10 / 9), *[np.nan] * 4, np.log(8 / 7.9)])
    assert rig.of(Bar)[-1].gap == pytest.approx(np.log(9 / 8))
    assert [change.status for change in rig.of(StatusChange)] == ["warming", "stale", "degraded"]


def test_the_overnight_gap_is_no_part_of_the_first_loss():
    tomorrow = DAY / SECOND
    rig = Rig().push(trades((7199, 10), (tomorrow + 1, 9), (tomorrow + 2, 9), (tomorrow + 9, 8.99))).finish()
    bar = rig.of(Bar)[-1]
    assert (bar.interval.slot, bar.opening) == (0, True)
    assert (bar.gap, bar.loss) == pytest.approx((np.log(10 / 9), np.log(9 / 8.99)))
    assert np.isnan(bar.risk.reference)


def test_a_market_that_never_closes_has_no_gap_at_midnight():
    rig = Rig(config(bars={"calendar": Calendar()})).push(trades((14 * 3600 - 1, 10), (14 * 3600 + 1, 9.99))).finish()
    assert rig.of(Bar)[-1].loss == pytest.approx(np.log(10 / 9.99))


def test_a_symbol_that_stays_silent_goes_dormant_and_wakes():
    year = 364 * DAY / SECOND
    rig = Rig().push(trades((1, 10), (year + 1, 10), (year + 2, 10))).finish()
    assert len(rig.of(Bar)) == 1 + 5 * 24 + 1
    assert rig.of(Risk)[-2].interval.start == OPEN + 364 * DAY
