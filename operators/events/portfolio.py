"""Portfolios' forecasts and the verdicts on them, and the prices that they follow."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Records
from estimators.stored import stored
from operators.market.horizons import BAR
from operators.market.intervals import Interval, Status

HOLDING = np.dtype([(name, "f8") for name in ("quantity", "exposure", "var", "es", "standalone")])
"""A holding's part in a portfolio, in the portfolio's currency. The last three are NaN where it is uncovered."""


@stored("portfolio.share")
@dataclass(frozen=True, slots=True)
class Share:
    """A child's part in its parent, in the parent's currency."""

    portfolio: str
    exposure: float
    var: float
    es: float


@stored("portfolio.further")
@dataclass(frozen=True, slots=True)
class Further:
    """A portfolio's forecast at one horizon, by level."""

    name: str
    start: int
    end: int
    bars: int
    """None of them in a night."""
    var: Floats
    es: Floats


@stored("portfolio.verdict")
@dataclass(frozen=True, slots=True)
class Verdict:
    """How a portfolio's bar turned out, at the alert level."""

    start: int
    var: float
    es: float
    loss: float


@stored("portfolio.risk")
@dataclass(frozen=True, slots=True)
class PortfolioRisk:
    """A portfolio's forecast for the bar `interval`. Unlike a symbol's, its figures are in money."""

    portfolio: str
    currency: str | None
    interval: Interval
    time: int
    levels: tuple[float, ...]
    alert: int
    var: Floats
    es: Floats
    status: Status
    reason: str | None
    gross: float
    net: float
    limit: float | None
    symbols: tuple[str, ...]
    holdings: Records
    """A HOLDING for each symbol."""
    uncovered: tuple[str, ...]
    notes: dict[str, str]
    """By symbol, why it is uncovered or has a stand-in."""
    children: tuple[Share, ...]
    horizons: tuple[Further, ...]
    revision: int = 0
    """How many figures there have been for this bar before."""
    loss: float = math.nan
    """So far in the bar, on the holdings at its start."""
    warned: bool = False
    previous: Verdict | None = None


class Outcome(NamedTuple):
    """What a portfolio lost over one of a forecast's horizons, the bar itself among them."""

    risk: PortfolioRisk
    forecast: Further
    loss: float

    @property
    def is_breach(self) -> bool:
        """Of the bar's VaR, at the alert level."""
        return self.forecast.name == BAR and bool(self.loss > self.forecast.var[self.risk.alert])


class PortfolioCrossing(NamedTuple):
    """The running loss has passed the VaR inside the bar. This is provisional: the close gives the verdict."""

    risk: PortfolioRisk
    time: int
    loss: float


class LimitChange(NamedTuple):
    """A portfolio's VaR has passed its limit, or has come back under it."""

    risk: PortfolioRisk
    over: bool


class MarketLoss(NamedTuple):
    """What an equal-weighted book of a market's symbols lost in the bar that ended at `end`, as a fraction."""

    end: int
    symbols: int
    loss: float
    var: float
    """The 99% quantile of its losses in the window."""


class PriceMoves(NamedTuple):
    """The changes in price of the symbols that a monitor traces."""

    symbols: list[str]
    moves: Records
    """A MOVE for each, in order of time."""


MOVE = np.dtype([("time", "i8"), ("symbol", "i8"), ("price", "f8"), ("reference", "f8")])
"""A symbol's new price, and the price that its bar's loss is measured from."""

PortfolioEvent = PortfolioRisk | Outcome | PortfolioCrossing | LimitChange | MarketLoss
