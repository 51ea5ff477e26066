import numpy as np
import pytest

from operators.config import SpreadConfig
from operators.events import Bar, Dropped, SpreadBlock
from operators.market import intervals as market
from tests.markets import Rig, config, in_time_order, quotes, trades

CALM = [(i, 50 + 0.01 * (i % 3)) for i in range(30)]


@pytest.mark.parametrize(
    ("tick", "reason"),
    [
        (trades((40, np.nan)), "non_finite"),
        (trades((40, 50, np.inf)), "non_finite"),
        (trades((40, -1)), "non_positive"),
        (trades((40, 50, 0)), "non_positive"),
        (trades((40, 1e300)), "out_of_range"),
        (quotes((40, 50.02, 50.01)), "crossed"),
        (quotes((40, -1, 50)), "non_positive"),
        (quotes((40, None, None)), "empty_quote"),
    ],
)
def test_a_bad_value_is_counted_and_changes_nothing(tick, reason):
    rig = Rig().push(trades(*CALM)).push(tick).finish()
    assert rig.counts == {"accepted": 30, reason: 1}
    assert rig.messages() == Rig().push(trades(*CALM)).finish().messages()
    assert rig.of(Dropped)[0].ticks["ts"] == tick["ts"]


@pytest.mark.parametrize("bad", [5, 49, 51, 500])
def test_a_lone_bad_print_is_dropped(bad):
    rig = Rig().push(trades(*CALM, (40, bad), (41, 50.01))).finish()
    (bar,) = rig.of(Bar)
    assert (bar.low, bar.high, rig.counts["outlier"]) == (50, 50.02, 1)


def test_a_real_jump_is_followed_with_nothing_lost():
    rig = Rig().push(trades(*CALM, (40, 45), (41, 45.05), (42, 44.98))).finish()
    assert (rig.of(Bar)[0].close, rig.counts) == (44.98, {"accepted": 33})


def test_a_crash_is_followed_print_by_print():
    rig = Rig().push(trades(*CALM, *[(40 + i, 50 * 0.99 ** (i + 1)) for i in range(20)])).finish()
    assert (rig.of(Bar)[0].close, rig.counts) == (pytest.approx(50 * 0.99**20), {"accepted": 50})


def test_a_stray_print_at_the_old_level_is_dropped_after_a_jump():
    rig = Rig().push(trades(*CALM, (40, 45), (41, 45), (42, 45.01), (43, 50), (44, 45))).finish()
    assert rig.counts["outlier"] == 1


def test_two_bad_prints_in_opposite_directions_do_not_vouch_for_each_other():
    assert Rig().push(trades(*CALM, (40, 40), (41, 60), (42, 50))).finish().counts["outlier"] == 2


def test_a_jump_on_the_last_print_counts_in_this_bar_only_if_the_book_agrees():
    jump = trades(*CALM, (299, 45), (301, 45))
    alone = Rig().push(jump).finish().of(Bar)
    vouched = Rig().push(in_time_order(jump, quotes((298, 45, 45.02)))).finish().of(Bar)
    assert [bar.close for bar in alone] == [50.02, 45]
    assert [bar.close for bar in vouched] == [45, 45]


def test_a_coarse_tick_is_no_outlier():
    bounce = [(i, 1.31 if i % 25 == 24 else 1.30) for i in range(100)]
    assert Rig().push(trades(*bounce)).finish().counts == {"accepted": 100}


def test_a_bad_mid_is_dropped_too():
    book = [(i, 50 + 0.01 * (i % 2), 50.03) for i in range(30)]
    rig = Rig().push(quotes(*book, (40, 40, 40.03), (41, 50, 50.03))).finish()
    assert (rig.of(Bar)[0].low, rig.counts["outlier"]) == (50.015, 1)


def test_samples_say_why_they_are_not_valid():
    settings = config(spread=SpreadConfig(tick_size=0.01), bars={"stale_after_ns": 12 * 10**9})
    rig = Rig(settings).push(
        quotes((1, 10, None), (6, None, 10.02), (11, 10.02, None), (16, 10.01, None), (31, 10, None))
    )
    readings = np.concatenate([block.readings for block in rig.of(SpreadBlock)])
    valid = market.VALID
    assert readings["state"].tolist() == [market.ONE_SIDED, valid, market.CROSSED, valid, valid, market.OLD_QUOTE]
    assert readings["actual"][readings["state"] == valid].tolist() == [2, 1, 1]


@pytest.mark.parametrize("side", ["bid", "ask"])
def test_an_emptied_side_has_no_spread_until_it_returns(side):
    ticks = quotes(*[(second, 50, 50.02) for second in range(1, 60, 5)])
    ticks[side][4:8] = ticks[f"{side}_size"][4:8] = 0
    rig = Rig(config(spread=SpreadConfig())).push(ticks).finish()
    states = np.concatenate([block.readings["state"] for block in rig.of(SpreadBlock)])
    assert states[:12].tolist() == [market.VALID] * 4 + [market.ONE_SIDED] * 4 + [market.VALID] * 4
    assert (rig.counts, rig.of(Bar)[0].low) == ({"accepted": 12}, pytest.approx(50.01))
