"""What is kept of one symbol's tail models. `TailPanel` runs them."""

from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from estimators.arrays import Floats, Records
from estimators.stored import stored
from operators.config import TailConfig
from operators.market.horizons import Side
from operators.market.intervals import Interval
from operators.refits import SHORT, FitRequest, FitResult, Key, Refits
from operators.tail.drift import DRIFT
from operators.tail.mirror import Mirror
from operators.tail.misfit import MISFIT, note_new_fit
from operators.tail.record import RECORD
from operators.tail.schedule import EARLY, SCHEDULE, note_asked
from operators.tail.tail_window import Fitted, TailJob, TailWindow, as_series


@stored("tail.track")
@dataclass(slots=True)
class Track:
    """One model on one symbol."""

    schedule: Records = field(default_factory=lambda: np.zeros((), SCHEDULE))
    fitted: Fitted | None = None
    failure: str | None = None
    """Why the last fit gave nothing."""
    record: Records = field(default_factory=lambda: np.zeros((), RECORD))
    misfit: Records = field(default_factory=lambda: np.zeros((), MISFIT))
    early: Records = field(default_factory=lambda: np.zeros((), EARLY))


@stored("tail")
@dataclass
class TailTracker:
    """One symbol's window, and each model's fit, record and refits."""

    side: ClassVar[Side] = "long"

    symbol: str
    config: TailConfig
    names: tuple[str, ...]
    threshold_bars: int
    window: TailWindow
    tracks: dict[str, Track]
    drift: Records = field(default_factory=lambda: np.zeros((), DRIFT))

    @classmethod
    def new(cls, symbol: str, config: TailConfig, names: tuple[str, ...], bars_per_week: int) -> Self:
        """For a symbol with no bars yet."""
        threshold_bars = max(config.threshold_weeks * bars_per_week, config.threshold_after)
        window = TailWindow.of(len(names), max(config.window, threshold_bars))
        return cls(symbol, config, names, threshold_bars, window, {name: Track() for name in config.models})

    def key(self, model: str) -> Key:
        """Of a model's fits."""
        return "tail", self.symbol, model

    def recent_losses(self) -> Floats:
        """Those behind the threshold, oldest first."""
        return self.window.last_losses(self.threshold_bars)

    def ask_for_fit(self, model: str, cause: str, closed: Interval, refits: Refits) -> None:
        """Unless one is in flight."""
        if self.key(model) not in refits:
            config, bars = self.config, self.window.total
            view = self.window.view(config.window)
            job = TailJob(config.models[model], config.levels, view, self.names, bars, self._mirror(view.count))
            refits.ask(FitRequest(self.key(model), closed.end, closed.end + config.refit_lag_ns, cause, job))
            track = self.tracks[model]
            note_asked(track.schedule, track.early, cause, bars, closed.slots, config.refit_every_days)

    def take_result(self, model: str, result: FitResult) -> Fitted | None:
        """Put a new fit in place and return it. One that failed leaves the last good one standing."""
        track = self.tracks[model]
        fitted: Fitted | None = result.value
        track.failure = result.reason
        if fitted:
            self._catch_up(fitted)
            if track.fitted:
                fitted.fit.inherit(fitted.state, track.fitted.state)
                if track.fitted.seen < self.config.first_fit <= fitted.seen:
                    track.misfit[()] = 0  # It was of the rough fits that stood in.
            note_new_fit(track.misfit)
            track.fitted = fitted
        return fitted

    def why_no_forecast(self, model: str) -> str:
        """Why the model itself gives none."""
        track, bars = self.tracks[model], self.window.total
        if track.fitted:
            return "the model's forecast is not a positive number"
        if track.failure:
            return f"the fit failed: {track.failure}"
        if bars < self.config.first_fit:
            return f"{bars} of the {self.config.first_fit} bars needed for a fit"
        return "the first fit is under way"

    def _catch_up(self, fitted: Fitted) -> None:
        """Run a new filter over the bars that closed while it was being fitted."""
        view = self.window.view(self.window.total - fitted.seen)
        missed = as_series(view, self.names, self._mirror(view.count))
        for seen in map(missed.observation, range(len(missed))):
            fitted.fit.forecast(fitted.state, seen.outlook)
            fitted.fit.update(fitted.state, seen)

    def _mirror(self, bars: int) -> Mirror | None:
        """What turns the window's last `bars` into this side's."""
        return None


@stored("tail.short")
@dataclass
class ShortTracker(TailTracker):
    """The same models for a short position. It reads the long side's window, which it must be given after a restore."""

    side: ClassVar[Side] = "short"

    window: TailWindow = field(init=False)

    @classmethod
    def beside(cls, long: TailTracker) -> Self:
        """With no fits yet."""
        return cls(long.symbol, long.config, long.names, long.threshold_bars, {name: Track() for name in long.tracks})

    def key(self, model: str) -> Key:
        return super().key(model + SHORT)

    def recent_losses(self) -> Floats:
        return -super().recent_losses()

    def _mirror(self, bars: int) -> Mirror:
        losses = self.window.last_losses(bars + self.threshold_bars)
        return Mirror(losses, self.threshold_bars, self.config.threshold_after)
