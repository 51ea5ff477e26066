import copy
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from estimators.spillover.realised import realised_kernel
from operators.basket.tracker import Basket
from operators.market.intervals import MemberBar
from operators.market.ticks import NEVER
from operators.refits import FitReport, FitResult, Refits
from stream.messages.spillover import spillover_message
from tests.baskets import BAR, MEMBERS, SLOTS, advance, bars_of, config, interval, intervals, replay, volatilities

VALUES = 1e-3 * volatilities(6 * SLOTS)


def messages(events):
    return [spillover_message(event) for event in events]


def loaded(bars, **changes):
    basket = Basket(config(**changes))
    for bar in bars:
        basket.add(bar)
    return basket


def test_it_warms_up_and_a_fit_takes_effect_after_its_lag():
    events = advance(loaded(bars_of(VALUES), first_fit=110, refit_lag_ns=3 * BAR, refit_days=2), Refits(), NEVER)
    closed = intervals(events)
    assert [event.forecast.status for event in closed] == ["warming"] * 113 + ["ready"] * 127
    assert closed[50].forecast.reason == "50 of the 110 intervals that the first fit needs"
    assert np.isnan(closed[112].forecast.mu).all()
    reports = [event for event in events if isinstance(event, FitReport)]
    assert [(report.cause, report.asked, report.time) for report in reports] == [
        ("first", closed[109].end, closed[112].end),
        ("schedule", closed[160].end, closed[163].end),
    ]
    for before, after in itertools.pairwise(closed):
        np.testing.assert_array_equal(before.next.mu, after.forecast.mu)


def test_it_finds_a_planted_spillover_under_a_shared_daily_profile():
    shape = np.tile(1 + 3 * np.exp(-np.arange(SLOTS) / 2), 30)[:, None]
    last = replay(bars_of(volatilities(30 * SLOTS) * shape * [1e-3, 5e-3, 1e-4]), first_fit=1000, window=1500)[-160:]
    link = last[-1].network.links[0]
    assert (link.source, link.target) == ("A", "B")
    assert link.weight == pytest.approx(0.3, abs=0.1)
    errors = np.array([event.actual / event.forecast.mu for event in last])
    assert errors.mean(axis=0) == pytest.approx(1, abs=0.1)
    assert errors[::SLOTS].mean() == pytest.approx(1, abs=0.3)  # at the open, four times the rest


@pytest.mark.parametrize(("every", "lunch"), [(1, 0), (3, 0), (3, 12 * BAR)])
def test_neither_interleaving_nor_repeats_nor_restores_change_the_results(every, lunch):
    rng = np.random.default_rng(0)
    values = 1e-3 * volatilities(6 * SLOTS if every == 1 else 11 * SLOTS)
    bars = [bar for bar in bars_of(values, lunch) if rng.random() > 0.1 or bar.interval.slot == SLOTS - 1]
    queues = [[bar for bar in bars if bar.symbol == member] for member in MEMBERS]
    basket, refits, events, repeats = Basket(config(every=every)), Refits(), [], 0
    while any(queues):
        queue = queues[rng.integers(3)]
        burst = [queue.pop(0) for _ in range(min(len(queue), rng.integers(1, 30)))]
        for bar in burst + burst[-2:]:
            basket.add(bar)
        repeats += len(burst[-2:])
        events += advance(basket, refits, basket.ready_until() - int(rng.integers(0, 8)) * BAR)
        basket, refits = copy.deepcopy((basket, refits))
    events += advance(basket, refits, NEVER)
    assert messages(intervals(events)) == messages(replay(bars, every=every))
    assert events[-1].forecast.status != "warming"
    assert basket.ignored == {"duplicate": repeats, "late": 0, "not_a_member": 0}


def test_the_future_does_not_change_the_past():
    changed = VALUES.copy()
    changed[200:] *= 5
    for before, after in zip(replay(bars_of(VALUES))[:201], replay(bars_of(changed)), strict=False):
        np.testing.assert_array_equal(before.forecast.mu, after.forecast.mu)


def test_missing_members_are_named_and_the_rest_go_on():
    values = VALUES.copy()
    values[200, :2], values[210] = (0.0, np.nan), np.nan
    bars = bars_of(values)
    del bars[3 * 205 + 2]
    events = replay(bars)
    assert events[200].missing == ("no_move", "no_price", None)
    assert events[205].missing == (None, None, "no_bar")
    assert (events[200].next.status, events[201].next.status) == ("degraded", "ready")
    assert events[200].next.reason.endswith("A, B")
    assert events[210].next.status == "stale"
    assert all((event.forecast.mu > 0).all() for event in events[130:])


def test_a_member_that_never_reports_is_left_out():
    last = replay([bar for bar in bars_of(VALUES) if bar.symbol != "C"])[-1]
    assert last.forecast.status == "degraded"
    assert last.forecast.reason == "C is left out: it has 0 of the 100 observations that it needs"
    assert np.isnan(last.forecast.mu).tolist() == [False, False, True]


