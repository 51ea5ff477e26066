"""The records of the baskets topic, keyed by basket: members' closed bars, and marks of each partition's progress."""

import dataclasses
import math
from typing import NamedTuple

import orjson

from operators.market.intervals import Interval, MemberBar
from stream.base.wire import to_json


class Mark(NamedTuple):
    """This partition of the ticks has sent every bar that ends by `until`."""

    partition: int
    until: int


class SentBar(NamedTuple):
    bar: MemberBar
    replayed: bool


def write_bar(bar: MemberBar, replayed: bool) -> bytes:
    fields = {"symbol": bar.symbol, "volatility": bar.volatility, "loss": bar.loss, "replayed": replayed}
    return to_json({"v": 1, "kind": "bar", **fields, **dataclasses.asdict(bar.interval)})


def write_mark(partition: int, until: int) -> bytes:
    return to_json({"v": 1, "kind": "mark", "partition": partition, "until": until})


def read(value: bytes | None) -> SentBar | Mark | None:
    """None for anything that we did not write."""
    try:
        match record := orjson.loads(value or b""):
            case {"v": 1, "kind": "mark", "partition": int(partition), "until": int(until)}:
                return Mark(partition, until)
            case {"v": 1, "kind": "bar", "symbol": str(symbol), "replayed": bool(replayed)}:
                interval = Interval(*(int(record[field.name]) for field in dataclasses.fields(Interval)))
                volatility, loss = (
                    math.nan if record[name] is None else float(record[name]) for name in ("volatility", "loss")
                )
                return SentBar(MemberBar(symbol, interval, volatility, loss), replayed)
    except (ValueError, TypeError, KeyError):
        pass
    return None
