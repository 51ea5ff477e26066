"""Reading chosen partitions from chosen offsets, with no group."""

import asyncio
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from stream.kafka.client import CONNECT_SECONDS, stop_client
from stream.kafka.cursor import Cursor, Source

POLL_MS = 20


class Record(Protocol):
    offset: int
    timestamp: int
    """In milliseconds."""
    key: bytes | None
    value: bytes | None


class Bounds(NamedTuple):
    first: int
    end: int


class OutOfRange(Exception):
    """A partition no longer has the offset that was being read."""


class Reader:
    def __init__(self, connection: dict[str, Any]) -> None:
        self.cursors: dict[Source, Cursor] = {}
        self._consumer = AIOKafkaConsumer(
            **connection,
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            metadata_max_age_ms=10_000,
            fetch_max_wait_ms=POLL_MS,
        )

    async def start(self) -> None:
        async with asyncio.timeout(CONNECT_SECONDS):
            await self._consumer.start()

    async def stop(self) -> None:
        await stop_client(self._consumer)

    async def bounds(self, sources: Iterable[Source]) -> dict[Source, Bounds]:
        if not (wanted := [TopicPartition(*source) for source in sources]):
            return {}
        async with asyncio.timeout(CONNECT_SECONDS):
            firsts, ends = await self._consumer.beginning_offsets(wanted), await self._consumer.end_offsets(wanted)
        return {Source(*tp): Bounds(firsts[tp], ends[tp]) for tp in wanted}

    def read(self, spans: Mapping[Source, Bounds]) -> None:
        """From now on read just these, each from its `first`. Its `end` is how far it is known to go."""
        self._consumer.assign([TopicPartition(*source) for source in spans])
        for source, span in spans.items():
            self._consumer.seek(TopicPartition(*source), span.first)
        self.cursors = {source: Cursor(*span, time.monotonic()) for source, span in spans.items()}

    async def poll(self) -> dict[Source, Sequence[Record]]:
        """The next records, with the cursors brought up to date."""
        consumer = self._consumer
        if not self.cursors:
            await asyncio.sleep(POLL_MS / 1000)
            return {}
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                polled = await consumer.getmany(timeout_ms=POLL_MS)
                # Offsets have holes, so this is not the last record's plus one.
                offsets = [await consumer.position(TopicPartition(*source)) for source in self.cursors]
        except OffsetOutOfRangeError:
            raise OutOfRange from None
        now = time.monotonic()
        for (source, cursor), offset in zip(self.cursors.items(), offsets, strict=True):
            answered = 10**6 * (consumer.last_poll_timestamp(source) or 0)
            cursor.observe(now, offset, consumer.last_stable_offset(source), answered)
        return {Source(*tp): records for tp, records in polled.items()}

    async def peek(self, spans: Mapping[Source, Bounds]) -> dict[Source, Sequence[Record]]:
        """The first few records of each span. Whatever was being read must be asked for again afterwards."""
        self.read({source: span for source, span in spans.items() if span.first < span.end})
        found: dict[Source, Sequence[Record]] = {}
        async with asyncio.timeout(CONNECT_SECONDS):
            while any(source not in found and cursor.lag for source, cursor in self.cursors.items()):
                for source, records in (await self.poll()).items():
                    found.setdefault(source, records)
                    self.pause(source, True)
        return found

    def pause(self, source: Source, paused: bool) -> None:
        if self.cursors[source].paused != paused:
            self.cursors[source].paused = paused
            (self._consumer.pause if paused else self._consumer.resume)(TopicPartition(*source))
