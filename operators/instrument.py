"""What is kept of one symbol from bar to bar. Its `Cohort` moves it on."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from estimators.arrays import Records
from estimators.stored import stored
from operators.config import SymbolConfig
from operators.events import HistoryGap
from operators.features import description
from operators.market.intervals import Interval
from operators.spread.tracker import SpreadTracker
from operators.tail.ahead import Ahead
from operators.tail.tracker import ShortTracker, TailTracker

LATEST = np.dtype(
    [
        ("reference", "f8"),  # the price that the open bar's loss is measured from
        ("last_price", "f8"),
        ("last_spread", "f8"),
        ("described", "i8"),  # how many of the recent bars are filled
        ("silent_bars", "i8"),
        ("status", "i8"),  # the headline's, as an index into STATUSES, or −1 before the first forecast
        ("doubt", "i8"),  # the tape's, when the bar opened
    ]
)


@stored("instrument")
@dataclass
class Instrument:
    """One symbol's settings, models and recent bars."""

    symbol: str
    config: SymbolConfig
    tail: TailTracker
    spread: SpreadTracker | None
    recent: Records
    """The last bars that had a price, newest last."""
    interval: Interval
    """The open bar."""
    latest: Records = field(default_factory=lambda: np.array((math.nan, math.nan, math.nan, 0, 0, -1, 0), LATEST))
    short: ShortTracker | None = None
    ahead: Ahead | None = None
    """Worked out from the window if it is not given."""

    def __post_init__(self) -> None:
        self.ahead = self.ahead or Ahead.of(self.tail, self.config.bars, self.interval)
        if "short" in self.config.tail.sides:
            self.short = self.short or ShortTracker.beside(self.tail)
            self.short.window = self.tail.window

    @property
    def trackers(self) -> list[TailTracker]:
        """One for each side that is forecast."""
        return [self.tail, self.short] if self.short else [self.tail]

    @classmethod
    def new(cls, symbol: str, config: SymbolConfig, first: Interval) -> Self:
        """For a symbol whose first bar is about to open."""
        bars_per_week = config.bars.calendar.bars_per_week(first.start, config.bars.bar_ns)
        tail = TailTracker.new(symbol, config.tail, description.names(config.bars.outside), bars_per_week)
        spread = SpreadTracker(symbol, config.spread) if config.spread else None
        return cls(symbol, config, tail, spread, description.blank_recent(config.bars), first)

    def skip_to(self, time: int) -> HistoryGap | None:
        """Count the bars between the one just closed and `time` as empty, if they are too many for a loss to span."""
        config, missing = self.config.bars, 0
        interval = config.calendar.interval(self.interval.end, config.bar_ns)
        while interval and interval.end <= time and missing <= config.max_gap_bars:
            missing, interval = missing + 1, config.calendar.interval(interval.end, config.bar_ns)
        if missing <= config.max_gap_bars or not config.calendar.interval(time, config.bar_ns):
            return None
        self.latest["silent_bars"] = missing
        if self.ahead:
            self.ahead.forget_night()
        return HistoryGap(self.symbol, self.interval.end, time)
