"""The headline's forecasts beyond the next bar, for many symbols that share their settings."""

import math
from collections.abc import Sequence

import numpy as np

from estimators.arrays import Floats, Ints, Records
from estimators.jit import kernel
from estimators.tail.horizons import intraday
from operators.config import BarConfig, TailConfig
from operators.events import HorizonBlock
from operators.market.horizons import reach
from operators.market.intervals import Interval
from operators.table import Table
from operators.tail.ahead import Aheads
from operators.tail.nights import Nights
from operators.tail.panel import TailPanel
from operators.tail.standing import STALE, WARMING

NO_SCALE = "the price has not moved yet"


class Horizons:
    """By row of a table, horizon and side. The panels are the sides', and their headline forecasts must be current."""

    def __init__(
        self, table: Table, bars: BarConfig, tail: TailConfig, aheads: Aheads, panels: Sequence[TailPanel]
    ) -> None:
        self._bars, self._horizons, self._aheads, self._panels = bars, tail.horizons, aheads, panels
        self._shape, each = intraday.shape(tail.levels), (len(tail.horizons), len(panels))
        self._var, self._es = (table.column(np.float64, *each, len(tail.levels)) for _ in range(2))
        self._status, self._reasons = table.column(np.int8, *each), table.column(object, *each)
        self.nights = Nights(table, bars, tail, aheads) if tail.has_nights else None

    def forecast(self, rows: Ints, interval: Interval) -> None:
        """From the start of `interval`."""
        var, es, status, reasons = self._var.rows, self._es.rows, self._status.rows, self._reasons.rows
        reaches = [reach(self._bars.calendar, interval, self._bars.bar_ns, horizon) for horizon in self._horizons]
        lengths = np.array([each.bars for each in reaches if each and each.bars], np.int64)
        for side, panel in enumerate(self._panels):
            when, own = (interval.slot, interval.slots, side), (panel.var.rows, panel.es.rows, panel.tails.rows)
            _stretch(rows, self._aheads.days.rows, when, lengths, self._shape, own, var, es, status)
            said, own_status = panel.reasons.rows[rows, :1], panel.tails.rows["status"][rows, :1]
            reasons[rows, :, side] = np.where(status[rows, :, side] == own_status, said, NO_SCALE)
        if self.nights and (night := reaches[-1]):
            made = self.nights.forecast(rows, night, self._panels[0])
            var[rows, -1], es[rows, -1], status[rows, -1], reasons[rows, -1] = (each[:, None] for each in made)

    def standing(self, rows: Ints, interval: Interval) -> HorizonBlock:
        """The last forecasts. A day that runs into the next has no night among them."""
        reaches = [reach(self._bars.calendar, interval, self._bars.bar_ns, horizon) for horizon in self._horizons]
        named = {horizon.name: each for horizon, each in zip(self._horizons, reaches, strict=True) if each}
        columns = self._var, self._es, self._status, self._reasons
        return HorizonBlock(named, *(column.rows.take(rows, axis=0)[:, : len(named)] for column in columns))


@kernel
def _stretch(
    rows: Ints,
    days: Records,
    when: tuple[int, int, int],
    lengths: Ints,
    shape: Floats,
    own: tuple[Floats, Floats, Records],
    var: Floats,
    es: Floats,
    status: Ints,
) -> None:
    """`lengths` ascend, and so does the risk over them."""
    (slot, slots, side), (bar_var, bar_es, tails) = when, own
    for row in rows:
        for h, bars in enumerate(lengths):
            out_var, out_es = var[row, h, side], es[row, h, side]
            intraday.stretch(
                days[row], slot, slots, bars, side, shape, bar_var[row, 0], bar_es[row, 0], out_var, out_es
            )
            for k in range(len(out_var) if h else 0):
                if out_var[k] < var[row, h - 1, side, k]:
                    out_var[k] = var[row, h - 1, side, k]
                if out_es[k] < es[row, h - 1, side, k]:
                    out_es[k] = es[row, h - 1, side, k]
            lacking = math.isnan(out_var[0]) and tails[row, 0].status != STALE
            status[row, h, side] = WARMING if lacking else tails[row, 0].status
