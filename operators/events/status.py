"""What has happened to a symbol or to its ticks."""

from typing import NamedTuple

from estimators.arrays import Records
from operators.market.intervals import Status


class StatusChange(NamedTuple):
    """A symbol's headline forecast has another status."""

    symbol: str
    time: int
    status: Status
    reason: str | None


class MarketEvent(NamedTuple):
    """A move that is not an ordinary loss, told at the close of its bar. `move` is a log fall."""

    symbol: str
    time: int
    event: str
    reason: str
    move: float


class HistoryGap(NamedTuple):
    """A symbol's history ended at `since`, long before its first live tick. The bars between are not published."""

    symbol: str
    since: int
    time: int


class Dropped(NamedTuple):
    """Ticks that were turned away for a fault, with each one's reason code."""

    ticks: Records
    reasons: list[int]
