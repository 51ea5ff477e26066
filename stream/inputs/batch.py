"""What every reader hands over: ticks, and an account of what did not become one."""

from typing import NamedTuple

from estimators.arrays import Records


class Reject(NamedTuple):
    """A tick or a record that could not be decoded."""

    reason: str
    detail: str
    offset: int  # the Kafka offset, or the row of the file
    raw: bytes | None = None


class Batch(NamedTuple):
    ticks: Records
    rejects: list[Reject]
    skipped: dict[str, int]  # dropped on purpose by a rule, by reason
    control: int = 0  # heartbeats, subscriptions and the like, which are not ticks

    @property
    def read(self) -> int:
        return len(self.ticks) + len(self.rejects) + sum(self.skipped.values())
