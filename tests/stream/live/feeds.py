"""A simulated feed, small enough for tests and long enough for every model family to be fitted."""

import random
from collections import Counter

import orjson

from operators.market.ticks import QUOTE, Symbols
from stream.inputs import encode_ticks
from stream.runtime.simulator import Market
from tests.markets import BAR, MONDAY

NAMES = ("A", "BRK.B", "BTC/USD", 'x|"..')
SETTINGS = f"""
models = ["gpd", "historical"]
sample = "100s"
first_fit = 400
threshold_after = 100
workers = 1
deterministic = true
checkpoint_every = "300ms"
session_timeout = "3s"
stall_after = "8s"
{{more}}
[symbols."BTC/USD"]
position = -2
horizons = ["30m", "close"]
[baskets.all]
members = {orjson.dumps(NAMES).decode()}
first_fit = 300
"""


def settings(more=""):
    return SETTINGS.replace("{more}", more)


def simulated(bars=900):
    """Each tick as (whether it is a quote, its key, its JSON, its partition of two)."""
    symbols = Symbols()
    ticks = Market(symbols, MONDAY, NAMES, trades_per_bar=6).until(MONDAY + bars * BAR + BAR // 2)
    values = encode_ticks(ticks, symbols)
    places = zip((ticks["kind"] == QUOTE).tolist(), ticks["symbol"].tolist(), values, strict=True)
    return [(is_quote, NAMES[code].encode(), value, code % 2) for is_quote, code, value in places]


def records(site, feed):
    return [(site.quotes if is_quote else site.trades, *rest) for is_quote, *rest in feed]


def pieces(feed, count):
    return [feed[i * len(feed) // count : (i + 1) * len(feed) // count] for i in range(count)]


def with_corruption(records, bad):
    """A spoilt copy goes before 1% of the records. Its topic, partition and offset are added to `bad`."""
    rng, offsets = random.Random(2), Counter()
    for topic, key, value, partition in records:
        if rng.random() < 0.01:
            bad.add((topic, partition, offsets[topic, partition]))
            offsets[topic, partition] += 1
            yield topic, key, _spoil(value, rng), partition
        offsets[topic, partition] += 1
        yield topic, key, value, partition


def _spoil(value, rng):
    tick = orjson.loads(value)
    number = "price" if "price" in tick else "bid"
    changes = [{number: -1}, {number: "abc"}, {number: True}, {"ts": None}, {"ts": "noon"}, {"symbol": "X" * 999}]
    changes += [{"ts": tick["ts"] + 10**17}, {"symbol": []}]
    spoilt = [orjson.dumps(tick | change) for change in changes]
    return rng.choice([*spoilt, value[:-5], b"\xff\xfe" + value, b"", None, b"[" * 5000, b"42", b"{}"])
