"""One symbol's spread forecasts: samples go in, and blocks of forecasts, events and requests for refits come out."""

from dataclasses import dataclass, field, replace

import numpy as np

from estimators.arrays import Floats, Records
from estimators.spread import SpreadFit, SpreadModel, SpreadSeries
from estimators.spread.model import EXPECTED
from estimators.spread.series import OBSERVATION
from estimators.stored import stored
from operators.config import SpreadConfig
from operators.events import SpreadBlock, Standing, WideSpread
from operators.market.intervals import VALID, Interval
from operators.market.tick_size import GRID, blank_grid, tick_bands
from operators.market.ticks import LONG_AGO
from operators.refits import FitReport, FitRequest, Key, Refits
from operators.spread.samples import COLUMNS, READING, WATCH, blank_watch, mark_forecasts, read_samples
from operators.window import View, Window

_STAGING_ROWS = 64


@stored("spread.job")
@dataclass(frozen=True)
class SpreadJob:
    model: SpreadModel
    history: View
    sample_ns: int
    days: int

    def run(self) -> SpreadFit:
        return self.model.fit(SpreadSeries(self.history.rows(), self.sample_ns).last_days(self.days))


@stored("spread.filter")
@dataclass(slots=True)
class _Filter:
    name: str
    model: SpreadModel
    fit: SpreadFit | None = None
    state: Records = field(default_factory=lambda: np.zeros(0))
    failure: str | None = None
    """Why the latest fit gave nothing."""

    def start(self, fit: SpreadFit, series: SpreadSeries) -> None:
        self.fit, self.state, self.failure = fit, fit.start(series), None

    def adopt(self, model: SpreadModel, series: SpreadSeries) -> None:
        """Take other options. A model that is never refitted has them at once, and keeps its state if that fits."""
        self.model = model
        if model.learns_online:
            fit = model.fit(series[:0])
            blank = fit.blank()
            fits = self.fit is not None and (blank.dtype, blank.shape) == (self.state.dtype, self.state.shape)
            self.fit, self.state = fit, self.state if fits else fit.start(series)

    def standing(self) -> Standing:
        if self.failure is None:
            return Standing(self.name, self.model.needs, None)
        return Standing(self.name, f"no fit yet: {self.failure}", f"an earlier fit is standing in: {self.failure}")


