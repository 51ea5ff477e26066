"""The broker's part, played in memory for one instance that reads an exchange's feed.

Nothing here outlives the process, so the shard of ticks keeps in its checkpoints what a broker would have kept: where
each symbol's trades are to go on from, and the records for other shards that their own checkpoints do not yet hold.
"""

import asyncio
import time
from collections.abc import Iterable, Mapping, Sequence

from stream.feeds import items
from stream.feeds.feed import Feed
from stream.feeds.items import Mark, Tick
from stream.inputs.records.packed import OneRecord
from stream.kafka.cursor import Cursor, Source
from stream.kafka.reader import POLL_MS, Bounds, Record
from stream.live.roster import Roster
from stream.live.tick_shard import FULL_TICKS, TickState

Kept = dict[str, list[tuple[int, bytes, bytes]]]
"""By topic, each record's offset, key and value."""


class Relay:
    """The outlet. It keeps the records of the topics that this instance itself reads, and lets all others go."""

    full = False

    def __init__(self) -> None:
        self.kept: Kept = {}
        self.ends: dict[str, int] = {}
        """By topic that is read, the next record's offset."""

    def put(self, topic: str, key: bytes, value: bytes) -> None:
        if topic in self.ends:
            self.kept.setdefault(topic, []).append((self.ends[topic], key, value))
            self.ends[topic] += 1

    def hurry(self) -> None:
        """They are there at the next poll."""

    async def flush(self) -> None:
        """They are safe with the checkpoint that waits for this."""

    def open(self, topic: str, read: int) -> Bounds:
        """Start to keep a topic, whose reader's checkpoint has all before the offset `read`."""
        self.trim(topic, read)
        kept = self.kept[topic]
        self.ends[topic] = kept[-1][0] + 1 if kept else read
        return Bounds(kept[0][0] if kept else read, self.ends[topic])

    def trim(self, topic: str, offset: int) -> None:
        self.kept[topic] = [record for record in self.kept.get(topic, ()) if record[0] >= offset]

    def since(self, topic: str, offset: int) -> list[OneRecord]:
        kept = self.kept[topic]
        return [OneRecord(at, 0, key, value) for at, key, value in kept[len(kept) - (self.ends[topic] - offset) :]]


class LocalLog:
    """The feed's sink, and the session's reader. The feed is one partition, which answers only while it is whole."""

    def __init__(self, feed: Feed, relay: Relay, roster: Roster, state: TickState) -> None:
        self.cursors: dict[Source, Cursor] = {}
        self._feed, self._relay, self._roster, self._state = feed, relay, roster, state
        self._source = Source(feed.status.exchange, 0)
        self._waiting: list[tuple[int, bytes]] = []
        relay.kept = state.relayed

    @property
    def full(self) -> bool:
        return len(self._waiting) > FULL_TICKS

    def take(self, tick: Tick) -> None:
        self._waiting.append((time.time_ns() // 10**6, items.record(tick)))

    def vouch(self, ts: int) -> None:
        self._waiting.append((time.time_ns() // 10**6, items.heartbeat(ts)))

    async def start(self) -> None:
        """There is nothing to connect to."""

    async def stop(self) -> None:
        """Nor to close."""

    async def bounds(self, sources: Iterable[Source]) -> dict[Source, Bounds]:
        """Offsets go on from the checkpoints'."""
        found, shards = {}, [seat.shard for seat in self._roster.held.values()]
        for source in sources:
            read = min((shard.offsets[source.topic] for shard in shards if source.topic in shard.offsets), default=0)
            own = source == self._source
            found[source] = Bounds(read, read + len(self._waiting)) if own else self._relay.open(source.topic, read)
        return found

    def read(self, spans: Mapping[Source, Bounds]) -> None:
        self.cursors = {source: Cursor(*span, time.monotonic()) for source, span in spans.items()}

    async def poll(self) -> dict[Source, Sequence[Record]]:
        await asyncio.sleep(POLL_MS / 1000)
        polled: dict[Source, Sequence[Record]] = {}
        for source, cursor in self.cursors.items():
            if source == self._source:
                end, answered = cursor.offset + len(self._waiting), self._feed.status.whole_at
                polled[source] = [] if cursor.paused else self._take_ticks(cursor.offset)
            else:
                end, answered = self._relay.ends[source.topic], time.time_ns()
                polled[source] = [] if cursor.paused else self._relay.since(source.topic, cursor.offset)
            cursor.observe(time.monotonic(), cursor.offset + len(polled[source]), end, answered)
        return polled

    async def peek(self, spans: Mapping[Source, Bounds]) -> dict[Source, Sequence[Record]]:
        """No record can have been replaced behind our back, so none is shown."""
        return {}

    def pause(self, source: Source, paused: bool) -> None:
        self.cursors[source].paused = paused

    def _take_ticks(self, offset: int) -> list[OneRecord]:
        """A checkpoint may come before the shard has these or after, so it holds the marks for both offsets."""
        waiting, self._waiting, marks = self._waiting, [], self._state.marks
        if waiting:
            after = {symbol: tuple(mark) for symbol, mark in self._feed.marks.items()}
            self._state.marks = {offset: marks.get(offset, {}), offset + len(waiting): after}
        return [OneRecord(at, written, None, value) for at, (written, value) in enumerate(waiting, offset)]


def saved_marks(state: TickState, lane: str) -> dict[str, Mark]:
    """Where each symbol's trades stood at the checkpoint."""
    return {symbol: Mark(*mark) for symbol, mark in state.marks.get(state.offsets.get(lane, 0), {}).items()}


class Alone:
    """A group of one, which has the only partition of every topic."""

    def __init__(self, relay: Relay) -> None:
        self.assigned: frozenset[Source] | None = None
        self.rebalance_began = time.monotonic()
        self._relay = relay

    async def join(self, topics: list[str], pattern: str | None) -> None:
        self.assigned = frozenset(Source(topic, 0) for topic in topics)

    async def leave(self) -> None:
        """Nobody is to be told."""

    async def stay(self) -> None:
        """Nobody can put us out."""

    async def partition_counts(self) -> dict[str, int]:
        return {source.topic: 1 for source in self.assigned or ()}

    async def unassigned(self, counts: Mapping[str, int]) -> list[Source]:
        return []

    def rebalance(self) -> None:
        """There is nobody to share with."""

    def commit(self, offsets: Mapping[Source, int]) -> bool:
        for source, offset in offsets.items():
            if source.topic in self._relay.ends:
                self._relay.trim(source.topic, offset)
        return True
