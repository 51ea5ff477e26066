"""Spread forecasts as rows of spread.parquet."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from estimators.arrays import Records
from estimators.spread.model import AHEAD, EXPECTED
from operators.events import SpreadBlock
from operators.market.intervals import VALID
from operators.spread.samples import READING, TRADE
from stream.results.columns import SPREAD

_STATUSES, _ACTIONS = ("ready", "degraded", "warming"), ("wait", "trade", None)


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
    return pa.Table.from_batches([batch for run in runs for batch in _batches(run)], SPREAD)


def _batches(run: list[SpreadBlock]) -> list[pa.RecordBatch]:
    """One batch for each model, from blocks that share their symbol and their models' standing."""
    # Joined as bytes, since numpy copies structured arrays one field at a time.
    readings: Records = np.frombuffer(b"".join([block.readings.tobytes() for block in run]), READING)
    valid = readings["state"] == VALID
    forecasts = np.concatenate([block.forecasts for block in run], axis=1)
    size = forecasts.shape[1]
    days = np.repeat([block.day for block in run], [block.forecasts.shape[1] for block in run]).astype(np.int32)
    shared = {
        name: pa.array(readings[name][valid], SPREAD.field(name).type)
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
        batches.append(pa.RecordBatch.from_pydict(shared | own, SPREAD))
    return batches
