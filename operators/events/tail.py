"""A symbol's forecasts, its closed bars and the verdicts on them. Losses, VaR and ES are log fractions."""

import math
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats, Floats32, Records
from estimators.tail import TailForecast
from operators.market.actions import Action
from operators.market.horizons import Reach, Side
from operators.market.intervals import Interval, Status


class Coverage(NamedTuple):
    """A model's recent record at the alert level."""

    bars: int
    breach_rate: float
    kupiec_p: float
    conditional_p: float
    traffic_light: str


class ModelRisk(NamedTuple):
    """One model's forecast, and how far to trust it."""

    status: Status
    reason: str | None
    forecast: TailForecast | None
    """None while warming."""


class HorizonRisk(NamedTuple):
    """The headline's forecast beyond the next bar."""

    name: str
    reach: Reach
    sides: tuple[ModelRisk, ...]
    """The long side's, and then the short side's if that is forecast."""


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
    side: Side = "long"
    short: "Risk | None" = None
    """The short side's forecasts, if they were asked for. Its losses are log rises."""
    horizons: tuple[HorizonRisk, ...] = ()

    def of_side(self, side: Side) -> "Risk":
        """These forecasts, or the short side's among them."""
        return self.short if side == "short" and self.short else self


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


STATUSES: tuple[Status, ...] = get_args(Status)
LIGHTS = ("green", "yellow", "red")

BASIS = np.dtype(
    [*((name, "f8") for name in ("threshold", "reference", "last_price", "spread", "position")), ("time", "i8")]
)
"""What a symbol's forecasts stand on, named as in `Risk`. With no position, that is NaN."""
TAIL = np.dtype([("shape", "f8"), ("scale", "f8"), ("guarded", "?"), ("status", "i1")], align=True)
"""What a model says beside VaR and ES. `status` is an index into STATUSES."""
COVERAGE = np.dtype(
    [("bars", "i8"), ("breach_rate", "f8"), ("kupiec_p", "f8"), ("conditional_p", "f8"), ("traffic_light", "i8")]
)
"""A `Coverage`, or none where `bars` is 0. `traffic_light` is an index into LIGHTS."""
DRIVER = np.dtype([("name", "i8"), ("share", "f8")])
"""`name` is an index into the block's `driver_names`. A share of 0 is padding."""
CLOSED = np.dtype([*((name, "f8") for name in Bar._fields[2:16]), ("opening", "?")], align=True)
"""The fields of a `Bar` from `price` to `opening`."""


class HorizonBlock(NamedTuple):
    """The headline's forecasts beyond the next bar. Each array is by symbol, horizon and side."""

    reaches: dict[str, Reach]
    """By the horizon's name."""
    var: Floats
    """And then by level. NaN where there is no forecast."""
    es: Floats
    status: NDArray[np.int8]
    """An index into STATUSES."""
    reasons: NDArray[np.object_]

    def row(self, i: int) -> tuple[HorizonRisk, ...]:
        def of_side(h: int, side: int) -> ModelRisk:
            at = i, h, side
            forecast = None if math.isnan(self.var[at][0]) else TailForecast(self.var[at], self.es[at])
            return ModelRisk(STATUSES[self.status[at]], self.reasons[at], forecast)

        return tuple(
            HorizonRisk(name, reach, tuple(of_side(h, side) for side in range(self.var.shape[2])))
            for h, (name, reach) in enumerate(self.reaches.items())
        )


class RiskBlock(NamedTuple):
    """The forecasts of several symbols for the same bar. Every array has a row for each symbol, and never changes."""

    symbols: list[str]
    interval: Interval
    levels: tuple[float, ...]
    alert: int
    models: tuple[str, ...]
    """The headline first."""
    basis: Records
    """A BASIS for each symbol."""
    var: Floats
    """By symbol, model and level. NaN where a model has no forecast."""
    es: Floats
    tails: Records
    """A TAIL by symbol and model."""
    reasons: NDArray[np.object_]
    """Text or None, by symbol and model."""
    coverage: Records
    """A COVERAGE by symbol and model."""
    drivers: Records
    """The headline's DRIVERs by symbol, largest first and then padding."""
    driver_names: Sequence[str]
    side: Side = "long"
    short: "RiskBlock | None" = None
    """The short side's forecasts for the same symbols, if they were asked for."""
    horizons: HorizonBlock | None = None

    def row(self, i: int) -> Risk:
        threshold, reference, last_price, spread, position, time = self.basis[i].item()
        models, coverage = {}, {}
        for j, (shape, scale, guarded, status) in enumerate(self.tails[i].tolist()):
            forecast = TailForecast(self.var[i, j], self.es[i, j], shape, scale, guarded)
            known = not math.isnan(forecast.var[0])
            models[self.models[j]] = ModelRisk(STATUSES[status], self.reasons[i, j], forecast if known else None)
        for name, (bars, rate, kupiec, conditional, light) in zip(self.models, self.coverage[i].tolist(), strict=True):
            if bars:
                coverage[name] = Coverage(bars, rate, kupiec, conditional, LIGHTS[light])
        return Risk(
            symbol=self.symbols[i],
            interval=self.interval,
            levels=self.levels,
            alert=self.alert,
            threshold=threshold,
            headline=self.models[0],
            models=models,
            drivers=[(self.driver_names[name], share) for name, share in self.drivers[i].tolist() if share],
            coverage=coverage,
            reference=reference,
            last_price=last_price,
            spread=spread,
            position=None if math.isnan(position) else position,
            time=time,
            side=self.side,
            short=self.short.row(i) if self.short else None,
            horizons=self.horizons.row(i) if self.horizons else (),
        )


class BarBlock(NamedTuple):
    """The same closed bar of several symbols. Every array has a row for each symbol, and never changes."""

    symbols: list[str]
    interval: Interval
    bars: Records
    """A CLOSED for each symbol."""
    names: tuple[str, ...]
    x: Floats32
    """By symbol and name."""
    risk: RiskBlock
    """What was forecast for them."""

    def row(self, i: int) -> Bar:
        return Bar._make(
            (self.symbols[i], self.interval, *self.bars[i].item(), self.names, self.x[i], self.risk.row(i))
        )


class Crossing(NamedTuple):
    """The price has crossed the VaR inside the bar. This is provisional: the close gives the verdict."""

    risk: Risk
    time: int
    price: float
    reference: float


class Breach(NamedTuple):
    """A closed bar's loss has passed its VaR."""

    bar: Bar
    side: Side = "long"


class Night(NamedTuple):
    """The verdict on a night, given once the first bar with a price after it has closed."""

    symbol: str
    day: int
    """The trading day before it."""
    start: int
    end: int
    time: int
    model: str
    levels: tuple[float, ...]
    alert: int
    sides: tuple[Side, ...]
    """Those that are forecast."""
    watched: tuple[Side, ...]
    """Those that raise breaches."""
    risk: ModelRisk
    """The last forecast before the close, which serves both sides."""
    price: float = math.nan
    """The first after it."""
    gap: float = math.nan
    loss: float = math.nan
    """A long position's: the gap, less what the actions explain."""
    actions: Sequence[Action] = ()
    likely_split: float | None = None
    """New shares for each old one, if the loss looks like a split."""
