"""The window of bars behind the tail models, and the job that refits one of them on it."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from estimators.arrays import Floats, Floats32, Ints, Records
from estimators.jit import kernel
from estimators.stored import stored
from estimators.tail import Series, TailFit, TailModel
from estimators.tail.series import BOOK
from estimators.tail.steps import OBSERVATION
from operators.features import predictors
from operators.table import Table
from operators.tail.mirror import Mirror
from operators.window import View, Window

STAGED_BARS = 16


@stored("tail.window")
@dataclass(slots=True)
class TailWindow:
    """A symbol's last bars. The newest are staged, where a kernel can put them, and join the rest in lots."""

    rows: Window
    losses: Window = field(default_factory=lambda: Window.of(np.float64, 0))
    """Their losses again, which are all that a restart reads."""
    count: Ints = field(default_factory=lambda: np.zeros((), np.int64))
    """Bars ever seen. Each is staged at its number modulo STAGED_BARS."""
    staged: Records = field(default_factory=lambda: np.zeros(STAGED_BARS, OBSERVATION))
    staged_x: Floats32 = field(default_factory=lambda: np.zeros((0, 0), np.float32))

    @classmethod
    def of(cls, columns: int, size: int) -> Self:
        """An empty one, for this many predictors and covariates."""
        row = [*((name, "f8") for name in ("loss", "threshold", "span", "position")), ("slot", "i4"), ("opening", "?")]
        return cls(Window.of(np.dtype([*row, ("x", "f4", (columns,))], align=True), size))

    def __post_init__(self) -> None:
        if not len(self.staged_x):  # All that is given is `rows`.
            self.count[()], self.losses.size = self.rows.total, self.rows.size
            self.losses.extend(self.rows.view().column("loss"))
            self.staged_x = np.zeros((STAGED_BARS, *self.rows.open.dtype["x"].shape), np.float32)

    @property
    def total(self) -> int:
        """Bars ever seen."""
        return int(self.count)

    def resize(self, size: int) -> None:
        """Keep this many bars from now on."""
        self.rows.size = self.losses.size = size

    def view(self, count: int | None = None) -> View:
        """The last `count` bars, or all of them."""
        self.unstage()
        return self.rows.view(count)

    def last_losses(self, count: int) -> Floats:
        """Oldest first."""
        return np.concatenate([self.losses.view(count).rows(), self.staged["loss"][self._waiting()]])[-count:]

    def unstage(self) -> None:
        """Move the staged bars to the others."""
        waiting = self._waiting()
        staged, rows = self.staged[waiting], np.zeros(waiting.stop - waiting.start, self.rows.open.dtype)
        for name in OBSERVATION.names or ():
            rows[name] = staged[name]
        rows["x"] = self.staged_x[waiting]
        self.rows.extend(rows)
        self.losses.extend(staged["loss"])

    def _waiting(self) -> slice:
        first = self.rows.total % STAGED_BARS
        return slice(first, first + self.total - self.rows.total)


class TailWindows:
    """The windows of many symbols, by row."""

    def __init__(self, table: Table, columns: int) -> None:
        self.each: list[TailWindow] = []
        self.counts = table.column(np.int64)
        self._staged = table.column(OBSERVATION, STAGED_BARS)
        self._staged_x = table.column(np.float32, STAGED_BARS, columns)

    def add(self, row: int, window: TailWindow) -> None:
        """Give the table's newest row to a window."""
        self.each.append(window)
        self.counts.share(row, window, "count")
        self._staged.share(row, window, "staged")
        self._staged_x.share(row, window, "staged_x")

    def stage(self, rows: Ints, bars: Records, x: Floats32) -> list[TailWindow]:
        """Append each row's OBSERVATION and `x`. Returns the windows that must `unstage` before their next."""
        full = np.empty_like(rows)
        count = _stage(rows, bars, x, self.counts.rows, self._staged.rows, self._staged_x.rows, full)
        return [self.each[row] for row in full[:count].tolist()]


@kernel
def _stage(
    rows: Ints, bars: Records, x: Floats32, counts: Ints, staged: Records, staged_x: Floats32, full: Ints
) -> int:
    filled = 0
    for row in rows:
        place = counts[row] % STAGED_BARS
        staged[row, place] = bars[row]
        for j in range(x.shape[1]):
            staged_x[row, place, j] = x[row, j]
        counts[row] += 1
        if place == STAGED_BARS - 1:
            full[filled] = row
            filled += 1
    return filled


def as_series(view: View, names: tuple[str, ...], mirror: Mirror | None = None) -> Series:
    """A window's rows, as the models take them."""
    rows, split = view.rows(), len(predictors.NAMES)
    loss, threshold, opening, span, position, x = (
        rows[name].copy() for name in ("loss", "threshold", "opening", "span", "position", "x")
    )
    slot, columns = rows["slot"].astype(np.int64), tuple(range(len(names) - len(BOOK)))
    series = Series(loss, threshold, slot, opening, span, position, x, names, columns[:split], columns[split:])
    return mirror.of(series) if mirror else series


@stored("tail.fitted")
@dataclass(slots=True)
class Fitted:
    """A fit and its filter. The fit was made after the first `seen` bars of the symbol."""

    fit: TailFit
    state: Floats
    seen: int


@stored("tail.job")
@dataclass(slots=True)
class TailJob:
    """A refit of one model, with the window as it stood."""

    model: TailModel
    levels: tuple[float, ...]
    window: View
    names: tuple[str, ...]
    seen: int
    mirror: Mirror | None = None
    """For the short side."""

    def run(self) -> Fitted:
        series = as_series(self.window, self.names, self.mirror)
        fit = self.model.fit(series, self.levels)
        return Fitted(fit, fit.start(series), self.seen)
