"""Ticks as JSON in our own layout, which the decoder reads back bit for bit."""

import math

from estimators.arrays import Records
from operators.market.ticks import CLOSING_PRINT, QUOTE, TRADE, Symbols
from stream.base.wire import to_json

_COLUMNS = ["symbol", "ts", "kind", "side", "price", "size", "bid", "ask", "open", "bid_size", "ask_size"]


def encode_ticks(ticks: Records, symbols: Symbols) -> list[bytes]:
    """One JSON object for each tick."""
    records = []
    for code, ts, kind, side, price, size, bid, ask, first, bid_size, ask_size in ticks[_COLUMNS].tolist():
        fields = {"symbol": symbols.names[code], "ts": ts}
        if kind == TRADE:
            fields["price"] = _number(price)
            optional = {"size": size}
            if side:
                fields["side"] = "buy" if side > 0 else "sell"
        elif kind == QUOTE:
            if bid != bid and ask != ask:
                fields["bid"] = None
            optional = {"bid": bid, "ask": ask, "bid_size": bid_size, "ask_size": ask_size}
        else:
            fields |= {"open": _number(first), "high": _number(ask), "low": _number(bid), "close": _number(price)}
            optional = {"volume": size}
        if kind == TRADE and bid_size == CLOSING_PRINT:
            fields["conditions"] = "6"
        if (contract := size if kind == QUOTE else ask_size) > 0:
            fields["contract"] = int(contract)
        for name, value in optional.items():
            if value == value:
                fields[name] = _number(value)
        records.append(to_json(fields))
    return records


def _number(value: float) -> float | str:
    """JSON has no NaN or infinity, and null would mean "absent", so those travel as text."""
    return value if math.isfinite(value) else str(value)