def test_an_empty_day_feeds_nothing_whether_or_not_its_bars_come():
    values = VALUES.copy()
    values[160:200] = np.nan
    bars = bars_of(values)
    with_bars, without = replay(bars), replay([bar for bar in bars if not math.isnan(bar.volatility)])
    assert len(with_bars) == len(without) + SLOTS
    np.testing.assert_array_equal(*([event.forecast.mu for event in run[-SLOTS:]] for run in (with_bars, without)))


def test_late_bars_and_strangers_are_counted():
    a, b, c = bars_of(VALUES[:1])
    basket = loaded([a, b, a._replace(symbol="Z")])
    assert basket.ready_until() < a.interval.start
    assert basket.advance(a.interval.end - 1, Refits()) == []
    assert len(basket.advance(a.interval.end, Refits())) == 1
    basket.add(c)
    assert basket.ignored == {"duplicate": 0, "late": 1, "not_a_member": 1}
    assert basket.ready_until() == c.interval.end
    assert not basket.pending()


def test_waiting_stops_at_a_fit_that_is_due_and_not_waiting_reports_the_delay():
    basket, refits = loaded(bars_of(VALUES)), Refits()
    assert len(basket.advance(NEVER, refits, wait=True)) == 120
    assert basket.pending()
    assert basket.advance(interval(3, 4).end, refits)[-1].next.reason == "waiting for the first fit"
    (request,) = refits.take_requests()
    refits.deliver(request, FitResult(request.job.run()))
    report, event = basket.advance(interval(3, 5).end, refits)
    assert report.delayed
    assert event.next.status == "ready"


def test_a_failed_refit_leaves_the_old_fit_standing():
    basket, refits = loaded(bars_of(VALUES)), Refits()
    advance(basket, refits, interval(3, SLOTS - 1).end)
    basket.advance(NEVER, refits, wait=True)
    refits.deliver(*refits.take_requests(), FitResult(None, "timeout"))
    report, event, *_ = basket.advance(NEVER, refits, wait=True)
    assert (report.outcome, report.diagnostics) == ("timeout", None)
    assert (event.next.status, event.next.reason) == ("degraded", "the last refit failed: timeout")
    assert (event.next.mu > 0).all()


def test_a_flat_basket_says_why_it_is_still_warming():
    last = replay(bars_of(np.full((200, 3), 1e-3)))[-1]
    assert last.forecast.status == "warming"
    assert "never changes" in last.forecast.reason


def test_longer_intervals_add_variances_and_end_with_the_day():
    events = replay(bars_of(VALUES[:SLOTS]), every=6)
    np.testing.assert_allclose(events[0].actual, np.linalg.norm(VALUES[:6], axis=0))
    assert (events[-1].start, events[-1].end) == (interval(0, 36).start, interval(0, 39).end)


def test_a_day_is_the_realised_kernel_and_does_not_close_at_lunch():
    bars = bars_of(VALUES[:SLOTS], lunch=40 * BAR)
    basket = loaded(bars[:12], every="day")
    assert not basket.pending(bars[12].interval.start)
    for bar in bars[12:]:
        basket.add(bar)
    (event,) = basket.advance(basket.ready_until(), Refits())
    assert (event.start, event.end) == (bars[0].interval.start, bars[-1].interval.end)
    assert event.actual[1] == realised_kernel(np.array([bar.loss for bar in bars[1::3]]))


def test_a_day_waits_for_a_member_that_opens_after_the_others_close():
    def later(bar):
        shift = 150 * BAR * (bar.symbol == "C")
        return bar._replace(
            interval=replace(bar.interval, start=bar.interval.start + shift, end=bar.interval.end + shift)
        )

    bars = sorted(map(later, bars_of(VALUES)), key=lambda bar: bar.interval.end)
    basket, events = Basket(config(every="day")), []
    for bar in bars:
        basket.add(bar)
        events += basket.advance(bar.interval.end - 1, Refits())
    assert [event.missing for event in events] == [(None, None, None)] * 5
    assert messages(events) == messages(replay(bars, every="day")[:5])


def test_daily_forecasts_are_in_units_of_the_day():
    rng = np.random.default_rng(0)
    bars = [
        MemberBar(member, interval(day, slot, 8), math.nan, 1e-3 * volatility * rng.standard_normal())
        for day, row in enumerate(volatilities(200))
        for member, volatility in zip(MEMBERS, row, strict=True)
        for slot in range(8)
    ]
    events = replay(bars, every="day", refit_days=50)[125:]
    assert np.mean([event.actual / event.forecast.mu for event in events]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"members": tuple(map(str, range(21)))}, "from 2 to 20 members, not 21"),
        ({"members": ("A",)}, "not 1"),
        ({"members": ("A", "B", "A")}, "repeats A"),
        ({"every": 0}, "every must be"),
        ({"every": "week"}, "every must be"),
        ({"first_fit": 400}, "the window of 300"),
        ({"refit_days": 0}, "a day apart"),
        ({"model": "garch"}, "unknown spillover model"),
        ({"options": {"colour": 1}}, "colour"),
        ({"model": "vmem_trend", "options": {"holdout": 0.9}}, "holdout"),
        ({"options": {"criterion": "best"}}, "criterion"),
    ],
)
def test_bad_settings_are_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=f"basket 'abc': .*{message}"):
        config(**changes)
