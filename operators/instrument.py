"""One symbol from bar to bar: it closes a bar, feeds the models, and forecasts the next."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from estimators.arrays import Floats32, Records
from estimators.jit import kernel
from estimators.stored import stored
from estimators.tail import Observation, Outlook
from operators.config import SymbolConfig
from operators.events import Bar, Breach, Event, HistoryGap, Risk, StatusChange
from operators.features import covariates, predictors
from operators.features.covariates import Outside
from operators.market.intervals import Interval
from operators.refits import Refits
from operators.spread.tracker import SpreadTracker
from operators.tail.tracker import TailTracker
from operators.tape import bars

DORMANT_AFTER_DAYS = 5
"""A symbol with no price for this many trading days publishes nothing more until its next tick."""
_PREDICTORS = len(predictors.NAMES)


def blank_recent(config: SymbolConfig) -> Records:
    return np.zeros(max(predictors.BARS_NEEDED, config.bars.covariate_bars), bars.BAR)


@stored("instrument")
@dataclass
class Instrument:
    symbol: str
    config: SymbolConfig
    tail: TailTracker
    spread: SpreadTracker | None
    recent: Records
    """The last bars that had a price, newest last."""
    interval: Interval
    """The open bar."""
    described: int = 0
    """How many of `recent` are filled."""
    reference: float = math.nan
    last_price: float = math.nan
    last_spread: float = math.nan
    silent_bars: int = 0
    status: str = ""
    risk: Risk = field(init=False)

    @classmethod
    def new(cls, symbol: str, config: SymbolConfig, first: Interval) -> "Instrument":
        names = (*predictors.NAMES, *covariates.NAMES, *config.bars.outside)
        bars_per_week = config.bars.calendar.bars_per_week(first.start, config.bars.bar_ns)
        tail = TailTracker.new(symbol, config.tail, names, bars_per_week)
        spread = SpreadTracker(symbol, config.spread) if config.spread else None
        return cls(symbol, config, tail, spread, blank_recent(config), first)

    def __post_init__(self) -> None:
        self.recent = self.recent.view(bars.BAR)  # A restored dtype is equal but not the same, which slows numba.
        self.risk = self._forecast(self.interval.start, explain=True)

    @property
    def halted(self) -> bool:
        return self.silent_bars > self.config.bars.max_gap_bars

    def next_interval(self) -> Interval | None:
        """The bar after the one just closed, unless the symbol has gone dormant."""
        if self.silent_bars >= DORMANT_AFTER_DAYS * self.interval.slots:
            return None
        return self.config.bars.calendar.interval(self.interval.end, self.config.bars.bar_ns)

    def skip_to(self, time: int) -> HistoryGap | None:
        """Count the bars between the one just closed and `time` as empty, if they are too many for a loss to span."""
        config, missing = self.config.bars, 0
        interval = config.calendar.interval(self.interval.end, config.bar_ns)
        while interval and interval.end <= time and missing <= config.max_gap_bars:
            missing, interval = missing + 1, config.calendar.interval(interval.end, config.bar_ns)
        if missing <= config.max_gap_bars or not config.calendar.interval(time, config.bar_ns):
            return None
        self.silent_bars = missing
        return HistoryGap(self.symbol, self.interval.end, time)

    def open(self, interval: Interval, reference: float, now: int, explain: bool) -> Iterator[Risk | StatusChange]:
        self.interval, self.reference = interval, reference
        self.last_spread = self.spread.spread if self.spread else math.nan
        self.risk = self._forecast(now, explain)
        yield self.risk
        headline = self.risk.models[self.risk.headline]
        if headline.status != self.status:
            self.status = headline.status
            yield StatusChange(self.symbol, now, headline.status, headline.reason)

    def alert_var(self) -> float:
        """The VaR that drives warnings and breaches, or NaN."""
        forecast = self.risk.models[self.risk.headline].forecast
        return float(forecast.var[self.risk.alert]) if forecast else math.nan

    def close(self, closed: Records, outside: Outside, refits: Refits) -> Iterator[Event]:
        """Take in the open bar's results: one row of `bars.BAR`."""
        summary = closed[0].item()[: len(bars.SUMMARY)]
        price, loss, _, _, high, low, close = summary[:7]
        x = np.full(len(self.tail.names), np.nan, np.float32)
        outlook, span, position = self._outlook(), math.nan, math.nan
        if math.isnan(price):
            self.silent_bars += 1
        else:
            self.silent_bars, self.last_price = 0, close
            span, position = math.log(high / low), (close - low) / (high - low) if high > low else 0.5
            self._describe(closed, outside, x)
            self.tail.update(Observation(outlook, loss, span, position, x), self.risk.models)
        bar = Bar._make(
            (self.symbol, self.interval, *summary, span, position, outlook.opening, self.tail.names, x, self.risk)
        )
        if loss > self.alert_var():
            yield Breach(bar)
        yield bar
        yield from self.tail.install_fits(self.interval.end, refits)
        if not self.silent_bars:
            self.tail.ask_for_fits(self.interval, refits)

    def _describe(self, closed: Records, outside: Outside, x: Floats32) -> None:
        self.described = min(self.described + 1, len(self.recent))
        _describe(closed, self.recent, self.described, self.config.bars.covariate_bars, x)
        for column, name in enumerate(self.config.bars.outside, _PREDICTORS + len(covariates.NAMES)):
            x[column] = outside.as_of(name, self.symbol, self.interval.end)

    def _outlook(self) -> Outlook:
        return Outlook(self.tail.threshold(), self.interval.slot, math.isnan(self.reference))

    def _forecast(self, now: int, explain: bool) -> Risk:
        config, outlook = self.config.tail, self._outlook()
        models, headline = self.tail.forecast(outlook), next(iter(config.models))
        if self.halted:
            reason = f"no price in the last {self.silent_bars} bars"
            models = {name: model._replace(status="stale", reason=reason) for name, model in models.items()}
        return Risk(
            symbol=self.symbol,
            interval=self.interval,
            levels=config.levels,
            alert=config.levels.index(config.alert_level),
            threshold=outlook.threshold,
            headline=headline,
            models=models,
            drivers=self.tail.drivers(headline) if explain else [],
            coverage=self.tail.coverage() if explain else {},
            reference=self.reference,
            last_price=self.last_price,
            spread=self.last_spread,
            position=self.config.position,
            time=now,
        )


@kernel
def _describe(closed: Records, recent: Records, filled: int, covariate_bars: int, x: Floats32) -> None:
    """Move the closed bar into `recent`, and work out its predictors and covariates."""
    for i in range(len(recent) - 1):
        recent[i] = recent[i + 1]
    recent[-1] = closed[0]
    predictors.compute(recent[-filled:], x)
    covariates.compute(recent[-min(filled, covariate_bars) :], x[_PREDICTORS:])
