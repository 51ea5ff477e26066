"""What the regression models of the tail share: from one straight line a rung to an ordered VaR and ES.

    VaR_k = a_k + b_k·z    for features z, ordered as `rungs` says, and held within bounds
    ES_k  = the mean of the quantiles above level k, as `shortfall` says

A line can fall below zero or run away where the fit saw no data. So VaR's distance from the median stays under twice
the largest in the window, and from 90% up it stays above a tenth of the unconditional quantile's.

That floor, and a tail that widens with VaR, suit features that scale the losses. Where they *shift* them instead, so
that the 95% line is often under the median, there is no such floor and the tail keeps one width.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from estimators.arrays import Floats
from estimators.diagnostics import Diagnostics
from estimators.jit import kernel
from estimators.stored import stored
from estimators.tail.model import TailFit, TailForecast
from estimators.tail.quantile.rungs import NO_PARENT, Rungs
from estimators.tail.quantile.shortfall import es_weights, extrapolate, stretch, tail_shape
from estimators.tail.series import Outlook, Series
from estimators.tail.steps import pack, part

_FLOOR, _CEILING = 0.1, 2.0
_LOWEST_FLOORED = 0.9
_SHIFTED_SHARE = 0.05
_BODY_KNOTS = 64
_LINES, _SHORTFALL, _PARENTS, _READINGS = range(4)


@stored("tail.ladder")
@dataclass(frozen=True, slots=True)
class Ladder:
    """A line for each rung, with what turns them into an ordered, bounded VaR and ES at the fit's levels."""

    median: float
    lines: Floats
    """A row for each rung: the least and the greatest VaR, the intercept, then the slopes."""
    shortfall: Floats
    """A row for each rung: ES's intercept, then its weight on the VaR at each rung."""
    body: Floats
    """Evenly spaced quantiles up to the spine, from the median and in units of the highest VaR's distance.

    Where the losses are `shifted`, they are from the highest VaR and in units of loss.
    """
    spine: tuple[float, ...] = ()
    """Its levels. This and the next two are empty where the fit's levels are the spine."""
    parents: tuple[tuple[int, int], ...] = ()
    """The rows of each branch's lower and upper parents."""
    readings: tuple[tuple[int, float, float], ...] = ()
    """For each of the fit's levels: a row, and what to add to its VaR and to its ES, in units of their difference."""
    shifted: bool = False
    packed: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "packed", pack(self.lines, self.shortfall, self.parents, self.readings))

    @classmethod
    def of(cls, loss: Floats, features: Floats, intercepts: Floats, slopes: Floats, rungs: Rungs) -> Self:
        """Complete the lines fitted to `loss`. Row t of `features` forecasts loss t, and `slopes` has a row a rung."""
        median, count = float(np.median(loss)), len(rungs.spine)
        quantiles = np.quantile(loss, rungs.levels, method="inverted_cdf")
        fitted = intercepts + features @ slopes.T
        fitted[:, :count].sort(axis=1)
        margins = _FLOOR * (quantiles - median)
        shifted = bool(np.mean(fitted[:, 0] < median - margins[0] - 1e-9 * margins[count - 1]) > _SHIFTED_SHARE)
        floored = (np.array(rungs.levels) >= _LOWEST_FLOORED) & (not shifted)
        highs, lows = np.maximum(fitted.max(axis=0), quantiles), np.minimum(fitted.min(axis=0), quantiles)
        reach = _CEILING * np.where(floored, highs - median, np.maximum(highs - median, median - lows))
        floors = median + np.where(floored, margins, -reach)

        var = np.maximum(fitted[:, :count], floors[:count])
        heights = np.ones_like(var) if shifted else var - median
        wider = stretch(loss, var, heights, rungs.spine)
        knots = (np.arange(_BODY_KNOTS) + 0.5) * rungs.spine[0] / _BODY_KNOTS
        ladder = cls(
            median,
            np.column_stack([floors, median + reach, intercepts, slopes]),
            es_weights(loss, quantiles, rungs, (wider, 1.0) if shifted else (-wider * median, 1.0 + wider)),
            np.quantile((loss - (var[:, -1] if shifted else median)) / heights[:, -1], knots),
            shifted=shifted,
        )
        if rungs.asked == rungs.spine:
            return ladder
        shape = tail_shape((loss - var[:, 0]) / heights[:, -1])
        rises = (extrapolate(level, rungs.spine[-1], shape) for level in rungs.asked)
        readings = tuple((row, *rise) for row, rise in zip(rungs.sources, rises, strict=True))
        return replace(ladder, spine=rungs.spine, parents=tuple(rungs.parents), readings=readings)

    @property
    def slopes(self) -> Floats:
        """A row for each rung and a column for each feature."""
        return self.lines[:, 3:]

    def forecast(self, features: Floats) -> TailForecast:
        """VaR and ES at these features. It is `guarded` if a bound acted."""
        count = len(self.readings) or len(self.lines)
        var, es = np.empty(count), np.empty(count)
        return TailForecast(var, es, guarded=climb(self.packed, features, var, es))


