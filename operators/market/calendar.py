"""When a market is open, and which bar a time belongs to. All arithmetic is on integer nanoseconds in UTC."""

import datetime as dt
import functools
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median_low
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from estimators.arrays import Bools, Ints
from estimators.stored import stored
from operators.market.intervals import Interval
from operators.market.ticks import LONG_AGO, NEVER, SECOND

DAY = 86_400 * SECOND
ALL_DAY = "00:00-24:00"
ROUND_THE_CLOCK = {"24/7": (0, 1, 2, 3, 4, 5, 6), "24/5": (0, 1, 2, 3, 4)}

_EPOCH = dt.date(1970, 1, 1)
_LONGEST_CLOSURE_DAYS = 60
_YEARS_PER_LOAD = 5
_USUAL_WEEKS = 13

Spans = tuple[tuple[int, int], ...]
"""A day's (open, close) pairs: two where there is a lunch break, none on a holiday."""


@stored("calendar")
@dataclass(frozen=True)
class Calendar:
    """A market's sessions, by exchange or by plain hours."""

    exchange: str | None = None
    """An exchange_calendars code. Without one, the market keeps `hours` on `weekdays`."""
    hours: str = ALL_DAY
    timezone: str = "UTC"
    weekdays: tuple[int, ...] = ROUND_THE_CLOCK["24/5"]
    """Monday is 0."""
    overrides: tuple[tuple[str, str], ...] = ()
    """ISO dates, each with its own hours or `closed`."""
    on_the_clock: bool = False
    """Bars start at round times of the local clock, so that a session's first may be short."""

    def interval(self, time: int, length: int) -> Interval | None:
        """The bar that holds `time`, or else the next one. None if the market stays shut for two months."""
        return _interval(self, time, length)

    def spans(self, day: int) -> Spans:
        """The sessions of a trading date, given in days since 1970."""
        return _spans(self, day)

    def break_after(self, time: int, length: int) -> int:
        """How long the market shuts for, if a session ends at this very time, or else 0."""
        last, following = self.interval(time - 1, length), self.interval(time, length)
        return (following.start if following else NEVER) - time if last and last.end == time else 0

    def local(self, time: int) -> int:
        """What the market's clock reads, as nanoseconds since 1970."""
        offset = dt.datetime.fromtimestamp(time // SECOND, ZoneInfo(self.timezone)).utcoffset() or dt.timedelta()
        return time + int(offset.total_seconds()) * SECOND

    def midnight(self, day: int) -> int:
        """When a date begins on the market's clock."""
        return _place([(0, 0)], day, self.timezone)[0][0]

    def sessions(self, first: int, last: int) -> Ints:
        """Rows of (open, close), which include every session that touches this stretch of time."""
        days = range(first // DAY - 2, last // DAY + 3)
        return np.array([span for day in days for span in self.spans(day)], np.int64).reshape(-1, 2)

    def bars_per_week(self, time: int, length: int) -> int:
        """In a usual week around `time`."""
        return _bars_per_week(self, time // DAY, length)

    def assumption(self, first: int, last: int) -> str | None:
        """What the user must be told if the exchange's holidays are not on record for all of this stretch."""
        if not self.exchange:
            return None
        earliest, latest = _on_record(self.exchange)
        if last // DAY > latest:
            known = f"only up to {_date(latest)}. After that"
        elif first // DAY < earliest:
            known = f"only from {_date(earliest)}. Before that"
        else:
            return None
        return (
            f"The holidays of {self.exchange} are known {known}, its usual weekdays and hours are assumed, with no "
            "holidays: upgrade the package exchange_calendars, or list the closures under special_days in the settings"
        )


def parse_hours(hours: str) -> list[tuple[int, int]]:
    """`09:00-11:30,12:30-15:00` as minutes from midnight.

    A first period that spans midnight opens on the evening before, and a later one runs into the next morning.

    >>> parse_hours("18:00-17:00"), parse_hours("09:00-15:00,21:00-02:30")
    ([(-360, 1020)], [(540, 900), (1260, 1590)])
    """
    spans: list[tuple[int, int]] = []
    for part in hours.split(","):
        match = re.fullmatch(r"\s*(\d?\d):([0-5]\d)\s*[-–]\s*(\d?\d):([0-5]\d)\s*", part)
        if not match:
            raise ValueError(f"{hours!r} is not like 10:00-14:45 or 09:00-11:30,12:30-15:00")
        start, end = int(match[1]) * 60 + int(match[2]), int(match[3]) * 60 + int(match[4])
        if max(start, end) > 1440:
            raise ValueError(f"{hours!r} has a time past 24:00")
        if end <= start:
            start, end = (start, end + 1440) if spans else (start - 1440, end)
        spans.append((start, end))
    edges = [edge for span in spans for edge in span]
    if edges != sorted(edges) or edges[-1] - edges[0] > 1440:
        raise ValueError(f"the periods in {hours!r} overlap or are out of order: a night session goes last")
    return spans


def within(sessions: Ints, times: Ints) -> Bools:
    """Which of the times lie in one of these rows of (open, close)."""
    return sessions.ravel().searchsorted(times, "right") % 2 == 1


@functools.lru_cache(maxsize=256)
def _interval(calendar: Calendar, time: int, length: int) -> Interval | None:
    for day in range(time // DAY - 1, time // DAY + _LONGEST_CLOSURE_DAYS):
        spans, slot, elapsed = _spans(calendar, day), 0, 0
        for opens, closes in spans:
            if time < closes:
                origin = _origin(calendar, opens, length)
                bars, day_length = (max(time, opens) - origin) // length, sum(b - a for a, b in spans)
                start, end = max(origin + bars * length, opens), min(origin + (bars + 1) * length, closes)
                slots = _bars(calendar, spans, length)
                return Interval(start, end, day, slot + bars, slots, elapsed + start - opens, day_length)
            slot, elapsed = slot + _bars(calendar, ((opens, closes),), length), elapsed + closes - opens
    return None


@functools.lru_cache(maxsize=64)
def _bars_per_week(calendar: Calendar, day: int, length: int) -> int:
    weeks = [range(day + 7 * week, day + 7 * week + 7) for week in range(9)]
    return max(median_low(sum(_bars(calendar, _spans(calendar, d), length) for d in week) for week in weeks), 1)


def _bars(calendar: Calendar, spans: Spans, length: int) -> int:
    return sum(-((_origin(calendar, opens, length) - closes) // length) for opens, closes in spans)


def _origin(calendar: Calendar, opens: int, length: int) -> int:
    """Where a session's first bar would start if it were whole."""
    return opens - calendar.local(opens) % DAY % length if calendar.on_the_clock else opens


@functools.lru_cache(maxsize=1024)
def _spans(calendar: Calendar, day: int) -> Spans:
    date = _date(day)
    hours = dict(calendar.overrides).get(date.isoformat())
    if hours is None and calendar.exchange:
        return _exchange_spans(calendar.exchange, day)
    if hours == "closed" or (hours is None and date.weekday() not in calendar.weekdays):
        return ()
    return _place(parse_hours(hours or calendar.hours), day, calendar.timezone)


def _date(day: int) -> dt.date:
    return _EPOCH + dt.timedelta(days=day)


def _place(hours: Iterable[tuple[int, int]], day: int, timezone: str) -> Spans:
    """Minutes on the local clock, as instants."""
    midnight = dt.datetime.combine(_date(day), dt.time(), ZoneInfo(timezone))

    def instant(minutes: int) -> int:
        return int((midnight + dt.timedelta(minutes=minutes)).timestamp()) * SECOND

    return tuple((instant(opens), instant(closes)) for opens, closes in hours)


def _exchange_spans(code: str, day: int) -> Spans:
    """Beyond the years on record, a day has the hours that were usual for its weekday in the nearest quarter."""
    earliest, latest = _on_record(code)
    if earliest <= day <= latest:
        year = _date(day).year
        return _exchange_days(code, year - year % _YEARS_PER_LOAD).get(day, ())
    timezone = exchange_timezone(code)

    def on_the_clock(known: int) -> tuple[tuple[int, int], ...]:
        midnight = dt.datetime.combine(_date(known), dt.time(), ZoneInfo(timezone))

        def minutes(instant: int) -> int:
            return (dt.datetime.fromtimestamp(instant // SECOND, midnight.tzinfo) - midnight) // dt.timedelta(minutes=1)

        return tuple((minutes(opens), minutes(closes)) for opens, closes in _exchange_spans(code, known))

    nearest, step = (latest - (latest - day) % 7, -7) if day > latest else (earliest + (day - earliest) % 7, 7)
    seen = Counter(on_the_clock(nearest + week * step) for week in range(_USUAL_WEEKS))
    return _place(seen.most_common(1)[0][0], day, timezone)


@functools.cache
def _on_record(code: str) -> tuple[int, int]:
    """The first and last days for which exchange_calendars answers. Some exchanges fix holidays a year at a time."""
    earliest, latest = _exchange(code).bound_min(), _exchange(code).bound_max()
    return (earliest.value if earliest else LONG_AGO) // DAY, (latest.value if latest else NEVER) // DAY


def exchange_timezone(code: str) -> str:
    """Raises ValueError for a code that exchange_calendars does not know."""
    return str(_exchange(code).tz)


@functools.cache
def _exchange(code: str) -> Any:
    import exchange_calendars  # Brings in pandas, which markets with plain hours can do without.

    try:
        return type(exchange_calendars.get_calendar(code, start="2022-06-01", end="2022-06-30"))
    except exchange_calendars.errors.InvalidCalendarName:
        raise ValueError(f"unknown calendar {code!r}: use 24/7, 24/5 or an exchange code such as XNYS") from None


@functools.cache
def _exchange_days(code: str, first_year: int) -> dict[int, Spans]:
    import pandas as pd

    exchange = _exchange(code)
    start, end = pd.Timestamp(first_year, 1, 1), pd.Timestamp(first_year + _YEARS_PER_LOAD - 1, 12, 31)
    start, end = max(start, exchange.bound_min() or start), min(end, exchange.bound_max() or end)
    if start >= end:
        return {}
    c = exchange(start=start, end=end)
    days = zip(c.sessions_nanos, c.opens_nanos, c.break_starts_nanos, c.break_ends_nanos, c.closes_nanos, strict=True)
    return {
        day // DAY: ((opens, lunch), (back, closes)) if opens < lunch < back < closes else ((opens, closes),)
        for day, opens, lunch, back, closes in (map(int, row) for row in days)
    }
