"""Files to one stream of ticks in order of time."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from estimators.arrays import Records
from operators.ticks import CANDLE, QUOTE, TICK, TRADE, Symbols, blank_ticks, join_ticks
from stream.inputs.batch import Batch
from stream.inputs.options import InputOptions
from stream.inputs.table import read_table


class FileFeed:
    def __init__(self, paths: Sequence[Path | str], options: InputOptions, symbols: Symbols) -> None:
        self.options, self.symbols, self.progress = options, symbols, 0.0
        files = [file for path in map(Path, paths) for file in (path.iterdir() if path.is_dir() else [path])]
        self.tables = [read_table(path, options) for path in sorted(files)]

    def __iter__(self) -> Iterator[Batch]:
        ticks = join_ticks(sorted(map(self._ticks, self.tables), key=lambda part: part["kind"][0] != QUOTE))
        order = np.argsort(ticks["ts"], kind="stable")
        for start in range(0, len(order), 200_000):
            self.progress = min(1, (start + 200_000) / len(order))
            yield Batch(ticks.view("V72").take(order[start : start + 200_000]).view(TICK), [], {})

    def _ticks(self, table: pa.Table) -> Records:
        ticks, names = blank_ticks(len(table)), table.column_names
        ticks["kind"] = CANDLE if "close" in names else TRADE if "price" in names else QUOTE
        ticks["ts"] = table["ts"].cast(pa.timestamp("ns", "UTC")).cast(pa.int64()).to_numpy()
        ticks["offset"] = np.arange(len(table))
        coded = table["symbol"].combine_chunks().dictionary_encode()
        ticks["symbol"] = np.array([self.symbols.code(n) for n in coded.dictionary.to_pylist()])[coded.indices]
        for name in names:
            field = {"close": "price", "volume": "size", "low": "bid", "high": "ask"}.get(name, name)
            if field in ("price", "size", "bid", "ask", "open", "bid_size", "ask_size"):
                ticks[field] = table[name].to_numpy()
        return ticks


def read_files(paths: Sequence[Path | str], options: InputOptions, symbols: Symbols) -> FileFeed:
    return FileFeed(paths, options, symbols)
