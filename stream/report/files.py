"""Reading a replay's folder back, in bounded memory."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from estimators.arrays import Bools

ROWS_AT_ONCE = 5_000_000
NO_TEXT = -1


@dataclass(frozen=True, slots=True)
class Refit:
    """One entry of the summary's `fits`."""

    model: str
    time: str
    reason: str | None
    """Why the fit was not taken up, if it was not."""
    selected: Sequence[str]
    coefficients: dict[str, float]


@dataclass(frozen=True, slots=True)
class Summary:
    """The parts of `summary.json` that the report shows."""

    read: int
    accepted: int
    rejected: dict[str, int]
    timezones: dict[str, str]
    headline: str
    refits: dict[tuple[str, str], list[Refit]]
    """By family, and symbol or basket."""
    warnings: list[str]
    market_events: list[dict[str, Any]]

    @classmethod
    def load(cls, folder: Path) -> Self:
        summary = orjson.loads((folder / "summary.json").read_bytes())
        refits = defaultdict(list)
        for fit in summary["fits"]:
            reason = None if fit["outcome"] == "ok" else fit["reason"] or fit["outcome"]
            model = fit["model"] + (", short side" if fit.get("side") == "short" else "")
            refit = Refit(model, fit["time"], reason, fit.get("selected") or (), fit.get("coefficients") or {})
            refits[fit["family"], fit.get("symbol", fit.get("basket"))].append(refit)
        counts = summary["read"], summary["accepted"], summary["rejected"]
        return cls(
            *counts,
            summary["timezones"],
            summary["headline"],
            dict(refits),
            (summary.get("warning") or "").splitlines(),
            summary.get("market_events", []),
        )

    def zone(self, symbol: str) -> str:
        return self.timezones.get(symbol, "UTC")

    def refits_of(self, family: str, name: str) -> list[Refit]:
        return self.refits.get((family, name), [])


@dataclass(frozen=True, slots=True)
class Rows:
    """Columns of a table. Times are nanoseconds, a missing number is NaN, and text is an index into `labels`."""

    columns: dict[str, NDArray[Any]]
    labels: list[str]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def holds(self, name: str, label: str) -> Bools:
        return self[name] == self.labels.index(label) if label in self.labels else np.zeros(len(self), np.bool_)

    def take(self, rows: NDArray[Any]) -> "Rows":
        return Rows({name: column[rows] for name, column in self.columns.items()}, self.labels)

    def split(self, name: str) -> Iterator[tuple[str, "Rows"]]:
        """The rows of each value of a text column, in their order."""
        order = np.argsort(self[name], kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self[name][order])) + 1):
            if len(rows):
                yield self.labels[self[name][rows[0]]], self.take(rows)


def read_groups(path: Path, key: str, names: Sequence[str]) -> Iterator[tuple[str, Rows]]:
    """The rows of each symbol or basket in turn. A large file is read in several passes, each for some of them."""
    if not path.exists():
        return
    names = [key, *names]
    text = [field.name for field in pq.read_schema(path) if field.name in names and field.type == pa.string()]
    codes: dict[str, int] = {}
    with pq.ParquetFile(path, read_dictionary=text) as file:
        passes = math.ceil(file.metadata.num_rows / ROWS_AT_ONCE)
        for turn in range(passes):
            pieces = []
            for batch in file.iter_batches(1 << 18, columns=names):
                piece = Rows({name: _to_numpy(batch[name], codes) for name in names}, [])
                pieces.append(piece.take(piece[key] % passes == turn) if passes > 1 else piece)
            columns = {name: np.concatenate([piece.columns.pop(name) for piece in pieces]) for name in names}
            yield from Rows(columns, list(codes)).split(key)


def _to_numpy(column: pa.Array, codes: dict[str, int]) -> NDArray[Any]:
    if pa.types.is_dictionary(column.type):
        known = [codes.setdefault(label, len(codes)) for label in column.dictionary.to_pylist()]
        return np.array([*known, NO_TEXT], np.int32)[column.indices.fill_null(len(known)).to_numpy()]
    values = column.to_numpy(zero_copy_only=False)
    return values.astype("datetime64[ns]", copy=False).view(np.int64) if values.dtype.kind == "M" else values
