"""Five-minute OHLCV in a stream framework. Arguments: its name, brokers, a count, a topic. Prints trades a second."""

import datetime as dt
import itertools
import os
import sys
import tempfile
import time

import orjson

FRAMEWORK, BOOTSTRAP, COUNT, TOPIC = sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4]
BAR, GRACE = dt.timedelta(minutes=5), dt.timedelta(milliseconds=250)
seen, started = itertools.count(1), []


def extend(bar: list | None, trade: dict) -> list:
    count, price = next(seen), trade["price"]
    if count == 1:
        started.append(time.monotonic())
    if count == COUNT:
        print(count / (time.monotonic() - started[0]), flush=True)
        os._exit(0)
    if not bar:
        return [price, price, price, price, trade["size"]]
    return [bar[0], max(bar[1], price), min(bar[2], price), price, bar[4] + trade["size"]]


def bytewax() -> None:
    import bytewax.operators as op
    from bytewax.connectors.kafka import KafkaSource
    from bytewax.dataflow import Dataflow
    from bytewax.operators.windowing import EventClock, TumblingWindower, fold_window
    from bytewax.testing import run_main

    flow = Dataflow("ohlcv")
    records = op.input("in", flow, KafkaSource([BOOTSTRAP], [TOPIC], batch_size=5000))
    trades = op.key_on(
        "key", op.map("decode", records, lambda record: orjson.loads(record.value)), lambda t: t["symbol"]
    )
    clock = EventClock(lambda trade: dt.datetime.fromtimestamp(trade["ts"] / 1e9, dt.UTC), dt.timedelta(seconds=30))
    windows = TumblingWindower(BAR, dt.datetime(2020, 1, 1, tzinfo=dt.UTC))
    bars = fold_window("bars", trades, clock, windows, list, extend, lambda a, b: a, ordered=False)
    op.inspect("out", bars.down, lambda step, bar: None)
    run_main(flow)


def quix() -> None:
    from quixstreams import Application

    with tempfile.TemporaryDirectory(dir=".") as state:
        options = {
            "auto_offset_reset": "earliest",
            "state_dir": state,
            "loglevel": "ERROR",
            "use_changelog_topics": False,
        }
        app = Application(BOOTSTRAP, consumer_group=f"quix-{time.time_ns()}", **options)
        topic = app.topic(TOPIC, timestamp_extractor=lambda trade, *_: trade["ts"] // 10**6)
        app.dataframe(topic).tumbling_window(BAR, GRACE).reduce(extend, lambda trade: extend(None, trade)).final()
        app.run()


{"bytewax": bytewax, "quix": quix}[FRAMEWORK]()
