"""Whose forecast stands for a model: its own, historical quantiles in its place, or none."""

import math

import numpy as np

from estimators.arrays import Bools, Floats, Ints, Records
from estimators.jit import kernel
from estimators.tail import historical, recent
from estimators.tail.series import THRESHOLD_LEVEL
from operators.events import STATUSES
from operators.table import Table
from operators.tail.filters import Filters
from operators.tail.tracker import TailTracker

WARMING, READY, DEGRADED, STALE = map(STATUSES.index, ("warming", "ready", "degraded", "stale"))
TOO_EARLY, TOO_FLAT, STANDS_IN = range(3)
"""Why a model's own forecast does not stand."""


class RecentLosses:
    """Each symbol's last few weeks of losses, in order: they give the threshold, and stand in for any model."""

    def __init__(self, table: Table, levels: tuple[float, ...], fewest: int) -> None:
        self._states, self._sizes = table.column(np.float64, 0), table.column(np.int64)
        self._levels, self._fewest = np.array(levels), fewest

    def add(self, row: int, tracker: TailTracker) -> None:
        """Start a row from the symbol's window."""
        state = recent.start(tracker.recent_losses(), tracker.threshold_bars)
        self._sizes.rows[row] = len(self._states.put(row, state))

    def update(self, rows: Ints, bars: Records) -> None:
        """Take in each row's OBSERVATION."""
        _slide(rows, self._states.rows, self._sizes.rows, bars)

    def set_thresholds(self, rows: Ints, counts: Ints, bars: Records) -> None:
        """Of the OBSERVATIONs to come, after `counts` bars."""
        _thresholds(rows, self._states.rows, self._sizes.rows, counts, self._fewest, bars)

    def quantiles(self, rows: Ints, counts: Ints, model: int, var: Floats, es: Floats) -> None:
        """Give these rows historical quantiles for a model, however few their losses."""
        _stand_in(rows, self._states.rows, self._sizes.rows, counts, 1, self._levels, model, var, es, rows.copy())

    def stand_in(self, rows: Ints, counts: Ints, model: int, var: Floats, es: Floats) -> list[int]:
        """Give these rows historical quantiles for a model, or else NaN. Says of each which it was."""
        causes = np.empty_like(rows)
        _stand_in(rows, self._states.rows, self._sizes.rows, counts, self._fewest, self._levels, model, var, es, causes)
        return causes.tolist()


def take_own(
    rows: Ints, filters: Filters, degraded: Bools, model: int, var: Floats, es: Floats, tails: Records
) -> Ints:
    """Copy a model's forecasts to its place in `var`, `es` and `tails`. Returns the rows where it has none to use."""
    lacking, own = np.empty_like(rows), (filters.var.rows, filters.es.rows, filters.notes.rows)
    return lacking[: _take_own(rows, filters.fitted.rows, degraded, own, model, (var, es, tails), lacking)]


@kernel
def _take_own(
    rows: Ints,
    fitted: Bools,
    degraded: Bools,
    own: tuple[Floats, Floats, Floats],
    model: int,
    standing: tuple[Floats, Floats, Records],
    lacking: Ints,
) -> int:
    (own_var, own_es, notes), (var, es, tails) = own, standing
    count = 0
    for row in rows:
        tail = tails[row, model]
        if fitted[row] and _usable(own_var[row], own_es[row]):
            for k in range(var.shape[2]):
                var[row, model, k], es[row, model, k] = own_var[row, k], own_es[row, k]
            tail.shape, tail.scale, tail.guarded = notes[row, 0], notes[row, 1], notes[row, 2] != 0.0
            tail.status = DEGRADED if degraded[row] else READY
        else:
            tail.shape, tail.scale, tail.guarded = math.nan, math.nan, False
            lacking[count] = row
            count += 1
    return count


@kernel
def _usable(var: Floats, es: Floats) -> bool:
    total = 0.0
    for k in range(len(var)):
        total += var[k] + es[k]
    return var[-1] > 0.0 and math.isfinite(total)


@kernel
def _slide(rows: Ints, states: Floats, sizes: Ints, bars: Records) -> None:
    for row in rows:
        recent.update_step(states[row, : sizes[row]], bars[row].loss)


@kernel
def _thresholds(rows: Ints, states: Floats, sizes: Ints, counts: Ints, fewest: int, bars: Records) -> None:
    for row in rows:
        state = states[row, : sizes[row]]
        bars[row].threshold = recent.quantile(state, THRESHOLD_LEVEL) if counts[row] >= fewest else math.nan


@kernel
def _stand_in(
    rows: Ints,
    states: Floats,
    sizes: Ints,
    counts: Ints,
    fewest: int,
    levels: Floats,
    model: int,
    var: Floats,
    es: Floats,
    causes: Ints,
) -> None:
    for i, row in enumerate(rows):
        if counts[row] < fewest:
            var[row, model], es[row, model], causes[i] = math.nan, math.nan, TOO_EARLY
        else:
            historical.forecast_step(levels, states[row, : sizes[row]], var[row, model], es[row, model])
            causes[i] = STANDS_IN if _usable(var[row, model], es[row, model]) else TOO_FLAT
