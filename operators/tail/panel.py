"""The tail models of many symbols that share their settings, live. Each step is one kernel call for each model."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import Floats32, Ints, Records
from estimators.backtests.coverage import zones
from estimators.tail.historical import Historical
from estimators.tail.steps import OBSERVATION
from operators.config import TailConfig
from operators.events import COVERAGE, DRIVER, TAIL
from operators.market.horizons import Side
from operators.market.intervals import Interval
from operators.refits import FitReport, Refits
from operators.table import Column, Table
from operators.tail import drift, misfit, record, schedule, standing
from operators.tail.filters import Filters
from operators.tail.mirror import MIRRORED_DRIVERS, mirror_bars
from operators.tail.tail_window import Fitted, TailWindows
from operators.tail.tracker import TailTracker


class _Model:
    """One model's columns."""

    def __init__(self, table: Table, name: str, config: TailConfig) -> None:
        self.name, self.filters = name, Filters(table, len(config.levels))
        self.needs_fits = not isinstance(config.models[name], Historical)
        self.first_fits = schedule.first_fits(config.models[name], config)
        self.schedules, self.records = table.column(schedule.SCHEDULE), table.column(record.RECORD)
        self.misfits, self.earlies = table.column(misfit.MISFIT), table.column(schedule.EARLY)
        self.fallbacks, self.degraded = table.column(object), table.column(np.bool_)

    def install(self, row: int, fitted: Fitted) -> None:
        self.filters.install(row, fitted)
        self.fallbacks.rows[row] = fallback = fitted.fit.fallback()
        self.degraded.rows[row] = bool(fallback)


