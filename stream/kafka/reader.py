"""Reading chosen partitions from chosen offsets, with no group."""

import asyncio
import logging
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from aiokafka import AIOKafkaConsumer, TopicPartition

from stream.kafka.batches import Unknown
from stream.kafka.client import CONNECT_SECONDS, stop_client
from stream.kafka.cursor import Cursor, Source
from stream.kafka.fetches import WAIT_MS
from stream.kafka.fetches import OutOfRange as OutOfRange
from stream.kafka.polls import ConsumerPolls, RawPolls

POLL_MS = WAIT_MS


class Record(Protocol):
    """What is read of a Kafka record. Its timestamp is in milliseconds."""

    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...


class Bounds(NamedTuple):
    """A run of offsets, with `end` just past the last."""

    first: int
    end: int


class Reader:
    """Gives committed records, as `Packed` columns unless it has had to fall back on aiokafka's consumer."""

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
        self._way: RawPolls | ConsumerPolls = RawPolls(self._consumer)

    async def start(self) -> None:
        async with asyncio.timeout(CONNECT_SECONDS):
            await self._consumer.start()

    async def stop(self) -> None:
        self._way.stop()
        await stop_client(self._consumer)

    async def bounds(self, sources: Iterable[Source]) -> dict[Source, Bounds]:
        if not (wanted := [TopicPartition(*source) for source in sources]):
            return {}
        async with asyncio.timeout(CONNECT_SECONDS):
            firsts, ends = await self._consumer.beginning_offsets(wanted), await self._consumer.end_offsets(wanted)
        return {Source(*tp): Bounds(firsts[tp], ends[tp]) for tp in wanted}

    def read(self, spans: Mapping[Source, Bounds]) -> None:
        """From now on read just these, each from its `first`. Its `end` is how far it is known to go."""
        self.cursors = {source: Cursor(*span, time.monotonic()) for source, span in spans.items()}
        try:
            self._way.read(self.cursors)
        except Unknown as unknown:
            self._fall_back(unknown)

    async def poll(self) -> dict[Source, Sequence[Record]]:
        """The next records, with the cursors brought up to date."""
        if not self.cursors:
            await asyncio.sleep(POLL_MS / 1000)
            return {}
        try:
            return await self._way.poll()
        except Unknown as unknown:
            self._fall_back(unknown)
            return {}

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
        self.cursors[source].paused = paused

    def _fall_back(self, unknown: Unknown) -> None:
        logging.warning("Reading through aiokafka's consumer, which is slower, because of %s", unknown)
        self._way.stop()
        self._way = ConsumerPolls(self._consumer)
        self._way.read(self.cursors)
