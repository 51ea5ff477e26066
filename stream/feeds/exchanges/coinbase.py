"""Coinbase Exchange. Its ticker fires only on trades, so the best quotes come from a book that is kept here."""

import datetime as dt
import re
from collections.abc import AsyncIterator, Iterable
from typing import Any

from operators.market.ticks import SECOND
from stream.feeds.book import Book
from stream.feeds.errors import UNREADABLE, Rejected, Unavailable, quoted
from stream.feeds.exchange import Exchange, Get
from stream.feeds.items import Candle, Item, LastTrade, Mark, Pulse, Subscribed, Trade, stamp

_TAKER = {"buy": "sell", "sell": "buy"}
"""By the maker's side, which is what Coinbase gives."""
_PAGE = 1000
_NO_SUCH_PRODUCT = re.compile(r"not a valid product|invalid product|unknown product|not ?found|delisted", re.IGNORECASE)


class Coinbase(Exchange):
    """The channels `matches`, `level2_batch` and `heartbeat`."""

    title = "Coinbase"
    example = "BTC-USD"
    socket_url = "wss://ws-feed.exchange.coinbase.com"
    rest_url = "https://api.exchange.coinbase.com"
    rest_root = "/products"
    requests_a_second = 6
    candle_seconds = (60, 300, 900, 3600, 21600, 86400)
    candles_a_page = 299  # Both bounds count, and 300 is the most.

    def __init__(self, symbols: Iterable[str]) -> None:
        super().__init__(symbols)
        self._books: dict[str, Book] = {}

    def spelling(self, symbol: str) -> str:
        return symbol.upper().replace("/", "-")

    def subscribe(self) -> list[Any]:
        self._books = {}
        return [
            {"type": "subscribe", "product_ids": self.symbols, "channels": ["matches", "level2_batch", "heartbeat"]}
        ]

    def read(self, message: Any, arrival: int) -> Iterable[Item]:
        kind, symbol = message["type"], message.get("product_id")
        if kind == "match":
            return [read_trade(symbol, message)]
        if kind == "last_match":
            return [LastTrade(symbol, int(message["trade_id"]))]
        if kind == "heartbeat":
            ts, book = stamp(message["time"]), self._books.get(symbol)
            return [LastTrade(symbol, int(message["last_trade_id"]), ts), *(book.news(ts) if book else ())]
        if kind in ("snapshot", "l2update"):
            try:
                return self._update_book(symbol, message)
            except UNREADABLE:
                raise Unavailable("a change to its book could not be read") from None
        if kind == "error":
            raise self._refusal(": ".join(str(message[key]) for key in ("message", "reason") if message.get(key)))
        return [Subscribed()] if kind == "subscriptions" else []

    def check_reply(self, status: int, body: Any, asked: str) -> None:
        if status in (400, 404) and isinstance(body, dict) and _NO_SUCH_PRODUCT.search(str(body.get("message"))):
            raise self.unknown(asked.split("/")[2])

    async def candles(self, get: Get, symbol: str, seconds: int, start: int, end: int) -> list[Candle]:
        query: dict[str, str | int] = {"granularity": seconds, "start": _iso(start), "end": _iso(end)}
        return [
            Candle(symbol, int(time) * SECOND, float(first), float(high), float(low), float(close), float(volume))
            for time, low, high, first, close, volume, *_ in await get(f"/products/{symbol}/candles", query)
        ]

    async def trades(self, get: Get, symbol: str, mark: Mark) -> AsyncIterator[list[Trade]]:
        """Coinbase pages backwards and by id, so each page of ours is asked for by the id at which it would end."""
        while True:
            below = None if mark.id is None else mark.id + _PAGE + 1
            yield (page := await _back_to(get, symbol, mark, below))
            if below is None or not page or page[-1].id < below - 1:
                return
            mark = Mark(page[-1].ts, page[-1].id)

    def _update_book(self, symbol: str, message: Any) -> Iterable[Item]:
        if message["type"] == "snapshot":
            self._books[symbol] = Book(symbol, message["bids"], message["asks"])
        elif symbol in self._books:
            book = self._books[symbol]
            for side, price, size in message["changes"]:
                {"buy": book.bids, "sell": book.asks}[side].set(price, size)
        # A snapshot with no time is given out with the next message that has one.
        if symbol not in self._books or "time" not in message:
            return [Subscribed()]
        return self._books[symbol].news(ts := stamp(message["time"])) or [Pulse(ts)]

    def _refusal(self, words: str) -> Exception:
        if _NO_SUCH_PRODUCT.search(words):
            return self.unknown(words)
        if self._books and "subscri" not in words.lower():
            return Unavailable(f"it says {quoted(words)}")
        return Rejected(f"{self.title} refused the subscription: {quoted(words)}")


def read_trade(symbol: str, row: Any) -> Trade:
    """As any of Coinbase's sockets and its REST API give one."""
    price, size = float(row["price"]), float(row["size"])
    return Trade(symbol, stamp(row["time"]), price, size, _TAKER[row["side"].lower()], int(row["trade_id"]))


async def _back_to(get: Get, symbol: str, mark: Mark, below: int | None) -> list[Trade]:
    """The trades from the mark up to the id `below`, or to the latest."""
    found: dict[int, Trade] = {}
    while True:
        rows = await get(f"/products/{symbol}/trades", {"limit": _PAGE} | ({"after": below} if below else {}))
        page = [read_trade(symbol, row) for row in rows]
        found |= {trade.id: trade for trade in page}
        oldest = min(page, key=lambda trade: trade.id, default=None)
        if oldest is None or (below is not None and oldest.id >= below):
            break
        if oldest.ts < mark.ts if mark.id is None else oldest.id <= mark.id + 1:
            break
        below = oldest.id
    return [found[number] for number in sorted(found)]


def _iso(ts: int) -> str:
    return dt.datetime.fromtimestamp(ts // SECOND, dt.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


ADAPTER = Coinbase
