"""Gathers the bars of a basket's members into the basket's intervals, whatever order the members report in."""

import bisect
import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from estimators.arrays import Floats
from estimators.spillover.realised import realised_kernel
from estimators.stored import stored
from operators.market.intervals import Interval, MemberBar
from operators.market.ticks import LONG_AGO, NEVER, SECOND

Every = int | Literal["day"]

_LONGEST_WAIT = 20 * 3600 * SECOND  # for a lunch break to end, or a member in another time zone to open


@stored("basket.span")
@dataclass(slots=True)
class Span:
    """One of a basket's intervals: some bars of one day, counted from the open."""

    day: int
    slot: int
    """Spans since the open."""
    readings: list[list[float]]
    """For each member, a value from each bar that it has reported."""
    start: int = int(NEVER)
    end: int = LONG_AGO
    bars: int = 0
    day_bars: int = 0
    certain_end: int = LONG_AGO
    """The end of the last bar, once that is seen. Until then `end` is reckoned, and blind to a lunch break."""

    @property
    def key(self) -> tuple[int, int]:
        return self.day, self.slot

    def cover(self, bar: Interval, first: int, last: int) -> None:
        """Learn the span's extent from one of its bars, which run from slot `first` to `last`."""
        length, close = bar.end - bar.start, bar.start + bar.day_length - bar.elapsed
        self.start = min(self.start, bar.start - min((bar.slot - first) * length, bar.elapsed))
        self.end = max(self.end, bar.end, min(bar.end + (last - bar.slot) * length, close))
        self.bars, self.day_bars = max(self.bars, last - first + 1), max(self.day_bars, bar.slots)
        if bar.slot == last:
            self.certain_end = max(self.certain_end, bar.end)


@stored("basket.alignment")
@dataclass(slots=True)
class Alignment:
    """Gathers members' bars, which come in any order, into the basket's intervals."""

    members: tuple[str, ...]
    every: Every
    reported: dict[str, int] = field(default_factory=dict)
    """The end of each member's latest bar."""
    spans: list[Span] = field(default_factory=list)
    """Those still open, in order."""
    closed: tuple[int, int] = (LONG_AGO, 0)
    ignored: dict[str, int] = field(default_factory=lambda: {"duplicate": 0, "late": 0, "not_a_member": 0})

    def add(self, bar: MemberBar) -> None:
        if reason := self._gather(bar):
            self.ignored[reason] += 1

    def ready_until(self) -> int:
        return min(self.reported.get(member, LONG_AGO) for member in self.members)

    def next_close(self) -> int:
        """The time by which the earliest open span is sure to have ended. NEVER if there is none."""
        if not self.spans:
            return NEVER
        span = self.spans[0]
        # Members of a daily basket may keep other hours, so one with no bar yet may still open.
        if span.certain_end == span.end and (self.every != "day" or all(span.readings)):
            return span.end
        return max(span.end, min([span.end + _LONGEST_WAIT, *(later.start for later in self.spans[1:2])]))

    def close(self) -> tuple[Span, Floats]:
        """Take the earliest span, with each member's volatility in it: NaN for one that had no price."""
        span = self.spans.pop(0)
        self.closed = span.key
        return span, np.array([self._volatility(readings) for readings in span.readings])

    def _gather(self, bar: MemberBar) -> str | None:
        """Put the bar in its span, or say why not."""
        interval = bar.interval
        if bar.symbol not in self.members:
            return "not_a_member"
        if interval.end <= self.reported.get(bar.symbol, LONG_AGO):
            return "duplicate"
        self.reported[bar.symbol] = interval.end
        size = interval.slots if self.every == "day" else self.every
        key = (interval.day, interval.slot // size)
        if key <= self.closed:
            return "late"
        place = bisect.bisect_left(self.spans, key, key=lambda span: span.key)
        if place == len(self.spans) or self.spans[place].key != key:
            self.spans.insert(place, Span(*key, [[] for _ in self.members]))
        span = self.spans[place]
        span.cover(interval, span.slot * size, min((span.slot + 1) * size, interval.slots) - 1)
        span.readings[self.members.index(bar.symbol)].append(float(bar.loss if self.every == "day" else bar.volatility))
        return None

    def _volatility(self, readings: list[float]) -> float:
        known = [reading for reading in readings if math.isfinite(reading)]
        if not known:
            return math.nan
        return realised_kernel(np.array(known)) if self.every == "day" else math.hypot(*known)
