"""The headline's forecast before its model has one: the running scale's, which then hands over by degrees.

A model that is fitted early takes over in the bars after its first fit is asked for. For any other, historical
quantiles come first. Those are known beforehand, so the hand-over ends as they begin. A `ready` forecast is never
touched.
"""

import numpy as np

from estimators.arrays import Bools, Floats, Ints, Records
from estimators.jit import kernel
from estimators.tail.horizons import intraday
from estimators.tail.horizons.running_scale import is_known
from operators.config import TailConfig
from operators.market.horizons import SIDES
from operators.market.intervals import Interval
from operators.table import Column
from operators.tail.ahead import Aheads
from operators.tail.panel import TailPanel
from operators.tail.standing import DEGRADED, WARMING

HANDOVER_BARS = 20


class FirstDay:
    """For the symbols of a table, whose `counts` are the bars that each has seen."""

    def __init__(self, config: TailConfig, aheads: Aheads, counts: Column) -> None:
        self._aheads, self._counts, self._shape = aheads, counts, intraday.shape(config.levels)
        self._needed, length = config.threshold_after, min(HANDOVER_BARS, config.threshold_after // 4)
        first = self._needed if next(iter(config.models.values())).early_bars else self._needed - length
        self._handover = first, first + length

    def stand_in(self, rows: Ints, interval: Interval, panel: TailPanel) -> None:
        """In the panel's last forecasts, for the symbols that are young enough."""
        counts, aheads, (first, last) = self._counts.rows, self._aheads, self._handover
        if not len(young := rows[counts[rows] < last]):
            return
        status, seen = panel.tails.rows["status"][young, 0], counts[young]
        wanted = np.where(seen < self._needed, WARMING, DEGRADED)
        young = young[(status == wanted) & aheads.diaries.rows["started_young"][young]]
        young = young[_known(young, aheads.days.rows)]
        panel.preview(young[(counts[young] >= first) & (counts[young] < self._needed)])
        when, made = (interval.slot, interval.slots, SIDES.index(panel.side)), (panel.var.rows, panel.es.rows)
        _blend(young, aheads.days.rows, when, self._shape, counts, self._handover, *made)
        panel.tails.rows["status"][young, 0] = DEGRADED
        panel.reasons.rows[young, 0] = [self._reason(bars) for bars in counts[young].tolist()]
        panel.leave_unjudged(young[counts[young] < self._needed])

    def _reason(self, bars: int) -> str:
        if bars < self._needed:
            return f"first-day estimate from the ranges of {bars} bars: the model needs {self._needed}"
        return "first-day estimate, handing over to the model"


@kernel
def _known(rows: Ints, days: Records) -> Bools:
    known = np.empty(len(rows), np.bool_)
    for i, row in enumerate(rows):
        known[i] = is_known(days[row])
    return known


@kernel
def _blend(
    rows: Ints,
    days: Records,
    when: tuple[int, int, int],
    shape: Floats,
    counts: Ints,
    handover: tuple[int, int],
    var: Floats,
    es: Floats,
) -> None:
    (slot, slots, side), (first, last) = when, handover
    own_var, own_es = np.empty(var.shape[2]), np.empty(var.shape[2])
    for row in rows:
        intraday.first_bar(days[row], slot, slots, side, shape, own_var, own_es)
        handed = (counts[row] - first + 1) / (last - first + 1)
        for k in range(len(own_var)):
            var[row, 0, k] = own_var[k] + (handed * (var[row, 0, k] - own_var[k]) if handed > 0 else 0.0)
            es[row, 0, k] = own_es[k] + (handed * (es[row, 0, k] - own_es[k]) if handed > 0 else 0.0)
