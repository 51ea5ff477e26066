"""What the regression models of the tail share: from one straight line a level to an ordered VaR and ES.

    VaR_k = a_k + b_k·z    for features z, sorted over the levels k, then held within bounds
    ES_k  = the mean of the quantiles above level k

Between two levels the quantiles are spaced as those of the window's losses are. Above the highest, where too few
losses lie for a regression, they stretch with that level's distance from the median.

A line can fall below zero or run away where the fit saw no data. So VaR's distance from the median stays above a tenth
of the unconditional quantile's, and under twice the largest in the window.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

import numpy as np

from estimators.arrays import Floats
from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.stored import stored
from estimators.tail.model import TailFit, TailForecast
from estimators.tail.series import Outlook, Series
from estimators.tail.steps import pack, part

_FEWEST_BARS = 100
_FEWEST_BEYOND = 2
_FLOOR, _CEILING = 0.1, 2.0
_BORROWED_LOSSES = 10.0
_BODY_KNOTS = 64
_LINES, _SHORTFALL = range(2)


def require_tail(loss: Floats, levels: Sequence[float]) -> None:
    """Refuse levels, or losses, for which no ladder can be fitted."""
    if not len(levels) or not all(low < high for low, high in pairwise((0.5, *levels, 1.0))):
        raise ValueError(f"levels must ascend, and lie between 0.5 and 1, but they are {tuple(levels)}")
    needed = max(_FEWEST_BARS, round(_FEWEST_BEYOND / (1.0 - levels[-1])))
    if len(loss) < needed:
        raise FitError(f"only {len(loss)} bars, and a regression at level {levels[-1]:g} needs {needed}")
    if not np.isfinite(loss).all():
        raise FitError(f"loss {np.flatnonzero(~np.isfinite(loss))[0]} of the window is not a finite number")
    median, top = np.quantile(loss, [0.5, levels[-1]], method="inverted_cdf")
    if top <= median:
        raise FitError(f"the losses are flat: their {levels[-1]:g} quantile is no higher than their median")


@stored("tail.ladder")
@dataclass(frozen=True, slots=True)
class Ladder:
    """A line for each level, with what turns them into an ordered, bounded VaR and ES."""

    median: float
    lines: Floats
    """A row for each level: the least and the greatest VaR, the intercept, then the slopes."""
    shortfall: Floats
    """A row for each level: ES's intercept, then its weight on the VaR at each level."""
    body: Floats
    """Evenly spaced quantiles up to the lowest level, from the median and in units of the highest VaR's distance."""
    packed: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "packed", pack(self.lines, self.shortfall))

    @classmethod
    def of(cls, loss: Floats, features: Floats, intercepts: Floats, slopes: Floats, levels: Sequence[float]) -> Self:
        """Complete the lines fitted to `loss`. Row t of `features` forecasts loss t, and `slopes` has a row a level."""
        median = float(np.median(loss))
        quantiles = np.quantile(loss, levels, method="inverted_cdf")
        fitted = np.sort(intercepts + features @ slopes.T, axis=1)
        floors = median + _FLOOR * (quantiles - median)
        ceilings = median + _CEILING * (np.maximum(fitted.max(axis=0), quantiles) - median)
        heights, tails = np.maximum(fitted, floors) - median, 1.0 - np.array(levels)
        weights = _quantile_weights(loss, quantiles, tails, _stretch(loss - median, heights, tails))
        knots = (np.arange(_BODY_KNOTS) + 0.5) * levels[0] / _BODY_KNOTS
        return cls(
            median,
            np.column_stack([floors, ceilings, intercepts, slopes]),
            np.column_stack([median * (1.0 - weights.sum(axis=1)), weights]),
            np.quantile((loss - median) / heights[:, -1], knots),
        )

    @property
    def slopes(self) -> Floats:
        """A row for each level and a column for each feature."""
        return self.lines[:, 3:]

    def forecast(self, features: Floats) -> TailForecast:
        """VaR and ES at these features. It is `guarded` if a bound acted."""
        var, es = np.empty(len(self.lines)), np.empty(len(self.lines))
        return TailForecast(var, es, guarded=climb(self.packed, features, var, es))


