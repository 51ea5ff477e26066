"""A replay's Parquet files, written a row group at a time."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from estimators.arrays import Ints, Records
from operators.events import STATUSES, BarBlock
from stream.results.columns import RISK, TIME, bars_schema

_BAR_NUMBERS = ("price", "loss", "gap", "open", "high", "low", "close", "median", "volume", "volatility")


class TableFile:
    """Gathers events, and writes the table that `build` makes of each lot."""

    def __init__(
        self,
        path: Path,
        build: Callable[[list[Any]], pa.Table],
        lot: int = 8_192,
        weigh: Callable[[Any], int] = lambda event: 1,
    ) -> None:
        """`weigh` says how much of a lot an event is."""
        self._path, self._build, self._lot, self._weigh, self._weight = path, build, lot, weigh, 0
        self._events: list[Any] = []
        self._writer: pq.ParquetWriter | None = None

    def add(self, event: Any) -> None:
        self._events.append(event)
        self._weight += self._weigh(event)
        if self._weight >= self._lot:
            self._flush()

    def close(self) -> None:
        if self._events or self._writer is None:
            self._flush()
        assert self._writer is not None
        self._writer.close()

    def _flush(self) -> None:
        table, self._events, self._weight = self._build(self._events), [], 0
        text = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
        self._writer = self._writer or pq.ParquetWriter(
            self._path, table.schema, use_dictionary=text, write_statistics=text
        )
        self._writer.write_table(table)


def bars_table(blocks: list[BarBlock], names: Sequence[str]) -> pa.Table:
    """The rows of `bars.parquet`. `names` are those of each bar's predictors and covariates."""
    if not blocks:
        return bars_schema(names).empty_table()
    bars, intervals = _join([block.bars for block in blocks]), _intervals(blocks)
    x = np.concatenate([block.x for block in blocks])
    return pa.table(
        {
            "symbol": _symbols(blocks),
            "start": pa.array(intervals[0], TIME),
            "end": pa.array(intervals[1], TIME),
            "day": pa.array(intervals[2].astype(np.int32), pa.date32()),
            "slot": pa.array(intervals[3], pa.int32()),
            "opening": pa.array(bars["opening"]),
            **{name: _numbers(bars[name]) for name in (*_BAR_NUMBERS, "span", "position")},
            "trades": pa.array(bars["trades"].astype(np.int64)),
            "threshold": _numbers(_join([block.risk.basis for block in blocks])["threshold"]),
            **{name: _numbers(column) for name, column in zip(names, x.T, strict=True)},
        },
        bars_schema(names),
    )


def risk_table(blocks: list[BarBlock]) -> pa.Table:
    """What was forecast for each bar, beside what happened. Symbols with the same models and levels come together."""
    alike: dict[object, list[BarBlock]] = {}
    for block in blocks:
        alike.setdefault((block.risk.models, block.risk.levels), []).append(block)
    return pa.concat_tables([RISK.empty_table(), *map(_risk_rows, alike.values())])


def _risk_rows(blocks: list[BarBlock]) -> pa.Table:
    risks = [block.risk for block in blocks]
    var, es = (np.concatenate([getattr(risk, name) for risk in risks]) for name in ("var", "es"))
    bar, model, level = np.indices(var.shape).reshape(3, -1)
    each = bar * var.shape[1] + model
    basis, tails = _join([risk.basis for risk in risks]), _join([risk.tails for risk in risks])
    intervals, reasons = _intervals(blocks), np.concatenate([risk.reasons for risk in risks])
    var, loss = var.ravel(), _join([block.bars for block in blocks])["loss"][bar]
    return pa.table(
        {
            "symbol": _symbols(blocks).take(bar),
            "model": pa.array(risks[0].models).take(model),
            "start": pa.array(intervals[0][bar], TIME),
            "end": pa.array(intervals[1][bar], TIME),
            "level": _numbers(np.take(risks[0].levels, level)),
            "var": _numbers(var),
            "es": _numbers(es.ravel()),
            "loss": _numbers(loss),
            "breach": pa.array(loss > var, mask=np.isnan(loss + var)),
            "status": pa.array(STATUSES).take(tails["status"][each]),
            "reason": pa.array(reasons.ravel(), pa.string()).take(each),
            "var_price": _numbers(basis["reference"][bar] * np.exp(-var)),
            "threshold": _numbers(basis["threshold"][bar]),
            "shape": _numbers(tails["shape"][each]),
            "scale": _numbers(tails["scale"][each]),
            "guarded": pa.array(tails["guarded"][each]),
        },
        RISK,
    )


def _join(parts: list[Records]) -> Records:
    """Flat, and as plain bytes, since numpy would compare the fields of each part."""
    return np.frombuffer(b"".join([part.tobytes() for part in parts]), parts[0].dtype)


def _symbols(blocks: list[BarBlock]) -> pa.Array:
    return pa.array([symbol for block in blocks for symbol in block.symbols], pa.string())


def _intervals(blocks: list[BarBlock]) -> Ints:
    """The starts, ends, days and slots of all the blocks' bars."""
    each = [(bar.start, bar.end, bar.day, bar.slot) for bar in (block.interval for block in blocks)]
    return np.array(each).T.repeat([len(block.symbols) for block in blocks], axis=1)


def _numbers(values: Any) -> pa.Array:
    """With NaN as null."""
    array = np.ascontiguousarray(values, np.float64)
    return pa.array(array, mask=np.isnan(array))
