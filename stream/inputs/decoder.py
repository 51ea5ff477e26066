"""Kafka records to ticks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from estimators.stored import stored
from operators.ticks import CANDLE, QUOTE, TICK, TRADE, Symbols
from stream.inputs.batch import Batch, Reject
from stream.inputs.options import InputOptions


@stored("decoder")
@dataclass
class DecoderState:
    """What a decoder remembers between records."""


class Decoder:
    def __init__(
        self, options: InputOptions, symbols: Symbols, topic_kind: str | None = None, state: DecoderState | None = None
    ) -> None:
        self.options, self.symbols, self.state = options, symbols, state or DecoderState()

    def decode(self, records: Sequence[Any]) -> Batch:
        rows, rejects = [], []
        for record in records:
            try:
                value = orjson.loads(record.value)
                rows += [self.row(item, record.offset) for item in (value if isinstance(value, list) else [value])]
            except (ValueError, TypeError, KeyError, AttributeError) as error:
                rejects.append(Reject("malformed", str(error), record.offset, record.value))
        return Batch(np.array(rows, TICK), rejects, {})

    def row(self, item: dict[str, Any], offset: int) -> tuple[Any, ...]:
        ts = item["ts"]
        ts = int(np.datetime64(ts.removesuffix("Z"), "ns").astype(int)) if isinstance(ts, str) else ts
        kind = CANDLE if "close" in item else TRADE if "price" in item else QUOTE
        names = ("close", "volume", "low", "high") if kind == CANDLE else ("price", "size", "bid", "ask")
        values = [np.nan if item.get(n) is None else float(item[n]) for n in (*names, "open", "bid_size", "ask_size")]
        side = {"buy": 1, "sell": -1}.get(item.get("side", ""), 0)
        return (ts, offset, *values, self.symbols.code(item.get("symbol") or self.options.symbol or ""), kind, side, 0)
