"""The real shard, publisher and health checks, on a simulated clock and a simulated broker."""

import bisect
import functools
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import orjson

from operators.features.covariates import Outside
from operators.market.ticks import SECOND
from stream.checkpoints import codec
from stream.kafka.cursor import Cursor, Source
from stream.live.health import InputHealth
from stream.live.shard import Services
from stream.live.tick_shard import TickShard
from stream.outputs.board import Board
from stream.outputs.freshness import Freshness
from stream.outputs.publisher import Publisher
from stream.outputs.vitals import Vitals
from stream.outputs.zeromq import Fanout
from stream.runtime.pool import RefitPool
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from tests.markets import OPEN

TOPICS = ("quotes", "trades")
SETTINGS = {"models": ["historical"], "spread_models": ["desk"], "threshold_after": 20, "tick_size": 0.01}


def at(seconds):
    """Times in these tests are seconds after OPEN."""
    return OPEN + round(seconds * SECOND)


def seconds(stamp):
    return (stamp - OPEN) / SECOND


@dataclass(slots=True)
class Sent:
    """A record, and the truth about it."""

    topic: str
    symbol: str
    made: float
    price: float
    stamp: float
    written: float
    """Its record's time."""
    readable: float
    good: bool = True
    """It is no duplicate, and its stamp is not in the future."""
    partition: int = 0

    def value(self):
        if not self.symbol:
            return orjson.dumps({"heartbeat": at(self.stamp)})
        price, head = round(self.price, 2), {"symbol": self.symbol, "ts": at(self.stamp)}
        if self.topic == "trades":
            return orjson.dumps(head | {"price": price, "size": 1})
        return orjson.dumps(head | {"bid": round(price - 0.01, 2), "ask": round(price + 0.01, 2)})


def ticks(topic, start, end, rate, symbols="AB", seed=0, falls=()):
    """Punctual ticks at random times. Each of `falls` is a symbol and the time from which its price is 3% lower."""
    rng, found = np.random.default_rng([seed, TOPICS.index(topic)]), []
    for symbol in symbols:
        times = np.arange(start, end, 1 / rate)
        times += rng.uniform(0, 1 / rate, len(times))
        prices = 100 + rng.integers(-3, 4, len(times)) / 100
        for when in (when for fallen, when in falls if fallen == symbol):
            prices[times >= when] *= 0.97
        found += [Sent(topic, symbol, t, p, t, t, t) for t, p in zip(times.tolist(), prices.tolist(), strict=True)]
    return sorted(found, key=lambda sent: sent.made)


def delay(feed, lag):
    for sent in feed:
        sent.written, sent.readable = sent.written + lag, sent.readable + lag
    return feed


def skew(feed, ahead):
    """The producer's clock is off, for its stamps and its records alike."""
    for sent in feed:
        sent.stamp, sent.written = sent.stamp + ahead, sent.written + ahead
    return feed


def commit(feed, every):
    """In transactions."""
    for sent in feed:
        sent.readable += -sent.readable % every
    return feed


def stall(feed, start, end):
    """The producer holds its ticks, and then sends them."""
    for sent in feed:
        if start <= sent.readable < end:
            sent.written, sent.readable = sent.written + end - sent.readable, end
    return feed


class Record(NamedTuple):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes


class Log:
    """One partition."""

    def __init__(self, feed):
        self.sent = sorted(feed, key=lambda sent: sent.readable)
        self.records = [Record(i, at(sent.written) // 10**6, None, sent.value()) for i, sent in enumerate(self.sent)]
        self._readable = [sent.readable for sent in self.sent]

    def end(self, now):
        return bisect.bisect_right(self._readable, now)


@dataclass
class Outlet:
    records: list = field(default_factory=list)
    full: bool = False

    def put(self, topic, key, value):
        self.records.append(orjson.loads(value))


@functools.cache
def _fanout():
    return Fanout(Settings(zmq_port=0), "simulated")


def plan(**settings):
    return Plan(Settings(**SETTINGS | {"bar": "2s", "sample": "1s"} | settings))


class Simulation:
    def __init__(self, plan, feed, now=0.0, checkpoint=None, poll=0.25):
        """It starts at `now`. A `checkpoint` is one that was taken on another feed, which this one carries on."""
        self.plan, self.now, self.poll = plan, now, poll
        sources = [Source(topic, number) for topic in TOPICS for number in {0, *(sent.partition for sent in feed)}]
        self.logs = {
            source: Log([sent for sent in feed if (sent.topic, sent.partition) == source]) for source in sources
        }
        self.messages, self.outlet = [], Outlet()
        self.start(checkpoint, new_logs=True)

    def start(self, checkpoint=None, new_logs=False):
        """As a new process."""
        freshness = Freshness(self.plan, lambda: at(self.now))
        self.board, self.vitals = Board(self.plan, freshness.present), Vitals(30, phase="live")
        self.publisher = Publisher(self.board, self.vitals, freshness, _fanout(), "")
        self.publisher.archive = lambda symbol, body: self.messages.append((self.now, orjson.loads(body)))
        self.services = Services(self.plan, RefitPool(0, 1), self.publisher, self.outlet, Outside())
        self.health = InputHealth(self.services)
        self.shard = shard = TickShard(self.services, 0, 1, checkpoint and [codec.decode(part) for part in checkpoint])
        shard.offsets.update({shard.lane(source): 0 for source in self.logs if new_logs})
        self.first_offsets = dict(shard.offsets)
        if checkpoint:
            shard.announce()
        cursors = {s: Cursor(shard.offsets[shard.lane(s)], log.end(self.now), self.now) for s, log in self.logs.items()}
        shard.follow(cursors, at(self.now))

    def checkpoint(self):
        return [codec.encode(part) for part in (*self.shard.parts(), self.shard.head())]

    def run(self, until, each=lambda: None):
        while self.now < until:
            self.now += self.poll
            self._step()
            each()
        return self

    def _step(self):
        shard, wall = self.shard, at(self.now)
        for source, cursor in shard.cursors.items():
            log = self.logs[source]
            records = log.records[cursor.offset : (end := log.end(self.now))]
            cursor.observe(self.now, end, end, wall)
            if records:
                shard.feed(self.services.intake.decode(source, records, end, wall))
        shard.note_cursors(self.now, wall)
        for _ in shard.advance(self.now, wall).__await__():
            pass
        self.publisher.review()

    def problems(self):
        self.health.review([self.shard], self.shard.counts(), at(self.now))
        return set(self.vitals.problems)

    def status(self, kind, symbol):
        """As the snapshot, the page and the metrics have it."""
        return self.board.rows[symbol].latest.get(kind, {}).get("status")

    def of(self, kind, **fields):
        return [m for _, m in self.messages if m["kind"] == kind and fields.items() <= m.items()]

    def lost(self):
        """The good ticks that were rejected, with the reasons."""
        letters = {(each["topic"], each["partition"], each["offset"]): each["reason"] for each in self.outlet.records}
        found = [(self.logs[place[:2]].sent[place[2]], reason) for place, reason in letters.items()]
        return [(sent, reason) for sent, reason in found if sent.good]

    def rejected(self):
        return Counter(letter["reason"] for letter in self.outlet.records)


def warm(plan, bars=30, rate=4):
    """A checkpoint, at time 0, of a monitor whose models are ready."""
    start = -bars * plan.configs()[0].bars.bar_ns / SECOND
    feed = [sent for topic in TOPICS for sent in ticks(topic, start, 0, rate, seed=10**6)]
    return Simulation(plan, feed, start).run(0).checkpoint()
