"""The two benchmarks of Cattivelli's thesis that need only the profile. S is the spread in ticks, minus one.

seasonal     λ_t = φ_j, eq. (1.27)
random_walk  λ_t = S_{t-1}, and φ_j at the day's first sample

The thesis leaves their errors' distribution open. `simulate` draws Poisson counts around λ.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, Records
from estimators.diagnostics import Diagnostics
from estimators.jit import kernel
from estimators.spread.model import AHEAD, EXPECTED, HORIZON, MU
from estimators.spread.profile import ProfileFit, ProfileModel, level_at
from estimators.spread.series import SpreadSeries
from estimators.spread.stack import Stack, StackableFit
from estimators.stored import stored

_LAST, _DAY = range(2)


@dataclass(frozen=True)
class _NaiveFit(ProfileFit):
    def variance(self, means: Floats) -> Floats:
        return np.ones_like(means)


@stored("spread.seasonal.fit")
@dataclass(frozen=True)
class SeasonalFit(_NaiveFit):
    """Forecasts the profile's value for each slot. It has no state."""

    def blank(self) -> Floats:
        return np.zeros(0)

    def update(self, state: Floats, rows: Records, out: Floats) -> None:
        _follow_profile(self.profile, rows, out)


@stored("spread.random_walk.fit")
@dataclass(frozen=True)
class RandomWalkFit(_NaiveFit, StackableFit):
    """Forecasts the last spread. The state is that spread and its day."""

    def blank(self) -> Floats:
        return np.array([0.0, -1.0])

    def update(self, state: Floats, rows: Records, out: Floats) -> None:
        _follow_last(self.profile, state, rows, out)

    def parameters(self) -> Floats:
        return self.profile

    @staticmethod
    def update_stack(stack: Stack, spans: Ints, rows: Records, out: Floats) -> None:
        _follow_stack(*stack, spans, rows, out)


@stored("spread.seasonal")
@dataclass(frozen=True)
class Seasonal(ProfileModel):
    """`seasonal`: the spread will be what it usually is at that time of day."""

    def fit(self, series: SpreadSeries) -> SeasonalFit:
        return SeasonalFit(self.profile(series), Diagnostics(len(series), {}))


@stored("spread.random_walk")
@dataclass(frozen=True)
class RandomWalk(ProfileModel):
    """`random_walk`: the spread will stay as it is. The other models are scored against this one."""

    def fit(self, series: SpreadSeries) -> RandomWalkFit:
        return RandomWalkFit(self.profile(series), Diagnostics(len(series), {}))


@kernel
def _follow_profile(profile: Floats, rows: Records, out: Floats) -> None:
    for t in range(len(rows)):
        out[t, MU] = 1.0
        out[t, EXPECTED] = level_at(profile, np.int64(rows[t].slot))
        for h in range(HORIZON):
            out[t, AHEAD + h] = level_at(profile, rows[t].slot + 1 + h)


@kernel
def _follow_last(profile: Floats, state: Floats, rows: Records, out: Floats) -> None:
    for t in range(len(rows)):
        row = rows[t]
        out[t, EXPECTED] = state[_LAST] if row.day == state[_DAY] else level_at(profile, np.int64(row.slot))
        state[_LAST], state[_DAY] = row.count, row.day
        out[t, MU] = row.count / level_at(profile, row.slot + 1)
        for h in range(HORIZON):
            out[t, AHEAD + h] = row.count


@kernel
def _follow_stack(parameters: Floats, states: Records, sizes: Ints, spans: Ints, rows: Records, out: Floats) -> None:
    for place, first, end in spans:
        size = sizes[place, 0]
        if size:
            _follow_last(parameters[place, :size], states[place], rows[first:end], out[first:end])
