"""Spread forecasts as rows of spread.parquet."""

from collections.abc import Iterator, Sequence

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
    by_models: dict[tuple[str, ...], list[SpreadBlock]] = {}
    for block in blocks:
        by_models.setdefault(block.models, []).append(block)
    return pa.Table.from_batches([batch for alike in by_models.values() for batch in _batches(alike)], SPREAD)


def _batches(blocks: list[SpreadBlock]) -> Iterator[pa.RecordBatch]:
    """One batch for each model, with each symbol's rows together, from blocks that share their models."""
    # Joined as bytes, since numpy copies structured arrays one field at a time.
    readings: Records = np.frombuffer(b"".join([block.readings.view(np.uint8).data for block in blocks]), READING)
    valid = np.flatnonzero(readings["state"] == VALID)
    # Each row's index among the symbols of all the blocks, laid end to end.
    firsts = np.cumsum([0, *(len(block.symbols) for block in blocks[:-1])])
    owners = (readings["symbol"] + np.repeat(firsts, [len(block.readings) for block in blocks]))[valid]
    symbols = pa.array(np.concatenate([block.symbols for block in blocks]), pa.string())
    order = np.argsort(symbols.dictionary_encode().indices.to_numpy()[owners], kind="stable")
    rows, owners = valid[order], owners[order]
    shared = {
        name: pa.array(readings[name][rows], SPREAD.field(name).type)
        for name in ("time", "actual", "slot", "bid", "ask", "tick_size")
    }
    shared |= {"symbol": symbols.take(owners), "day": pa.array(readings["day"][rows].astype(np.int32), pa.date32())}
    faulty = np.concatenate([block.faults for block in blocks], axis=1).astype(bool)
    expected, following, trade = (
        np.concatenate([block.forecasts[:, :, column] for block in blocks], axis=1).take(order, axis=1)
        for column in (EXPECTED, AHEAD, TRADE)
    )
    for index, model in enumerate(blocks[0].models):
        warming = np.isnan(expected[index])
        own = {
            "model": pa.repeat(model, len(rows)),
            "forecast": pa.array(expected[index], mask=warming),
            "status": pa.array(_STATUSES).take(np.where(warming, 2, faulty[index, owners])),
            "action": pa.array(_ACTIONS).take(np.where(np.isnan(following[index]), 2, trade[index] > 0)),
        }
        yield pa.RecordBatch.from_pydict(shared | own, SPREAD)
