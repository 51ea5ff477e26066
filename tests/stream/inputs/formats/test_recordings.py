"""Exchanges' recorded messages, beside a plain reading of them that shares no code with the formats."""

import gzip
import json
from decimal import Decimal

import pandas as pd
import pytest

import tailwatch
from tests.stream.inputs.samples import decode, read


def seconds(value):
    return int(Decimal(str(value)) * 10**9)


def iso(value):
    return pd.Timestamp(value).value


def binance(frame):
    for each in frame if isinstance(frame, list) else [frame["data"]]:
        if each.get("e", "aggTrade") in ("trade", "aggTrade") and "p" in each:
            yield each.get("s", "X"), each["T"] * 10**6, each["p"], each["q"], -1 if each["m"] else 1


def coinbase(frame):
    trades = [frame] if frame.get("type") == "match" else []
    for event in frame["events"] if frame.get("channel") == "market_trades" else ():
        trades += event["trades"] if event["type"] == "update" else []
    for each in sorted(trades, key=lambda each: int(each["trade_id"])):
        side = 1 if each["side"].lower() == "sell" else -1
        yield each["product_id"], iso(each["time"]), each["price"], each["size"], side


def kraken(frame):
    if isinstance(frame, list) or "error" in frame:
        symbol, rows = (frame[3], frame[1]) if isinstance(frame, list) else next(iter(frame["result"].items()))
        for price, size, time, side, *_ in rows if isinstance(rows, list) else ():
            yield symbol, seconds(time), price, size, 1 if side == "b" else -1
    elif frame.get("channel") == "trade" and frame["type"] == "update":
        for each in frame["data"]:
            yield each["symbol"], iso(each["timestamp"]), each["price"], each["qty"], 1 if each["side"] == "buy" else -1


def lines(market_data, name):
    path = market_data / "recordings" / f"{name}.jsonl.gz"
    return path, gzip.decompress(path.read_bytes()).splitlines()


@pytest.mark.parametrize(
    ("name", "untimed"),
    [
        ("binance-futures-2021", 0),
        ("binance-rest-aggtrades", 0),
        ("binance-spot-2021", 84),
        ("binance-spot-2026", 0),
        ("coinbase-advanced-2026", 0),
        ("coinbase-exchange-2021", 0),
        ("coinbase-exchange-2026", 0),
        ("kraken-rest-trades", 0),
        ("kraken-v1-2021", 18),
        ("kraken-v2-2026", 0),
    ],
)
def test_a_recording_gives_the_trades_and_bars_of_a_plain_reading(market_data, name, untimed):
    (path, frames), vendor = lines(market_data, name), name.partition("-")[0]
    plainly = {"binance": binance, "coinbase": coinbase, "kraken": kraken}[vendor]
    rows = [row for frame in frames for row in plainly(json.loads(frame, parse_float=str))]
    expected = [(s, "trade", ts, {"price": float(p), "size": float(q), "side": side}) for s, ts, p, q, side in rows]
    named = {"symbol": "X"} if name == "binance-rest-aggtrades" else {}

    on_kafka, in_file = decode(*frames, format=vendor, timestamp=10**12, **named), read(path, **named)
    assert ([tick for tick in on_kafka.ticks if tick[1] == "trade"], on_kafka.rejects) == (expected, [])
    assert [reject.reason for reject in in_file.rejects] == ["missing_field"] * untimed

    trades = pd.DataFrame([{"symbol": s, "ts": ts, **values} for s, _, ts, values in expected])
    trades["start"] = pd.to_datetime(trades["ts"], utc=True).dt.floor("5min")
    groups = trades.sort_values("ts", kind="stable").groupby(["symbol", "start"])
    theirs = groups["price"].ohlc().assign(volume=groups["size"].sum())
    ours = tailwatch.replay(path, spread_models=[], outlier_floor=0.05, **named).bars.astype({"symbol": str})
    ours = ours[ours["volume"] > 0].set_index(["symbol", "start"]).sort_index()
    assert list(ours.index) == list(theirs.index)
    assert ours[theirs.columns].to_numpy() == pytest.approx(theirs.to_numpy(), rel=1e-12)


@pytest.mark.parametrize(
    ("name", "unit", "places"),
    [
        ("binance-rest-klines", 10**6, (1, 2, 3, 4, 5)),
        ("coinbase-exchange-rest-candles", 10**9, (3, 2, 1, 4, 5)),
        ("kraken-rest-ohlc", 10**9, (1, 2, 3, 4, 6)),
    ],
)
def test_recorded_candles(market_data, name, unit, places):
    (path, frames), vendor = lines(market_data, name), name.partition("-")[0]
    pages = [json.loads(frame) for frame in frames]
    rows = [row for page in pages for row in (page["result"]["XBTUSDT"] if vendor == "kraken" else page)]
    fields = ("open", "ask", "bid", "price", "size")  # a tick's names for OHLCV
    expected = [
        (row[0] * unit, {field: float(row[at]) for field, at in zip(fields, places, strict=True)}) for row in rows
    ]
    assert [tick[2:] for tick in decode(*frames, format=vendor, symbol="X").ticks] == expected
    assert [tick[2:] for tick in read(path, format=vendor, symbol="X").ticks] == sorted(
        expected, key=lambda row: row[0]
    )
