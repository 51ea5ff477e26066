"""What a tail model sees. Losses are positive log fractions: 0.004 is a fall of 40 basis points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Bools, Floats, Floats32, Ints

THRESHOLD_LEVEL = 0.9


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
    """The values named by `Series.names`, as known at the close. NaN marks one that is missing."""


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

    @classmethod
    def of(cls, loss: ArrayLike, x: ArrayLike | None = None, names: Sequence[str] | None = None) -> Self:
        """Plain losses, with no time of day or rolling threshold. Every model may use every column of `x`.

        >>> series = Series.of([0.004, -0.001, 0.002], x=[12.0, 15.0, 11.0], names=["vix"])
        >>> len(series), series.names
        (3, ('vix',))
        >>> series[1:].observation(0).loss
        -0.001
        """
        losses = np.ascontiguousarray(loss, dtype=np.float64)
        if losses.ndim != 1 or not np.isfinite(losses).all():
            raise ValueError("loss must be one column of finite numbers: drop the rows that have none")
        n = len(losses)
        table = np.empty((n, 0), np.float32) if x is None else np.ascontiguousarray(x, dtype=np.float32)
        table = table[:, None] if table.ndim == 1 else table
        columns = tuple(range(table.shape[1]))
        labels = tuple(f"x{j}" for j in columns) if names is None else tuple(names)
        if table.shape != (n, len(labels)):
            raise ValueError(f"x has shape {table.shape}, but there are {n} losses and {len(labels)} names")
        unknown = np.full(n, np.nan)
        slot, opening = np.zeros(n, np.int64), np.zeros(n, np.bool_)
        return cls(losses, unknown, slot, opening, unknown, unknown, table, labels, columns, columns)

    def __len__(self) -> int:
        return len(self.loss)

    def __getitem__(self, rows: slice) -> Self:
        columns = ("loss", "threshold", "slot", "opening", "span", "position", "x")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    def observation(self, t: int) -> Observation:
        """Row `t`, as a fit's `update` takes it."""
        outlook = Outlook(float(self.threshold[t]), int(self.slot[t]), bool(self.opening[t]))
        return Observation(outlook, float(self.loss[t]), float(self.span[t]), float(self.position[t]), self.x[t])
