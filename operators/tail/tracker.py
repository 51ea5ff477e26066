"""One symbol's tail models, live: the rolling threshold, each model's filter and record, and their refits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from river.stats import RollingQuantile

from estimators.arrays import Floats
from estimators.backtests.coverage import conditional_coverage, kupiec, traffic_light
from estimators.diagnostics import Diagnostics
from estimators.jit import kernel
from estimators.stored import stored
from estimators.tail import Observation, Outlook, Series, TailForecast
from estimators.tail.historical import Historical, HistoricalFit
from estimators.tail.series import THRESHOLD_LEVEL
from operators.config import TailConfig
from operators.events import Coverage, ModelRisk
from operators.market.intervals import Interval
from operators.refits import FitReport, FitRequest, Refits
from operators.tail import tail_window
from operators.tail.schedule import Drift, Schedule
from operators.tail.tail_window import Fitted, TailJob
from operators.window import Window

RECORD_BARS = 1_000
"""The bars over which a model's breach rate is judged."""
_COVERAGES: dict[tuple[float, ...], Coverage] = {}


@stored("tail.track")
@dataclass(slots=True)
class Track:
    """One model on one symbol."""

    schedule: Schedule = field(default_factory=Schedule)
    fitted: Fitted | None = None
    failure: str | None = None
    """Why the last fit gave nothing."""
    breaches: bytes = b""


@stored("tail")
@dataclass
class TailTracker:
    symbol: str
    config: TailConfig
    names: tuple[str, ...]
    threshold_bars: int
    window: Window
    tracks: dict[str, Track]
    drift: Drift = field(default_factory=Drift)
    quantile: RollingQuantile = field(init=False)
    historical: Fitted | None = field(init=False, default=None)
    """Kept up only while some model's forecast comes from it."""

    @classmethod
    def new(cls, symbol: str, config: TailConfig, names: tuple[str, ...], bars_per_week: int) -> "TailTracker":
        threshold_bars = max(config.threshold_weeks * bars_per_week, config.threshold_after)
        window = tail_window.empty_window(len(names), max(config.window, threshold_bars))
        return cls(symbol, config, names, threshold_bars, window, {name: Track() for name in config.models})

    def __post_init__(self) -> None:
        self.quantile = RollingQuantile(THRESHOLD_LEVEL, self.threshold_bars)
        for loss in self._recent_losses().tolist():
            self.quantile.update(loss)

    def threshold(self) -> float:
        quantile = self.quantile.get() if self.window.total >= self.config.threshold_after else None
        return math.nan if quantile is None else quantile

    def forecast(self, outlook: Outlook) -> dict[str, ModelRisk]:
        if all(track.fitted for track in self.tracks.values()):
            self.historical = None
        return {name: self._forecast(name, track, outlook) for name, track in self.tracks.items()}

    def coverage(self) -> dict[str, Coverage]:
        level = self.config.alert_level
        return {name: _coverage(track.breaches, level) for name, track in self.tracks.items() if track.breaches}

    def drivers(self, name: str) -> list[tuple[str, float]]:
        fitted = self.tracks[name].fitted
        return fitted.fit.drivers(fitted.state) if fitted else []

    def update(self, seen: Observation, forecasts: dict[str, ModelRisk]) -> None:
        """Take in a bar, with what was forecast for it."""
        tail_window.append(self.window, seen)
        self.quantile.update(seen.loss)
        if self.historical:
            self.historical.fit.update(self.historical.state, seen)
        threshold, alert = seen.outlook.threshold, self.config.levels.index(self.config.alert_level)
        drifted = self.config.drift and not math.isnan(threshold) and self.drift.update(seen.loss > threshold)
        for name, track in self.tracks.items():
            track.schedule.drifted |= drifted
            if forecast := forecasts[name].forecast:
                track.breaches = track.breaches[1 - RECORD_BARS :] + (
                    b"\1" if seen.loss > forecast.var[alert] else b"\0"
                )
            if track.fitted:
                track.fitted.fit.update(track.fitted.state, seen)
                track.fitted.seen += 1

    def install_fits(self, now: int, refits: Refits) -> Iterator[FitReport]:
        """Put the fits that are due and finished in place. One that failed leaves the last good one standing."""
        for name, track in self.tracks.items():
            if flight := refits.collect(("tail", self.symbol, name), now):
                assert flight.result is not None
                fitted: Fitted | None = flight.result.value
                track.failure = flight.result.reason
                if fitted:
                    self._catch_up(fitted)
                    if track.fitted:
                        fitted.fit.inherit(fitted.state, track.fitted.state)
                    track.fitted = fitted
                yield flight.report(now, fitted.fit.diagnostics if fitted else None)

    def ask_for_fits(self, closed: Interval, refits: Refits) -> None:
        config, bars = self.config, self.window.total
        for name, model in config.models.items():
            if isinstance(model, Historical):
                continue
            schedule = self.tracks[name].schedule
            first_fits = _first_fits(model.early_bars, config.first_fit)
            cause = schedule.cause(self.symbol, bars, closed, first_fits, config)
            if cause and ("tail", self.symbol, name) not in refits:
                job = TailJob(model, config.levels, self.window.view(config.window), self.names, bars)
                refits.ask(
                    FitRequest(("tail", self.symbol, name), closed.end, closed.end + config.refit_lag_ns, cause, job)
                )
                schedule.asked(bars)

    def _recent_losses(self) -> Floats:
        return self.window.view(self.threshold_bars).column("loss")

    def _catch_up(self, fitted: Fitted) -> None:
        """Run a new filter over the bars that closed while it was being fitted."""
        missed = tail_window.as_series(self.window.view(self.window.total - fitted.seen), self.names)
        for seen in map(missed.observation, range(len(missed))):
            fitted.fit.forecast(fitted.state, seen.outlook)
            fitted.fit.update(fitted.state, seen)
        fitted.seen = self.window.total

    def _forecast(self, name: str, track: Track, outlook: Outlook) -> ModelRisk:
        config, bars = self.config, self.window.total
        if track.fitted:
            forecast = track.fitted.fit.forecast(track.fitted.state, outlook)
            if _usable(forecast):
                reason = track.fitted.fit.fallback()
                return ModelRisk("degraded" if reason else "ready", reason, forecast)
            missing = "the model's forecast is not a positive number"
        elif track.failure:
            missing = f"the fit failed: {track.failure}"
        elif bars < config.first_fit:
            missing = f"{bars} of the {config.first_fit} bars needed for a fit"
        else:
            missing = "the first fit is under way"
        if bars < config.threshold_after:
            return ModelRisk("warming", f"{bars} of the {config.threshold_after} bars needed for a forecast", None)
        if self.historical is None:
            fit = HistoricalFit(config.levels, self.threshold_bars, Diagnostics(0, {}))
            self.historical = Fitted(fit, fit.start(Series.of(self._recent_losses())), bars)
        forecast = self.historical.fit.forecast(self.historical.state, outlook)
        if not _usable(forecast):
            return ModelRisk("degraded", "the price has hardly fallen in the window, so VaR is not positive", forecast)
        if isinstance(config.models[name], Historical):
            return ModelRisk("ready", None, forecast)
        return ModelRisk("degraded", f"historical quantiles stand in: {missing}", forecast)


