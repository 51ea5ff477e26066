"""Sorting a monitor's symbols into cohorts."""

from collections.abc import Iterator, Mapping

import numpy as np

from estimators.arrays import Ints
from operators.cohort import Cohort
from operators.events import Risk, RiskBlock
from operators.instrument import Instrument


class Cohorts:
    """Each symbol's cohort and row, by its code."""

    def __init__(self, instruments: Mapping[int, Instrument]) -> None:
        self._instruments = instruments
        self._cohorts: list[Cohort] = []
        self._traits: list[object] = []
        self._seats = np.zeros((2, 0), np.int64)
        self.resume(list(instruments))

    def add(self, codes: list[int]) -> None:
        """Seat these of the instruments."""
        if (needed := max(codes, default=-1) + 1) > self._seats.shape[1]:
            self._seats = np.pad(self._seats, ((0, 0), (0, needed)))
        numbers = [self._number(self._instruments[code]) for code in codes]
        for number, count in zip(*np.unique(numbers, return_counts=True), strict=True):
            self._cohorts[number].table.reserve(int(count))
        for code, number in zip(codes, numbers, strict=True):
            self._seats[:, code] = number, self._cohorts[number].add(code, self._instruments[code])

    def resume(self, codes: list[int]) -> None:
        """Seat instruments that already have a bar, and work out its forecasts."""
        self.add(codes)
        for cohort, rows in self._by_bar(codes):
            cohort.restate(rows)

    def group(self, codes: Ints) -> list[tuple[Cohort, Ints]]:
        """The cohorts of these symbols, each with their rows."""
        numbers, rows = self._seats.take(codes, axis=1)
        if len(self._cohorts) == 1 and len(rows):
            return [(self._cohorts[0], rows)]
        return [(self._cohorts[number], rows[numbers == number]) for number in sorted(set(numbers.tolist()))]

    def closing(self, time: int, ends: Ints, most: int) -> list[tuple[Ints, int]]:
        """The codes whose bars, by `ends`, close a session at `time`, with how long to wait: `most` or the break."""
        found = []
        for cohort in self._cohorts if most else ():
            if shut := cohort.config.calendar.break_after(time, cohort.config.bar_ns):
                codes = cohort.codes.rows[: len(cohort.instruments)]
                found.append((codes[ends[codes] == time], min(most, shut)))
        return [(codes, wait) for codes, wait in found if len(codes)]

    def standing(self, codes: list[int]) -> list[RiskBlock]:
        """The last forecasts of these symbols."""
        return [cohort.risk(rows) for cohort, rows in self._by_bar(codes)]

    def risks(self, codes: list[int]) -> dict[int, Risk]:
        """The same, one by one."""
        found: dict[int, Risk] = {}
        for cohort, rows in self._by_bar(codes):
            found |= zip(cohort.codes.rows[rows].tolist(), map(cohort.risk(rows).row, range(len(rows))), strict=True)
        return found

    def _by_bar(self, codes: list[int]) -> Iterator[tuple[Cohort, Ints]]:
        by_end: dict[int, list[int]] = {}
        for code in codes:
            by_end.setdefault(self._instruments[code].interval.end, []).append(code)
        for alike in by_end.values():
            yield from self.group(np.array(alike))

    def _number(self, instrument: Instrument) -> int:
        bars, tail, interval = instrument.config.bars, instrument.config.tail, instrument.interval
        # A bar that was opened under other special days may end with the others' and yet differ from theirs.
        odd = None if bars.calendar.interval(interval.start, bars.bar_ns) == interval else interval
        traits = odd, list(tail.models), bars, tail
        if traits not in self._traits:
            self._traits.append(traits)
            self._cohorts.append(Cohort(instrument.config))
        return self._traits.index(traits)
