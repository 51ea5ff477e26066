"""Which days and symbols lost their ticks. A total hides them: one day in a year is under half a percent."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from estimators.arrays import Ints, Records
from operators.market.calendar import DAY, Calendar, within
from operators.market.ticks import QUOTE, Symbols
from operators.tape import reasons
from stream.runtime.reading.advice import WEEKDAYS, advice_on, advice_on_days, loud_warning, weekday
from stream.settings.resolve import Plan

_READ = -1
_LOST_DAY, _LOST_SYMBOL = 0.9, 0.5
_FEWEST_OF_ONE = 20
"""A thin symbol may have only a few ticks in a day, all before the open."""
_NAMED = 3


class Audit:
    """Counts ticks by calendar, local date and verdict. In each count, a symbol's quotes come after its other ticks."""

    def __init__(self, plan: Plan, symbols: Symbols) -> None:
        self._plan, self._symbols = plan, symbols
        self._calendars = list(dict.fromkeys(config.bars.calendar for config in plan.configs()))
        self._calendar_of = np.empty(0, np.int64)
        self._counts: dict[tuple[Calendar, int], dict[int, Ints]] = defaultdict(dict)

    def note_read(self, ticks: Records) -> None:
        """Ticks on their way to the core, which only counts those outside hours."""
        for calendar, stamps, places in self._by_calendar(ticks):
            for day, own in _days(calendar, stamps):
                self._add(calendar, day, _READ, places[own])
                sessions = calendar.sessions(day * DAY, day * DAY)
                cuts = [0, *stamps[own].searchsorted(sessions.ravel()).tolist(), None]
                for start, end in zip(cuts[::2], cuts[1::2], strict=True):
                    self._add(calendar, day, reasons.OUTSIDE_HOURS, places[own][start:end])

    def note_dropped(self, ticks: Records, why: Sequence[int] | Ints) -> None:
        """Ticks that the core has turned away, with each one's reason code."""
        for reason in set(why) - {reasons.OUTSIDE_HOURS}:
            for calendar, stamps, places in self._by_calendar(ticks[np.equal(why, reason)]):
                for day, own in _days(calendar, stamps):
                    in_hours = within(calendar.sessions(day * DAY, day * DAY), stamps[own])
                    self._add(calendar, day, reason, places[own][in_hours])

    def warnings(self, counts: Counter[str]) -> list[str]:
        """What the user must hear. `counts` has every tick's verdict, those that could not be decoded too."""
        assumed = []
        for calendar in self._calendars:
            if days := [day for each, day in self._counts if each == calendar]:
                assumed.append(calendar.assumption(min(days) * DAY, max(days) * DAY))
        details = [*self._lost_symbols(), *self._lost_days()] if counts["accepted"] else []
        return list(filter(None, [loud_warning(counts), *details, *assumed]))

    def _lost_symbols(self) -> Iterator[str]:
        total = sum(map(self._table, self._counts.values()), self._table({}))
        read, lost = total[_READ], _faults(total)
        places = np.flatnonzero((lost >= _LOST_SYMBOL * read) & (read > 0))
        if 0 < len(places) < np.count_nonzero(read):
            named = [f"{lost[place] / read[place]:.0%} of {self._name(place)}" for place in places.tolist()]
            reason = _commonest(total[:, places])
            yield f"Rejected, most as {reason}: {_some(named)}: {advice_on(reason)}"

    def _lost_days(self) -> Iterator[str]:
        lost: dict[tuple[Calendar, str], list[tuple[int, str]]] = defaultdict(list)
        for (calendar, day), counts in self._counts.items():
            table = self._table(counts)
            read, faults = table[_READ], _faults(table)
            places = np.flatnonzero((faults >= _LOST_DAY * read) & (read >= _FEWEST_OF_ONE))
            if faults.sum() >= _LOST_DAY * read.sum():
                lost[calendar, _commonest(table)].append((day, ""))
            elif len(places):
                lost[calendar, _commonest(table[:, places])].append((day, f" ({self._name(places[0])})"))
        for (calendar, reason), days in lost.items():
            named = [f"{WEEKDAYS[weekday(day)]} {np.datetime64(day, 'D')}{whose}" for day, whose in sorted(days)]
            closed = reason == "outside_hours"
            advice = advice_on_days(calendar, {weekday(day) for day, _ in days}) if closed else advice_on(reason)
            yield f"The ticks of {_some(named)} were rejected as {reason}: {advice}"

    def _by_calendar(self, ticks: Records) -> Iterator[tuple[Calendar, Ints, Ints]]:
        """The stamps in order, and each one's place in a count."""
        stamps, places = np.ascontiguousarray(ticks["ts"]), 2 * ticks["symbol"] + (ticks["kind"] == QUOTE)
        if (stamps[1:] < stamps[:-1]).any():
            order = np.argsort(stamps, kind="stable")
            stamps, places = stamps[order], places[order]
        if new := self._symbols.names[len(self._calendar_of) :]:
            found = [self._calendars.index(self._plan.config(name).bars.calendar) for name in new]
            self._calendar_of = np.append(self._calendar_of, found)
        for number, calendar in enumerate(self._calendars):
            own = slice(None) if len(self._calendars) == 1 else self._calendar_of[places // 2] == number
            if len(stamps[own]):
                yield calendar, stamps[own], places[own]

    def _add(self, calendar: Calendar, day: int, verdict: int, places: Ints) -> None:
        if len(places):
            counts = self._counts[calendar, day]
            before = counts.get(verdict, places[:0])
            counts[verdict] = np.bincount(places, minlength=len(before))
            counts[verdict][: len(before)] += before

    def _table(self, counts: dict[int, Ints]) -> Ints:
        """A row for each reason, and a last one of the ticks read."""
        table = np.zeros((len(reasons.NAMES) + 1, 2 * len(self._symbols.names)), np.int64)
        for verdict, found in counts.items():
            table[verdict, : len(found)] = found
        return table

    def _name(self, place: int) -> str:
        return f"{self._symbols.names[place // 2]}'s {'quotes' if place % 2 else 'prices'}"


def _days(calendar: Calendar, stamps: Ints) -> Iterator[tuple[int, slice]]:
    """The local dates of stamps that are in order, and where each one's are."""
    start = 0
    while start < len(stamps):
        day = calendar.local(int(stamps[start])) // DAY
        end = max(int(stamps.searchsorted(calendar.midnight(day + 1))), start + 1)
        yield day, slice(start, end)
        start = end


def _faults(table: Ints) -> Ints:
    """A tick that repeats another has lost nothing."""
    return table[:_READ].sum(axis=0) - table[reasons.DUPLICATE]


def _commonest(table: Ints) -> str:
    return reasons.NAMES[int(table[:_READ].sum(axis=1).argmax())]


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED:,} more" if names[_NAMED:] else "")
