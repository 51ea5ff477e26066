"""A shard is what moves between instances as one: a partition number, its offsets, and the state built from them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from operators.covariates import Outside
from operators.monitor import Warmed
from operators.spillover import BasketMonitor
from stream.kafka.cursor import BEHIND_SECONDS, Position
from stream.kafka.outbox import Outbox
from stream.outputs.publisher import Publisher
from stream.refit.pool import RefitPool
from stream.settings.resolve import Plan


@dataclass
class Services:
    """What the shards of one instance share."""

    plan: Plan
    pool: RefitPool
    publisher: Publisher
    outbox: Outbox
    outside: Outside
    warmed: dict[str, Warmed] = field(default_factory=dict)
    warmed_baskets: dict[str, BasketMonitor] = field(default_factory=dict)
    """From `--history`, until a shard takes them up."""
    owners: dict[str, int] = field(default_factory=dict)
    """The partition of each symbol."""


class Shard(ABC):
    def __init__(self, services: Services, partition: int, offsets: dict[str, int]) -> None:
        self.services, self.partition = services, partition
        self.offsets = offsets
        """By topic, the next offset to read. The state holds everything before it."""
        self.positions: dict[str, Position] = {}
        """By topic, for those that are being read."""
        self.replaying = True

    def note_lag(self, now: float) -> None:
        """Decide whether the events of this poll are old news."""
        behind = any(each.waited(now) > BEHIND_SECONDS for each in self.positions.values())
        self.replaying = behind or (self.replaying and self.blocked)

    @property
    def wait_for_fits(self) -> bool:
        return self.services.plan.settings.deterministic or self.replaying

    @property
    @abstractmethod
    def blocked(self) -> bool:
        """Held up by a fit, or by output that Kafka has yet to take."""

    @abstractmethod
    def feed(self, topic: str, records: Sequence[Any]) -> None: ...

    @abstractmethod
    async def advance(self, now: float) -> None:
        """Do all that the records and the positions allow, and publish the events."""

    @abstractmethod
    def is_full(self, topic: str) -> bool:
        """Whether reading more of this topic would only fill memory."""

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
