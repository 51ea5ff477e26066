"""CARE, symmetric absolute value: Taylor, as in eqs. (43)-(46) of James, Leung, Leung and Prokhorov.

    e_t  = β0 + β1·e_{t−1} + β2·|y_{t−1}|
    ES_t = (1 + (1 − τ) / ((2τ − 1)·p)) · e_t

y is the loss less its mean over the window, and e is its τ-expectile, fitted by asymmetric least squares. For each
level, τ is such that a share p = 1 − level of the window lies above e. VaR is the mean plus e, and ES the mean plus
ES_t, in the units of the loss.

Departures from the paper:
- Its (45) is for the lower tail. The factor above is for losses, with τ near 1.
- β is found and bounded as in `estimators.tail.quantile.caviar`, in turn with τ, and τ is at least 0.6.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from estimators.arrays import Floats
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.solvers.quantile import Solution
from estimators.stored import stored
from estimators.tail.model import LEVELS
from estimators.tail.quantile.caviar import Recursion, RecursionFit, best_recursion
from estimators.tail.quantile.rungs import RegressionModel
from estimators.tail.series import Series

_LEAST_TAU, _GREATEST_TAU = 0.6, 1.0 - 1e-6  # ES's factor is infinite at 0.5
_ROUNDS, _BISECTIONS, _NEWTON_STEPS = 2, 16, 100


@stored("tail.care")
@dataclass(frozen=True, slots=True)
class Care(RegressionModel):
    """`care`: a benchmark that takes VaR and ES from an expectile, which follows the size of recent losses."""

    def fit(self, series: Series, levels: Sequence[float] = LEVELS) -> RecursionFit:
        loss, rungs = np.array(series.loss), self.rungs(series.loss, levels, above=0.5)
        taus, recursions = zip(*(_fit_level(loss, level) for level in rungs.levels), strict=True)
        statistics = {f"tau@{rungs.levels[k]:g}": taus[k] for k in rungs.sources}
        fit = RecursionFit.of(loss, rungs, list(recursions), statistics)
        tau, tail = np.array(taus), 1.0 - np.array(rungs.levels)
        factor = 1.0 + (1.0 - tau) / ((2.0 * tau - 1.0) * tail)
        shortfall = np.column_stack([fit.mean * (1.0 - factor), np.diag(factor)])
        return replace(fit, ladder=replace(fit.ladder, shortfall=shortfall))


def _fit_level(loss: Floats, level: float) -> tuple[float, Recursion]:
    tau = _matching_tau(loss, level, np.zeros(len(loss)))
    for _ in range(_ROUNDS):
        found = best_recursion(loss, partial(_expectile_line, loss, tau))
        tau = _matching_tau(loss, level, found.sizes)
    return tau, found._replace(line=_expectile_line(loss, tau, found.sizes))


def _matching_tau(loss: Floats, level: float, sizes: Floats) -> float:
    """The least τ whose expectile leaves no more than 1 − `level` of the losses above it, by bisecting log(1 − τ)."""
    low, high = _LEAST_TAU, _GREATEST_TAU
    for _ in range(_BISECTIONS):
        tau = 1.0 - ((1.0 - low) * (1.0 - high)) ** 0.5
        line = _expectile_line(loss, tau, sizes)
        if np.mean(loss <= line.intercept + line.slopes[0] * sizes) >= level:
            high = tau
        else:
            low = tau
    return high


def _expectile_line(loss: Floats, tau: float, sizes: Floats) -> Solution:
    """Asymmetric least squares by Newton's method, which ends once no loss changes sides."""
    centre = float(sizes.mean())
    x = sizes - centre if np.ptp(sizes) > 1e-9 * centre else np.zeros(len(sizes))
    line = np.array([loss.mean() + 2.0 * loss.std(), 0.0])
    value, *following = _reweigh(loss, x, tau, *line)
    for _ in range(_NEWTON_STEPS):
        step = following - line
        # Full steps can cycle when τ is extreme.
        while (trial := _reweigh(loss, x, tau, *(line + step)))[0] > value * (1.0 + 1e-12):
            step /= 2.0
        line, settled = line + step, trial[0] >= value * (1.0 - 1e-12)
        value, *following = trial
        if settled:
            return Solution(float(line[0] - line[1] * centre), line[1:], value)
    raise FitError(f"the expectile regression at τ = {tau:g} did not settle")


@kernel
def _reweigh(loss: Floats, x: Floats, tau: float, intercept: float, slope: float) -> tuple[float, float, float]:
    """A line's mean asymmetric square, and the least-squares line under its weights, with no negative slope."""
    value = total = sum_x = sum_y = sum_xx = sum_xy = 0.0
    for t in range(len(loss)):
        residual = loss[t] - intercept - slope * x[t]
        weight = tau if residual > 0.0 else 1.0 - tau
        value += weight * residual * residual
        total += weight
        sum_x += weight * x[t]
        sum_y += weight * loss[t]
        sum_xx += weight * x[t] * x[t]
        sum_xy += weight * x[t] * loss[t]
    spread = total * sum_xx - sum_x * sum_x
    slope = max((total * sum_xy - sum_x * sum_y) / spread, 0.0) if spread > 0.0 else 0.0
    return value / len(loss), (sum_y - slope * sum_x) / total, slope
