"""The window of past bars, for all symbols together: a row for each time at which some bar ended."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats, Floats32, Ints
from estimators.stored import stored

SHUT = -1
"""The part of the day of a market that had no bar in a row."""
_CHUNK_ROWS, _SPARE_ROWS = 64, 512


@stored("portfolio.rows")
@dataclass(frozen=True, slots=True)
class Rows:
    """Some rows, which a checkpoint writes only once. Symbols and markets that came later are not in them."""

    ends: Ints
    parts: NDArray[np.int8]
    """By market and row, the part of its day."""
    losses: Floats32
    """By symbol and row, as a fraction of the price. 0 where there was none."""
    z: Floats32
    """The same over the symbol's scale."""

    def copy_to(self, other: "Rows", at: int) -> None:
        places = slice(at, at + len(self.ends))
        other.ends[places], other.parts[: len(self.parts), places] = self.ends, self.parts
        other.losses[: len(self.z), places], other.z[: len(self.z), places] = self.losses, self.z


@stored("portfolio.history")
@dataclass
class History:
    """The chunks are what is stored. `table` has the same rows side by side, for the kernels."""

    chunks: list[Rows] = field(default_factory=list)
    latest: list[Rows] = field(default_factory=list)
    """One row each, until there are enough for a chunk."""
    total: int = 0
    """Rows ever added."""
    width: int = 0
    """The count of symbols."""
    table: Rows = field(init=False)
    used: int = field(init=False)

    def __post_init__(self) -> None:
        self._lay_out()

    def append(self, end: int, parts: list[int], losses: Floats, z: Floats, window: int) -> None:
        columns = (values.astype(np.float32)[:, None] for values in (losses, z))
        self.latest.append(row := Rows(np.array([end]), np.array(parts, np.int8)[:, None], *columns))
        self.total += 1
        if self.used == len(self.table.ends) or len(parts) > len(self.table.parts):
            self._lay_out()
        else:
            row.copy_to(self.table, self.used)
            self.used += 1
        if len(self.latest) == _CHUNK_ROWS:
            self.chunks.append(_joined(self.latest, self.width, spare=0))
            self.latest = []
            del self.chunks[: max(len(self.chunks) + window // -_CHUNK_ROWS, 0)]

    def widen(self, width: int) -> None:
        """Make room for new symbols, which have lost nothing so far."""
        self.width = width
        self._lay_out()

    def rows(self, since: int, markets: list[int], window: int) -> Ints:
        """The places in `table` of the window's rows, from row number `since`, in which all these markets had a bar."""
        first = self.used - min(self.total - since, window, self.used)
        shared = self.table.parts[markets[0], first : self.used] != SHUT
        for market in markets[1:]:
            shared &= self.table.parts[market, first : self.used] != SHUT
        return first + shared.nonzero()[0]

    def _lay_out(self) -> None:
        self.table = _joined([*self.chunks, *self.latest], self.width, _SPARE_ROWS)
        self.used = len(self.table.ends) - _SPARE_ROWS


def _joined(pieces: list[Rows], symbols: int, spare: int) -> Rows:
    count, at = sum(len(piece.ends) for piece in pieces) + spare, 0
    parts = np.full((len(pieces[-1].parts) if pieces else 0, count), SHUT, np.int8)
    joined = Rows(np.zeros(count, np.int64), parts, *(np.zeros((symbols, count), np.float32) for _ in range(2)))
    for piece in pieces:
        piece.copy_to(joined, at)
        at += len(piece.ends)
    return joined
