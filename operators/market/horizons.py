"""How far ahead a forecast looks, and where on the calendar that begins and ends."""

import functools
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from estimators.stored import stored
from operators.market.calendar import DAY, Calendar
from operators.market.intervals import Interval

Side = Literal["long", "short"]
SIDES: tuple[Side, Side] = ("long", "short")
SIGNS: dict[Side, int] = {"long": 1, "short": -1}
"""What turns a fall in price into each side's loss."""
BAR, CLOSE, OVERNIGHT = "bar", "close", "overnight"

_SOME_FORTNIGHT = range(19_150, 19_164)


@stored("horizon")
@dataclass(frozen=True, slots=True)
class Horizon:
    """A stretch beyond the next bar, under the name that the user gave it."""

    name: str
    bars: int | None = None
    """None for `close` and `overnight`."""

    @property
    def overnight(self) -> bool:
        return self.name == OVERNIGHT


class Reach(NamedTuple):
    """The time that a loss is measured over."""

    bars: int
    """Bars of trading in it: none in a night."""
    start: int
    end: int

    @property
    def days(self) -> int:
        """The midnights in a night, were it centred on one: 1, or 3 over a weekend."""
        return (self.end - self.start) // DAY + 1


def reach(calendar: Calendar, interval: Interval, bar_ns: int, horizon: Horizon) -> Reach | None:
    """Where `horizon` lies, seen from the start of `interval`. It spans a lunch break, and stops at the close.

    None for the night after a day that has none.
    """
    if horizon.overnight:
        return night_after(calendar, interval.day)
    left = interval.slots - interval.slot
    bars = min(horizon.bars or left, left)
    last, end = interval.slot + bars - 1, interval.end
    for opens, closes in calendar.spans(interval.day):
        if (first := calendar.interval(opens, bar_ns)) and first.slot <= last:
            end = min(first.end + (last - first.slot) * bar_ns, closes)
    return Reach(bars, interval.start, end)


@functools.lru_cache(maxsize=256)
def night_after(calendar: Calendar, day: int) -> Reach | None:
    """From a trading day's close to the next open, unless they are the same instant."""
    spans = calendar.spans(day)
    following = calendar.interval(spans[-1][1], DAY) if spans else None
    return Reach(0, spans[-1][1], following.start) if following and following.start > spans[-1][1] else None


def never_closes(calendar: Calendar) -> bool:
    """Whether each day of a usual week runs into the next."""
    usual = replace(calendar, overrides=())
    return not any(night_after(usual, day) for day in _SOME_FORTNIGHT)


def usual_slots(calendar: Calendar, interval: Interval, bar_ns: int) -> int:
    """The bars in a full day, though `interval` may be in a half day."""
    days = (calendar.interval(interval.start + ahead * DAY, bar_ns) for ahead in range(9))
    slots = sorted(day.slots for day in days if day)
    return slots[len(slots) // 2] if slots else interval.slots
