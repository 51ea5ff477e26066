"""Night sessions that a file dates by the trading day that follows them, as futures exchanges do."""

import functools

import numpy as np

from estimators.arrays import Ints, Records
from operators.market.calendar import DAY, Calendar
from operators.market.ticks import CANDLE, QUOTE, SECOND

_MINUTE, _HOUR = 60 * SECOND, 3600 * SECOND
_EVENING = 16 * _HOUR
_LONGEST_CLOSURE = 14
_FEWEST_BREAKS = 4


def has_nights(calendar: Calendar, time: int) -> bool:
    """Whether, around this time, a session opens on the evening before its day or after the day's own."""
    days = range(time // DAY, time // DAY + _LONGEST_CLOSURE)
    return any(
        calendar.local(spans[0][0]) // DAY < day or _day_ends(calendar, day) != spans[-1][1]
        for day in days
        if (spans := calendar.spans(day))
    )


def by_the_calendar(stamps: Ints, calendar: Calendar) -> Ints:
    """From trading dates to real times: Monday 21:00 is the evening of the Friday, or the Sunday, before."""
    minutes, index = np.unique(stamps // _MINUTE, return_inverse=True)
    return stamps + np.array([_shift(calendar, minute * _MINUTE) for minute in minutes.tolist()], np.int64)[index]


def steps_back(stamps: Ints) -> int:
    """How often time goes back by hours, but under a day, against the file's own direction."""
    steps = np.diff(stamps)
    steps = -steps if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0) else steps
    return int(np.count_nonzero((steps < -3 * _HOUR) & (steps > -DAY)))


def join_up(ticks: Records, moved: Ints) -> bool:
    """Whether a symbol's prices jump far less across its breaks with the `moved` stamps than with their own."""
    last = np.where(ticks["kind"] == QUOTE, np.fmax(ticks["bid"], ticks["ask"]), ticks["price"])
    first, priced = np.where(ticks["kind"] == CANDLE, ticks["open"], last), last > 0

    def jumps(stamps: Ints) -> Records:
        order = np.flatnonzero(priced)[np.argsort(stamps[priced], kind="stable")]
        return (first[order][1:] / last[order][:-1] - 1)[np.diff(stamps[order]) > _HOUR / 2] ** 2

    as_stamped = jumps(ticks["ts"])
    return len(as_stamped) >= _FEWEST_BREAKS and bool(jumps(moved).sum() < as_stamped.sum() / 4)


@functools.lru_cache(4096)
def _shift(calendar: Calendar, time: int) -> int:
    day, clock = divmod(calendar.local(time), DAY)
    if (ends := _day_ends(calendar, day)) is None:
        return 0
    for earlier in range(day, day - _LONGEST_CLOSURE, -1):
        moved = time - (day - earlier) * DAY
        moved += earlier * DAY + clock - calendar.local(moved)  # The clocks may have changed over the weekend.
        day_before_ends = _day_ends(calendar, earlier) if earlier < day else None
        if day_before_ends and moved < day_before_ends:
            break
        spans = (span for near in (earlier - 1, earlier, earlier + 1) for span in calendar.spans(near))
        if moved < ends and any(opens <= moved < closes for opens, closes in spans):
            return moved - time
    return 0


@functools.lru_cache(256)
def _day_ends(calendar: Calendar, day: int) -> int | None:
    """The close of a date's last session, other than one that opens in its evening."""
    spans = calendar.spans(day)
    if len(spans) > 1 and calendar.local(spans[-1][0]) >= day * DAY + _EVENING:
        return spans[-2][1]
    return spans[-1][1] if spans else None
