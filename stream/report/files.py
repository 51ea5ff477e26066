"""Reading a replay's folder back, in bounded memory."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from estimators.arrays import Bools, Ints

ROWS_AT_ONCE = 5_000_000
NO_TEXT = -1
USUAL_LEVEL = 0.99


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
    refits: dict[tuple[str, str], list[Refit]]
    """By family, and symbol or basket."""
    warnings: list[str]
    market_events: list[dict[str, Any]]
    version: str | None
    """None in a folder from before it was recorded, which has no `settings` or `inputs` either."""
    settings: dict[str, Any]
    inputs: list[dict[str, Any]]
    portfolios: int

    @classmethod
    def load(cls, folder: Path) -> Self:
        return cls.of(orjson.loads((folder / "summary.json").read_bytes()))

    @classmethod
    def of(cls, summary: dict[str, Any]) -> Self:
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
            dict(refits),
            (summary.get("warning") or "").splitlines(),
            summary.get("market_events", []),
            summary.get("version"),
            summary.get("settings", {}),
            summary.get("inputs", []),
            len(summary.get("portfolios", ())),
        )

    @property
    def main_zone(self) -> str:
        """That of most symbols."""
        return Counter(self.timezones.values() or ["UTC"]).most_common(1)[0][0]

    def alert_level(self, symbol: str | None = None) -> float:
        own = self.settings.get("symbols", {}).get(symbol, {})
        return float(own.get("alert_level", self.settings.get("alert_level", USUAL_LEVEL)))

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

    def text(self, code: int) -> str:
        return "" if code == NO_TEXT else self.labels[code]

    def holds(self, name: str, label: str) -> Bools:
        return self[name] == self.labels.index(label) if label in self.labels else np.zeros(len(self), np.bool_)

    def take(self, rows: NDArray[Any]) -> "Rows":
        return Rows({name: column[rows] for name, column in self.columns.items()}, self.labels)

    def split(self, name: str) -> Iterator[tuple[str, "Rows"]]:
        """The rows of each value of a text column, in their order."""
        for rows in runs(self[name]):
            yield self.labels[self[name][rows[0]]], self.take(rows)


def runs(*codes: NDArray[Any]) -> list[Ints]:
    """The rows of each combination of these text columns' values, in their order."""
    key = np.zeros(len(codes[0]), np.int64)
    for column in codes:
        key = key * (column.max(initial=0) + 2) + (column + 1)
    order = np.argsort(key.astype(np.min_scalar_type(key.max(initial=0))), kind="stable")
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1) if len(key) else []


def read_groups(path: Path, key: str, names: Sequence[str]) -> Iterator[tuple[str, Rows]]:
    """The rows of each symbol or basket in turn. A large file is read in several passes, each for some of them.

    A column that an earlier version did not write is NO_TEXT throughout.
    """
    if not path.exists():
        return
    fields = [field for field in pq.read_schema(path) if field.name in (key, *names)]
    present, text = [field.name for field in fields], [field.name for field in fields if field.type == pa.string()]
    codes: dict[str, int] = {}
    with pq.ParquetFile(path, read_dictionary=text) as file:
        passes = math.ceil(file.metadata.num_rows / ROWS_AT_ONCE)
        for turn in range(passes):
            pieces = []
            for batch in file.iter_batches(1 << 18, columns=present):
                piece = Rows({name: _to_numpy(batch[name], codes) for name in present}, [])
                pieces.append(piece.take(np.flatnonzero(piece[key] % passes == turn)) if passes > 1 else piece)
            columns = {name: np.concatenate([piece.columns.pop(name) for piece in pieces]) for name in present}
            absent = {name: np.full(len(columns[key]), NO_TEXT, np.int8) for name in names if name not in present}
            yield from Rows(columns | absent, list(codes)).split(key)


def _to_numpy(column: pa.Array, codes: dict[str, int]) -> NDArray[Any]:
    if pa.types.is_dictionary(column.type):
        known = [codes.setdefault(label, len(codes)) for label in column.dictionary.to_pylist()]
        return np.array([*known, NO_TEXT], np.int32)[column.indices.fill_null(len(known)).to_numpy()]
    values = column.to_numpy(zero_copy_only=False)
    return values.astype("datetime64[ns]", copy=False).view(np.int64) if values.dtype.kind == "M" else values
