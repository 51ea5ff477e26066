"""SHARP, the seasonal heterogeneous autoregressive Poisson model (Cattivelli's thesis, chapter 1).

S_t is the spread in ticks, minus one. It is Poisson with mean λ_t = φ_j·μ_t, where j is the slot of the day and

    μ_t = 1 + α_s·(x_{t-1} − 1) + α_m·(x̄_m − 1) + α_ℓ·(x̄_ℓ − 1),    x = S / φ                           (1.12)

with x̄_k the mean of x from t − k to t − 1. `sharp` maximises the likelihood (1.19), and `ols_sharp` minimises the
squared error in x (1.23). `midas_sharp` (1.25) takes x̄_k over r sub-samples to each sample; r = 1 is SHARP.

Departures from the thesis:
- Least squares keeps the likelihood's bounds, α ≥ 0 and Σα < 1, so that λ stays positive.
- Sub-samples share their sample's φ, so only their mean is kept. A mean over time does as well, and is cheaper.
- In (1.20), the profile's share of the error is written in the model's own innovations. The thesis sums it by day,
  which leaves five observations of it.
"""

import math
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from estimators.arrays import Floats, Ints, Records
from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.spread.lags import promising_lags
from estimators.spread.model import AHEAD, EXPECTED, HORIZON, MU, poisson_likelihood, require_samples
from estimators.spread.profile import ProfileFit, ProfileModel, level_at
from estimators.spread.series import SpreadSeries, is_slow
from estimators.spread.simplex import Point, maximise, newton_target
from estimators.spread.stack import Stack, StackableFit
from estimators.stored import stored

NAMES = ("alpha_short", "alpha_medium", "alpha_long")

# The state: the last x, the sums behind x̄_m and x̄_ℓ, and a ring of what will leave those sums.
_LAST, _MEDIUM, _LONG, _CURSOR, _RING = range(5)
_PACKED = 6
"""The three weights, the two lags and the sub-samples."""


@stored("spread.sharp.fit")
@dataclass(frozen=True)
class SharpFit(ProfileFit, StackableFit):
    """A fitted SHARP: the profile, the weights (α_s, α_m, α_ℓ) and the lags (m, ℓ)."""

    alpha: tuple[float, ...]
    lags: tuple[int, int]
    subsamples: int = 1
    packed: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "packed", np.array([*self.alpha, *self.lags, self.subsamples], np.float64))

    @property
    def memory(self) -> int:
        return self.lags[1] + 1

    def blank(self) -> Floats:
        return _blank(self.lags, self.subsamples)

    def update(self, state: Floats, rows: Records, out: Floats) -> None:
        _filter(self.packed, self.profile, state, rows, out)

    def parameters(self) -> Floats:
        return np.append(self.packed, self.profile)

    @staticmethod
    def update_stack(stack: Stack, spans: Ints, rows: Records, out: Floats) -> None:
        _filter_stack(*stack, spans, rows, out)


