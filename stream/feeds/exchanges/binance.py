"""Binance's spot market, from the hosts that serve market data alone."""

import re
from collections.abc import AsyncIterator, Iterable
from typing import Any
from urllib.parse import parse_qs, urlsplit

from stream.feeds.errors import Rejected, Unavailable, quoted
from stream.feeds.exchange import Exchange, Get
from stream.feeds.items import Candle, Item, Mark, Pulse, Quote, Subscribed, Trade, stamp

_INTERVALS = {60: "1m", 180: "3m", 300: "5m", 900: "15m", 1800: "30m", 3600: "1h", 14400: "4h", 86400: "1d"}
_PAGE, _INVALID_SYMBOL, _MILLISECOND = 1000, -1121, 10**6


class Binance(Exchange):
    """The streams `trade` and `bookTicker`. It grants a subscription to any name, so only REST can refuse a symbol."""

    title = "Binance"
    example = "BTCUSDT"
    socket_url = "wss://data-stream.binance.vision/stream"
    rest_url = "https://data-api.binance.vision"
    rest_root = "/api/v3"
    requests_a_second = 10
    candle_seconds = tuple(_INTERVALS)
    candles_a_page = _PAGE
    most_symbols = 512
    beats = False

    def spelling(self, symbol: str) -> str:
        return re.sub("[-/]", "", symbol.upper())

    def subscribe(self) -> list[Any]:
        streams = [f"{symbol.lower()}@{stream}" for symbol in self.symbols for stream in ("trade", "bookTicker")]
        return [{"method": "SUBSCRIBE", "params": streams, "id": 1}]

    def read(self, message: Any, arrival: int) -> Iterable[Item]:
        event = message.get("data") or message.get("event") or message
        kind = event.get("e")
        if kind in ("trade", "aggTrade"):
            return [_trade(event["s"], event)]
        if kind in (None, "bookTicker") and "b" in event:
            ts = stamp(event["T"]) if "T" in event else arrival
            return [Quote(event["s"], ts, *(float(event[key]) for key in "bBaA"))]
        if kind == "serverShutdown":
            raise Unavailable("its server is about to shut down")
        if kind:
            return [Pulse(stamp(event["E"]))]
        if "msg" in (error := event.get("error", event)):
            raise Rejected(f"{self.title} refused the subscription: {quoted(error['msg'])}")
        return [Subscribed()] if event["result"] is None else []

    def check_reply(self, status: int, body: Any, asked: str) -> None:
        if isinstance(body, dict) and body.get("code") == _INVALID_SYMBOL:
            raise self.unknown(parse_qs(urlsplit(asked).query)["symbol"][0])

    async def candles(self, get: Get, symbol: str, seconds: int, start: int, end: int) -> list[Candle]:
        span = {"startTime": start // _MILLISECOND, "endTime": end // _MILLISECOND - 1}
        rows = await get("/api/v3/klines", {"symbol": symbol, "interval": _INTERVALS[seconds], "limit": _PAGE, **span})
        return [Candle(symbol, stamp(row[0]), *map(float, row[1:6])) for row in rows]

    async def trades(self, get: Get, symbol: str, mark: Mark) -> AsyncIterator[list[Trade]]:
        """These hosts keep only aggregates, whose own ids the stream of trades does not give."""
        start = {"startTime": mark.ts // _MILLISECOND}
        while rows := await get("/api/v3/aggTrades", {"symbol": symbol, "limit": _PAGE, **start}):
            yield [_trade(symbol, row) for row in rows]
            if (following := int(rows[-1]["a"]) + 1) <= start.get("fromId", 0):
                return
            start = {"fromId": following}


def _trade(symbol: str, event: Any) -> Trade:
    """`m` says that the buyer was the maker."""
    first, last = (int(event[key]) for key in ("tt" if "t" in event else "fl"))
    if not 0 <= last - first < 10**5:
        raise ValueError(f"an aggregate runs from trade {first} to trade {last}")
    side = "sell" if event["m"] else "buy"
    return Trade(symbol, stamp(event["T"]), float(event["p"]), float(event["q"]), side, first, last - first + 1)


ADAPTER = Binance
