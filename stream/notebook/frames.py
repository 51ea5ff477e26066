"""DataFrames become Parquet files, so that they are read by the same rules as any file."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias
from urllib.parse import quote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from stream.base.errors import InputError
from stream.inputs.batch import Refusal
from stream.inputs.formats.names import KNOWN, Header, plain

Data: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pa.Table | Iterable[Data] | Mapping[str, Data]"


class Frames:
    """Saves frames in a folder, and remembers what the caller knows each one as."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._labels: dict[Path, str] = {}

    def files(self, data: Data, label: str, symbol: str | None = None) -> list[Path]:
        """The files to read for `data`. `symbol` is that of frames that name none."""
        if isinstance(data, str | os.PathLike):
            if symbol is not None:
                raise InputError(f"{label} is a path: a dict takes DataFrames, so read it first or list it by itself")
            return [Path(data)]
        if isinstance(data, pd.Series):
            raise InputError(f"{label} is a Series: give a DataFrame, whose columns say what the numbers are")
        if isinstance(data, pd.DataFrame) or hasattr(data, "__arrow_c_stream__"):
            return [self._save(data, label, symbol)]
        if isinstance(data, Mapping):
            return [file for key, each in data.items() for file in self.files(each, f"{label}[{key!r}]", str(key))]
        if isinstance(data, Iterable) and not isinstance(data, bytes) and not hasattr(data, "__array__"):
            return [file for n, each in enumerate(data) for file in self.files(each, f"{label}[{n}]", symbol)]
        raise InputError(
            f"{label} is of type {type(data).__name__}: give a path, a DataFrame, or a list or dict of them"
        )

    def relabel(self, text: str) -> str:
        """The text with each frame's label in place of its file."""
        for file, label in self._labels.items():
            text = text.replace(str(file), label)
        return text

    def _save(self, frame: pd.DataFrame | pa.Table, label: str, symbol: str | None) -> Path:
        if isinstance(frame, pd.DataFrame) and frame.empty:
            raise InputError(f"{label} is empty")
        try:
            table = _table(frame) if isinstance(frame, pd.DataFrame) else pa.table(frame)
        except Refusal as refusal:
            raise InputError(f"{label}: {refusal.detail}") from None
        # Ties in time go by path, so the numbers keep the caller's order. The reader knows partitions by symbol.
        partition = "" if symbol is None else f"symbol={quote(symbol, safe='')}"
        file = self._folder / f"{len(self._labels):08}" / partition / "frame.parquet"
        file.parent.mkdir(parents=True)
        pq.write_table(table, file)
        self._labels[file] = label
        return file


def _table(frame: pd.DataFrame) -> pa.Table:
    if frame.columns.nlevels > 1:
        frame = _stack_symbols(frame)
    names = [str(name) for name in frame.columns]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise Refusal("ambiguous", f"has two columns named {twice!r}: rename one")
    columns = {name: frame.iloc[:, place] for place, name in enumerate(names)}
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        level = level.to_timestamp() if isinstance(level, pd.PeriodIndex) else level
        if level.name is not None:
            columns.setdefault(str(level.name), level)
        header = Header(columns)
        if isinstance(level, pd.DatetimeIndex):
            # Whatever its name, it is the time, unless a column says more than the date.
            if (found := header.find("$ts")) is None or (found == header.find("$date") and columns[found] is not level):
                columns["ts"] = level
        elif level.name is None and level.inferred_type == "string":
            # The keys of `pd.concat`, or else times that were never parsed.
            field = "symbol" if frame.index.nlevels > 1 else "ts"
            if header.find(f"${field}") is None:
                columns[field] = level
    return pa.table({name: _array(column) for name, column in columns.items()})


def _stack_symbols(frame: pd.DataFrame) -> pd.DataFrame:
    """From columns by field and symbol, in either order, to a row for each time and symbol."""
    known = [len({plain(str(name)) for name in level} & KNOWN) for level in frame.columns.remove_unused_levels().levels]
    if len(known) != 2 or known[0] == known[1]:
        raise Refusal("ambiguous", "has levels of columns that are not fields and symbols: give it one level")
    symbols = known.index(min(known))
    stacked = frame.stack(symbols).dropna(how="all")
    return stacked.rename_axis([*frame.index.names, "symbol"])


def _array(column: pd.Series | pd.Index) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        # Cells of mixed types go as text, and the reader then rejects only the rows that are bad.
        return pa.array(column.astype("string"), from_pandas=True)
