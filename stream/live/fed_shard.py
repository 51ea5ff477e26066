"""What the shards of baskets and of portfolios share: the shards of ticks feed them through Kafka, from any instance.

To tell a symbol that is missing from one that is merely behind, each partition of the ticks also sends marks of its
progress: once all have passed a time, no more bars for it will come.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence

from operators.market.ticks import LONG_AGO, NEVER
from stream.kafka.cursor import Source
from stream.kafka.reader import Record
from stream.live.dead_letters import dead_letter
from stream.live.shard import Services, Shard

MARK_SECONDS = 5.0
"""The longest between a partition's marks."""
FIRST_MARKS_SECONDS = 15.0
"""How long partitions get to make themselves known. One that has no ticks never does."""
SILENT_SECONDS = 30.0
"""Unless the run is deterministic, a partition that sends no mark for this long is no longer waited for."""


class FedShard(Shard):
    """It knows when each partition of the ticks was last heard from."""

    def __init__(
        self, services: Services, partition: int, offsets: dict[str, int], last_records: dict[str, tuple[int, int]]
    ) -> None:
        super().__init__(services, partition, offsets, last_records)
        self._heard: dict[int, float] = {}
        self._listening_since = math.inf
        self._marked: set[int] = set()
        """The partitions whose marks have come since `_listen`."""

    @abstractmethod
    def feed(self, source: Source, records: Sequence[Record], wall: int) -> None:
        """Take a partition's next records."""

    def _listen(self, now: float) -> None:
        while self._marked:
            self._heard[self._marked.pop()] = now
            self._listening_since = min(self._listening_since, now)

    def _has_listened(self, now: float) -> bool:
        """For long enough, and to all that has been sent."""
        return now - self._listening_since >= FIRST_MARKS_SECONDS and not any(c.lag for c in self.cursors.values())

    def _complete_until(self, marks: Mapping[int, int], now: float) -> int:
        """The time that every partition has passed, of those that are still waited for."""
        if not self._has_listened(now):
            return LONG_AGO
        patience = math.inf if self.services.plan.settings.deterministic else SILENT_SECONDS
        heard = {partition: self._heard.get(partition, self._listening_since) for partition in marks}
        return min((until for partition, until in marks.items() if now - heard[partition] < patience), default=LONG_AGO)

    def _limit(self, wall: int) -> int:
        """The latest time that a bar or a mark may tell of. Its sender's clock may be a little ahead of ours."""
        plan = self.services.plan
        return NEVER if plan.settings.deterministic else wall + 2 * plan.time.max_lead

    def _reject(self, reason: str, detail: str, source: Source, offset: int, raw: bytes | None) -> None:
        if topic := self.services.plan.settings.rejected_topic:
            self.services.outbox.put(topic, b"", dead_letter(reason, detail, *source, offset, raw))
