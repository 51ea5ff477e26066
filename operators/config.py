"""How one symbol is monitored. The settings are resolved into this, so the core never sees a flag or a file."""

from dataclasses import dataclass, field
from typing import Any, Literal

from estimators.spread import SpreadModel, spread_model
from estimators.spread.series import is_slow
from estimators.stored import stored
from estimators.tail import LEVELS, TailModel
from operators.market.actions import Action
from operators.market.calendar import Calendar
from operators.market.horizons import SIDES, Horizon, Side
from operators.market.tick_size import TickSize, tick_bands
from operators.market.ticks import SECOND


@stored("config.bars")
@dataclass(frozen=True)
class BarConfig:
    """How a symbol's ticks become bars."""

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
    """A symbol's tail models, and when they are fitted."""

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
    sides: tuple[Side, ...] = ("long",)
    """Those that raise warnings and breaches."""
    horizons: tuple[Horizon, ...] = ()
    """Shortest first, and the night last."""

    @property
    def forecast_sides(self) -> tuple[Side, ...]:
        """The long side is forecast whether it is watched or not."""
        return SIDES if "short" in self.sides else SIDES[:1]

    @property
    def has_nights(self) -> bool:
        return any(horizon.overnight for horizon in self.horizons)


@stored("spread.config")
@dataclass(frozen=True)
class SpreadConfig:
    """A symbol's spread models, and when they are fitted."""

    sample_ns: int = 5 * SECOND
    models: tuple[str, ...] = ("desk", "sharp", "random_walk")
    """The headline is `desk` if it is among them, or else the first."""
    days: int | None = None
    """Trading days in a fit. By default 5, or 10 for samples of half a minute or more."""
    tick_size: TickSize = None
    refit_lag_ns: int = 300 * SECOND
    """From the close to the time from which the day's fit is used."""
    options: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By model."""
    quantile: float = 0.95
    """The level of `upper`."""
    wide_ratio: float = 3.0
    """A spread must be this many times its forecast, at least, to be reported as wide."""

    def __post_init__(self) -> None:
        for holds, problem in (
            (self.sample_ns > 0, "the time between spread samples must be positive"),
            (self.models, "name at least one spread model"),
            (self.days is None or self.days >= 1, f"spread days must be at least 1, not {self.days}"),
            (self.refit_lag_ns >= 0, "the spread refit lag must not be negative"),
            (0.5 <= self.quantile < 1, f"the spread quantile must be from 0.5 to below 1, not {self.quantile}"),
            (self.wide_ratio > 1, f"the wide-spread ratio must be above 1, not {self.wide_ratio}"),
        ):
            if not holds:
                raise ValueError(problem)
        tick_bands(self.tick_size)
        for name in (*self.models, *self.options):
            self.model(name)

    @property
    def window_days(self) -> int:
        return self.days or (10 if is_slow(self.sample_ns) else 5)

    def model(self, name: str) -> SpreadModel:
        try:
            return spread_model(name, **self.options.get(name, {}))
        except TypeError as error:
            raise ValueError(f"bad option for the spread model {name!r}: {error}") from None


@stored("config.symbol")
@dataclass(frozen=True)
class SymbolConfig:
    """All that the core is told about one symbol."""

    bars: BarConfig = field(default_factory=BarConfig)
    tail: TailConfig = field(default_factory=TailConfig)
    spread: SpreadConfig | None = None
    position: float | None = None
    """Units held, for VaR in currency. A short position is negative."""
    actions: tuple[Action, ...] = ()
    """The declared splits and dividends, oldest first."""
