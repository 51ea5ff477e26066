"""Kraken's spot market, by version 2 of its WebSocket API."""

import contextlib
from collections.abc import AsyncIterator, Iterable
from typing import Any, ClassVar

from operators.market.ticks import LONG_AGO, SECOND
from stream.feeds.errors import Busy, Rejected, Unavailable, UnknownSymbol, quoted
from stream.feeds.exchange import Exchange, Get
from stream.feeds.items import Candle, Item, Mark, Pulse, Quote, Subscribed, Trade, stamp, unless_snapshot

_OLD_NAMES = {"BTC": "XBT", "DOGE": "XDG"}
"""The REST API keeps to them."""
_SIDES = {"b": "buy", "s": "sell", "buy": "buy", "sell": "sell"}


class Kraken(Exchange):
    """The channels `trade` and `ticker`, the latter on each change of the best prices."""

    title = "Kraken"
    example = "BTC/USD"
    socket_url = "wss://ws.kraken.com/v2"
    rest_url = "https://api.kraken.com"
    rest_root = "/0/public"
    requests_a_second = 1
    candle_seconds = (60, 300, 900, 1800, 3600, 14400, 86400)
    candles_a_page = 720
    pages_candles = False
    silent_seconds = 5
    keep_alive: ClassVar[Any] = {"method": "ping"}

    def __init__(self, symbols: Iterable[str]) -> None:
        super().__init__(symbols)
        self._pairs: dict[str, str] = {}
        self._subscribed = LONG_AGO

    def spelling(self, symbol: str) -> str:
        new_names = {old: new for new, old in _OLD_NAMES.items()}
        return "/".join(new_names.get(asset, asset) for asset in symbol.upper().replace("-", "/").split("/"))

    def subscribe(self) -> list[Any]:
        channels: list[Any] = [{"channel": "trade", "snapshot": False}, {"channel": "ticker", "event_trigger": "bbo"}]
        return [{"method": "subscribe", "params": {**channel, "symbol": self.symbols}} for channel in channels]

    def read(self, message: Any, arrival: int) -> Iterable[Item]:
        channel, snapshot = message.get("channel"), message.get("type") == "snapshot"
        if channel == "trade":
            return unless_snapshot(map(_trade, message["data"]), snapshot)
        if channel == "ticker":
            return [self._quote(row, arrival, snapshot) for row in message["data"]]
        if channel == "status":
            if any(row.get("system") == "maintenance" for row in message["data"]):
                raise Unavailable("it is down for maintenance")
            return []
        if channel:
            return [Pulse()]
        if message.get("success") is False and message.get("method") not in ("ping", "pong"):
            raise self._refusal(str(message.get("error")), message.get("symbol", ""))
        if message["method"] != "subscribe":
            return []
        if "time_out" not in message:
            return [Subscribed()]
        self._subscribed = stamp(message["time_out"])
        return [Subscribed(self._subscribed)]

    def check_reply(self, status: int, body: Any, asked: str) -> None:
        for words in map(str, body.get("error") or ()) if isinstance(body, dict) else ():
            if "Unknown asset pair" in words:
                raise self.unknown(asked)
            if any(sign in words for sign in ("Too many requests", "Rate limit", "EService")):
                raise Busy(f"it says {quoted(words)}")
            if status == 200 and words.startswith("E"):
                raise Unavailable(f"it says {quoted(words)}")

    async def candles(self, get: Get, symbol: str, seconds: int, start: int, end: int) -> list[Candle]:
        rows, _ = await self._ask(get, "OHLC", symbol, {"interval": seconds // 60})
        return [
            Candle(symbol, int(time) * SECOND, float(first), float(high), float(low), float(close), float(volume))
            for time, first, high, low, close, _, volume, *_ in rows[:-1]  # The last is unfinished.
        ]

    async def trades(self, get: Get, symbol: str, mark: Mark) -> AsyncIterator[list[Trade]]:
        since = mark.ts - SECOND // 1000
        while True:
            rows, last = await self._ask(get, "Trades", symbol, {"since": since})
            # A float holds the time to within a microsecond, which is also how the socket gives it.
            yield [
                Trade(symbol, round(float(time) * 1e6) * 1000, float(price), float(size), _SIDES[side], int(number))
                for price, size, time, side, _, _, number, *_ in rows
            ]
            if not rows or int(last) <= since:
                return
            since = int(last)

    async def _ask(self, get: Get, route: str, symbol: str, query: dict[str, int]) -> tuple[list[Any], Any]:
        """A reply's rows and its cursor. The pair is tried under its old name first, and answered under any."""
        old = "".join(_OLD_NAMES.get(asset, asset) for asset in symbol.split("/"))
        for pair in [self._pairs[symbol]] if symbol in self._pairs else dict.fromkeys([old, symbol.replace("/", "")]):
            with contextlib.suppress(UnknownSymbol):
                result = (await get(f"/0/public/{route}", {"pair": pair, **query}))["result"]
                self._pairs[symbol], last = pair, result.pop("last", 0)
                (rows,) = result.values()
                return rows, last
        raise self.unknown(symbol)

    def _quote(self, row: Any, arrival: int, snapshot: bool) -> Quote:
        """A snapshot is the book as it stood on subscribing, whenever it last changed."""
        ts = stamp(row["timestamp"]) if "timestamp" in row else arrival
        sides = (float(row[key] or 0) for key in ("bid", "bid_qty", "ask", "ask_qty"))
        return Quote(row["symbol"], max(ts, self._subscribed) if snapshot else ts, *sides)

    def _refusal(self, words: str, symbol: str) -> Exception:
        if "currency pair" in words.lower():
            return self.unknown(words if symbol in words else f"{words} {symbol}")
        return Rejected(f"{self.title} refused the subscription: {quoted(words)}")


def _trade(row: Any) -> Trade:
    price, size = float(row["price"]), float(row["qty"])
    return Trade(row["symbol"], stamp(row["timestamp"]), price, size, _SIDES[row["side"]], int(row["trade_id"]))


ADAPTER = Kraken
