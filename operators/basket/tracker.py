"""A basket's spillover filter: its members' bars go in, and each member's expected volatility comes out.

The model sees volatility over a time-of-day profile, which is estimated with each fit from its window.
Events are in the members' own units: a log fraction over the interval.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.arrays import Floats, Records
from estimators.spillover import Panel, SpilloverFit, SpilloverModel, spillover_model
from estimators.spillover.model import LEAST_OBSERVATIONS, check_members
from estimators.spillover.profile import daily_profile
from estimators.stored import stored
from operators.basket.alignment import Alignment, Every, Span
from operators.events import Forecast, Spillover
from operators.market.intervals import MemberBar
from operators.market.ticks import NEVER, SECOND
from operators.refits import FitReport, FitRequest, Key, Refits
from operators.window import View, Window


@stored("basket.config")
@dataclass(frozen=True, slots=True)
class BasketConfig:
    """Members must share a calendar and a bar length, unless `every` is "day"."""

    name: str
    members: tuple[str, ...]
    model: str = "vmem"
    every: Every = 1
    """The bars in one interval, or "day" for the realised kernel of each day's bars."""
    window: int = 1500
    first_fit: int = 500
    """Both count intervals in which some member moved."""
    refit_days: int = 1
    refit_lag_ns: int = 300 * SECOND
    """From asking for a fit to its taking effect."""
    options: dict[str, Any] = field(default_factory=dict)
    """The model's."""

    def __post_init__(self) -> None:
        try:
            check_members(self.members)
            if self.every != "day" and not (isinstance(self.every, int) and self.every >= 1):
                raise ValueError(f'every must be a number of bars or "day", not {self.every!r}')
            if not LEAST_OBSERVATIONS <= self.first_fit <= self.window:
                raise ValueError(
                    f"first_fit must lie between {LEAST_OBSERVATIONS} and the window of {self.window}, "
                    f"not {self.first_fit}"
                )
            if self.refit_days < 1 or self.refit_lag_ns < 0:
                raise ValueError("refits must be at least a day apart, and their lag cannot be negative")
            spillover_model(self.model, **self.options)
        except (TypeError, ValueError) as error:
            raise ValueError(f"basket {self.name!r}: {error}") from None


@stored("basket.fit")
@dataclass(frozen=True, slots=True)
class BasketFit:
    """A spillover fit, with the time-of-day profile that volatilities are divided by."""

    fit: SpilloverFit
    profile: Floats

    def factors(self, slots: Any) -> Floats:
        """A day longer than any in the window carries on at its last slot's factor."""
        return self.profile[np.minimum(slots, len(self.profile) - 1)]

    def start(self, rows: Records) -> Floats:
        return self.fit.start(rows["volatility"] / self.factors(rows["slot"]))


@stored("basket.job")
@dataclass(slots=True)
class BasketJob:
    """A refit of a basket's model, for a worker to run."""

    model: SpilloverModel
    members: tuple[str, ...]
    history: View

    def run(self) -> BasketFit:
        rows = self.history.rows()
        profile = daily_profile(rows["volatility"], rows["slot"])
        return BasketFit(self.model.fit(Panel(self.members, rows["volatility"] / profile[rows["slot"]])), profile)


