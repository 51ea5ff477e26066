"""Each kind of untidy feed, through the real shard on a simulated clock. Bars are 2 s and samples 1 s."""

import dataclasses

import pandas as pd
import pytest

from operators.market.ticks import SECOND
from tests.stream.live import simulation as sim
from tests.stream.live.simulation import TOPICS, Sent, Simulation, seconds, ticks

PLAN = sim.plan()


@pytest.fixture(scope="module")
def warm():
    return sim.warm(PLAN)


def busy(end, start=0, **options):
    return [sent for topic in TOPICS for sent in ticks(topic, start, end, 10, **options)]


def statuses(run):
    return {run.status(kind, symbol) for kind in ("risk", "spread") for symbol in "AB"}


def falls_told(run):
    return {(m["symbol"], m["replayed"]) for m in run.of("breach") if m["loss"] > 0.025}


@pytest.mark.parametrize("lead", [15, 50, 4 * 3600])
@pytest.mark.parametrize("record_too", [False, True])
def test_stamps_in_the_future_move_no_time_however_many_come(warm, lead, record_too):
    ahead = sim.skew(ticks("quotes", 5, 6, 10, seed=1), lead)
    bad = [dataclasses.replace(s, good=False, written=s.written if record_too else s.made) for s in ahead]
    run = Simulation(PLAN, busy(20) + bad, checkpoint=warm).run(20)
    assert run.rejected() == {"future": len(bad)}
    assert max(seconds(bar["end"]) for bar in run.of("bar")) <= 20
    assert statuses(run) == {"ready"}


def test_a_backlog_is_judged_by_its_records_times(warm):
    bad = [dataclasses.replace(s, good=False, stamp=s.stamp + 50) for s in ticks("quotes", 5, 6, 2, seed=1)]
    run = Simulation(PLAN, busy(100) + bad, now=99, checkpoint=warm).run(100)
    assert run.rejected() == {"future": len(bad)}


def test_a_state_whose_time_ran_ahead_heals_and_keeps_its_models(warm):
    run = Simulation(PLAN, busy(-3590, start=-3600), now=-3600, checkpoint=warm).run(-3590)
    assert run.vitals.incidents == {"time_rewound": 1}
    assert set(run.rejected()) == {"future"}  # Those that waited in the checkpoint.
    assert run.shard.counts()["accepted"] > 380
    assert run.status("risk", "A") == "ready"
    assert -3594 <= seconds(run.of("bar")[-1]["end"]) <= -3590


@pytest.mark.parametrize("topics", [TOPICS, TOPICS[:1], TOPICS[1:]])
@pytest.mark.parametrize("length", [12, 60, 118])
def test_a_stall_loses_nothing_and_nothing_is_ready_in_it(warm, topics, length):
    feed = busy(15 + length + 5, falls=[("A", 20)])
    sim.stall([sent for sent in feed if sent.topic in topics], 15, 15 + length)
    run = Simulation(PLAN, feed, checkpoint=warm, poll=0.5).run(25)
    assert (statuses(run), run.problems()) == ({"stale"}, {"feed_stalled"})
    run.run(15 + length + 5)
    assert (statuses(run), run.problems(), run.lost()) == ({"ready"}, set(), [])
    assert falls_told(run) == {("A", length > 70)}
    acted_on = [m for m in run.of("spread") if m["status"] == "ready" or m["action"] == "trade"]
    assert 0 < max(message["age"] for message in acted_on) < 5


def test_past_max_stall_bars_close_and_what_comes_later_is_counted(warm):
    run = Simulation(sim.plan(max_stall="20s"), sim.stall(busy(70), 10, 60), checkpoint=warm, poll=0.5).run(59)
    assert statuses(run) == {"stale"}
    assert seconds(run.of("bar")[-1]["end"]) > 50
    run.run(70)
    assert set(run.rejected()) == {"late"}
    assert all(sent.made < 60 for sent, _ in run.lost())
    assert statuses(run) == {"ready"}


