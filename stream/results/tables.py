"""A replay's Parquet files, written a row group at a time."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from estimators.arrays import Ints, Records
from operators.events import BarBlock
from stream.results.columns import TIME, bars_schema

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

    def close(self, rest: Callable[[], pa.Table] | None = None) -> None:
        """`rest` gives the rows that `build` has held back."""
        if self._events or self._writer is None:
            self._flush()
        assert self._writer is not None
        if rest and len(held := rest()):
            self._writer.write_table(held)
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
    bars, intervals = join([block.bars for block in blocks]), intervals_of(blocks)
    x = np.concatenate([block.x for block in blocks])
    return pa.table(
        {
            "symbol": symbols_of(blocks),
            "start": pa.array(intervals[0], TIME),
            "end": pa.array(intervals[1], TIME),
            "day": pa.array(intervals[2].astype(np.int32), pa.date32()),
            "slot": pa.array(intervals[3], pa.int32()),
            "opening": pa.array(bars["opening"]),
            **{name: numbers(bars[name]) for name in (*_BAR_NUMBERS, "span", "position")},
            "trades": pa.array(bars["trades"].astype(np.int64)),
            "threshold": numbers(join([block.risk.basis for block in blocks])["threshold"]),
            **{name: numbers(column) for name, column in zip(names, x.T, strict=True)},
        },
        bars_schema(names),
    )


def join(parts: list[Records]) -> Records:
    """Flat, and as plain bytes, since numpy would compare the fields of each part."""
    return np.frombuffer(b"".join([part.tobytes() for part in parts]), parts[0].dtype)


def symbols_of(blocks: list[BarBlock]) -> pa.Array:
    """Of all the blocks' bars."""
    return pa.array([symbol for block in blocks for symbol in block.symbols], pa.string())


def intervals_of(blocks: list[BarBlock]) -> Ints:
    """The starts, ends, days and slots of all the blocks' bars."""
    each = [(bar.start, bar.end, bar.day, bar.slot) for bar in (block.interval for block in blocks)]
    return np.array(each).T.repeat([len(block.symbols) for block in blocks], axis=1)


def numbers(values: Any) -> pa.Array:
    """With NaN as null."""
    array = np.ascontiguousarray(values, np.float64)
    return pa.array(array, mask=np.isnan(array))
