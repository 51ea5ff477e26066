"""Spread forecasts as messages, and as the columns of spread.parquet.

In both, `forecast` and `actual` belong to the sample at `time`, so `forecast` was made one sample earlier. What a
message says of the future is in `ahead`, `ahead_price`, `upper`, `upper_price`, `lambda`, `mu` and `action`.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from estimators.arrays import Records
from estimators.spread.model import AHEAD, EXPECTED, HORIZON, MU, WIDTH
from operators.events import SpreadBlock, Standing, WideSpread
from operators.market.intervals import CROSSED, NO_QUOTE, OLD_QUOTE, ONE_SIDED, VALID
from operators.spread.samples import COLUMNS, MSE, READING, TRADE

Message = dict[str, Any]

SCHEMA = pa.schema(
    [
        ("symbol", pa.string()),
        ("model", pa.string()),
        ("time", pa.timestamp("ns", "UTC")),
        ("forecast", pa.float64()),
        ("actual", pa.float64()),
        ("status", pa.string()),
        ("action", pa.string()),
        ("day", pa.date32()),
        ("slot", pa.int32()),
        ("bid", pa.float64()),
        ("ask", pa.float64()),
        ("tick_size", pa.float64()),
    ]
)

_NOT_A_SAMPLE = {
    NO_QUOTE: ("stale", "no quote since the open"),
    OLD_QUOTE: ("stale", "the latest quote is too old"),
    ONE_SIDED: ("degraded", "the book is one-sided"),
    CROSSED: ("degraded", "the book is locked or crossed"),
}
_NO_FORECAST = [math.nan] * COLUMNS
_STATUSES, _ACTIONS = ("ready", "degraded", "warming"), ("wait", "trade", None)


def spread_messages(block: SpreadBlock) -> list[Message]:
    """One message for each sample, always with the same keys. What is not known is NaN or None, so null in JSON."""
    symbol, _, standings, readings, forecasts = block
    messages, row = [], 0
    for time, slot, state, quote_time, bid, ask, tick, actual, upper, _ in readings.tolist():
        if state == VALID:
            by_model = forecasts[:, row].tolist()
            row += 1
        else:
            by_model = [_NO_FORECAST] * len(standings)
            bid = ask = tick = actual = upper = math.nan
        others = {}
        for index in range(1, len(standings)):
            others[standings[index].name] = _answer(standings[index], by_model[index], state)
        answer = _answer(standings[0], by_model[0], state)
        ahead = by_model[0][AHEAD:WIDTH] if answer["action"] else None
        messages.append(
            {
                "v": 1,
                "kind": "spread",
                "id": f"spread|{symbol}|{time}",
                "symbol": symbol,
                "time": time,
                "restated": False,
                "slot": slot,
                "remaining": HORIZON - 1 - slot % HORIZON,
                "quote_time": None if state == NO_QUOTE else quote_time,
                "bid": bid,
                "ask": ask,
                "tick_size": tick,
                "actual": actual,
                "actual_price": actual * tick,
                "ahead": ahead,
                "ahead_price": ahead and [ticks * tick for ticks in ahead],
                "upper": upper,
                "upper_price": upper * tick,
                "model": standings[0].name,
                **answer,
                "models": others,
            }
        )
    return messages


def wide_spread_message(event: WideSpread) -> Message:
    return {
        "v": 1,
        "kind": "status",
        "id": f"status|{event.symbol}|wide_spread|{event.time}",
        "symbol": event.symbol,
        "time": event.time,
        "event": "wide_spread",
        "reason": f"the spread is {event.actual:g} ticks, against a forecast of {event.forecast:.1f}",
        "actual": event.actual,
        "forecast": event.forecast,
        "tick_size": event.tick_size,
    }


def _answer(standing: Standing, values: list[float], state: int) -> Message:
    """What every model says, the headline too."""
    reason: str | None
    if state != VALID:
        (status, reason), action = _NOT_A_SAMPLE[state], None
    elif math.isnan(values[AHEAD]):
        status, reason, action = "warming", standing.waiting, None
    else:
        status, reason = "degraded" if standing.fault else "ready", standing.fault
        action = "trade" if values[TRADE] else "wait"
    return {
        "status": status,
        "reason": reason,
        "forecast": values[EXPECTED],
        "lambda": values[AHEAD] - 1,
        "mu": values[MU],
        "mse": values[MSE],
        "action": action,
    }


def spread_table(blocks: Sequence[SpreadBlock]) -> pa.Table:
    """A row for each symbol, model and valid sample, in time order within each. Pass many blocks at once."""
    runs: list[list[SpreadBlock]] = []
    current: dict[str, list[SpreadBlock]] = {}
    for block in blocks:
        run = current.get(block.symbol)
        if run is None or run[0].models != block.models:
            runs.append(run := [])
            current[block.symbol] = run
        run.append(block)
    return pa.Table.from_batches([batch for run in runs for batch in _batches(run)], SCHEMA)


def _batches(run: list[SpreadBlock]) -> list[pa.RecordBatch]:
    """One batch for each model, from blocks that share their symbol and their models' standing."""
    # Joined as bytes, since numpy copies structured arrays one field at a time.
    readings: Records = np.frombuffer(b"".join([block.readings.tobytes() for block in run]), READING)
    valid = readings["state"] == VALID
    forecasts = np.concatenate([block.forecasts for block in run], axis=1)
    size = forecasts.shape[1]
    days = np.repeat([block.day for block in run], [block.forecasts.shape[1] for block in run]).astype(np.int32)
    shared = {
        name: pa.array(readings[name][valid], SCHEMA.field(name).type)
        for name in ("time", "actual", "slot", "bid", "ask", "tick_size")
    }
    shared |= {"symbol": pa.repeat(run[0].symbol, size), "day": pa.array(days, pa.date32())}
    batches = []
    for standing, values in zip(run[0].models, forecasts, strict=True):
        expected = np.ascontiguousarray(values[:, EXPECTED])
        warming = np.isnan(expected)
        own = {
            "model": pa.repeat(standing.name, size),
            "forecast": pa.array(expected, mask=warming),
            "status": pa.array(_STATUSES).take(np.where(warming, 2, standing.fault is not None)),
            "action": pa.array(_ACTIONS).take(np.where(np.isnan(values[:, AHEAD]), 2, values[:, TRADE] > 0)),
        }
        batches.append(pa.RecordBatch.from_pydict(shared | own, SCHEMA))
    return batches
