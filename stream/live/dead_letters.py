"""Rejected records, with the reason, for the dead-letter topic."""

import base64
import bisect
import math
from collections.abc import Sequence
from typing import Any

from estimators.arrays import Record
from operators.market.ticks import QUOTE
from stream.base.wire import to_json
from stream.inputs.records.packed import LENGTH, OFFSET, Packed
from stream.messages.schema import VERSION, RejectedMessage

LONGEST_RAW = 100_000
"""Bytes of a record that are copied. Escaped as JSON, they still fit the broker's default limit."""
_LONGEST_SHARED = 4096


def dead_letter(
    reason: str,
    detail: str,
    topic: str,
    partition: int,
    offset: int,
    raw: bytes | None,
    tick: dict[str, str | float] | None = None,
) -> bytes:
    letter: RejectedMessage = {
        "v": VERSION,
        "kind": "rejected",
        "id": "|".join(map(str, ("rejected", topic, partition, offset, reason, *(tick or {}).values()))),
        "reason": reason,
        "detail": detail[:1000],
        "topic": topic,
        "partition": partition,
        "offset": offset,
    }
    if tick:
        letter["tick"] = tick
    if raw is not None:
        letter["truncated"] = len(raw) > LONGEST_RAW
        try:
            letter["raw"] = raw[:LONGEST_RAW].decode()
        except UnicodeDecodeError:
            letter["raw_base64"] = base64.b64encode(raw[:LONGEST_RAW]).decode()
    return to_json(letter)


def describe(tick: Record, symbol: str) -> dict[str, str | float]:
    fields = ("bid", "ask", "bid_size", "ask_size") if tick["kind"] == QUOTE else ("price", "size")
    values = {name: float(tick[name]) for name in fields}
    numbers: dict[str, str | float] = {name: v if math.isfinite(v) else str(v) for name, v in values.items()}
    return {"symbol": symbol, "ts": int(tick["ts"]), **numbers}


def raw_record(records: Sequence[Any], offset: int) -> bytes | None:
    """The record at that offset, if it is among these and is short: a long one may hold many rejected ticks."""
    if isinstance(records, Packed):
        index = int(records.columns[OFFSET].searchsorted(offset))
        short = index < len(records) and records.columns[LENGTH, index] < _LONGEST_SHARED
    else:
        index = bisect.bisect_left(records, offset, key=lambda record: record.offset)
        short = index < len(records) and len(records[index].value or b"") < _LONGEST_SHARED
    return record.value if short and (record := records[index]).offset == offset else None
