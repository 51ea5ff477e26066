"""What an exchange's messages are read into, and the records in our own layout that ticks leave as."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from stream.base.wire import to_json
from stream.inputs.cells.times import parse_time

_SIZES_KEPT = 64


class Trade(NamedTuple):
    """`side` is the taker's. An aggregate stands for `trades` of them, whose ids run on from `id`."""

    symbol: str
    ts: int
    price: float
    size: float
    side: str
    id: int
    trades: int = 1

    @property
    def last_id(self) -> int:
        return self.id + self.trades - 1


class Quote(NamedTuple):
    """The best bid and offer. A side with no orders has a price and a size of zero."""

    symbol: str
    ts: int
    bid: float
    bid_size: float
    ask: float
    ask_size: float


class Candle(NamedTuple):
    """`ts` is its start."""

    symbol: str
    ts: int
    open: float
    high: float
    low: float
    close: float
    volume: float


class Pulse(NamedTuple):
    """A message with no tick, which shows that the market's data is still flowing."""

    ts: int | None = None


class LastTrade(NamedTuple):
    """The exchange's word that a symbol's latest trade has this id, as of `ts` if it says."""

    symbol: str
    id: int
    ts: int | None = None


class Subscribed(NamedTuple):
    """A subscription has been granted. That says nothing yet of the market."""

    ts: int | None = None


class Mark(NamedTuple):
    """How far a symbol's trades have been passed on: up to this one, or with no `id` all that are before `ts`."""

    ts: int
    id: int | None = None
    sizes: tuple[float, ...] = ()
    """Of the last few, since an aggregate that fills a gap may include them."""


Tick = Trade | Quote | Candle
Item = Trade | Quote | Pulse | LastTrade | Subscribed


def stamp(value: Any) -> int:
    """An ISO time or an epoch count of any unit, in nanoseconds."""
    return parse_time(value)[0]


def unless_snapshot(trades: Iterable[Trade], snapshot: bool) -> Iterable[Item]:
    """A frame's trades in order. Those of a snapshot are old, and tell only where the ids stand."""
    ordered = sorted(trades, key=lambda trade: trade.id)
    return {each.symbol: LastTrade(each.symbol, each.id) for each in ordered}.values() if snapshot else ordered


def mark_after(mark: Mark | None, trade: Trade) -> Mark:
    """The mark once this trade has followed."""
    sizes = mark.sizes[1 - _SIZES_KEPT :] if mark and mark.id == trade.id - 1 else ()
    return Mark(int(trade.ts), int(trade.last_id), (*sizes, float(trade.size)) if trade.trades == 1 else ())


def record(tick: Tick) -> bytes:
    """The tick as JSON in our own layout."""
    fields = tick._asdict()
    fields.pop("trades", None)
    return to_json(fields)


def heartbeat(ts: int) -> bytes:
    """The record which says that every tick before `ts` has been sent."""
    return to_json({"heartbeat": ts})
