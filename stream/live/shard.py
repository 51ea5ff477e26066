"""A shard is what moves between instances as one: a partition number, its offsets, and the state built from them."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from operators.features.covariates import Outside
from stream.kafka.cursor import BEHIND_SECONDS, Cursor, Source
from stream.kafka.reader import Record
from stream.live.directory import Directory
from stream.live.intake import Intake
from stream.live.portfolio_records import Entry
from stream.live.rejections import Rejections
from stream.live.warmed import WarmedHistory
from stream.outputs.freshness import Supply
from stream.outputs.publisher import Publisher
from stream.runtime.pool import RefitPool
from stream.settings.resolve import Plan


class Outlet(Protocol):
    """Where records for other topics go."""

    @property
    def full(self) -> bool: ...

    def put(self, topic: str, key: bytes, value: bytes) -> None: ...

    def hurry(self) -> None: ...

    async def flush(self) -> None: ...


@dataclass
class Services:
    """What the shards of one instance share."""

    plan: Plan
    pool: RefitPool
    publisher: Publisher
    outbox: Outlet
    outside: Outside
    history: WarmedHistory = field(default_factory=WarmedHistory)
    directory: Directory = field(default_factory=lambda: Directory(1, None))
    rejections: Rejections = field(default_factory=Rejections)
    has_portfolios: bool = False
    """Their topic is there, so the shards of ticks feed it."""
    positions: list[Source] = field(default_factory=list)
    stated: dict[Entry, float] = field(default_factory=dict)
    """The holdings in the settings and the file. It is replaced when they change."""
    traced: set[str] = field(default_factory=set)
    """The symbols whose prices the portfolios need tick by tick."""
    intake: Intake = field(init=False)

    def __post_init__(self) -> None:
        self.intake = Intake(self.plan.settings)


def fingerprint(record: Record) -> tuple[int, int]:
    """A record's offset, and a checksum by which to know it again."""
    return record.offset, zlib.crc32(b"%d|%b" % (record.timestamp, record.value or b""))


class Shard(ABC):
    """What the session and the roster ask of every kind of shard."""

    def __init__(
        self, services: Services, partition: int, offsets: dict[str, int], last_records: dict[str, tuple[int, int]]
    ) -> None:
        self.services, self.partition = services, partition
        self.offsets = offsets
        """By lane, the next offset to read. The state holds everything before it."""
        self.last_records = last_records
        """By lane, the fingerprint of the last that was read. It shows whether a topic is still the same one."""
        self.cursors: dict[Source, Cursor] = {}
        """Of what it is reading."""
        self.catching_up = True
        self.supply = Supply(heard=services.publisher.freshness.clock())

    def lane(self, source: Source) -> str:
        """The name under which the state knows a partition."""
        return source.topic if source.partition == self.partition else f"{source.topic}/{source.partition}"

    def note_read(self, source: Source, records: Sequence[Record], end: int) -> None:
        lane = self.lane(source)
        if records and records[-1].offset >= self.offsets[lane]:
            self.last_records[lane] = fingerprint(records[-1])
        self.offsets[lane] = max(self.offsets[lane], end)

    def note_cursors(self, now: float, wall: int) -> None:
        behind = any(each.waited(now) > BEHIND_SECONDS for each in self.cursors.values())
        self.catching_up = behind or (self.catching_up and self.blocked)
        self.supply.heard = wall - int(1e9 * max((now - each.moved for each in self.cursors.values()), default=0))

    @property
    def wait_for_fits(self) -> bool:
        return self.services.plan.settings.deterministic or self.catching_up

    @property
    @abstractmethod
    def blocked(self) -> bool:
        """Held up by a fit, or by output that Kafka has yet to take."""

    @abstractmethod
    def follow(self, cursors: dict[Source, Cursor], wall: int) -> None:
        """It is about to be fed from these partitions."""

    @abstractmethod
    async def advance(self, now: float, wall: int) -> None:
        """Do all that the records and the cursors allow, and publish the events. `now` is on the monotonic clock."""

    @abstractmethod
    def is_full(self, source: Source) -> bool:
        """Whether reading more of this partition would only fill memory."""

    def parts(self) -> Iterator[Any]:
        """The bulk of the state, in pieces that are each quick to encode. They change only when `revision` does."""
        return iter(())

    @property
    def revision(self) -> int:
        return 0

    @abstractmethod
    def head(self) -> Any:
        """The rest of the state, with the offsets."""

    @abstractmethod
    def release(self) -> None:
        """The shard is no longer this instance's."""
