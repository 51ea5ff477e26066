"""From what a poll brought to the shards that want it, once the directory has said whose each symbol is."""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from estimators.arrays import Bools
from operators.market.ticks import SECOND
from stream.kafka.cursor import Cursor, Source
from stream.kafka.reader import Record
from stream.live.intake import Delivery
from stream.live.shard import Services
from stream.live.tick_shard import FULL_TICKS, TickShard

FIRST_LOOK = 3 * SECOND // 2
"""A deterministic run with no past holds its first ticks this long, so that ill-keyed ones show before any is used."""


class Router:
    """Holds each delivery until its shards may take it."""

    def __init__(self, services: Services, shards: Mapping[int, TickShard], first_look: bool) -> None:
        self._services, self._shards = services, shards
        self._waiting: dict[int, deque[Delivery]] = {partition: deque() for partition in shards}
        self._cleared: dict[int, Bools] = dict.fromkeys(shards, np.zeros(0, np.bool_))
        """By partition and the intake's code: the directory has given its verdict."""
        self._offsets: dict[Source, int] = {}
        self._looking_until: int | None = None if first_look else 0

    def take(self, polled: Mapping[Source, Sequence[Record]], cursors: Mapping[Source, Cursor], wall: int) -> None:
        """Decode each partition's news, and claim its new symbols."""
        for source, cursor in cursors.items():
            if self._offsets.get(source) != cursor.offset:
                self._offsets[source] = cursor.offset
                delivery = self._services.intake.decode(source, polled.get(source, ()), cursor.offset, wall)
                if self._services.directory.repartitioned:
                    for waiting in self._waiting.values():
                        waiting.append(delivery)
                else:
                    self._waiting[source.partition].append(delivery)
                    self._is_cleared(delivery)
                if delivery.records and self._looking_until is None:
                    self._looking_until = wall + FIRST_LOOK

    def deliver(self, wall: int) -> list[TickShard]:
        """Feed the shards. Returns those that have had all that was read, and so may advance."""
        direct = not self._services.directory.repartitioned
        if direct and (self._services.directory.cause or wall < (self._looking_until or 0)):
            return []
        for partition, waiting in self._waiting.items():
            while waiting and (not direct or self._is_cleared(waiting[0])):
                self._shards[partition].feed(waiting.popleft())
        return [self._shards[partition] for partition, waiting in self._waiting.items() if not waiting]

    def is_full(self, source: Source) -> bool:
        waiting = sum(len(delivery.batch.ticks) for delivery in self._waiting.get(source.partition, ()))
        return waiting > FULL_TICKS or any(source in s.cursors and s.is_full(source) for s in self._shards.values())

    def _is_cleared(self, delivery: Delivery) -> bool:
        names, partition = self._services.intake.symbols.names, delivery.source.partition
        if len(names) > len(cleared := self._cleared[partition]):
            cleared = self._cleared[partition] = np.pad(cleared, (0, len(names) - len(cleared)))
        codes = delivery.batch.ticks["symbol"]
        if (known := cleared.take(codes)).all():
            return True
        new = np.unique(codes[~known])
        cleared[new] = verdict = self._services.directory.claim(partition, [names[code] for code in new.tolist()])
        return verdict