@stored("spread.tracker")
@dataclass(slots=True)
class SpreadTracker:
    symbol: str
    config: SpreadConfig
    filters: list[_Filter] = field(default_factory=list)
    history: Window = field(default_factory=lambda: Window.of(OBSERVATION, 1))
    staging: Records = field(default_factory=lambda: np.zeros(_STAGING_ROWS, OBSERVATION))
    """The latest rows, which reach `history` in bulk."""
    staged: int = 0
    grid: Records = field(default_factory=blank_grid)
    errors: Floats = field(default_factory=lambda: np.zeros(0))
    watch: Records = field(default_factory=lambda: np.zeros(0))
    bar: int = LONG_AGO
    """The start of the last sample's bar."""
    fitted_rows: int = 0
    """How many rows there had been at the last refit."""
    bands: Floats = field(init=False)
    standings: tuple[Standing, ...] = field(init=False)

    def __post_init__(self) -> None:
        config = self.config
        if not self.filters:
            names = sorted(dict.fromkeys(config.models), key=lambda name: name != "desk")
            self.filters = [_Filter(name, config.model(name)) for name in names]
            self.errors, self.watch = np.zeros((len(names), 2)), blank_watch(config.quantile, config.wide_ratio)
            for member in self.filters:
                if member.model.learns_online:
                    member.start(member.model.fit(self._latest(0)), self._latest(0))
        # Restored arrays have dtypes that are equal to ours but not the same, which numba compares at every call.
        self.grid, self.watch = self.grid.view(GRID), self.watch.view(WATCH)
        self.staging = self.staging.view(OBSERVATION)
        for member in self.filters:
            if member.fit is not None:
                member.state = member.state.view(member.fit.blank().dtype)
        self.bands = tick_bands(config.tick_size)
        self.standings = tuple(member.standing() for member in self.filters)

    @property
    def spread(self) -> float:
        """The latest valid spread, in price. NaN if there has been none."""
        return float(self.watch["spread"][0])

    def has_old_defaults(self) -> bool:
        """The config holds only the options that were given, and a stored model holds them all."""
        return any(member.model != self.config.model(member.name) for member in self.filters)

    def retuned(self, config: SpreadConfig, now: int, refits: Refits) -> "SpreadTracker":
        """Under other settings for the same samples and tick size. Fits that those change are asked for `now`."""
        fresh, series = SpreadTracker(self.symbol, config), self._latest(len(self.history) + self.staged)
        places = {member.name: index for index, member in enumerate(self.filters)}
        due = []
        for index, member in enumerate(fresh.filters):
            model, place = member.model, places.get(member.name)
            if place is None or type(self.filters[place].model) is not type(model):
                due.append(member)
                member.fit = None
            else:
                member = fresh.filters[index] = self.filters[place]
                fresh.errors[index] = self.errors[place]
                if (member.model, self.config.window_days) != (model, config.window_days):
                    due.append(member)
            member.adopt(model, series)
        self.watch["quantile"], self.watch["wide_ratio"] = config.quantile, config.wide_ratio
        if config.window_days < self.config.window_days:
            self.history.size = -(-self.history.size // self.config.window_days) * config.window_days
        tracker = replace(self, config=config, filters=fresh.filters, errors=fresh.errors)
        for member in due if self.fitted_rows else ():
            tracker._ask_for(member, now, refits)
        return tracker

    def on_samples(
        self, samples: Records, interval: Interval, refits: Refits
    ) -> list[SpreadBlock | WideSpread | FitReport]:
        """Take consecutive samples from inside one bar."""
        count = len(samples)
        if not count:
            return []
        events: list[SpreadBlock | WideSpread | FitReport] = []
        if interval.start != self.bar:
            events += self._begin_bar(interval, refits)
        if self.staged + count > len(self.staging):
            self._flush()
            if count > len(self.staging):
                self.staging = np.zeros(count, OBSERVATION)

        readings, rows = np.zeros(count, READING), self.staging[self.staged : self.staged + count]
        valid = read_samples(samples, interval.day, self.bands, self.grid, readings, rows)
        if valid < count:
            rows = rows[:valid]
        self.staged += valid

        forecasts = np.empty((len(self.filters), valid, COLUMNS))
        for index, member in enumerate(self.filters):
            if member.fit is None:
                forecasts[index] = np.nan
            else:
                member.fit.update(member.state, rows, forecasts[index])
        episodes = mark_forecasts(readings, rows, self.errors, self.watch, forecasts)
        events.append(SpreadBlock(self.symbol, interval.day, self.standings, readings, forecasts))
        if episodes:
            events += self._wide_spreads(readings[readings["state"] == VALID], forecasts[0, :, EXPECTED])

        if interval.slot == interval.slots - 1 and samples["time"][-1] + self.config.sample_ns > interval.end:
            self._ask(interval.end, refits)
        return events

    def _begin_bar(self, interval: Interval, refits: Refits) -> list[FitReport]:
        self.bar = interval.start
        day_rows = -(-interval.day_length // self.config.sample_ns)
        self.history.size = max(self.history.size, self.config.window_days * day_rows)
        reports = []
        for member in self.filters:
            flight = refits.collect(("spread", self.symbol, member.name), interval.start)
            if flight is None or flight.result is None:
                continue
            fit = flight.result.value
            if fit is None:
                member.failure = flight.result.reason or flight.result.outcome
            else:
                member.start(fit, self._latest(fit.memory))
            self.standings = tuple(each.standing() for each in self.filters)
            reports.append(flight.report(interval.start, fit and fit.diagnostics))
            if isinstance(job := flight.request.job, SpreadJob) and job.model != member.model:
                self._ask_for(member, interval.start, refits)
        return reports

    def _ask(self, now: int, refits: Refits) -> None:
        self._flush()
        if self.history.total == self.fitted_rows:
            return
        self.fitted_rows = self.history.total
        history = self.history.view()
        for member in self.filters:
            self._ask_for(member, now, refits, history)

    def _ask_for(self, member: _Filter, now: int, refits: Refits, history: View | None = None) -> None:
        key: Key = ("spread", self.symbol, member.name)
        if not member.model.learns_online and key not in refits:
            self._flush()
            config = self.config
            # A day that is under way does not count as one of the window's.
            days = config.window_days + (self.history.total != self.fitted_rows)
            job = SpreadJob(member.model, history or self.history.view(), config.sample_ns, days)
            cause = "first" if member.fit is None else "schedule"
            refits.ask(FitRequest(key, now, now + config.refit_lag_ns, cause, job))

    def _flush(self) -> None:
        self.history.extend(self.staging[: self.staged])
        self.staged = 0

    def _latest(self, count: int) -> SpreadSeries:
        self._flush()
        return SpreadSeries(self.history.view(count).rows(), self.config.sample_ns)

    def _wide_spreads(self, valid: Records, expected: Floats) -> list[WideSpread]:
        wide = valid["wide"] != 0
        found = zip(valid[wide][["time", "actual", "tick_size"]].tolist(), expected[wide].tolist(), strict=True)
        return [WideSpread(self.symbol, time, actual, forecast, tick) for (time, actual, tick), forecast in found]
