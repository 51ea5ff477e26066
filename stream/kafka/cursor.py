"""Where the consumer stands in one topic-partition: how far behind it is, for how long it has been idle, or stuck."""

import math
from dataclasses import dataclass

FRESH_SECONDS = 2.0
"""A longer silence between the broker's answers is an outage, and no evidence that the topic was quiet."""
BEHIND_SECONDS = 5.0
"""Events that come from records which have waited longer than this are marked as replayed."""


@dataclass
class Position:
    """Times are on the monotonic clock."""

    offset: int
    end: int
    moved: float
    """When there was last a sign of progress."""
    paused: bool = False
    quiet_seconds: float = 0.0
    """Confirmed by the latest answer to have passed with nothing to read."""
    _answer: int | None = None
    _answered: float = -math.inf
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

    def observe(self, now: float, offset: int, end: int | None, answer: int | None) -> None:
        """After each poll. `answer` changes whenever the broker has replied to a fetch."""
        was_caught_up, previous = not self.lag, self.offset
        self.offset, self.quiet_seconds = offset, 0.0
        if answer != self._answer and end is not None:
            self.end = end
            if was_caught_up and offset == previous and not self.lag and now - self._answered < FRESH_SECONDS:
                self.quiet_seconds = now - self._answered
            self._answer, self._answered = answer, now
            if previous >= self._goal:
                self._goal, self._goal_set, self._unread_since = end, now, self._goal_set
            if not self.lag:
                self.moved = now
        if offset != previous or self.paused:
            self.moved = now