class TailPanel:
    """One side's, by row of a table. `bars` has an OBSERVATION for each: the one that has closed, or the one to come.

    The forecasts that stand are in `var`, `es`, `tails`, `reasons`, `coverage` and `drivers`, as in a `RiskBlock`.
    """

    def __init__(self, table: Table, config: TailConfig, windows: TailWindows, side: Side, bars: Column) -> None:
        """`bars` is the long side's column of OBSERVATIONs."""
        self.side, self._long_bars = side, bars
        self.bars = bars if side == "long" else table.column(OBSERVATION)
        self._unjudged = table.column(np.bool_)
        self.config, self.alert = config, config.levels.index(config.alert_level)
        models, levels = len(config.models), len(config.levels)
        self.var, self.es = table.column(np.float64, models, levels), table.column(np.float64, models, levels)
        self.tails, self.reasons = table.column(TAIL, models), table.column(object, models)
        self.coverage, self.drivers = table.column(COVERAGE, models), table.column(DRIVER, 0)
        self._models = [_Model(table, name, config) for name in config.models]
        self._counts, self._turns, self._drifts = windows.counts, table.column(np.int64), table.column(drift.DRIFT)
        self._recent = standing.RecentLosses(table, config.levels, config.threshold_after)
        self._trackers: list[TailTracker] = []
        self._rows: dict[str, int] = {}
        self._suspects: list[int] = []

    @property
    def driver_names(self) -> list[str]:
        """Those that `drivers` refers to."""
        names = self._models[0].filters.driver_names
        return names if self.side == "long" else [MIRRORED_DRIVERS.get(name, name) for name in names]

    def add(self, row: int, tracker: TailTracker) -> None:
        """Give the table's newest row to a symbol."""
        self._trackers.append(tracker)
        self._rows[tracker.symbol], self._turns.rows[row] = row, schedule.turn_of(tracker.symbol)
        self._recent.add(row, tracker)
        self._drifts.share(row, tracker, "drift")
        for model in self._models:
            track = tracker.tracks[model.name]
            model.schedules.share(row, track, "schedule")
            model.records.share(row, track, "record")
            model.misfits.share(row, track, "misfit")
            model.earlies.share(row, track, "early")
            if track.fitted:
                model.install(row, track.fitted)

    def update(self, rows: Ints, x: Floats32) -> None:
        """Take in the bars that were last forecast."""
        bars, judged = self._own_bars(rows), rows[~self._unjudged.rows[rows]]
        self._recent.update(rows, bars)
        for j, model in enumerate(self._models):
            record.judge(rows if j else judged, bars, self.var.rows, j, self.alert, model.records.rows)
            fitted = rows[model.filters.fitted.rows[rows]]
            if model.needs_fits and len(fitted):
                misfit.note(fitted, bars, self.var.rows, self.tails.rows, j, self.config.levels[0], model.misfits.rows)
            model.filters.update(rows, bars, x)
        if self.config.drift:
            suspects = np.empty_like(rows)
            self._suspects += suspects[: drift.watch(rows, bars, self._drifts.rows, suspects)].tolist()

    def install_fits(self, rows: Ints, now: int, refits: Refits) -> Iterator[FitReport]:
        """Put in place those fits of these rows that are due and finished."""
        due = {self._rows[symbol] for _, symbol, _ in refits.due("tail", now) if symbol in self._rows}
        for row in sorted(due.intersection(rows.tolist()) if due else ()):
            for model in self._models:
                if flight := refits.collect(self._trackers[row].key(model.name), now):
                    assert flight.result is not None
                    if fitted := self._trackers[row].take_result(model.name, flight.result):
                        model.install(row, fitted)
                    yield flight.report(now, fitted.fit.diagnostics if fitted else None)

    def forecast(self, rows: Ints) -> None:
        """Set the thresholds of the bars to come, and forecast them."""
        var, es, counts = self.var.rows, self.es.rows, self._counts.rows
        bars, unsuited, self._unjudged.rows[rows] = self._own_bars(rows), np.empty((len(rows), 2), np.int64), False
        self._recent.set_thresholds(rows, counts, bars)
        for j, model in enumerate(self._models):
            model.filters.forecast(rows, bars)
            self.reasons.rows[rows, j] = model.fallbacks.rows[rows]
            if len(lacking := standing.take_own(rows, model.filters, model.degraded.rows, j, var, es, self.tails.rows)):
                causes = self._recent.stand_in(lacking, counts, j, var, es)
                said = map(self._say_why, lacking.tolist(), [model] * len(lacking), causes)
                self.tails.rows["status"][lacking, j], self.reasons.rows[lacking, j] = zip(*said, strict=True)
            if count := misfit.degrade(rows, self.tails.rows, j, model.misfits.rows, unsuited):
                self.reasons.rows[unsuited[:count, 0], j] = misfit.REASONS[unsuited[:count, 1]]

    def preview(self, rows: Ints) -> None:
        """Put in the headline's place the historical quantiles that it would have, were it not still warming."""
        self._recent.quantiles(rows, self._counts.rows, 0, self.var.rows, self.es.rows)

    def leave_unjudged(self, rows: Ints) -> None:
        """The headline's last forecasts are not its own, so keep them out of its record."""
        self._unjudged.rows[rows] = True

    def explain(self, rows: Ints) -> None:
        """Add the drivers and the coverage to the last forecasts."""
        self._models[0].filters.rank_drivers(rows, self.drivers)
        coverage = np.zeros((len(rows), len(self._models)), COVERAGE)
        hits, level = np.zeros(coverage.shape, np.int64), self.config.alert_level
        for j, model in enumerate(self._models):
            record.assess(rows, model.records.rows, level, j, coverage, hits)
        coverage["traffic_light"] = zones(coverage["bars"], hits, level)
        self.coverage.rows[rows] = coverage

    def mark_stale(self, row: int, reason: str) -> None:
        """All of a row's last forecasts."""
        self.tails.rows["status"][row], self.reasons.rows[row] = standing.STALE, reason

    def mark_degraded(self, row: int, reason: str) -> None:
        """Those of a row's last forecasts that are ready."""
        ready = self.tails.rows["status"][row] == standing.READY
        self.tails.rows["status"][row, ready], self.reasons.rows[row, ready] = standing.DEGRADED, reason

    def ask_for_fits(self, rows: Ints, closed: Interval, refits: Refits) -> None:
        """For those that need one, of the rows that have just taken in the bar `closed`."""
        while self._suspects:
            if drift.has_drifted(self._drifts.rows[row := self._suspects.pop()]):
                for model in self._models:
                    model.schedules.rows["drifted"][row] = True
                    misfit.put_on_trial(model.misfits.rows[row])
        due, wanted = np.empty((len(rows), 2), np.int64), []
        when, every = (closed.day, closed.slot, closed.slots), self.config.refit_every_days
        for j, model in enumerate(self._models):
            if model.needs_fits:
                own = model.schedules.rows, model.earlies.rows, model.misfits.rows
                columns = own, self._counts.rows, self._turns.rows
                if count := schedule.find_due(rows, *columns, model.first_fits, every, when, due):
                    wanted += [(row, j, cause) for row, cause in due[:count].tolist()]
        for row, j, cause in sorted(wanted):
            self._trackers[row].ask_for_fit(self._models[j].name, schedule.CAUSES[cause], closed, refits)

    def _own_bars(self, rows: Ints) -> Records:
        if self.side == "short":
            mirror_bars(rows, self._long_bars.rows, self.bars.rows)
        return self.bars.rows

    def _say_why(self, row: int, model: _Model, cause: int) -> tuple[int, str | None]:
        """The status and the reason, where the model's own forecast does not stand."""
        tracker = self._trackers[row]
        if cause == standing.TOO_EARLY:
            needed = self.config.threshold_after
            return standing.WARMING, f"{tracker.window.total} of the {needed} bars needed for a forecast"
        if cause == standing.TOO_FLAT:
            return standing.DEGRADED, "the price has hardly fallen in the window, so VaR is not positive"
        if not model.needs_fits:
            return standing.READY, None
        return standing.DEGRADED, f"historical quantiles stand in: {tracker.why_no_forecast(model.name)}"
