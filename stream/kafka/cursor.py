"""Where the reader stands in one partition: how far behind it is, when it was last caught up, and if it is stuck."""

import math
from dataclasses import dataclass
from typing import NamedTuple

BEHIND_SECONDS = 5.0
"""Whoever reads records that have waited longer than this is catching up."""


class Source(NamedTuple):
    """One partition of a topic."""

    topic: str
    partition: int

    def __str__(self) -> str:
        return f"{self.topic} partition {self.partition}"


@dataclass
class Cursor:
    """Seconds are on the monotonic clock, and nanoseconds on the wall clock."""

    offset: int
    end: int
    moved: float
    """When there was last a sign of progress."""
    paused: bool = False
    answered: int = 0
    """When the broker last replied to a fetch. If there is no `lag`, nothing more had been written by then."""
    _goal: int = 0
    _goal_set: float = -math.inf
    _unread_since: float = -math.inf
    """No record before `_goal` was written earlier than this."""

    def __post_init__(self) -> None:
        self._goal, self._goal_set = self.end, self.moved
        if self.offset >= self.end:
            self._unread_since = self.moved

    @property
    def lag(self) -> int:
        return max(self.end - self.offset, 0)

    def waited(self, now: float) -> float:
        """How long the latest records may have waited, at most. Infinite for a backlog found at the start."""
        return now - self._unread_since

    def observe(self, now: float, offset: int, end: int | None, answered: int) -> None:
        """After each poll."""
        previous, self.offset = self.offset, offset
        if answered != self.answered and end is not None:
            self.end, self.answered = end, answered
            if previous >= self._goal:
                self._goal, self._goal_set, self._unread_since = end, now, self._goal_set
            if not self.lag:
                self.moved = now
        if offset != previous or self.paused:
            self.moved = now
