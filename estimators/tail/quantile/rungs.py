"""Which levels a regression model fits, so that no level's forecast depends on the others that were asked for.

Lines that are fitted apart can cross, and ES needs the quantiles above its level. Both draw on fixed levels only.

- The *spine* is 95%, 97.5%, 99% and 99.5%, as far as the window reaches. It is always fitted, and its VaRs are sorted.
- Any other level under the spine's top is a *branch*. It has its own line, which is held between those of two rounder
  levels, its parents: 98% between 97.5% and 99%, and 98.5% between 98% and 99%. So no two levels ever cross.
- A level above the spine has too few losses for a line, and is extrapolated from the top.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from estimators.arrays import Floats
from estimators.errors import FitError
from estimators.tail.model import TailModel

SPINE = (0.95, 0.975, 0.99, 0.995)
NO_PARENT = -1

_FEWEST_BARS = 100
_FEWEST_BEYOND = 2
_DIGITS = 6
_FIRST_BRANCHES = (0.9, 0.5, 0.1, 0.05)
"""With 95%, the levels of Fan, Lee and Shin, which then need no others."""


class Rungs(NamedTuple):
    """The levels that get a line.

    >>> Rungs.of([0.985, 0.999]).levels
    (0.95, 0.975, 0.99, 0.995, 0.98, 0.985)
    """

    asked: tuple[float, ...]
    spine: tuple[float, ...]
    branches: dict[float, tuple[float, float]]
    """The parents of each, which come before it. A lower parent of 0 is none."""

    @classmethod
    def of(cls, asked: Sequence[float], spine: Sequence[float] = SPINE) -> Self:
        """The spine, and the branches that lead to each level."""
        branches = {}
        for level in (round(level, _DIGITS) for level in asked):
            for low, high in pairwise((0.0, *spine)):
                while low < level < high:
                    split = _roundest(low, high)
                    branches[split] = low, high
                    low, high = (low, split) if level < split else (split, high)
        return cls(tuple(asked), tuple(spine), branches)

    @property
    def levels(self) -> tuple[float, ...]:
        """The spine, then the branches. Lines are kept in this order."""
        return *self.spine, *self.branches

    @property
    def parents(self) -> list[tuple[int, int]]:
        """The places of each branch's lower and upper parents."""
        place = self.levels.index
        return [(place(low) if low else NO_PARENT, place(high)) for low, high in self.branches.values()]

    @property
    def sources(self) -> list[int]:
        """For each level that was asked for, the place of its own line, or of the one that it is extrapolated from."""
        return [self.levels.index(min(round(level, _DIGITS), self.spine[-1])) for level in self.asked]


@dataclass(frozen=True, slots=True)
class RegressionModel(TailModel):
    """A model that fits a line at each of its rungs."""

    highest: float = field(default=SPINE[-1], kw_only=True)
    """The highest level that gets a line of its own. Those above it are extrapolated."""

    def __post_init__(self) -> None:
        if not 0.9 <= self.highest < 1.0:
            raise ValueError(f"highest must be a level from 0.9 up to 1, not {self.highest!r}")

    def rungs(self, loss: Floats, levels: Sequence[float], above: float = 0.0) -> Rungs:
        """What to fit for these levels, which must lie `above` that one. Refuses losses that cannot support them."""
        if not len(levels) or not all(low < high for low, high in pairwise((above, *levels, 1.0))):
            raise ValueError(f"levels must ascend, and lie between {above:g} and 1, but they are {tuple(levels)}")
        outermost = max(levels[-1], levels[0], key=_bars_needed)
        if len(loss) < (needed := _bars_needed(outermost)):
            raise FitError(f"only {len(loss)} bars, and a regression at level {outermost:g} needs {needed}")
        if not np.isfinite(loss).all():
            raise FitError(f"loss {np.flatnonzero(~np.isfinite(loss))[0]} of the window is not a finite number")
        highest = round(self.highest, _DIGITS)
        spine = [level for level in sorted({*SPINE, highest}) if level <= highest and _bars_needed(level) <= len(loss)]
        median, top = np.quantile(loss, [0.5, spine[-1]], method="inverted_cdf")
        if top <= median:
            raise FitError(f"the losses are flat: their {spine[-1]:g} quantile is no higher than their median")
        return Rungs.of(levels, spine)


def _bars_needed(level: float) -> int:
    return max(_FEWEST_BARS, round(_FEWEST_BEYOND / min(level, 1.0 - level)))


def _roundest(low: float, high: float) -> float:
    """The level between these that has the fewest digits, and of such the most central."""
    middles = (round((low + high) / 2.0, digits) for digits in range(1, _DIGITS + 1))
    return next(level for level in (*_FIRST_BRANCHES, *middles) if low < level < high)