class LadderFit(TailFit):
    """A fit whose state is the features of its ladder."""

    levels: tuple[float, ...]
    diagnostics: Diagnostics
    ladder: Ladder

    def forecast(self, state: Floats, outlook: Outlook) -> TailForecast:
        return self.ladder.forecast(state)

    def simulate(self, like: Series, rng: np.random.Generator) -> Series:
        """Invert the forecast quantiles, with an exponential tail above the highest."""
        median, body, highest = self.ladder.median, self.ladder.body, self.levels[-1]
        knots = np.append((np.arange(len(body)) + 0.5) * self.levels[0] / len(body), self.levels)
        state, loss = self.start(like[:0]), np.empty(len(like))
        for t, u in enumerate(rng.random(len(like))):
            var, es, *_ = self.ladder.forecast(state)
            if u > highest:
                loss[t] = var[-1] - (es[-1] - var[-1]) * np.log((1.0 - u) / (1.0 - highest))
            else:
                loss[t] = np.interp(u, knots, np.append(np.minimum(median + body * (var[-1] - median), var[0]), var))
            self.update(state, like.observation(t)._replace(loss=float(loss[t])))
        return replace(like, loss=loss)


def _stretch(loss: Floats, var: Floats, tails: Floats) -> float:
    """(ES − VaR) / VaR at the highest level, with losses and VaR measured from the median.

    A handful of losses usually understates a tail, so the lowest level's figure has a vote too. It has none where ties
    leave that level too near the median for the ratio to mean anything.
    """
    excess, height = np.maximum(loss[:, None] - var, 0.0).sum(axis=0) / tails, var.sum(axis=0)
    own_votes, votes = len(loss) * tails[-1], _BORROWED_LOSSES if height[0] > 0.25 * height[-1] else 0.0
    borrowed = votes * excess[0] / height[0] if votes else 0.0
    return float((own_votes * excess[-1] / height[-1] + borrowed) / (own_votes + votes))


def _quantile_weights(loss: Floats, quantiles: Floats, tails: Floats, stretch: float) -> Floats:
    """Row k holds the weights, on each level's VaR, of the mean quantile above level k. All are from the median."""
    # The integral of the window's quantile function above each level.
    integrals = tails * quantiles + np.maximum(loss[:, None] - quantiles, 0.0).mean(axis=0)
    weights = np.zeros((len(tails), len(tails)))
    weights[-1, -1] = tails[-1] * (1.0 + stretch)
    for k in reversed(range(len(tails) - 1)):
        band, gap = tails[k] - tails[k + 1], quantiles[k + 1] - quantiles[k]
        band_mean = (integrals[k] - integrals[k + 1]) / band
        nearness = np.clip((band_mean - quantiles[k]) / gap, 0.0, 1.0) if gap > 0.0 else 0.5
        weights[k] = weights[k + 1]
        weights[k, k : k + 2] += band * (1.0 - nearness), band * nearness
    return weights / tails[:, None]


@kernel
def climb(packed: Floats, features: Floats, var: Floats, es: Floats) -> bool:
    """Fill in `var` and `es` from a packed ladder, and say whether a bound acted."""
    lines = part(packed, _LINES).reshape((len(var), 3 + len(features)))
    shortfall = part(packed, _SHORTFALL).reshape((len(var), 1 + len(var)))
    for k in range(len(var)):
        value = lines[k, 2]
        for j in range(len(features)):
            value += lines[k, 3 + j] * features[j]
        place = k
        while place > 0 and var[place - 1] > value:
            var[place] = var[place - 1]
            place -= 1
        var[place] = value
    guarded = False
    for k in range(len(var)):
        # Rounding alone must not count as the guard acting, where ties put a line on its floor.
        slack = 1e-9 * lines[-1, 1]
        guarded |= not lines[k, 0] - slack <= var[k] <= lines[k, 1] + slack
        var[k] = max(var[k], lines[k, 0]) if var[k] <= lines[k, 1] else lines[k, 1]
    for k in range(len(var)):
        value = shortfall[k, 0]
        for j in range(len(var)):
            value += shortfall[k, 1 + j] * var[j]
        es[k] = max(value, var[k], es[k - 1] if k else value)
    return guarded


@kernel
def weigh(packed: Floats, features: Floats, shares: Floats) -> None:
    """A feature's share is its term over VaR, both summed over the levels, and held between 0 and 1."""
    lines = part(packed, _LINES).reshape((-1, 3 + len(features)))
    var, es = np.empty(len(lines)), np.empty(len(lines))
    climb(packed, features, var, es)
    for j in range(len(features)):
        term = total = 0.0
        for k in range(len(var)):
            term, total = term + lines[k, 3 + j] * features[j], total + var[k]
        shares[j] = min(term / total, 1.0) if min(term, total) > 0.0 else 0.0
