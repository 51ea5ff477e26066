"""Keeping the directory up with the symbols topic, and taking this instance's shards through repartitioning."""

import contextlib
import logging
from collections.abc import Mapping, Sequence

import numpy as np

from stream.base.errors import InputError
from stream.kafka.cursor import Cursor, Source
from stream.kafka.reader import Bounds, Record
from stream.kafka.registry import RegistryDown
from stream.live.directory import Directory
from stream.live.shard import Services
from stream.live.tick_shard import TickShard
from stream.live.transport import Log

SURVEYED_RECORDS = 2_000
"""From each end of each partition."""


class Placement:
    """Decides whether shards read only their own partition, or all."""

    def __init__(self, services: Services, has_topic: bool) -> None:
        self._services, self._mode = services, services.plan.settings.repartition
        self._source = Source(services.plan.symbols_topic, 0) if has_topic else None
        self._offset, self._begun, self._told = 0, False, False

    async def catch_up(self, reader: Log, partitions: int) -> bool:
        """Read the topic to its end. Returns whether it is to choose the path, and has nothing yet to go by."""
        services = self._services
        if not self._begun or services.directory.partitions != partitions:
            write = self._write if self._source and partitions > 1 else None
            services.directory = Directory(partitions, write, shares_claims=self._mode != "never")
            self._offset, self._begun = 0, True
        if self._source is None or partitions < 2:
            return False
        first, end = (await reader.bounds([self._source]))[self._source]
        self._offset = self._offset if first <= self._offset <= end else first
        while self._offset < end:
            records = (await reader.peek({self._source: Bounds(self._offset, end)})).get(self._source, ())
            self.read({self._source: records}, reader.cursors)
        return self._mode == "auto" and not services.directory.revision

    async def survey(self, reader: Log, sources: list[Source]) -> bool:
        """Look at both ends of a backlog before any of it is used. Returns whether there was one."""
        services, bounds = self._services, await reader.bounds(sources)
        places: dict[int, int] = {}
        ends = {s: Bounds(max(first, end - SURVEYED_RECORDS), end) for s, (first, end) in bounds.items()}
        for spans in [] if services.plan.settings.start_from == "latest" else [bounds, ends]:
            peeked = {source: records[:SURVEYED_RECORDS] for source, records in (await reader.peek(spans)).items()}
            with contextlib.suppress(RegistryDown):  # The reading proper will wait for it.
                await services.intake.registry.fetch(services.intake.registry.missing(peeked.values()))
            for source, records in peeked.items():
                ticks = services.intake.decode(source, records, 0, 0).batch.ticks
                for code in np.unique(ticks["symbol"]).tolist():
                    if (first := places.setdefault(code, source.partition)) != source.partition:
                        symbol = services.intake.symbols.names[code]
                        services.directory.cause = f"{symbol!r} is on partitions {first} and {source.partition}"
        return bool(places)

    def span(self) -> dict[Source, Bounds]:
        """What the reader is to follow for us."""
        if self._source is None or self._services.directory.partitions < 2:
            return {}
        return {self._source: Bounds(self._offset, self._offset)}

    def read(self, polled: Mapping[Source, Sequence[Record]], cursors: Mapping[Source, Cursor]) -> None:
        if self._source and self._source in cursors:
            for record in polled.get(self._source, ()):
                self._services.directory.read(record.value)
            self._offset = cursors[self._source].offset

    def settle(self, shards: Mapping[int, TickShard]) -> bool:
        """For shards that have just been taken up. Returns whether each is to read every partition."""
        directory = self._services.directory
        if any(shard.reads_others for shard in shards.values()):
            directory.cause = directory.cause or "the group has done so before"
        if self._mode == "always" and directory.partitions > 1:
            directory.cause = 'repartition = "always"'
        if directory.cause and self._source is None:
            topic = self._services.plan.symbols_topic
            raise InputError(f"repartitioning needs the topic {topic}: create it, with one partition and no expiry")
        if directory.repartitioned:
            self._tell()
            for shard in shards.values():
                shard.give_up_others()
        self._services.publisher.vitals.repartitioned = directory.repartitioned
        return directory.repartitioned

    def open(self, shards: Mapping[int, TickShard]) -> None:
        self._tell()
        for partition, shard in shards.items():
            own = {lane: offset for lane, offset in shard.offsets.items() if "/" not in lane}
            self._services.directory.open(partition, shard.bars_by_symbol(), own)

    def _tell(self) -> None:
        if not self._told:
            self._told, cause = True, self._services.directory.cause
            logging.warning("Repartitioning by symbol, because %s. Each instance reads every partition.", cause)

    def _write(self, record: bytes) -> None:
        self._services.outbox.put(self._services.plan.symbols_topic, b"", record)
