"""A replay's Parquet files, written a row group at a time."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from operators.events import Bar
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
        self._writer = self._writer or pq.ParquetWriter(self._path, table.schema, use_dictionary=text)
        self._writer.write_table(table)


def bars_table(bars: list[Bar], names: Sequence[str]) -> pa.Table:
    """The rows of `bars.parquet`. `names` are those of each bar's predictors and covariates."""
    x = np.array([bar.x for bar in bars], np.float64).reshape(len(bars), len(names))
    return pa.table(
        {
            "symbol": pa.array([bar.symbol for bar in bars], pa.string()),
            "start": pa.array([bar.interval.start for bar in bars], TIME),
            "end": pa.array([bar.interval.end for bar in bars], TIME),
            "day": pa.array([bar.interval.day for bar in bars], pa.date32()),
            "slot": pa.array([bar.interval.slot for bar in bars], pa.int32()),
            "opening": pa.array([bar.opening for bar in bars], pa.bool_()),
            **{name: _numbers([getattr(bar, name) for bar in bars]) for name in (*_BAR_NUMBERS, "span", "position")},
            "trades": pa.array([int(bar.trades) for bar in bars], pa.int64()),
            "threshold": _numbers([bar.risk.threshold for bar in bars]),
            **{name: _numbers(column) for name, column in zip(names, x.T, strict=True)},
        },
        bars_schema(names),
    )


def risk_table(bars: list[Bar]) -> pa.Table:
    """What was forecast for each bar, beside what happened."""
    rows = [(bar, name, model) for bar in bars for name, model in bar.risk.models.items()]
    each = np.repeat(np.arange(len(rows)), [len(bar.risk.levels) for bar, _, _ in rows])

    def spread_out(values: list[Any], kind: pa.DataType) -> pa.Array:
        return pa.array(values, kind, from_pandas=True).take(each)

    def by_level(field: str) -> np.ndarray:
        parts = [getattr(m.forecast, field) if m.forecast else [math.nan] * len(b.risk.levels) for b, _, m in rows]
        return np.concatenate([[], *parts])

    var, loss = by_level("var"), np.array([bar.loss for bar, _, _ in rows])[each]
    reference = np.array([bar.risk.reference for bar, _, _ in rows])[each]
    forecasts = [model.forecast for _, _, model in rows]
    return pa.table(
        {
            "symbol": spread_out([bar.symbol for bar, _, _ in rows], pa.string()),
            "model": spread_out([name for _, name, _ in rows], pa.string()),
            "start": spread_out([bar.interval.start for bar, _, _ in rows], TIME),
            "end": spread_out([bar.interval.end for bar, _, _ in rows], TIME),
            "level": _numbers([level for bar, _, _ in rows for level in bar.risk.levels]),
            "var": _numbers(var),
            "es": _numbers(by_level("es")),
            "loss": _numbers(loss),
            "breach": pa.array(loss > var, mask=np.isnan(loss + var)),
            "status": spread_out([model.status for _, _, model in rows], pa.string()),
            "reason": spread_out([model.reason for _, _, model in rows], pa.string()),
            "var_price": _numbers(reference * np.exp(-var)),
            "threshold": spread_out([bar.risk.threshold for bar, _, _ in rows], pa.float64()),
            "shape": spread_out([f and f.shape for f in forecasts], pa.float64()),
            "scale": spread_out([f and f.scale for f in forecasts], pa.float64()),
            "guarded": spread_out([bool(f and f.guarded) for f in forecasts], pa.bool_()),
        },
        RISK,
    )


def _numbers(values: Any) -> pa.Array:
    """With NaN as null."""
    array = np.ascontiguousarray(values, np.float64)
    return pa.array(array, mask=np.isnan(array))
