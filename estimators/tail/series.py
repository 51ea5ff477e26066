"""What a tail model sees. Losses are positive log fractions: 0.004 is a fall of 40 basis points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Bools, Floats, Floats32, Ints
from estimators.tail import recent
from estimators.tail.columns import Gaps, last_known, named_table

THRESHOLD_LEVEL = 0.9
LONGEST_FLAT = 10
"""After this many bars in a row with no move, nobody is trading."""
BOOK = ("to_bid", "to_ask")
"""Columns of `x` by these names are the log distances from a bar's price down to the bid, and up to the ask."""
_FEWEST_FOR_THRESHOLD = 20


class Outlook(NamedTuple):
    """What is known about a bar at its start."""

    threshold: float
    """The rolling 90% quantile of earlier losses, or NaN where none is kept."""
    slot: int
    """Bars since the open."""
    opening: bool
    """No price leads into the bar: it is the first with a price since the open, a break or a halt."""


class Observation(NamedTuple):
    """One closed bar."""

    outlook: Outlook
    loss: float
    span: float
    """log(high / low), or NaN where the data has no range."""
    position: float
    """Where the close sits in the range, from 0 at the low to 1 at the high. 0.5 in a flat bar, NaN with no range.

    It is not a holding, which is what "position" means elsewhere in Tailwatch.
    """
    x: Floats32
    """The values named by `Series.names`, as known at the close. Where one is NaN, its last value stands."""


@dataclass(frozen=True, slots=True)
class Series:
    """Consecutive observations as columns, oldest first. Row t of `x` helps to forecast loss t + 1."""

    loss: Floats
    threshold: Floats
    slot: Ints
    opening: Bools
    span: Floats
    position: Floats
    """Where each close sits in its bar's range, from 0 at the low to 1 at the high. It is not a holding."""
    x: Floats32
    names: tuple[str, ...]
    predictors: tuple[int, ...]
    """The columns of `x` that the dynamic GPD and the quantile regressions may use."""
    covariates: tuple[int, ...]
    """The columns of `x` that GARCH-EVT may use."""
    next_threshold: float = math.nan
    """The threshold of the row after the last."""

    @classmethod
    def of(
        cls,
        loss: ArrayLike,
        x: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        *,
        threshold_window: int | None = None,
    ) -> Self:
        """Plain losses, with no time of day. Every model may use every column of `x`.

        A data frame, or a named column, gives its own `names`. Where a cell of `x` is NaN or infinite, the models carry
        the last value before it forward. With `threshold_window`, each row's threshold is the 90% quantile of that many
        losses before it. Without, `gpd` holds its threshold at that of the fitted sample.

        >>> series = Series.of([0.004, -0.001, 0.002], x=[12.0, 15.0, 11.0], names=["vix"])
        >>> len(series), series.names
        (3, ('vix',))
        >>> series[1:].observation(0).loss
        -0.001
        >>> Series.of(np.arange(100.0), threshold_window=21).outlook().threshold
        97.0
        """
        losses = np.ascontiguousarray(loss, dtype=np.float64)
        if losses.ndim != 1 or not np.isfinite(losses).all():
            raise ValueError("loss must be one column of finite numbers: drop the rows that have none")
        n = len(losses)
        table, labels = named_table(np.empty((n, 0)) if x is None else x, names)
        if table.shape != (n, len(labels)):
            raise ValueError(f"x has shape {table.shape}, but there are {n} losses and {len(labels)} names")
        unknown, columns = np.full(n, np.nan), tuple(range(len(labels)))
        slot, opening = np.zeros(n, np.int64), np.zeros(n, np.bool_)
        series = cls(losses, unknown, slot, opening, unknown, unknown, table, labels, columns, columns)
        return series if threshold_window is None else series.with_threshold(threshold_window)

    def with_threshold(self, window: int) -> Self:
        """With each row's threshold at the 90% quantile of the `window` losses before it, or of all that there are."""
        if not isinstance(window, int | np.integer) or window < _FEWEST_FOR_THRESHOLD:
            raise ValueError(f"a threshold needs a window of at least {_FEWEST_FOR_THRESHOLD} rows, not {window!r}")
        state, thresholds = recent.start(np.empty(0), min(window, len(self) + 1)), np.empty(len(self) + 1)
        recent.roll(state, np.append(self.loss, 0.0), THRESHOLD_LEVEL, _FEWEST_FOR_THRESHOLD, thresholds)
        return replace(self, threshold=thresholds[:-1], next_threshold=float(thresholds[-1]))

    def __len__(self) -> int:
        return len(self.loss)

    def __getitem__(self, rows: slice) -> Self:
        """Those rows. If they begin in a gap of `x`, their first has the value that was carried into it."""
        start, stop, _ = rows.indices(len(self))
        columns = ("loss", "threshold", "slot", "opening", "span", "position", "x")
        taken = {name: getattr(self, name)[rows] for name in columns}
        if start and len(x := taken["x"]) and len(empty := np.flatnonzero(~np.isfinite(x[0]))):
            carried = last_known(self.x[:start, empty])
            if np.isfinite(carried).any():
                taken["x"] = x = x.copy()
                x[0, empty] = carried
        following = float(self.threshold[stop]) if stop < len(self) else self.next_threshold
        return replace(self, **taken, next_threshold=following)

    def outlook(self, slot: int = 0, opening: bool = False) -> Outlook:
        """Of the row after the last, as a fit's `forecast` takes it."""
        return Outlook(self.next_threshold, slot, opening)

    def gaps(self) -> dict[str, Gaps]:
        """The columns of `x` that have empty cells, with how many were `filled`, how many are `leading` and so cannot
        be, and the `age` in rows of the last value.

        >>> Series.of([0.0] * 5, [np.nan, 12.0, 15.0, np.nan, np.nan], ["vix"]).gaps()
        {'vix': Gaps(filled=2, leading=1, age=2)}
        """
        found = {name: Gaps.of(self.x[:, j]) for j, name in enumerate(self.names)}
        return {name: gaps for name, gaps in found.items() if any(gaps)}

    def observation(self, t: int) -> Observation:
        """Row `t`, as a fit's `update` takes it."""
        outlook = Outlook(float(self.threshold[t]), int(self.slot[t]), bool(self.opening[t]))
        return Observation(outlook, float(self.loss[t]), float(self.span[t]), float(self.position[t]), self.x[t])