@stored("basket")
@dataclass
class Basket:
    """One basket's stored state."""

    config: BasketConfig
    alignment: Alignment = None  # type: ignore[assignment]
    history: Window = None  # type: ignore[assignment]
    """`__post_init__` makes these two for a new basket."""
    fitted: BasketFit | None = None
    state: Floats = field(default_factory=lambda: np.zeros(0))
    missing: tuple[str | None, ...] = ()
    """In the last interval."""
    failure: str | None = None
    """Why the last fit failed, if it did."""
    day: int = 0
    days_to_refit: int = 0
    longest_day: int = 0
    """In bars."""

    def __post_init__(self) -> None:
        if self.alignment is None:
            members = self.config.members
            self.alignment = Alignment(members, self.config.every)
            self.history = Window.of([("slot", np.int64), ("volatility", np.float64, len(members))], self.config.window)

    @property
    def key(self) -> Key:
        return "spillover", self.config.name, self.config.model

    @property
    def ignored(self) -> dict[str, int]:
        """The bars that were not used, by reason."""
        return self.alignment.ignored

    def add(self, bar: MemberBar) -> None:
        """Take a member's bar. Each member's come in order; a repeat, or one for a closed interval, is only counted."""
        self.alignment.add(bar)

    def ready_until(self) -> int:
        """The time through which every member has reported."""
        return self.alignment.ready_until()

    def pending(self, time: int = NEVER) -> bool:
        """Whether an interval that ends by `time` is still to be closed."""
        return bool(self.alignment.spans) and self.alignment.next_close() <= time

    def advance(self, time: int, refits: Refits, wait: bool = False) -> list[Spillover | FitReport]:
        """Close the intervals that end by `time`. With `wait`, stop before one whose fit is due and unfinished."""
        events: list[Spillover | FitReport] = []
        while self.pending(time):
            flight = refits.flights.get(self.key)
            if wait and flight and flight.result is None and flight.request.due <= self.alignment.spans[0].end:
                break
            events += self._close(refits)
        return events

    def _close(self, refits: Refits) -> list[Spillover | FitReport]:
        span, actual = self.alignment.close()
        self.longest_day = max(self.longest_day, span.day_bars)
        forecast = self._forecast(span.slot, self._length(span.bars))
        self.missing = tuple(map(_why_missing, span.readings, actual.tolist()))
        if not all(self.missing):
            self._observe(span, actual / self._length(span.bars))
        reports = self._take_fit(span.end, refits)
        self._ask_for_fit(span.end, refits)
        config, coming = self.config, self._forecast(*self._following(span))
        links = (self.fitted.fit.network(self.state), self.fitted.fit.responses()) if self.fitted else (None, None)
        names = config.name, config.model, config.members
        return [*reports, Spillover(*names, span.start, span.end, forecast, actual, self.missing, coming, *links)]

    def _observe(self, span: Span, volatility: Floats) -> None:
        self.history.append((span.slot, volatility))
        if self.fitted:
            self.fitted.fit.update(self.state, volatility / self.fitted.factors(span.slot))
        if span.day != self.day:
            self.day, self.days_to_refit = span.day, self.days_to_refit - 1

    def _length(self, bars: int) -> float:
        """What an interval's length does to its volatility. The close can cut the last one of a day short."""
        return 1.0 if self.config.every == "day" else math.sqrt(bars)

    def _following(self, span: Span) -> tuple[int, float]:
        """The slot and the length of the interval after `span`. Tomorrow is taken to be a full day."""
        size = self.longest_day if self.config.every == "day" else self.config.every
        left = span.day_bars - (span.slot + 1) * size
        slot, bars = (span.slot + 1, left) if left > 0 else (0, self.longest_day)
        return slot, self._length(min(size, bars))

    def _take_fit(self, time: int, refits: Refits) -> list[FitReport]:
        flight = refits.collect(self.key, time)
        if flight is None or flight.result is None:
            return []
        if flight.result.outcome != "ok":
            self.failure = flight.result.reason or flight.result.outcome
            self.days_to_refit = min(self.days_to_refit, 1)
            return [flight.report(time, None)]
        fitted: BasketFit = flight.result.value
        self.fitted, self.state, self.failure = fitted, fitted.start(self.history.view().rows()), None
        return [flight.report(time, fitted.fit.diagnostics)]

    def _ask_for_fit(self, time: int, refits: Refits) -> None:
        config = self.config
        if len(self.history) >= config.first_fit and self.days_to_refit <= 0 and self.key not in refits:
            job = BasketJob(spillover_model(config.model, **config.options), config.members, self.history.view())
            cause = "schedule" if self.fitted else "first"
            refits.ask(FitRequest(self.key, time, time + config.refit_lag_ns, cause, job))
            self.days_to_refit = config.refit_days

    def _forecast(self, slot: int, length: float) -> Forecast:
        if self.fitted is None:
            return Forecast("warming", self._awaited(), np.full(len(self.config.members), np.nan))
        fit = self.fitted.fit
        mu = fit.forecast(self.state) * self.fitted.factors(slot) * length
        if all(self.missing):
            return Forecast("stale", "no member moved in the last interval", mu)
        reasons = [f"{member} is left out: it {why}" for member, why in fit.left_out.items()]
        absent = [member for member, why in zip(fit.members, self.missing, strict=True) if why]
        if absent := [member for member in absent if member not in fit.left_out]:
            reasons.append(f"expectations stand in for the last interval of {', '.join(absent)}")
        if floored := fit.floored(self.state):
            reasons.append(f"the floor stands in for {', '.join(floored)}")
        if self.failure:
            reasons.append(f"the last refit failed: {self.failure}")
        return Forecast("degraded" if reasons else "ready", "; ".join(reasons) or None, mu)

    def _awaited(self) -> str:
        if self.failure:
            return f"the first fit failed: {self.failure}"
        if len(self.history) < self.config.first_fit:
            return f"{len(self.history)} of the {self.config.first_fit} intervals that the first fit needs"
        return "waiting for the first fit"


def _why_missing(readings: list[float], volatility: float) -> str | None:
    if volatility > 0.0:
        return None
    return "no_move" if volatility == 0.0 else "no_price" if readings else "no_bar"
