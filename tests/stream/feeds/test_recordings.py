"""Real frames and replies, through the adapters and the core, beside a plain reading of the same."""

import asyncio
import datetime as dt
import gzip
import json
from types import SimpleNamespace

import pytest

from stream.feeds import items
from stream.feeds.exchanges import choose
from stream.feeds.items import Mark, Quote, Trade
from stream.feeds.past import Past
from tailwatch import replay
from tests.exchange import SECOND, Deal, ohlc
from tests.stream.feeds.listener import Listener


def lines(folder, name):
    return gzip.decompress((folder / "recordings" / f"{name}.jsonl.gz").read_bytes()).decode().splitlines()


def nanoseconds(text):
    return round(dt.datetime.fromisoformat(text).timestamp() * 10**6) * 1000


def plain_trades(frame):
    if frame.get("type") == "match":
        side = "buy" if frame["side"] == "sell" else "sell"
        time, price, size = nanoseconds(frame["time"]), float(frame["price"]), float(frame["size"])
        yield Deal(frame["product_id"], time, price, size, side, frame["trade_id"])
    elif frame.get("channel") == "market_trades" and frame["events"][0]["type"] == "update":
        for t in sorted((t for event in frame["events"] for t in event["trades"]), key=lambda t: int(t["trade_id"])):
            yield from plain_trades(t | {"type": "match", "side": t["side"].lower(), "trade_id": int(t["trade_id"])})
    elif frame.get("channel") == "trade":
        for t in frame["data"]:
            yield Deal(t["symbol"], nanoseconds(t["timestamp"]), t["price"], t["qty"], t["side"], t["trade_id"])
    elif frame.get("stream", "").lower().endswith("trade"):
        t = frame["data"]
        side = "sell" if t["m"] else "buy"
        yield Deal(t["s"], t["T"] * 10**6, float(t["p"]), float(t["q"]), side, t.get("t") or t["f"])


def as_on_the_exchange(frame):
    """The Advanced socket's changes of the book, as the other would give them."""
    for event in frame["events"] if frame.get("channel") == "l2_data" else ():
        rows = [
            ("buy" if u["side"] == "bid" else "sell", u["price_level"], u["new_quantity"]) for u in event["updates"]
        ]
        emptied = {"type": "snapshot", "bids": [], "asks": []} if event["type"] == "snapshot" else {"type": "l2update"}
        yield emptied | {"product_id": event["product_id"], "changes": rows, "time": frame["timestamp"]}
    yield frame


def plain_quotes(frames):
    """Each change of the best bid and offer: symbol, bid, its size, ask, its size."""
    books, last = {}, {}
    for frame in (part for whole in frames for part in as_on_the_exchange(whole)):
        if frame.get("stream", "").endswith("bookTicker"):
            yield frame["data"]["s"], *(float(frame["data"][key]) for key in ("b", "B", "a", "A"))
        elif frame.get("type") == "snapshot" and "bids" in frame:
            books[frame["product_id"]] = [{float(p): float(s) for p, s in frame[side]} for side in ("bids", "asks")]
        for side, price, size in frame.get("changes", ()):
            book = books[frame["product_id"]][side == "sell"]
            book[float(price)] = float(size)
            if not float(size):
                book.pop(float(price))
        if frame.get("type") in ("snapshot", "l2update") and "time" in frame:
            (bids, asks), symbol = books[frame["product_id"]], frame["product_id"]
            best = symbol, (bid := max(bids)), bids[bid], (ask := min(asks)), asks[ask]
            if best != last.get(symbol):
                last[symbol] = best
                yield best


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("coinbase-exchange-2026", 435),
        ("coinbase-exchange-2021", 97),
        ("coinbase-advanced-2026", 79),
        ("kraken-v2-2026", 17),
        ("binance-spot-2026", 1163),
        ("binance-spot-2021", 2),
        ("binance-futures-2021", 91),
    ],
)
def test_a_recording_gives_the_ticks_and_bars_of_a_plain_reading(market_data, venues, hasty, tmp_path, name, count):
    frames = [json.loads(line) for line in lines(market_data, name)]
    deals, quotes = [deal for frame in frames for deal in plain_trades(frame)], list(plain_quotes(frames))
    exchange = "coinbase-advanced" if "advanced" in name else name.partition("-")[0]
    venue = venues(exchange, symbols=sorted({each[0] for each in deals + quotes}))
    assert len(deals) == count
    venue.script = lines(market_data, name)
    with Listener(venue) as feed:
        feed.wait(lambda: len(feed.of(Trade)) >= count and len(feed.of(Quote)) >= len(quotes))
    assert [trade[:6] for trade in feed.of(Trade)] == deals
    assert [(quote.symbol, *quote[2:]) for quote in feed.of(Quote)] == quotes
    assert not feed.status.refused

    (file := tmp_path / "trades.jsonl").write_bytes(b"\n".join(map(items.record, feed.of(Trade))))
    bars = replay(file, bar="10s", spread_models="none", outlier_floor=0.05).bars.dropna(subset="close")
    expected = {
        (symbol, start): pytest.approx(row)
        for symbol in venue.symbols
        for start, row in ohlc([deal for deal in deals if deal.symbol == symbol], 10 * SECOND).items()
    }
    assert {
        (b.symbol, b.start.value): (b.open, b.high, b.low, b.close, b.volume) for b in bars.itertuples()
    } == expected