class LadderFit(TailFit):
    """A fit whose state is the features of its ladder."""

    levels: tuple[float, ...]
    diagnostics: Diagnostics
    ladder: Ladder

    def forecast(self, state: Floats, outlook: Outlook) -> TailForecast:
        return self.ladder.forecast(state)

    def simulate(self, like: Series, rng: np.random.Generator) -> Series:
        """Invert the spine's quantiles, with an exponential tail above the highest."""
        ladder, levels = self.ladder, self.ladder.spine or self.levels
        knots = np.append((np.arange(len(ladder.body)) + 0.5) * levels[0] / len(ladder.body), levels)
        state, loss, (var, es) = self.start(like[:0]), np.empty(len(like)), np.empty((2, len(levels)))
        for t, u in enumerate(rng.random(len(like))):
            _climb_spine(ladder.packed, state, var, es)
            if u > levels[-1]:
                loss[t] = var[-1] - (es[-1] - var[-1]) * np.log((1.0 - u) / (1.0 - levels[-1]))
            else:
                origin, unit = (var[-1], 1.0) if ladder.shifted else (ladder.median, var[-1] - ladder.median)
                loss[t] = np.interp(u, knots, np.append(np.minimum(origin + ladder.body * unit, var[0]), var))
            self.update(state, like.observation(t)._replace(loss=float(loss[t])))
        return replace(like, loss=loss)


@kernel
def climb(packed: Floats, features: Floats, var: Floats, es: Floats) -> bool:
    """Fill in `var` and `es` from a packed ladder, and say whether a bound acted."""
    readings = part(packed, _READINGS)
    if not len(readings):
        return _climb_spine(packed, features, var, es)
    lines, parents = _lines(packed, features), part(packed, _PARENTS)
    shortfall = part(packed, _SHORTFALL).reshape((len(lines), 1 + len(lines)))
    count, rung_var, rung_es = len(lines) - len(parents) // 2, np.empty(len(lines)), np.empty(len(lines))
    guarded = _climb_spine(packed, features, rung_var[:count], rung_es[:count])
    for k in range(count, len(lines)):
        lower, upper = int(parents[2 * (k - count)]), int(parents[2 * (k - count) + 1])
        value = _affine(lines, k, 2, features)
        guarded |= _is_outside(lines, k, value, lines[count - 1, 1])
        rung_var[k] = _between(_bounded(lines, k, value), rung_var, lower, upper)
        rung_es[k] = max(_between(_affine(shortfall, k, 0, rung_var[: k + 1]), rung_es, lower, upper), rung_var[k])
    for i in range(len(var)):
        k = int(readings[3 * i])
        excess = rung_es[k] - rung_var[k]
        var[i], es[i] = rung_var[k] + readings[3 * i + 1] * excess, rung_es[k] + readings[3 * i + 2] * excess
    return guarded


@kernel
def _climb_spine(packed: Floats, features: Floats, var: Floats, es: Floats) -> bool:
    lines = _lines(packed, features)
    shortfall = part(packed, _SHORTFALL).reshape((len(lines), 1 + len(lines)))
    for k in range(len(var)):
        value, place = _affine(lines, k, 2, features), k
        while place > 0 and var[place - 1] > value:
            var[place] = var[place - 1]
            place -= 1
        var[place] = value
    guarded = False
    for k in range(len(var)):
        guarded |= _is_outside(lines, k, var[k], lines[len(var) - 1, 1])
        var[k] = max(_bounded(lines, k, var[k]), var[k - 1]) if k else _bounded(lines, k, var[k])
    for k in range(len(var)):
        value = _affine(shortfall, k, 0, var)
        es[k] = max(value, var[k], es[k - 1] if k else value)
    return guarded


@kernel
def _lines(packed: Floats, features: Floats) -> Floats:
    lines = part(packed, _LINES)
    return lines.reshape((len(lines) // (3 + len(features)), 3 + len(features)))


@kernel
def _affine(table: Floats, row: int, first: int, values: Floats) -> float:
    """The row's intercept is in column `first`, and its weights on `values` follow."""
    total: float = table[row, first]
    for j in range(len(values)):
        total += table[row, first + 1 + j] * values[j]
    return total


@kernel
def _is_outside(lines: Floats, k: int, value: float, size: float) -> bool:
    # Rounding alone must not count as the guard acting, where ties put a line on its floor.
    return not lines[k, 0] - 1e-9 * size <= value <= lines[k, 1] + 1e-9 * size


@kernel
def _bounded(lines: Floats, k: int, value: float) -> float:
    """A value that is not a number gives the ceiling."""
    return float(max(value, lines[k, 0]) if value <= lines[k, 1] else lines[k, 1])


@kernel
def _between(value: float, rungs: Floats, lower: int, upper: int) -> float:
    return float(min(value if lower == NO_PARENT else max(value, rungs[lower]), rungs[upper]))


@kernel
def weigh(packed: Floats, features: Floats, shares: Floats) -> None:
    """A feature's share is its term over VaR, both summed over the spine, and held between 0 and 1."""
    lines = _lines(packed, features)
    count = len(lines) - len(part(packed, _PARENTS)) // 2
    var, es = np.empty(count), np.empty(count)
    _climb_spine(packed, features, var, es)
    for j in range(len(features)):
        term = total = 0.0
        for k in range(count):
            term, total = term + lines[k, 3 + j] * features[j], total + var[k]
        shares[j] = min(term / total, 1.0) if min(term, total) > 0.0 else 0.0