@stored("spread.sharp")
@dataclass(frozen=True)
class Sharp(ProfileModel):
    """`sharp`: the usual spread for the time of day, moved by three averages of the recent ones.

    This spread narrows from 7 ticks to 3 at each midday. Four days are fitted, and the fifth is forecast:

    >>> day, slot = np.divmod(np.arange(10_000), 2000)
    >>> ticks = 1 + np.random.default_rng(0).poisson(np.where(slot < 1000, 6, 2))
    >>> series, fifth = SpreadSeries.of(ticks, day, slot), 8000
    >>> fit = Sharp().fit(series[:fifth])
    >>> [round(fit.forecast(fit.start(series[: fifth + now]), day=4, slot=now) + 1) for now in (500, 1500)]
    [7, 3]
    """

    lags: tuple[int, int] | Literal["estimate"] | None = None
    """(m, ℓ). By default (7, 146), or (10, 82) for samples of half a minute or more."""

    least_squares: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        match self.lags:
            case None | "estimate":
                pass
            case [int(medium), int(long)] if 1 < medium < long:
                object.__setattr__(self, "lags", (medium, long))
            case _:
                raise ValueError(f"lags must be 'estimate' or two whole numbers with 1 < m < ℓ, not {self.lags!r}")

    def fit(self, series: SpreadSeries) -> SharpFit:
        subsamples, profile = self._subsamples(series), self.profile(series)
        lags = self.lags if isinstance(self.lags, tuple) else (10, 82) if is_slow(series.sample_ns) else (7, 146)
        require_samples(series, 2 * lags[1])
        sample = _Sample.of(series, profile, subsamples)
        best = self._solve(sample, lags)
        if self.lags == "estimate":
            longest = min(5 * lags[1] // 2, len(series) // 2)
            pairs = promising_lags(sample.x, sample.between, subsamples, self._weights(sample, best.mu), longest)
            best = max([best, *(self._solve(sample, pair) for pair in pairs)], key=lambda found: found.objective)
        diagnostics = Diagnostics(
            len(series),
            {name: value for name, value in zip(NAMES, best.alpha.tolist(), strict=True) if value},
            statistics={
                "log_likelihood": poisson_likelihood(series.counts, sample.level * best.mu),
                "medium_lag": best.lags[0],
                "long_lag": best.lags[1],
            },
            standard_errors=self._standard_errors(sample, best),
        )
        return SharpFit(profile, diagnostics, tuple(best.alpha.tolist()), best.lags, subsamples)

    def _subsamples(self, series: SpreadSeries) -> int:
        return 1

    def _weights(self, sample: "_Sample", mu: Floats) -> Floats:
        """What each sample's error in x counts for."""
        return np.ones_like(mu) if self.least_squares else sample.level / mu

    def _solve(self, sample: "_Sample", lags: tuple[int, int]) -> "_Solution":
        design = np.empty((3, len(sample.x)))
        _design(sample.x, sample.between, *lags, float(sample.subsamples), _blank(lags, sample.subsamples), design)
        alpha = newton_target(np.zeros(3), Point(0.0, design @ (sample.x - 1), design @ design.T))
        if self.least_squares:
            objective = -float(np.sum((sample.x - 1 - alpha @ design) ** 2))
        else:
            alpha, point = maximise(lambda alpha: _likelihood(alpha, design, sample), 0.99 * alpha)
            objective = point.value
        return _Solution(lags, design, alpha, 1 + alpha @ design, objective)

    def _standard_errors(self, sample: "_Sample", found: "_Solution") -> dict[str, float]:
        instruments = found.design * self._weights(sample, found.mu)
        information = instruments @ found.design.T
        if np.linalg.matrix_rank(information, rtol=1e-9) < 3:
            return {}
        # The profile absorbs any shift in the mean, so estimating it first centres the instruments.
        usual = self._weights(sample, np.ones_like(found.mu))
        instruments -= np.outer(instruments.sum(axis=1) / usual.sum(), usual)
        instruments *= sample.x - found.mu
        bread = np.linalg.inv(information)
        variances = np.diag(bread @ (instruments @ instruments.T) @ bread)
        return dict(zip(NAMES, np.sqrt(np.abs(variances)).tolist(), strict=True))


@stored("spread.ols_sharp")
@dataclass(frozen=True)
class OlsSharp(Sharp):
    """`ols_sharp`: SHARP fitted by least squares."""

    least_squares: ClassVar[bool] = True


@stored("spread.midas_sharp")
@dataclass(frozen=True)
class MidasSharp(Sharp):
    """`midas_sharp`: SHARP whose averages also take in the spreads between samples."""

    def _subsamples(self, series: SpreadSeries) -> int:
        if len(series) and np.isnan(series.rows["between"]).all():
            raise FitError("needs the mean spread between samples, and the input has none")
        return 60 if is_slow(series.sample_ns) else 25


@dataclass(slots=True)
class _Sample:
    level: Floats
    x: Floats
    between: Floats
    subsamples: int

    @classmethod
    def of(cls, series: SpreadSeries, profile: Floats, subsamples: int) -> "_Sample":
        level = profile[series.slots]
        between = x = series.counts / level
        if subsamples > 1:
            between = np.where(np.isnan(series.rows["between"]), x, series.rows["between"] / level)
        return cls(level, x, between, subsamples)


@dataclass(slots=True)
class _Solution:
    lags: tuple[int, int]
    design: Floats
    alpha: Floats
    mu: Floats
    objective: float


def _likelihood(alpha: Floats, design: Floats, sample: _Sample) -> Point:
    """(1.19) without its constant, with the score and the Hessian (1.40)."""
    mu = 1 + alpha @ design
    counts = sample.level * sample.x
    ratio = counts / mu
    value = counts @ np.log(mu) - sample.level @ mu
    return Point(float(value), design @ (ratio - sample.level), (design * (ratio / mu)) @ design.T)


def _blank(lags: tuple[int, int], subsamples: int) -> Floats:
    """The state after a long run of x = 1. The ring has room for the forecasts to write ahead."""
    state = np.full(_RING + lags[1] + HORIZON + 1, float(subsamples))
    state[:_RING] = 1, (lags[0] - 1) * subsamples + 1, (lags[1] - 1) * subsamples + 1, 0
    return state


Sums = tuple[float, float, float, int]
"""The head of the state, as a value."""


@kernel
def _step(state: Floats, sums: Sums, x: float, between: float, medium: int, long: int, subsamples: float) -> Sums:
    """Move both windows on by one sample."""
    last, medium_sum, long_sum, at = sums
    size = len(state) - _RING
    entering = subsamples * between
    state[_RING + at] = last + entering - x
    at += 1
    medium_sum += entering - state[_RING + at - medium + (size if at < medium else 0)]
    long_sum += entering - state[_RING + at - long + (size if at < long else 0)]
    return x, medium_sum, long_sum, at if at < size else 0


@kernel
def _design(x: Floats, between: Floats, medium: int, long: int, subsamples: float, state: Floats, out: Floats) -> None:
    sums = state[_LAST], state[_MEDIUM], state[_LONG], int(state[_CURSOR])
    for t in range(len(x)):
        out[0, t] = sums[0] - 1
        out[1, t] = sums[1] / ((medium - 1) * subsamples + 1) - 1
        out[2, t] = sums[2] / ((long - 1) * subsamples + 1) - 1
        sums = _step(state, sums, x[t], between[t], medium, long, subsamples)


@kernel
def _filter(packed: Floats, profile: Floats, state: Floats, rows: Records, out: Floats) -> None:
    medium, long, subsamples = int(packed[3]), int(packed[4]), packed[5]
    intercept, on_last = 1 - packed[0] - packed[1] - packed[2], packed[0]
    on_medium, on_long = packed[1] / ((medium - 1) * subsamples + 1), packed[2] / ((long - 1) * subsamples + 1)
    # Sub-samples yet to come are expected on the line from one sample to the next.
    lean = (subsamples - 1) / (2 * subsamples)
    sums = state[_LAST], state[_MEDIUM], state[_LONG], int(state[_CURSOR])
    for t in range(len(rows)):
        row = rows[t]
        level = level_at(profile, np.int64(row.slot))
        out[t, EXPECTED] = level * (intercept + on_last * sums[0] + on_medium * sums[1] + on_long * sums[2])
        between = row.count if subsamples == 1 or math.isnan(row.between) else row.between
        ahead = sums = _step(state, sums, row.count / level, between / level, medium, long, subsamples)
        for h in range(HORIZON):
            mu = intercept + on_last * ahead[0] + on_medium * ahead[1] + on_long * ahead[2]
            if h == 0:
                out[t, MU] = mu
            out[t, AHEAD + h] = level_at(profile, row.slot + 1 + h) * mu
            ahead = _step(state, ahead, mu, mu + lean * (ahead[0] - mu), medium, long, subsamples)
    state[_LAST], state[_MEDIUM], state[_LONG], state[_CURSOR] = sums


@kernel
def _filter_stack(parameters: Floats, states: Records, sizes: Ints, spans: Ints, rows: Records, out: Floats) -> None:
    for place, first, end in spans:
        size = sizes[place, 0]
        if size:
            packed, profile = parameters[place, :_PACKED], parameters[place, _PACKED:size]
            _filter(packed, profile, states[place, : sizes[place, 1]], rows[first:end], out[first:end])
