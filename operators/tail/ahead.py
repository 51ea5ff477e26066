"""The running scale of each symbol, behind its first day, its horizons and its nights.

It follows every symbol, asked for or not: it costs little, and a horizon that is turned on then needs no warming.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.arrays import Floats, Ints, Records
from estimators.jit import kernel
from estimators.stored import stored
from estimators.tail.horizons import intraday, overnight
from operators.config import BarConfig
from operators.market.calendar import DAY
from operators.market.horizons import usual_slots
from operators.market.intervals import Interval
from operators.market.ticks import SECOND
from operators.table import Table
from operators.tail.tracker import TailTracker

_LONGEST_PAUSE = 3600 * SECOND
"""A market that rests for no longer than this each day has no rush at its open."""

DIARY = np.dtype(
    [
        ("day", "i8"),  # of the last price
        ("started_young", "?"),  # it has had first-day forecasts to hand over from
        ("waiting", "?"),  # for the open, to judge the night's forecast, which is the rest
        ("status", "i1"),
        ("volatility", "f8"),
        ("scale", "f8"),
    ],
    align=True,
)


@stored("tail.ahead")
@dataclass(slots=True)
class Ahead:
    """One symbol's `intraday.STATE`, `overnight.STATE` and DIARY."""

    day: Records
    night: Records
    diary: Records

    @classmethod
    def of(cls, tail: TailTracker, config: BarConfig, interval: Interval) -> Self:
        """From the bars in the window, if any. It holds no gaps, so the nights start afresh."""
        slots = usual_slots(config.calendar, interval, config.bar_ns)
        day = intraday.start(slots, config.bar_ns / (60 * SECOND), slots * config.bar_ns < DAY - _LONGEST_PAUSE)
        night, diary = overnight.start(), np.zeros((), DIARY)
        if tail.window.total:
            rows = tail.window.view().rows()
            columns = rows["slot"].astype(np.int64), *(rows[name].copy() for name in ("loss", "span", "position"))
            _recall(day, night, *columns)
        diary["started_young"] = tail.window.total < tail.config.threshold_after
        return cls(day.reshape(()), night.reshape(()), diary)

    def forget_night(self) -> None:
        """The next price will not be the first since the close, so it cannot judge the night."""
        self.diary["waiting"] = False


class Aheads:
    """Those of many symbols, by row of a table."""

    def __init__(self, table: Table) -> None:
        self.days, self.nights = table.column(intraday.STATE), table.column(overnight.STATE)
        self.diaries = table.column(DIARY)

    def add(self, row: int, ahead: Ahead) -> None:
        """Give the table's newest row to a symbol."""
        self.days.share(row, ahead, "day")
        self.nights.share(row, ahead, "night")
        self.diaries.share(row, ahead, "diary")

    def update(self, rows: Ints, closed: Interval, results: Records) -> None:
        """Take in a CLOSED bar for each of `rows`."""
        when = closed.day, closed.slot, closed.slots
        _update(rows, when, results, self.days.rows, self.nights.rows, self.diaries.rows)


@kernel
def _update(
    rows: Ints, when: tuple[int, int, int], results: Records, days: Records, nights: Records, diaries: Records
) -> None:
    day, slot, slots = when
    for i, row in enumerate(rows):
        bar, diary = results[i], diaries[row]
        if not math.isnan(bar.price):
            new_day, diary.day = diary.day != day, day
            if math.isnan(bar.loss):  # It is kept from the models.
                continue
            gap = 0.0 if new_day or math.isnan(bar.gap) else bar.gap
            extent = intraday.true_range(bar.loss, bar.span, bar.position)
            size = intraday.update(days[row], slot, slots, new_day, bar.loss, gap, extent)
            overnight.observe(nights[row], days[row], size)


@kernel
def _recall(days: Records, nights: Records, slots: Ints, loss: Floats, span: Floats, position: Floats) -> None:
    day = days[0]
    for t, slot in enumerate(slots):
        new_day, extent = t == 0 or slot <= slots[t - 1], intraday.true_range(loss[t], span[t], position[t])
        usual = max(day.slots, slot + 1)
        overnight.observe(nights[0], day, intraday.update(day, slot, usual, new_day, loss[t], 0.0, extent))
