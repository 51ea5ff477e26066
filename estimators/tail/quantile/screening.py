"""Forward selection of the predictors that a quantile regression is offered, by a score test.

The test asks whether a predictor tells on which side of the line so far a row will fall. For a useless predictor its
statistic is χ²(1), whatever the losses' distribution. The fall in n × log(mean ρ), which an information criterion takes
for χ²(1), is about twice that at 95%, so a criterion alone lets noise in.
"""

import math

import numpy as np

from estimators.arrays import Floats
from estimators.solvers.quantile import QuantileSolver

PAPERS_TAIL = 0.05
"""The least in Fan, Lee and Shin. A smaller one would rank the predictors by chance."""

_ROWS_A_PREDICTOR, _MOST_PREDICTORS = 5, 12


class Screen:
    """Ranks the columns of x, once for all the levels that can share a ranking.

    If it is `strict`, a ranking ends where no column's statistic passes log(rows in the tail × columns):

    >>> x = np.random.default_rng(0).standard_normal((2000, 10))
    >>> Screen(x[:, 1:], x[:, 0] + x[:, 3], strict=True).offer(0.99)
    [2]
    """

    def __init__(self, x: Floats, y: Floats, strict: bool) -> None:
        self._x, self._y, self._strict = x, y, strict
        self._centred = x - x.mean(axis=0)
        self._gram = self._centred.T @ self._centred
        self._rankings: dict[float, list[int]] = {}

    def offer(self, level: float) -> list[int]:
        """The best columns: one for every five rows in the tail of this level, and twelve at most."""
        if not self._strict and self._room(level) >= len(self._gram):
            return list(range(len(self._gram)))
        inner = min(max(level, PAPERS_TAIL), 1.0 - PAPERS_TAIL)
        if inner not in self._rankings:
            self._rankings[inner] = self._rank(inner)
        return sorted(self._rankings[inner][: self._room(level)])

    def _room(self, level: float) -> int:
        return min(max(round(len(self._y) * min(level, 1.0 - level) / _ROWS_A_PREDICTOR), 1), _MOST_PREDICTORS)

    def _rank(self, level: float) -> list[int]:
        gram, redundant = self._gram, 1e-4 * np.diag(self._gram)
        least = math.log(max(len(self._y) * min(level, 1.0 - level) * len(gram), 1.0)) if self._strict else -math.inf
        chosen: list[int] = []
        while len(chosen) < self._room(level) and len(fresh := np.flatnonzero(np.diag(gram) > redundant)):
            statistics = self._scores(chosen, level)[fresh] ** 2 / np.diag(gram)[fresh] / (level * (1.0 - level))
            if statistics.max() <= least:
                break
            # The first of equals, whatever the rounding.
            j = int(fresh[np.argmax(statistics >= statistics.max() * (1.0 - 1e-9))])
            chosen.append(j)
            gram = gram - np.outer(gram[j] / gram[j, j], gram[j])
        return chosen

    def _scores(self, chosen: list[int], level: float) -> Floats:
        """Each column's sum over the rows in the tail, less what the chosen columns explain of it."""
        x, y = self._x[:, chosen], self._y
        line = QuantileSolver(x, y, level).solve()
        beyond = math.copysign(1.0, level - 0.5) * (y - line.intercept - x @ line.slopes)
        scores: Floats = self._centred[beyond > 1e-9 * np.ptp(y)].sum(axis=0)
        return scores - np.linalg.solve(self._gram[np.ix_(chosen, chosen)], scores[chosen]) @ self._gram[chosen]
