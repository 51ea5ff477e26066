"""What the core tells the world. Losses, VaR and ES are log fractions."""

from dataclasses import dataclass
from typing import NamedTuple

from estimators.arrays import Floats, Floats32, Records
from estimators.spillover import Network
from estimators.stored import stored
from estimators.tail import TailForecast
from operators.market.intervals import Interval, Status
from operators.refits import FitReport


class Coverage(NamedTuple):
    """A model's recent record at the alert level."""

    bars: int
    breach_rate: float
    kupiec_p: float
    conditional_p: float
    traffic_light: str


class ModelRisk(NamedTuple):
    status: Status
    reason: str | None
    forecast: TailForecast | None
    """None while warming."""


class Risk(NamedTuple):
    """The forecasts for the bar `interval`, made at its start."""

    symbol: str
    interval: Interval
    levels: tuple[float, ...]
    alert: int
    """The index of the level that drives warnings and breaches."""
    threshold: float
    headline: str
    models: dict[str, ModelRisk]
    drivers: list[tuple[str, float]]
    coverage: dict[str, Coverage]
    """By model. This and `drivers` are empty unless the monitor explains its forecasts."""
    reference: float
    """The price that the loss is measured from. NaN where that will be the bar's own first price."""
    last_price: float
    spread: float
    """The latest quoted spread in price, or NaN."""
    position: float | None
    time: int
    """When it was made: at the close of the bar before, or at the symbol's first tick."""


class Bar(NamedTuple):
    """A closed bar. With no valid price, its prices and loss are NaN."""

    symbol: str
    interval: Interval
    price: float
    loss: float
    gap: float
    """In an opening bar, the loss from the last close to its first price."""
    open: float
    high: float
    low: float
    close: float
    median: float
    volume: float
    trades: float
    prices: float
    volatility: float
    span: float
    position: float
    opening: bool
    names: tuple[str, ...]
    x: Floats32
    risk: Risk
    """What was forecast for it."""


class Crossing(NamedTuple):
    """The price has crossed the VaR inside the bar. This is provisional: the close gives the verdict."""

    risk: Risk
    time: int
    price: float
    reference: float


class Breach(NamedTuple):
    bar: Bar


class StatusChange(NamedTuple):
    symbol: str
    time: int
    status: Status
    reason: str | None


class HistoryGap(NamedTuple):
    """A symbol's history ended at `since`, long before its first live tick. The bars between are not published."""

    symbol: str
    since: int
    time: int


class Dropped(NamedTuple):
    """Ticks that were turned away for a fault, with each one's reason code."""

    ticks: Records
    reasons: list[int]


class Standing(NamedTuple):
    """What there is to say of a model beside its numbers."""

    name: str
    waiting: str
    """Why it has no forecast, wherever it has none."""
    fault: str | None
    """Why an old fit is standing in, if one is."""


class SpreadBlock(NamedTuple):
    """The event of some consecutive samples."""

    symbol: str
    day: int
    models: tuple[Standing, ...]
    """The headline first."""
    readings: Records
    """A READING for each sample."""
    forecasts: Floats
    """By model, valid sample and column. EXPECTED and AHEAD are the whole spread, in ticks. NaN while warming."""


class WideSpread(NamedTuple):
    """The event of the spread opening far beyond its forecast. Both are in ticks."""

    symbol: str
    time: int
    actual: float
    forecast: float
    tick_size: float


@stored("basket.forecast")
@dataclass(frozen=True, slots=True)
class Forecast:
    status: Status
    reason: str | None
    mu: Floats
    """Each member's expected volatility. NaN while warming, and for a member that the fit left out."""


class Spillover(NamedTuple):
    """The event of one of a basket's intervals closing. Arrays follow `members`."""

    basket: str
    model: str
    members: tuple[str, ...]
    start: int
    end: int
    forecast: Forecast
    """For this interval, from what was known at its start."""
    actual: Floats
    missing: tuple[str | None, ...]
    """Why a member gave the model nothing: `no_bar`, `no_price` or `no_move`."""
    next: Forecast
    """For the interval to come."""
    network: Network | None


Event = (
    Risk
    | Bar
    | Crossing
    | Breach
    | StatusChange
    | HistoryGap
    | Dropped
    | SpreadBlock
    | WideSpread
    | Spillover
    | FitReport
)