def _first_fits(early: int | None, full: int) -> list[int]:
    """A model that can start early is fitted again each time that its bars have doubled."""
    return [full] if early is None or early >= full else [early, *_first_fits(2 * early, full)]


def _coverage(breaches: bytes, level: float) -> Coverage:
    """The tests depend only on a few counts, which most records share, so each set is worked out once."""
    counts = level, len(breaches), *_count_breaches(breaches), breaches[0], breaches[-1]
    if counts not in _COVERAGES:
        if len(_COVERAGES) > 20_000:
            _COVERAGES.clear()
        hits = np.frombuffer(breaches, np.bool_)
        rate, joint = kupiec(hits, level).p_value, conditional_coverage(hits, level).p_value
        _COVERAGES[counts] = Coverage(len(hits), breaches.count(1) / len(hits), rate, joint, traffic_light(hits, level))
    return _COVERAGES[counts]


@kernel
def _count_breaches(breaches: bytes) -> tuple[int, int]:
    """All of them, and those that follow another."""
    count, repeats = np.int64(breaches[0]), 0
    for t in range(1, len(breaches)):
        count, repeats = count + breaches[t], repeats + (breaches[t] & breaches[t - 1])
    return int(count), repeats


def _usable(forecast: TailForecast) -> bool:
    var = forecast.var.tolist()
    return var[-1] > 0 and math.isfinite(sum(var) + sum(forecast.es.tolist()))