STEADY = {
    "thin trades, late": lambda: ticks("quotes", 0, 200, 10) + sim.delay(ticks("trades", 0, 200, 0.25), 8),
    "a fast clock": lambda: sim.skew(ticks("quotes", 0, 200, 10), 2) + ticks("trades", 0, 200, 0.25),
    "a slow clock": lambda: ticks("quotes", 0, 200, 10) + sim.skew(ticks("trades", 0, 200, 10), -5),
    "busy trades, late": lambda: ticks("quotes", 0, 200, 10) + sim.delay(ticks("trades", 0, 200, 10), 8),
    "quotes, very late": lambda: sim.delay(ticks("quotes", 0, 200, 10), 25) + ticks("trades", 0, 200, 10),
    "transactions": lambda: sim.commit(busy(200), 1.3),
    "long transactions": lambda: sim.commit(ticks("quotes", 0, 200, 10), 6) + ticks("trades", 0, 200, 10),
    "one symbol, late": lambda: busy(200, symbols="A") + sim.delay(busy(200, symbols="B"), 4),
}


@pytest.mark.parametrize("name", STEADY)
def test_a_steady_lag_costs_no_ticks_once_it_has_shown(name):
    run = Simulation(PLAN, feed := STEADY[name](), poll=0.5).run(200)
    for topic in TOPICS:
        lost = [sent for sent, _ in run.lost() if sent.topic == topic and (sent.made > 25 or "very" not in name)]
        assert len(lost) < sum(sent.topic == topic for sent in feed) / 100
    assert run.problems() == set()


def test_each_feeds_delay_is_reported(warm):
    feed = sim.skew(ticks("quotes", 0, 30, 10), 2) + sim.delay(ticks("trades", 0, 30, 10), 8)
    run = Simulation(PLAN, feed, checkpoint=warm).run(30)
    run.problems()
    assert {feed.topic: feed.delay for feed in run.vitals.feeds} == pytest.approx({"quotes": -2, "trades": 8}, abs=0.3)
    assert run.of("spread")[-1]["age"] == pytest.approx(8.4, abs=0.4)


def test_a_symbol_that_runs_minutes_behind_is_named():
    run = Simulation(PLAN, busy(20, symbols="A") + sim.skew(busy(20, symbols="B"), -900)).run(20)
    assert "symbol_rejected" in run.problems()
    assert run.vitals.problems["symbol_rejected"].startswith("B is losing")
    assert {sent.symbol for sent, _ in run.lost()} == {"B"}


@pytest.mark.parametrize(("declared", "replayed"), [("0s", True), ("15m", False)])
def test_an_old_feed_is_replayed_unless_its_delay_is_declared(declared, replayed):
    run = Simulation(sim.plan(feed_delay=declared), sim.skew(busy(70), -900), poll=0.5).run(70)
    assert {message["replayed"] for message in run.of("risk")} == {replayed}
    assert statuses(run) == {"stale" if replayed else "ready"}
    assert run.problems() == ({"feed_old"} if replayed else set())
    assert all("feed_delay" in problem for problem in run.vitals.problems.values())
    assert not run.lost()


@pytest.mark.parametrize(("speed", "lag", "stall"), [(50, 0, 0), (150, 4, 12), (20, 3, 30)])
def test_a_file_that_is_played_fast_up_to_the_present_loses_nothing(speed, lag, stall):
    """As `produce --now --speed`, with the quotes through a second producer. Each partition has its own batches."""
    feed = [sent for topic in TOPICS for sent in ticks(topic, 30 - 30 * speed, 30, 1)]
    for sent in feed:
        sent.partition, sent.written = (
            "AB".index(sent.symbol),
            30 + (sent.made - 30) / speed + lag * (sent.topic == "quotes"),
        )
        sent.readable = sent.written + -sent.written % (0.07 + 0.1 * sent.partition)
    sim.stall([sent for sent in feed if sent.topic == "quotes"], 9, 9 + stall)
    run = Simulation(sim.plan(bar="60s", sample="5s"), feed, poll=0.05).run(45)
    assert not run.lost()
    assert run.shard.counts()["accepted"] > 0.99 * len(feed)


def test_a_fall_during_a_short_pause_of_the_monitor_is_live(warm):
    run = Simulation(PLAN, busy(20, falls=[("B", 7)]), checkpoint=warm).run(5)
    run.now = 12
    assert (falls_told(run.run(20)), run.lost()) == ({("B", False)}, [])


