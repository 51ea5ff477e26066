"""How large bars have lately been, at this time of day. The dynamic GPD's threshold and scale are in proportion to it.

    m_t = profile_t × (w_0·u_t + Σ w_j·average_{j,t})^power,    w ≥ 0

u is the rolling threshold. The averages are exponential ones of each bar's size over its `profile`. A size is the
range, or the absolute loss where that is larger or there is no range. m has no unit, and is about 1 over the fitted
sample.

The power starts from 0.9, because jumps do not shrink with the calm around them. Nor do ticks, so the power and the log
of the profile are both cut by half the share of bars that closed unchanged.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.solvers.proximal import lasso_step
from estimators.stored import stored
from estimators.tail.profile import SETTLED, fit_profile, next_age, usual_size
from estimators.tail.series import LONGEST_FLAT, Series

_HALF_LIVES = (1, 6, 36, 250)
PARTS = (*(f"size_{half_life}" for half_life in _HALF_LIVES), "threshold")
DRIVERS = ("recent_volatility", "time_of_day")

_GAINS = tuple(1.0 - 0.5 ** (1.0 / half_life) for half_life in _HALF_LIVES)
_MOST_POWER = 0.9
_LEAST_MIX = 0.1
_LARGEST_SURPRISE = 20.0
"""A bar counts as at most this many times the usual, so that one bad print cannot spoil the following days."""
_PRIOR_BARS = 100.0
"""How strongly the weights are drawn toward equal shares."""

# The state is the averages, the rolling threshold in the same unit, the run of flat bars, the age and the last profile.
# A packed size is the weight of each part, the unit, the usual threshold, the power, and then the profile.
_SHORT, _ROLLING, _FLAT_RUN, _AGE, _PROFILE = 1, 4, 5, 6, 7
_UNIT, _USUAL_THRESHOLD, _POWER, _BY_SLOT = 5, 6, 7, 8


@stored("tail.gpd.recent_size")
@dataclass(frozen=True, slots=True)
class RecentSize:
    """The mix of `PARTS` that best forecast the size of the next bar."""

    weights: Floats
    unit: float
    """The mean size of a bar in the fitted sample."""
    threshold: float
    """Its mean rolling threshold."""
    power: float
    profile: Floats
    """By slot and age."""
    packed: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "packed", np.r_[self.weights, self.unit, self.threshold, self.power, self.profile.ravel()]
        )

    @classmethod
    def of(cls, series: Series) -> Self:
        """Fit the profile, then the weights by a gamma quasi-likelihood. The series needs a rolling threshold."""
        sizes = np.fmax(np.abs(series.loss), series.span)
        if not sizes.any():
            raise FitError(f"the price did not move in any of {len(series)} bars")
        counted = np.minimum(sizes, _LARGEST_SURPRISE * np.quantile(sizes[sizes > 0.0], 0.9))
        bars = np.arange(len(series))
        live = bars - np.maximum.accumulate(np.where(sizes > 0.0, bars, -1)) <= LONGEST_FLAT
        unit, losses = float(counted.mean()), np.minimum(np.abs(series.loss), counted)[live]
        damping = 1.0 - 0.5 * float(np.mean(losses == 0.0))
        profile = fit_profile(counted[live] + losses, series.slot[live], series.opening[live]) ** damping
        prior = np.full(len(PARTS), 1.0 / len(PARTS))
        threshold = max(float(np.nanmean(series.threshold)), _LEAST_MIX * unit)
        plain = cls(prior, unit, threshold, damping * _MOST_POWER, profile)
        path, weights = plain._pass(blank(), series), prior
        parts, sizes = path[:, :-2], sizes / path[:, -2]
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
        for t in range(len(like)):
            threshold, slot, opening = like.observation(t).outlook
            size, _ = forecast_step(self.packed, state, threshold, slot, opening)
            loss[t], span[t] = size * loss[t], size * span[t]
            update_step(self.packed, state, slot, opening, loss[t], span[t])
        return replace(like, loss=loss, span=span)

    def _pass(self, state: Floats, series: Series) -> Floats:
        """For each bar, the parts, the profile and m."""
        path = np.empty((len(series), len(PARTS) + 2))
        bars = np.column_stack([series.threshold, series.loss, series.span])
        _run(self.packed, state, series.slot.copy(), series.opening.copy(), bars, path)
        return path


def blank() -> Floats:
    """The state before any bar."""
    return np.r_[np.ones(len(PARTS)), 0.0, SETTLED, 1.0]


@kernel
def own(state: Floats) -> Floats:
    """The end of a fit's state, where the size keeps its own."""
    return state[len(state) - _PROFILE - 1 :]


@kernel
def forecast_step(packed: Floats, state: Floats, threshold: float, slot: int, opening: bool) -> tuple[float, bool]:
    """The next bar's m, and whether it had to be held up."""
    state[_ROLLING] = max(threshold, 0.0) / packed[_USUAL_THRESHOLD] if math.isfinite(threshold) else 1.0
    state[_PROFILE], mix = usual_size(packed[_BY_SLOT:], slot, opening, state[_AGE]), _mix(packed, state)
    return state[_PROFILE] * max(mix, _LEAST_MIX) ** packed[_POWER], mix < _LEAST_MIX


@kernel
def weigh_step(packed: Floats, state: Floats, shares: Floats) -> None:
    """What each of DRIVERS added to the log of the last m."""
    shares[0] = packed[_POWER] * math.log(max(_mix(packed, state), 1.0))
    shares[1] = math.log(max(state[_PROFILE], 1.0))


@kernel
def _mix(packed: Floats, state: Floats) -> float:
    mix = 0.0
    for j in range(_ROLLING + 1):
        mix += packed[j] * state[j]
    return mix


@kernel
def update_step(packed: Floats, state: Floats, slot: int, opening: bool, loss: float, span: float) -> None:
    """Take in a closed bar."""
    usual = packed[_UNIT] * usual_size(packed[_BY_SLOT:], slot, opening, state[_AGE])
    size, state[_AGE] = (span if span > abs(loss) else abs(loss)) / usual, next_age(opening, state[_AGE])
    state[_FLAT_RUN] = 0.0 if size > 0.0 else state[_FLAT_RUN] + 1.0
    if state[_FLAT_RUN] <= LONGEST_FLAT:  # beyond it nobody is trading, which does not make the next move any smaller
        size = min(size, _LARGEST_SURPRISE * max(state[_SHORT], 1.0))
        for j, gain in enumerate(_GAINS):
            state[j] += gain * (size - state[j])


@kernel
def _run(packed: Floats, state: Floats, slot: Ints, opening: Bools, bars: Floats, path: Floats) -> None:
    for t in range(len(bars)):
        path[t, -1] = forecast_step(packed, state, bars[t, 0], slot[t], opening[t])[0]
        path[t, -2] = state[_PROFILE]
        for j in range(_ROLLING + 1):
            path[t, j] = state[j]
        update_step(packed, state, slot[t], opening[t], bars[t, 1], bars[t, 2])
