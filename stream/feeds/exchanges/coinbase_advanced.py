"""Coinbase's Advanced Trade socket. It carries the Exchange's books and trade ids, so the past is asked of that."""

from collections.abc import Iterable
from typing import Any

from stream.feeds.book import Book
from stream.feeds.errors import UNREADABLE, Unavailable
from stream.feeds.exchanges.coinbase import Coinbase, read_trade
from stream.feeds.items import Item, Pulse, Quote, Subscribed, stamp, unless_snapshot


class CoinbaseAdvanced(Coinbase):
    """The channels `market_trades`, `level2` and `heartbeats`."""

    socket_url = "wss://advanced-trade-ws.coinbase.com"
    _frames: int | None = None

    def subscribe(self) -> list[Any]:
        self._books, self._frames = {}, None
        channels = "market_trades", "level2", "heartbeats"
        return [{"type": "subscribe", "product_ids": self.symbols, "channel": channel} for channel in channels]

    def read(self, message: Any, arrival: int) -> Iterable[Item]:
        if message.get("type") == "error":
            return super().read(message, arrival)
        last, self._frames = self._frames, int(message["sequence_num"])
        if last is not None and self._frames > last + 1:
            raise Unavailable("it has skipped a frame, which may have changed its book")
        channel, ts = message["channel"], stamp(message["timestamp"])
        found: list[Item] = []
        for event in message["events"]:
            if channel == "market_trades":
                trades = (read_trade(row["product_id"], row) for row in event["trades"])
                found += unless_snapshot(trades, event["type"] == "snapshot")
            elif channel == "l2_data":
                try:
                    found += self._change_book(event, ts)
                except UNREADABLE:
                    raise Unavailable("a change to its book could not be read") from None
        return found or [Subscribed(ts) if channel == "subscriptions" else Pulse(ts)]

    def _change_book(self, event: Any, ts: int) -> list[Quote]:
        symbol, levels = event["product_id"], {"bid": list[Any](), "offer": list[Any]()}
        for row in event["updates"]:
            levels[row["side"]].append((row["price_level"], row["new_quantity"]))
        if event["type"] == "snapshot":
            self._books[symbol] = Book(symbol, levels["bid"], levels["offer"])
        else:
            for side, changes in zip(
                (self._books[symbol].bids, self._books[symbol].asks), levels.values(), strict=True
            ):
                for change in changes:
                    side.set(*change)
        return self._books[symbol].news(ts)


ADAPTER = CoinbaseAdvanced
