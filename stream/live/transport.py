"""What a session asks of the broker. Kafka's reader and group answer it, and so do their stand-ins in one process."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from stream.kafka.cursor import Cursor, Source
from stream.kafka.reader import Bounds, Record


class Log(Protocol):
    """Partitions to read, as `stream.kafka.reader.Reader` describes."""

    cursors: dict[Source, Cursor]

    async def start(self) -> None: ...

    async def stop(self) -> None: ...

    async def bounds(self, sources: Iterable[Source]) -> dict[Source, Bounds]: ...

    def read(self, spans: Mapping[Source, Bounds]) -> None: ...

    async def poll(self) -> dict[Source, Sequence[Record]]: ...

    async def peek(self, spans: Mapping[Source, Bounds]) -> dict[Source, Sequence[Record]]: ...

    def pause(self, source: Source, paused: bool) -> None: ...


class Membership(Protocol):
    """Which partitions are this instance's, as `stream.kafka.group.Group` describes."""

    assigned: frozenset[Source] | None
    rebalance_began: float

    async def join(self, topics: list[str], pattern: str | None) -> None: ...

    async def leave(self) -> None: ...

    async def stay(self) -> None: ...

    async def partition_counts(self) -> dict[str, int]: ...

    async def unassigned(self, counts: Mapping[str, int]) -> list[Source]: ...

    def rebalance(self) -> None: ...

    def commit(self, offsets: Mapping[Source, int]) -> bool: ...
