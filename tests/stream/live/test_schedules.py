"""Live time as a property: seeded schedules of faults, through the real shard on a simulated clock."""

import dataclasses
import random
from collections import Counter

import pytest

from tests.stream.live import simulation as sim
from tests.stream.live.simulation import TOPICS, Simulation, seconds

SCHEDULES, RATE, POLL, BAR = 1_000, 3, 1.0, 10
PLAN = sim.plan(bar=f"{BAR}s", sample="2s")
SILENCE = 10
"""By then, a busy feed's forecasts are stale."""


@dataclasses.dataclass
class Schedule:
    feed: list
    end: float
    fall: tuple
    restart: tuple | None
    """When it checkpoints, when it is killed, and when it is back."""
    usual: float
    """The most by which a tick is usually behind the wall clock, or waits for it."""


def draw(seed):
    rng = random.Random(seed)
    sometimes = lambda chance=0.3: rng.random() < chance  # noqa: E731
    held = (began := rng.uniform(12, 20), began + rng.choice([3, 8, 15, 30, 100]) * rng.random() ** 0.5)
    stalled = rng.choice([(), (), TOPICS, TOPICS[:1], TOPICS[1:]])
    length = max(held[1] if stalled else 0, 20) + 2
    fall = rng.choice("AB"), rng.uniform(*held) if stalled else rng.uniform(2, length)
    ways = {
        topic: (sometimes() * rng.uniform(0, 9), sometimes() * rng.uniform(-4, 4), sometimes() * rng.uniform(0.5, 3))
        for topic in TOPICS
    }
    usual = max(lag + abs(ahead) + every for lag, ahead, every in ways.values())
    saved = rng.uniform(1, length)
    restart = (saved, killed := saved + rng.uniform(0, 4), killed + rng.uniform(0, 15)) if sometimes() else None
    # Retries in a backlog can raise the grace for a while.
    feed, end = [], max(length + BAR + usual + 3, restart[2] + 2 + 20 * bool(stalled) if restart else 0)
    for topic, (lag, ahead, every) in ways.items():
        own = sim.ticks(topic, max(-ahead, 0), end, RATE, seed=seed, falls=[fall])
        if sometimes():  # A burst.
            own += sim.ticks(topic, (burst := rng.uniform(5, length)), burst + 0.2, 200, seed=seed, falls=[fall])
        for sent in rng.sample(own, sometimes() * 5):  # A retry.
            own.append(dataclasses.replace(sent, readable=sent.readable + rng.uniform(0, 5), good=False))
        lead, first = rng.choice([50, 4 * 3600]) + end, rng.randrange(len(own))
        for sent in own[first : first + sometimes() * rng.randint(1, 4)]:  # In the future, and perhaps its record too.
            own.append(dataclasses.replace(sent, stamp=lead, written=rng.choice([sent.written, lead]), good=False))
        sim.skew(sim.delay(own, lag), ahead)
        feed += sim.stall(sim.commit(own, every) if every else own, *(held if topic in stalled else (0, 0)))
    return Schedule(feed, end, fall, restart, usual)


def play(schedule, checkpoint):
    run = Simulation(PLAN, schedule.feed, checkpoint=checkpoint, poll=POLL)
    faults = []

    def watch():
        for kind, topic in (("spread", "quotes"), ("risk", "trades")):
            log = run.logs[topic, 0]
            silence = run.now - max(
                (sent.readable for sent in log.sent[: log.end(run.now)][-9:] if sent.good), default=0
            )
            if silence > SILENCE + schedule.usual:
                faults.extend(f"{kind} of {s} is ready at {run.now}" for s in "AB" if run.status(kind, s) == "ready")

    if schedule.restart:
        saved, killed, back = schedule.restart
        checkpoint = run.run(saved, watch).checkpoint()
        run.run(killed, watch)
        faults += unaccounted(run)
        run.now = back
        run.outlet.records.clear()
        run.start(checkpoint)
    run.run(schedule.end, watch)
    return run, faults + unaccounted(run) + too_old(run, schedule) + untold(run, schedule)


def unaccounted(run):
    """Every record is one tick. Each is accepted, waits, or has a reason and a dead letter."""
    counts = run.shard.counts()
    fed = sum(run.shard.offsets[topic] - run.first_offsets[topic] for topic in TOPICS)
    read, reasons = counts.pop("read"), +Counter({k: n for k, n in counts.items() if k not in ("accepted", "pending")})
    sound = fed <= read == sum(counts.values()) and reasons == run.rejected()
    return [] if sound else [f"{fed} fed, {read} read, {counts}, and dead letters for {run.rejected()}"]


def too_old(run, schedule):
    faults = []
    for now, message in run.messages:
        age = now - seconds(message.get("time") or message["end"])
        if message["replayed"] != (age > 60) or abs(message["age"] - age) > 0.002:
            faults.append(f"wrong age at {now}: {message}")
        if message["kind"] == "spread" and (message["status"] == "ready" or message["action"] == "trade"):
            log = run.logs["quotes", 0]
            known = [s.made for s in log.sent[: log.end(now)] if s.good and s.symbol == message["symbol"]]
            if max(age, now - max(known, default=0)) > SILENCE + POLL + schedule.usual:
                faults.append(f"a spread is ready at {now} on old quotes: {message}")
    return faults


def untold(run, schedule):
    symbol, time = schedule.fall
    told = [m for kind in ("warning", "breach") for m in run.of(kind, symbol=symbol) if m["loss"] > 0.025]
    return [] if told else [f"the fall of {symbol} at {time} was not told"]


@pytest.fixture(scope="module")
def checkpoint():
    return sim.warm(PLAN, rate=RATE)


@pytest.mark.parametrize("first", range(0, SCHEDULES, 250))
def test_no_tick_vanishes_nothing_old_is_ready_and_every_fall_is_told(checkpoint, first):
    good = lost = ready = 0
    for seed in range(first, first + 250):
        run, faults = play(schedule := draw(seed), checkpoint)
        assert (seed, faults) == (seed, [])
        assert (seed, run.status("risk", "A"), run.status("risk", "B")) == (seed, "ready", "ready")
        good, lost = good + sum(sent.good for sent in schedule.feed), lost + len(run.lost())
        ready += len(run.of("spread", status="ready"))
    assert lost < good / 100
    assert ready > 250 * 10