@pytest.mark.parametrize(("hours", "dead"), [("09:00-12:00", True), ("09:00-10:05", False)])
def test_a_feed_that_is_dead_after_a_night_is_a_problem_only_in_hours(hours, dead):
    plan, today = sim.plan(hours=hours, timezone="UTC"), 86_400 + 600
    run = Simulation(plan, [], now=today, checkpoint=sim.warm(plan), poll=1)
    run.run(today + 59, run.problems)
    assert bool(run.problems()) == dead
    assert (run.board.seconds_to_open(plan.config("A")) == 0) == dead
    assert run.status("risk", "A") == "stale"


def test_a_feed_that_has_never_had_a_tick_is_dead_within_a_minute():
    run = Simulation(PLAN, [], poll=1)
    assert run.run(59, run.problems).problems() == {"feed_dead"}


def test_one_silent_symbol_is_stale_alone(warm):
    run = Simulation(PLAN, busy(25, symbols="A") + busy(15, symbols="B"), checkpoint=warm).run(25)
    assert [run.status(kind, symbol) for symbol in "AB" for kind in ("risk", "spread")] == 2 * ["ready"] + 2 * ["stale"]


def test_heartbeats_vouch_for_a_silence(warm):
    beats = [Sent(topic, "", t, 0, t, t, t) for topic in TOPICS for t in range(40)]
    run = Simulation(sim.plan(max_gap_bars=50), busy(10) + beats, checkpoint=warm).run(39)
    assert (run.problems(), run.status("risk", "A")) == (set(), "ready")
    assert seconds(run.of("bar")[-1]["end"]) >= 36


def test_the_close_is_no_stall():
    plan = sim.plan(hours="09:00-10:01", timezone="UTC")
    run = Simulation(plan, busy(60), checkpoint=sim.warm(plan), poll=0.5).run(63)
    assert seconds(run.of("bar")[-1]["end"]) == 60
    assert (run.run(200).problems(), run.status("risk", "A")) == (set(), "ready")


def test_the_last_bar_waits_for_the_closing_auction_and_nothing_goes_stale():
    class ClosingPrint(Sent):
        def value(self):
            return super().value()[:-1] + b',"conditions":"6"}'

    plan = sim.plan(hours="09:00-10:01", timezone="UTC", closing_wait="20s")
    feed = [*busy(60), ClosingPrint("trades", "A", 75, 99.5, 75, 75, 75), Sent("trades", "A", 76, 99, 76, 76, 76)]
    run = Simulation(plan, feed, checkpoint=sim.warm(plan), poll=0.5).run(82)
    last = [bar for bar in run.of("bar") if bar["symbol"] == "A"][-1]
    assert (seconds(last["end"]), last["price"]) == (60, 99.5)
    assert "stale" not in {risk["status"] for risk in run.of("risk") if seconds(risk["end"]) >= 60}


def test_a_thin_stocks_silences_raise_nothing_and_hold_up_no_bar(market_data):
    """Three days of SPINNEYS, which has 90 trades a day, as they came."""
    start, feed = pd.Timestamp("2025-06-16T06:00Z").value, []
    for topic, column in (("trades", "price"), ("quotes", "bid")):
        rows = pd.read_parquet(market_data / f"uae/SPINNEYS.{topic}.parquet")
        times = (rows["ts"].dt.as_unit("ns").astype("int64") - sim.OPEN) / SECOND
        wanted = times.between(seconds(start), seconds(start) + 3 * 86_400)
        prices = rows[column].where(rows[column] > 0).ffill().bfill()
        feed += [
            Sent(topic, "S", t, p, t, t + 0.1, t + 0.1) for t, p in zip(times[wanted], prices[wanted], strict=True)
        ]
    plan = sim.plan(bar="5m", sample="60s", hours="10:00-14:45", timezone="Asia/Dubai")
    run, problems = Simulation(plan, feed, now=seconds(start), poll=2), set()
    for day in range(3):
        run.now = seconds(start) + day * 86_400 - 10
        for minute in range(290):
            problems |= run.run(seconds(start) + day * 86_400 + 60 * minute).problems()
    assert problems == set()
    assert len(bars := run.of("bar")) >= 3 * 57 - 1
    assert max(bar["age"] for bar in bars) < 10
