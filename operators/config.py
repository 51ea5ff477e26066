"""How one symbol is monitored. The settings are resolved into this, so the core never sees a flag or a file."""

from dataclasses import dataclass, field
from typing import Literal

from estimators.stored import stored
from estimators.tail import LEVELS, TailModel
from operators.market.calendar import Calendar
from operators.market.ticks import SECOND
from operators.spread.tracker import SpreadConfig


@stored("config.bars")
@dataclass(frozen=True)
class BarConfig:
    calendar: Calendar = field(default_factory=Calendar)
    bar_ns: int = 300 * SECOND
    sample_ns: int = 5 * SECOND
    price: Literal["last", "median", "mid"] = "last"
    max_gap_bars: int = 3
    """After more bars than this with no price, losses start again from the first new one."""
    outlier_floor: float = 0.001
    """A price within this fraction of its neighbours is never an outlier."""
    stale_after_ns: int = 0
    """The age at which a quote is no longer sampled. 0 adapts it to the symbol's pace."""
    covariate_bars: int = 78
    outside: tuple[str, ...] = ()
    """The names of the covariates that come from outside the ticks."""


@stored("config.tail")
@dataclass(frozen=True)
class TailConfig:
    models: dict[str, TailModel] = field(default_factory=dict)
    """The first is the headline, which drives warnings and breaches."""
    levels: tuple[float, ...] = LEVELS
    alert_level: float = 0.99
    window: int = 10_000
    first_fit: int = 1_000
    threshold_weeks: int = 4
    threshold_after: int = 200
    refit_every_days: int = 1
    refit_lag_ns: int = 600 * SECOND
    drift: bool = True


@stored("config.symbol")
@dataclass(frozen=True)
class SymbolConfig:
    bars: BarConfig = field(default_factory=BarConfig)
    tail: TailConfig = field(default_factory=TailConfig)
    spread: SpreadConfig | None = None
    position: float | None = None
    """Units held long, for VaR in currency."""
