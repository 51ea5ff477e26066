"""The times at which any of a feed's markets trades. Silence counts only inside them."""

import functools

import numpy as np

from estimators.arrays import Ints
from estimators.jit import kernel
from operators.market.calendar import DAY, Calendar

_DAYS_BACK = 14
"""A silence is measured this far back, and no further."""


@functools.lru_cache(maxsize=64)
def _sessions(calendars: frozenset[Calendar], day: int) -> Ints:
    days = range(day - _DAYS_BACK, day + 3)
    merged: list[list[int]] = []
    for opens, closes in sorted(span for calendar in calendars for each in days for span in calendar.spans(each)):
        if merged and opens <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], closes)
        else:
            merged.append([opens, closes])
    return np.array(merged, np.int64).reshape(-1, 2)


def sessions(calendars: frozenset[Calendar], time: int) -> Ints:
    """Rows of (open, close), from two weeks before `time` to the day after it. Sessions that touch are one."""
    return _sessions(calendars, time // DAY)


@kernel
def trading_time(hours: Ints, start: int, end: int) -> int:
    """How much of the time from `start` to `end` lies within these sessions."""
    total = 0
    for i in range(len(hours) - 1, -1, -1):
        if hours[i, 1] <= start:
            break
        total += max(min(end, hours[i, 1]) - max(start, hours[i, 0]), 0)
    return total


@kernel
def open_for(hours: Ints, time: int) -> int:
    """How long the session has run at `time`, or −1 if the market is shut."""
    for i in range(len(hours) - 1, -1, -1):
        if hours[i, 0] <= time:
            return time - hours[i, 0] if time < hours[i, 1] else -1
    return -1
