"""What the ticks are boiled down to: the values that pass from the tick operators to the models' operators."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from estimators.stored import stored

Status = Literal["warming", "ready", "degraded", "stale"]


@stored("interval")
@dataclass(slots=True)
class Interval:
    """A bar's place in the calendar: [start, end), in nanoseconds."""

    start: int
    end: int
    day: int
    """The trading date, in days since 1970."""
    slot: int
    """Bars since the open."""
    slots: int
    """Bars in this trading day."""
    elapsed: int
    """Trading time from the open to `start`."""
    day_length: int
    """Trading time in this day."""


VALID, NO_QUOTE, ONE_SIDED, CROSSED, OLD_QUOTE = range(5)

SAMPLE = np.dtype(
    [
        ("time", np.int64),  # the book is read just before this instant
        ("slot", np.int64),  # samples since the open, from 0
        ("bid", np.float64),
        ("ask", np.float64),
        ("mean_spread", np.float64),  # ask − bid, averaged over time since the sample before; NaN with no book
        ("quote_time", np.int64),  # of the latest quote; meaningless under NO_QUOTE
        ("state", np.int64),  # VALID, or why this is no sample. CROSSED includes locked.
    ]
)


class MemberBar(NamedTuple):
    """What a basket needs of one member's closed bar."""

    symbol: str
    interval: Interval
    volatility: float
    """Realised inside the bar, as a log fraction. 0 if the price did not move, NaN if there was none."""
    loss: float
    """NaN if there was no price."""
