"""When a market is open, and which bar a time belongs to. All arithmetic is on integer nanoseconds in UTC."""

import datetime as dt
import functools
import re
from dataclasses import dataclass
from statistics import median_low
from typing import Any
from zoneinfo import ZoneInfo

from estimators.stored import stored
from operators.market.intervals import Interval
from operators.market.ticks import SECOND

DAY = 86_400 * SECOND
ALL_DAY = "00:00-24:00"
ROUND_THE_CLOCK = {"24/7": (0, 1, 2, 3, 4, 5, 6), "24/5": (0, 1, 2, 3, 4)}

_EPOCH = dt.date(1970, 1, 1)
_LONGEST_CLOSURE_DAYS = 60
_YEARS_PER_LOAD = 5

Spans = tuple[tuple[int, int], ...]
"""A day's (open, close) pairs: two where there is a lunch break, none on a holiday."""


@stored("calendar")
@dataclass(frozen=True)
class Calendar:
    exchange: str | None = None
    """An exchange_calendars code. Without one, the market keeps `hours` on `weekdays`."""
    hours: str = ALL_DAY
    timezone: str = "UTC"
    weekdays: tuple[int, ...] = ROUND_THE_CLOCK["24/5"]
    """Monday is 0."""
    overrides: tuple[tuple[str, str], ...] = ()
    """ISO dates, each with its own hours or `closed`."""

    def interval(self, time: int, length: int) -> Interval | None:
        """The bar that holds `time`, or else the next one. None where the calendar has run out."""
        return _interval(self, time, length)

    def spans(self, day: int) -> Spans:
        """The sessions of a trading date, given in days since 1970."""
        return _spans(self, day)

    def bars_per_week(self, time: int, length: int) -> int:
        """In a usual week around `time`."""
        return _bars_per_week(self, time // DAY, length)


def parse_hours(hours: str) -> list[tuple[int, int]]:
    """`09:00-11:30,12:30-15:00` as minutes from midnight. `18:00-17:00` opens on the evening before."""
    spans = []
    for part in hours.split(","):
        match = re.fullmatch(r"\s*(\d?\d):([0-5]\d)\s*[-–]\s*(\d?\d):([0-5]\d)\s*", part)
        if not match:
            raise ValueError(f"{hours!r} is not like 10:00-14:45 or 09:00-11:30,12:30-15:00")
        start, end = int(match[1]) * 60 + int(match[2]), int(match[3]) * 60 + int(match[4])
        if max(start, end) > 1440:
            raise ValueError(f"{hours!r} has a time past 24:00")
        spans.append((start - 1440 if end <= start else start, end))
    edges = [edge for span in spans for edge in span]
    if edges != sorted(edges) or edges[-1] - edges[0] > 1440:
        raise ValueError(f"the periods in {hours!r} overlap or are out of order")
    return spans


@functools.lru_cache(maxsize=256)
def _interval(calendar: Calendar, time: int, length: int) -> Interval | None:
    for day in range(time // DAY - 1, time // DAY + _LONGEST_CLOSURE_DAYS):
        spans, slot, elapsed = _spans(calendar, day), 0, 0
        for opens, closes in spans:
            if time < closes:
                bars = max(time - opens, 0) // length
                start, day_length = opens + bars * length, sum(b - a for a, b in spans)
                end, elapsed = min(start + length, closes), elapsed + start - opens
                return Interval(start, end, day, slot + bars, _bars(spans, length), elapsed, day_length)
            slot, elapsed = slot + _bars(((opens, closes),), length), elapsed + closes - opens
    return None


@functools.lru_cache(maxsize=64)
def _bars_per_week(calendar: Calendar, day: int, length: int) -> int:
    weeks = [range(day + 7 * week, day + 7 * week + 7) for week in range(9)]
    return max(median_low(sum(_bars(_spans(calendar, d), length) for d in week) for week in weeks), 1)


def _bars(spans: Spans, length: int) -> int:
    return sum(-((opens - closes) // length) for opens, closes in spans)


@functools.lru_cache(maxsize=1024)
def _spans(calendar: Calendar, day: int) -> Spans:
    date = _EPOCH + dt.timedelta(days=day)
    hours = dict(calendar.overrides).get(date.isoformat())
    if hours is None and calendar.exchange:
        return _exchange_days(calendar.exchange, date.year - date.year % _YEARS_PER_LOAD).get(day, ())
    if hours == "closed" or (hours is None and date.weekday() not in calendar.weekdays):
        return ()
    midnight = dt.datetime.combine(date, dt.time(), ZoneInfo(calendar.timezone))

    def instant(minutes: int) -> int:
        return int((midnight + dt.timedelta(minutes=minutes)).timestamp()) * SECOND

    return tuple((instant(opens), instant(closes)) for opens, closes in parse_hours(hours or calendar.hours))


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
