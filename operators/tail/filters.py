"""One model's filters for many symbols. A fit that has `Steps` runs in one call for all, and any other by itself."""

import numpy as np

from estimators.arrays import Floats, Floats32, Ints, Records
from estimators.jit import kernel
from estimators.tail import Observation, Outlook
from estimators.tail.steps import PackedFit, Steps, steps_of
from operators.table import Column, Table
from operators.tail.tail_window import Fitted


class Filters:
    """By row of a table. `bars` is always an OBSERVATION for each."""

    def __init__(self, table: Table, levels: int) -> None:
        self.fitted = table.column(np.bool_)
        self.var, self.es = table.column(np.float64, levels), table.column(np.float64, levels)
        self.notes = table.column(np.float64, 3)
        """The shape, the scale, and whether a guard acted."""
        self.driver_names: list[str] = []
        """All that any of the fits can name. It only grows."""
        self._driver_codes: dict[str, int] = {}
        self._steps: Steps | None = None
        self._packed, self._alone = table.column(np.bool_), dict[int, Fitted]()
        self._fits, self._states = table.column(np.float64, 0), table.column(np.float64, 0)
        self._sizes, self._driver_counts = table.column(np.int64), table.column(np.int64)
        self._drivers, self._shares = table.column(np.int64, 0), table.column(np.float64, 0)

    def install(self, row: int, fitted: Fitted) -> None:
        """Have the row run this filter from now on."""
        fit, steps = fitted.fit, steps_of(fitted.fit)
        self._steps = self._steps or steps
        self.fitted.rows[row] = True
        self._packed.rows[row] = packed = steps is not None and steps is self._steps
        if packed and isinstance(fit, PackedFit):
            self._alone.pop(row, None)
            self._fits.put(row, fit.packed)
            self._states.share(row, fitted, "state")
            self._sizes.rows[row] = len(fitted.state)
            self._name_drivers(row, [(name, 0.0) for name in fit.driver_names])
        else:
            self._alone[row] = fitted

    def update(self, rows: Ints, bars: Records, x: Floats32) -> None:
        """Move the filters on by the bar that they last forecast."""
        if self._steps:
            self._steps.update(*self._tables(rows), bars, x)
        for row, fitted in self._each_alone(rows):
            loss, threshold, span, position, slot, opening = bars[row].item()
            seen = Observation(Outlook(threshold, slot, opening), loss, span, position, x[row].copy())
            fitted.fit.update(fitted.state, seen)

    def forecast(self, rows: Ints, bars: Records) -> None:
        """Fill in `var`, `es` and `notes`, where there is a fit."""
        var, es, notes = self.var.rows, self.es.rows, self.notes.rows
        if self._steps:
            self._steps.forecast(*self._tables(rows), bars, var, es, notes)
        for row, fitted in self._each_alone(rows):
            _, threshold, _, _, slot, opening = bars[row].item()
            var[row], es[row], *notes[row] = fitted.fit.forecast(fitted.state, Outlook(threshold, slot, opening))

    def rank_drivers(self, rows: Ints, drivers: Column) -> None:
        """Fill in the DRIVERs of the last forecasts."""
        if self._steps:
            self._steps.weigh(*self._tables(rows), self._shares.rows)
        for row, fitted in self._each_alone(rows):
            self._name_drivers(row, fitted.fit.drivers(fitted.state))
        if drivers.rows.shape[1] < self._shares.rows.shape[1]:
            drivers.resize(*self._shares.rows.shape)
        _rank(rows, self._driver_counts.rows, self._drivers.rows, self._shares.rows, drivers.rows)

    def _tables(self, rows: Ints) -> tuple[Ints, Floats, Floats, Ints]:
        return rows[self._packed.rows[rows]], self._fits.rows, self._states.rows, self._sizes.rows

    def _each_alone(self, rows: Ints) -> list[tuple[int, Fitted]]:
        return [(row, self._alone[row]) for row in rows.tolist() if row in self._alone] if self._alone else []

    def _name_drivers(self, row: int, drivers: list[tuple[str, float]]) -> None:
        for name, _ in drivers:
            if name not in self._driver_codes:
                self._driver_codes[name] = len(self.driver_names)
                self.driver_names.append(name)
        self._driver_counts.rows[row] = len(drivers)
        self._drivers.put(row, [self._driver_codes[name] for name, _ in drivers])
        self._shares.put(row, [share for _, share in drivers])


@kernel
def _rank(rows: Ints, counts: Ints, names: Ints, shares: Floats, drivers: Records) -> None:
    for row in rows:
        ranked, count = drivers[row], 0
        for driver in ranked:
            driver.name, driver.share = 0, 0.0
        for j in range(counts[row]):
            if shares[row, j] > 0.0:
                place, count = count, count + 1
                while place and ranked[place - 1].share < shares[row, j]:
                    ranked[place] = ranked[place - 1]
                    place -= 1
                ranked[place].name, ranked[place].share = names[row, j], shares[row, j]