def past(name, symbol, *replies):
    """As if the exchange gave these replies, and then empty ones."""
    waiting = list(map(json.loads, replies))

    async def get(path, query):
        return waiting.pop(0) if waiting else {"result": {symbol: [], "last": 0}} if name == "kraken" else []

    return Past(choose(name, [symbol]), SimpleNamespace(get=get, barred_for=float))


@pytest.mark.parametrize(
    ("name", "line", "seconds", "unit", "columns"),
    [
        ("coinbase-exchange-rest-candles", 0, 3600, SECOND, (3, 2, 1, 4, 5)),
        ("kraken-rest-ohlc", 0, 60, SECOND, (1, 2, 3, 4, 6)),
        ("binance-rest-klines", 0, 300, 10**6, (1, 2, 3, 4, 5)),
        ("binance-rest-klines", 1, 3600, 10**6, (1, 2, 3, 4, 5)),
        ("binance-rest-klines", 2, 3600, 10**6, (1, 2, 3, 4, 5)),
    ],
)
def test_recorded_candles_are_those_that_are_finished_and_traded(market_data, name, line, seconds, unit, columns):
    rows = json.loads(reply := lines(market_data, name)[line])
    rows = rows["result"]["XBTUSDT"][:-1] if "kraken" in name else rows
    expected = [("A", row[0] * unit, *(float(row[at]) for at in columns)) for row in rows if float(row[columns[-1]])]
    step, end = seconds * SECOND, rows[-1][0] * unit + seconds * SECOND
    fetch = past(name.partition("-")[0], "A", reply).candles("A", step, range(rows[0][0] * unit, end), 1e12)
    found = asyncio.run(fetch).candles
    assert found == expected[-len(found) :]
    assert len(found) >= len(expected) - 10  # Binance's own outages make its page span more than ours.
    assert all(each.low <= min(each.open, each.close) <= max(each.open, each.close) <= each.high for each in found)


def test_recorded_pages_of_trades(market_data):
    (kraken,), (binance,) = lines(market_data, "kraken-rest-trades"), lines(market_data, "binance-rest-aggtrades")
    rows, found = json.loads(kraken)["result"]["XBTUSDT"], {}
    for name, reply in (("kraken", kraken), ("binance", binance)):
        found[name] = asyncio.run(past(name, "A", reply).trades("A", Mark(SECOND), 2**62, 1e12)).trades
    assert [(t.price, t.size, t.side[0], t.id) for t in found["kraken"]] == [
        (float(row[0]), float(row[1]), row[3], row[6]) for row in rows
    ]
    assert [t.ts for t in found["kraken"]] == pytest.approx([row[2] * 1e9 for row in rows], abs=1000, rel=0)
    assert [(t.ts, t.price, t.size, t.side == "sell", t.id, t.last_id) for t in found["binance"]] == [
        (r["T"] * 10**6, float(r["p"]), float(r["q"]), r["m"], r["f"], r["l"]) for r in json.loads(binance)
    ]
