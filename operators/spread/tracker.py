"""One symbol's spread models: their fits, their history, and the requests for refits. A `Panel` steps them."""

from dataclasses import dataclass, field, replace

import numpy as np

from estimators.arrays import Floats, Ints, Records
from estimators.spread import SpreadFit, SpreadModel, SpreadSeries
from estimators.spread.series import OBSERVATION
from estimators.stored import stored
from operators.config import SpreadConfig
from operators.market.intervals import Interval
from operators.market.tick_size import blank_grid, tick_bands
from operators.market.ticks import LONG_AGO
from operators.refits import FitReport, FitRequest, Key, Refits
from operators.spread.samples import blank_watch
from operators.window import View, Window

STAGING_ROWS = 64


@stored("spread.job")
@dataclass(frozen=True)
class SpreadJob:
    """A refit of one spread model, with the window as it stood."""

    model: SpreadModel
    history: View
    sample_ns: int
    days: int

    def run(self) -> SpreadFit:
        return self.model.fit(SpreadSeries(self.history.rows(), self.sample_ns).last_days(self.days))


@stored("spread.filter")
@dataclass(slots=True)
class Filter:
    """One spread model on one symbol."""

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

    @property
    def waiting(self) -> str:
        """Why it has no forecast, wherever it has none."""
        return self.model.needs if self.failure is None else f"no fit yet: {self.failure}"

    @property
    def fault(self) -> str | None:
        """Why an old fit is standing in, if one is."""
        return None if self.failure is None else f"an earlier fit is standing in: {self.failure}"


@stored("spread.tracker")
@dataclass(slots=True)
class SpreadTracker:
    """One symbol's spread models, with their window of samples."""

    symbol: str
    config: SpreadConfig
    filters: list[Filter] = field(default_factory=list)
    history: Window = field(default_factory=lambda: Window.of(OBSERVATION, 1))
    staging: Records = field(default_factory=lambda: np.zeros(STAGING_ROWS, OBSERVATION))
    """The latest rows, which reach `history` in bulk."""
    staged: Ints = field(default_factory=lambda: np.zeros(1, np.int64))
    """How many, as its one element."""
    grid: Records = field(default_factory=blank_grid)
    errors: Floats = field(default_factory=lambda: np.zeros(0))
    watch: Records = field(default_factory=lambda: np.zeros(0))
    bar: int = LONG_AGO
    """The start of the last sample's bar."""
    fitted_rows: int = 0
    """How many rows there had been at the last refit."""
    bands: Floats = field(init=False)

    def __post_init__(self) -> None:
        config = self.config
        if not self.filters:
            names = sorted(dict.fromkeys(config.models), key=lambda name: name != "desk")
            self.filters = [Filter(name, config.model(name)) for name in names]
            self.errors, self.watch = np.zeros((len(names), 2)), blank_watch(config.quantile, config.wide_ratio)
            for member in self.filters:
                if member.model.learns_online:
                    member.start(member.model.fit(self._latest(0)), self._latest(0))
        # Restored arrays have dtypes that are equal to ours but not the same, which numba compares at every call.
        for member in self.filters:
            if member.fit is not None:
                member.state = member.state.view(member.fit.blank().dtype)
        self.bands = tick_bands(config.tick_size)

    @property
    def spread(self) -> float:
        """The latest valid spread, in price. NaN if there has been none."""
        return float(self.watch["spread"][0])

    def has_old_defaults(self) -> bool:
        """The config holds only the options that were given, and a stored model holds them all."""
        return any(member.model != self.config.model(member.name) for member in self.filters)

    def retuned(self, config: SpreadConfig, now: int, refits: Refits) -> "SpreadTracker":
        """Under other settings for the same samples and tick size. Fits that those change are asked for `now`."""
        fresh, series = SpreadTracker(self.symbol, config), self._latest(len(self.history) + int(self.staged[0]))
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

    def begin_bar(self, interval: Interval) -> bool:
        """Before a bar's first sample. Returns False if the bar had begun already."""
        if interval.start == self.bar:
            return False
        self.bar, size = interval.start, self.config.window_days * -(-interval.day_length // self.config.sample_ns)
        if size > self.history.size:
            self.flush()
            self.history.size = size
        return True

    def install_fits(self, refits: Refits) -> list[FitReport]:
        """Take up those that are due by the start of the bar."""
        reports = []
        for member in self.filters:
            flight = refits.collect(("spread", self.symbol, member.name), self.bar)
            if flight is None or flight.result is None:
                continue
            fit = flight.result.value
            if fit is None:
                member.failure = flight.result.reason or flight.result.outcome
            else:
                member.start(fit, self._latest(fit.memory))
            reports.append(flight.report(self.bar, fit and fit.diagnostics))
            if isinstance(job := flight.request.job, SpreadJob) and job.model != member.model:
                self._ask_for(member, self.bar, refits)
        return reports

    def end_day(self, now: int, refits: Refits) -> None:
        """After the day's last sample: ask for the refits."""
        self.flush()
        if self.history.total == self.fitted_rows:
            return
        self.fitted_rows = self.history.total
        history = self.history.view()
        for member in self.filters:
            self._ask_for(member, now, refits, history)

    def _ask_for(self, member: Filter, now: int, refits: Refits, history: View | None = None) -> None:
        key: Key = ("spread", self.symbol, member.name)
        if not member.model.learns_online and key not in refits:
            self.flush()
            config = self.config
            # A day that is under way does not count as one of the window's.
            days = config.window_days + (self.history.total != self.fitted_rows)
            job = SpreadJob(member.model, history or self.history.view(), config.sample_ns, days)
            cause = "first" if member.fit is None else "schedule"
            refits.ask(FitRequest(key, now, now + config.refit_lag_ns, cause, job))

    def flush(self) -> None:
        """Move the staged rows to the history."""
        self.history.extend(self.staging[: self.staged[0]])
        self.staged[0] = 0

    def _latest(self, count: int) -> SpreadSeries:
        self.flush()
        return SpreadSeries(self.history.view(count).rows(), self.config.sample_ns)
