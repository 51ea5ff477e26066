"""An order book by price level, for exchanges that give the best quotes in no other way."""

import bisect
import math
from collections.abc import Iterable
from typing import Any

from stream.feeds.items import Quote


class Side:
    """The bids or the offers."""

    def __init__(self, levels: Iterable[Any], best_at: int) -> None:
        """Each level begins with its price and its size. `best_at` is the best one's place in rising order."""
        self._sizes = {price: size for price, size in (_level(*level[:2]) for level in levels) if size}
        self._prices, self._best_at = sorted(self._sizes), best_at

    def set(self, price: Any, size: Any) -> None:
        """A size of zero removes the level."""
        price, size = _level(price, size)
        if size:
            if price not in self._sizes:
                bisect.insort(self._prices, price)
            self._sizes[price] = size
        elif self._sizes.pop(price, None):
            del self._prices[bisect.bisect_left(self._prices, price)]

    def best(self) -> tuple[float, float]:
        if not self._prices:
            return 0.0, 0.0
        return (price := self._prices[self._best_at]), self._sizes[price]


class Book:
    """One symbol's levels."""

    def __init__(self, symbol: str, bids: Iterable[Any], asks: Iterable[Any]) -> None:
        self.bids, self.asks = Side(bids, -1), Side(asks, 0)
        self._told = Quote(symbol, 0, 0.0, 0.0, 0.0, 0.0)

    def news(self, ts: int) -> list[Quote]:
        """The best bid and offer, if they are not as they were when last given."""
        quote = Quote(self._told.symbol, ts, *self.bids.best(), *self.asks.best())
        changed, self._told = quote[2:] != self._told[2:], quote
        return [quote] if changed else []


def _level(price: Any, size: Any) -> tuple[float, float]:
    price, size = float(price), float(size)
    if not math.isfinite(price + size):
        raise ValueError("a level of the book is not a number")
    return price, size
