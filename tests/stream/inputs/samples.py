"""What the input tests share."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import orjson

from operators.market.ticks import QUOTE, TICK, TRADE, Symbols, blank_ticks, join_ticks
from stream.inputs import Batch, Decoder, InputOptions, read_files

T0 = 1_381_152_600_000_000_000  # 2013-10-07T13:30:00Z


def records(*values, key=None, timestamp=None):
    as_bytes = (v if isinstance(v, bytes | None) else orjson.dumps(v) for v in values)
    return [SimpleNamespace(value=v, offset=n, key=key, timestamp=timestamp) for n, v in enumerate(as_bytes)]


def trade(**fields):
    return {"symbol": "IBM", "ts": T0, "price": 182.01, "size": 100} | fields


def quote(**fields):
    return {"symbol": "IBM", "ts": T0, "bid": 182.0, "ask": 182.03} | fields


def joined(batches):
    batches = list(batches)
    return Batch(
        join_ticks([blank_ticks(0), *(batch.ticks for batch in batches)]),
        [reject for batch in batches for reject in batch.rejects],
        dict(sum((Counter(batch.skipped) for batch in batches), Counter())),
        sum(batch.control for batch in batches),
    )


def plain(batch, symbols):
    """The batch with each tick as (symbol, kind, ts, its other values that are set)."""
    rows = []
    for tick in batch.ticks:
        values = {name: float(tick[name]) for name in TICK.names[2:9] if not np.isnan(tick[name])}
        values |= {"side": int(tick["side"])} if tick["side"] else {}
        kind = {TRADE: "trade", QUOTE: "quote"}.get(tick["kind"], "bar")
        rows.append((symbols.names[tick["symbol"]], kind, int(tick["ts"]), values))
    return batch._replace(ticks=rows)


def decode(*values, key=None, timestamp=None, topic_kind=None, **options):
    symbols = Symbols()
    decoder = Decoder(InputOptions(**options), symbols, topic_kind)
    return plain(decoder.decode(records(*values, key=key, timestamp=timestamp)), symbols)


def read_arrays(*paths, **options):
    symbols = Symbols()
    return joined(read_files(paths, InputOptions(**options), symbols)), symbols


def read(*paths, **options):
    return plain(*read_arrays(*paths, **options))


def reasons(batch):
    return [reject.reason for reject in batch.rejects]
