"""How large bars have lately been. The dynamic GPD's threshold and scale are in proportion to it.

    m_t = (w_0·u_t + Σ w_j·average_{j,t})^0.9,    w ≥ 0

u is the rolling threshold. The averages are exponential ones of each bar's range, or of its absolute loss where that is
larger or there is no range. m has no unit, and is about 1 over the fitted sample. The power is under 1 because jumps do
not shrink with the calm around them.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from estimators.arrays import Floats
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.solvers.proximal import lasso_step
from estimators.stored import stored
from estimators.tail.series import Series

_HALF_LIVES = (1, 6, 36, 250)
PARTS = (*(f"size_{half_life}" for half_life in _HALF_LIVES), "threshold")

_GAINS = tuple(1.0 - 0.5 ** (1.0 / half_life) for half_life in _HALF_LIVES)
_POWER = 0.9
_LEAST_MIX = 0.1
_LARGEST_SURPRISE = 20.0
"""A bar counts as at most this many times the usual, so that one bad print cannot spoil the following days."""
_LONGEST_FLAT = 10
_PRIOR_BARS = 100.0
"""How strongly the weights are drawn toward equal shares."""

# The state is the averages, the rolling threshold in the same unit, and the run of flat bars.
# A packed size is the weight of each of those parts, the unit, and the usual threshold.
_SHORT, _ROLLING, _FLAT_RUN = 1, 4, 5
_UNIT, _USUAL_THRESHOLD = 5, 6


@stored("tail.gpd.recent_size")
@dataclass(frozen=True, slots=True)
class RecentSize:
    """The mix of `PARTS` that best forecast the size of the next bar."""

    weights: Floats
    unit: float
    """The mean size of a bar in the fitted sample."""
    threshold: float
    """Its mean rolling threshold."""
    packed: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "packed", np.r_[self.weights, self.unit, self.threshold])

    @classmethod
    def of(cls, series: Series) -> Self:
        """Fit the weights by a gamma quasi-likelihood. The series must have a rolling threshold."""
        sizes = np.fmax(np.abs(series.loss), series.span)
        if not sizes.any():
            raise FitError(f"the price did not move in any of {len(series)} bars")
        unit = float(np.minimum(sizes, _LARGEST_SURPRISE * np.quantile(sizes[sizes > 0.0], 0.9)).mean())
        prior = np.full(len(PARTS), 1.0 / len(PARTS))
        plain = cls(prior, unit, max(float(np.nanmean(series.threshold)), _LEAST_MIX * unit))
        parts, weights = plain._pass(blank(), series)[:, :-1], prior
        for _ in range(3):
            mix = np.maximum(parts @ weights, _LEAST_MIX)
            relative, surprises = parts / mix[:, None], np.minimum(sizes / (unit * mix), _LARGEST_SURPRISE)
            gram = relative.T @ relative + _PRIOR_BARS * np.eye(len(prior))
            gradient = gram @ weights - relative.T @ surprises - _PRIOR_BARS * prior
            weights = lasso_step(gram, gradient, weights, 0.0 * prior, 0.0 * prior, np.inf * prior)
        return replace(plain, weights=weights / weights.sum())

    def shares(self) -> dict[str, float]:
        """The weights, by name."""
        return {f"recent.{name}": weight for name, weight in zip(PARTS, self.weights.tolist(), strict=True)}

    def run(self, state: Floats, series: Series) -> Floats:
        """Move `state` over the series, and return the m that each bar had."""
        return self._pass(state, series)[:, -1]

    def magnify(self, relative: Floats, like: Series) -> Series:
        """`like`, with losses that are these multiples of m. Each takes the range of its bar of the same rank."""
        sizes = self.run(blank(), like)
        twins = np.argsort(like.loss / sizes)[np.argsort(np.argsort(relative))]
        state, loss, span = blank(), relative.copy(), (like.span / sizes)[twins]
        for t, threshold in enumerate(like.threshold.tolist()):
            size, _ = forecast_step(self.packed, state, threshold)
            loss[t], span[t] = size * loss[t], size * span[t]
            update_step(self.packed, state, loss[t], span[t])
        return replace(like, loss=loss, span=span)

    def _pass(self, state: Floats, series: Series) -> Floats:
        """For each bar, the parts and then m."""
        path = np.empty((len(series), len(PARTS) + 1))
        thresholds, losses, spans = map(np.ascontiguousarray, (series.threshold, series.loss, series.span))
        _run(self.packed, state, thresholds, losses, spans, path)
        return path


def blank() -> Floats:
    """The state before any bar."""
    return np.r_[np.ones(len(PARTS)), 0.0]


@kernel
def own(state: Floats) -> Floats:
    """The end of a fit's state, where the size keeps its own."""
    return state[len(state) - _FLAT_RUN - 1 :]


@kernel
def forecast_step(packed: Floats, state: Floats, threshold: float) -> tuple[float, bool]:
    """The next bar's m, and whether it had to be held up."""
    state[_ROLLING] = max(threshold, 0.0) / packed[_USUAL_THRESHOLD] if math.isfinite(threshold) else 1.0
    return last_forecast(packed, state)


@kernel
def last_forecast(packed: Floats, state: Floats) -> tuple[float, bool]:
    """What `forecast_step` gave."""
    mix = 0.0
    for j in range(_ROLLING + 1):
        mix += packed[j] * state[j]
    return max(mix, _LEAST_MIX) ** _POWER, mix < _LEAST_MIX


@kernel
def update_step(packed: Floats, state: Floats, loss: float, span: float) -> None:
    """Take in a closed bar."""
    size = (span if span > abs(loss) else abs(loss)) / packed[_UNIT]
    state[_FLAT_RUN] = 0.0 if size > 0.0 else state[_FLAT_RUN] + 1.0
    if state[_FLAT_RUN] <= _LONGEST_FLAT:  # beyond it nobody is trading, which does not make the next move any smaller
        size = min(size, _LARGEST_SURPRISE * max(state[_SHORT], 1.0))
        for j, gain in enumerate(_GAINS):
            state[j] += gain * (size - state[j])


@kernel
def _run(packed: Floats, state: Floats, thresholds: Floats, losses: Floats, spans: Floats, path: Floats) -> None:
    for t in range(len(losses)):
        path[t, _ROLLING + 1] = forecast_step(packed, state, thresholds[t])[0]
        for j in range(_ROLLING + 1):
            path[t, j] = state[j]
        update_step(packed, state, losses[t], spans[t])
