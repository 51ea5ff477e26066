"""When the tail models are refitted: every few days at a time of the symbol's own, or sooner if the tail drifts."""

import zlib
from dataclasses import dataclass, field
from typing import Any

from estimators.stored import stored
from operators.config import TailConfig
from operators.market.intervals import Interval

DRIFT_MEMORY = 1_000
"""Bars after which the detector starts afresh. It is restored by replaying them, so they are kept."""


@stored("drift")
@dataclass(slots=True)
class Drift:
    """Page and Hinkley's test on whether losses pass the threshold, as one in ten should."""

    exceeded: bytes = b""
    detector: Any = field(init=False)

    def __post_init__(self) -> None:
        # `river.drift` brings in scipy.stats, which is slow to load. Only a process that tracks a symbol pays for it.
        from river.drift import PageHinkley

        # A calm market sets this off about once in 100,000 bars, and a tripled rate within about 80.
        self.detector = PageHinkley(min_instances=100, delta=0.05, threshold=12.0, mode="up")
        for exceeded in self.exceeded:
            self.detector.update(exceeded)

    def update(self, exceeded: bool) -> bool:
        self.detector.update(exceeded)
        self.exceeded += bytes([exceeded])
        fired = self.detector.drift_detected
        if fired or len(self.exceeded) >= DRIFT_MEMORY:
            self.exceeded = b""
            self.__post_init__()
        return fired


@stored("schedule")
@dataclass(slots=True)
class Schedule:
    """One model's refits."""

    asked_bars: int = 0
    """Bars seen when a fit was last asked for."""
    asked_day: int = 0
    days: int = 0
    """Trading days with a price begun since then."""
    drifted: bool = False

    def cause(
        self, symbol: str, bars: int, interval: Interval, first_fits: list[int], config: TailConfig
    ) -> str | None:
        """Why a fit is due now that `interval` has closed as bar number `bars`, if one is."""
        if interval.day != self.asked_day:
            self.asked_day, self.days = interval.day, self.days + 1
        if any(self.asked_bars < first <= bars for first in first_fits):
            return "first"
        if not self.asked_bars:
            return None
        own_slot = zlib.crc32(symbol.encode()) % interval.slots
        if (self.days, interval.slot) >= (config.refit_every_days, own_slot):
            return "schedule"
        if self.drifted and bars - self.asked_bars >= interval.slots * config.refit_every_days / 4:
            return "drift"
        return None

    def bring_forward(self, config: TailConfig) -> None:
        """Have the next refit fall due now."""
        self.days = config.refit_every_days + 1

    def asked(self, bars: int) -> None:
        self.asked_bars, self.days, self.drifted = bars, 0, False
