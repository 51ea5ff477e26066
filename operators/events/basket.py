"""A basket's volatilities, forecast and realised."""

from dataclasses import dataclass
from typing import NamedTuple

from estimators.arrays import Floats
from estimators.spillover import Network
from estimators.stored import stored
from operators.market.intervals import Status


@stored("basket.forecast")
@dataclass(frozen=True, slots=True)
class Forecast:
    """A basket's expected volatilities for one interval."""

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
    responses: Network | None = None
    """The links of A alone."""
