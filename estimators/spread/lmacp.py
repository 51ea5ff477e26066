"""Groß-Klußmann and Hautsch's long-memory autoregressive conditional Poisson model (Cattivelli's thesis, §1.3).

S_t is the spread in ticks, minus one. It is double Poisson with dispersion γ and rate λ_t·exp(s_j), where

    λ_t = ω + (φ − β)·S_{t-1} + β·λ_{t-1} − (F_t − φ·F_{t-1}),    F_t = Σ_{g=1..250} π_g·S_{t-g}            (1.9)

the π_g are the coefficients of (1 − B)^d, and s_j is a trend and two harmonics in the time of day.

Departures from the thesis:
- The distribution is normalised by summing it, not by (1.10), and the forecast is its exact mean, not its rate.
- The rate is held between 1e-4 and ten times the widest spread fitted, since (1.9) can go negative.
- Further ahead, each unseen S is replaced by its forecast.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import gammaln

from estimators.arrays import Floats, Records
from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.spread import double_poisson
from estimators.spread.model import AHEAD, EXPECTED, HORIZON, MU, SpreadModel, require_samples
from estimators.spread.profile import FLOOR, ProfileFit, level_at
from estimators.spread.series import SpreadSeries
from estimators.stored import stored

LAGS = 250
NAMES = ("omega", "phi", "beta", "d", "gamma", "trend", "cos_1", "sin_1", "cos_2", "sin_2")
# Of the optimiser's coordinates, in which ω is a share of the mean, and both it and γ are logarithms.
BOUNDS = [(-12, 3), (0, 0.99), (0, 0.99), (0.01, 0.99), (-3, 4), *[(-5, 5)] * 5]
_STARTS = ((0.4, 0.2, 0.4), (0.3, 0.6, 0.6))
_LEAST_RATE, _WIDEST = 1e-4, 1000

# The state: the next λ and F, and a ring of S with room for the forecasts to write ahead.
_LAMBDA, _FRACTIONAL, _CURSOR, _RING = range(4)
_SIZE = LAGS + HORIZON


@stored("spread.lmacp.fit")
@dataclass(frozen=True)
class LmacpFit(ProfileFit):
    """Its profile is exp(s_j), and its μ is λ_t over the mean of S."""

    dynamics: tuple[float, ...]
    """ω, φ, β and d."""
    gamma: float
    mean: float
    widest: float
    packed: Floats = field(init=False, repr=False, compare=False)
    weights: Floats = field(init=False, repr=False, compare=False)
    table: Floats = field(init=False, repr=False, compare=False)
    """Evenly spaced log rates, with the log of the mean and the variance at each."""

    def __post_init__(self) -> None:
        super().__post_init__()
        log_rates = _log_rates(self.widest, 256)
        sums = double_poisson.sums(log_rates, self.gamma)
        object.__setattr__(self, "table", np.array([log_rates, np.log(sums.mean), sums.variance]))
        object.__setattr__(self, "weights", _fractional_weights(self.dynamics[3])[0])
        object.__setattr__(self, "packed", np.array([*self.dynamics[:3], max(self.mean, FLOOR)]))

    @property
    def memory(self) -> int:
        return LAGS + 1 + math.ceil(28 / (1 - self.dynamics[2]))  # β to this power is under 1e-12

    def blank(self) -> Floats:
        return np.array([self.mean, self.mean * self.weights.sum(), 0, *[self.mean] * _SIZE])

    def update(self, state: Floats, rows: Records, out: Floats) -> None:
        _filter(self.packed, self.weights, self.table, self.profile, state, rows, out)

    def variance(self, means: Floats) -> Floats:
        return np.interp(means, np.exp(self.table[1]), self.table[2])

    def draw(self, mean: float, rng: np.random.Generator) -> float:
        log_rate = np.interp([math.log(mean)], self.table[1], self.table[0])
        return float(double_poisson.probabilities(log_rate, self.gamma)[0][0].cumsum().searchsorted(rng.random()))


@stored("spread.lmacp")
@dataclass(frozen=True)
class Lmacp(SpreadModel):
    """`lmacp`: a long-memory benchmark for SHARP, fitted by maximum likelihood."""

    def fit(self, series: SpreadSeries) -> LmacpFit:
        require_samples(series, LAGS + 50)
        counts = series.counts
        if counts.min() == counts.max():
            raise FitError("the spread never changes")
        if counts.max() > _WIDEST:
            raise FitError(f"a spread of {counts.max() + 1:.0f} ticks is too wide to count: check the tick size")
        likelihood = Likelihood(series)
        # The likelihood has several local maxima, with the memory in φ or in β.
        starts = [np.array([-2.5, *start, *[0] * 6]) for start in _STARTS]
        options = {"maxiter": 150, "ftol": 1e-8, "maxcor": 30}
        from scipy.optimize import minimize  # Slow to load, and no other model needs it.

        climbs = [minimize(likelihood, x, jac=True, method="L-BFGS-B", bounds=BOUNDS, options=options) for x in starts]
        best = min(climbs, key=lambda climb: climb.fun)
        values = likelihood.parameters(best.x)
        diagnostics = Diagnostics(
            len(series),
            {name: value for name, value in zip(NAMES, values, strict=True) if value},
            statistics={"log_likelihood": -len(series) * float(best.fun)},
        )
        profile = np.exp(likelihood.harmonics @ best.x[5:])
        return LmacpFit(profile, diagnostics, values[:4], values[4], likelihood.mean, float(counts.max()))


class Likelihood:
    """Minus the mean log-likelihood (1.11) and its gradient, in the optimiser's coordinates."""

    def __init__(self, series: SpreadSeries) -> None:
        self.counts, self.slots = series.counts, series.slots
        self.mean = float(self.counts.mean())
        self.shape = float(double_poisson.shape(self.counts).mean())
        self.factorials = float(gammaln(self.counts + 1).mean())
        self.nodes = _log_rates(self.counts.max(), 64)
        time = np.arange(1, self.slots.max() + 2) / (self.slots.max() + 1)
        waves = [wave(2 * np.pi * order * time) for order in (1, 2) for wave in (np.cos, np.sin)]
        self.harmonics = np.column_stack([time, *waves])
        self.padded = np.append(np.full(LAGS, self.mean), self.counts)

    def parameters(self, x: Floats) -> tuple[float, ...]:
        """In the order of NAMES."""
        return (self.mean * math.exp(x[0]), *x[1:4].tolist(), math.exp(x[4]), *x[5:].tolist())

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        omega, phi, beta, d, gamma = self.parameters(x)[:5]
        fractional, by_d = (np.convolve(self.padded, weights, "valid") for weights in _fractional_weights(d))
        lam, slopes = np.empty(len(self.counts)), np.empty((4, len(self.counts)))
        _recursion(omega, phi, beta, self.mean, self.counts, fractional, by_d, lam, slopes)
        lam = np.maximum(lam, 1e-300)
        unbounded = np.log(lam) + (self.harmonics @ x[5:])[self.slots]
        log_rate = np.clip(unbounded, self.nodes[0], self.nodes[-1])
        rate = np.exp(log_rate)

        sums = double_poisson.sums(self.nodes, gamma)
        from scipy.interpolate import CubicSpline

        normaliser, by_gamma = CubicSpline(self.nodes, sums.normaliser), CubicSpline(self.nodes, sums.by_gamma)
        closeness = np.mean(self.counts * log_rate - rate) - self.shape
        value = gamma * closeness + self.shape - self.factorials - normaliser(log_rate).mean()

        by_log_rate = (gamma * (self.counts - rate) - normaliser(log_rate, 1)) * (log_rate == unbounded) / len(rate)
        gradient = np.concatenate(
            [
                slopes @ (by_log_rate / lam) * [omega, 1, 1, 1],
                [gamma * (closeness - by_gamma(log_rate).mean())],
                np.bincount(self.slots, by_log_rate) @ self.harmonics,
            ]
        )
        return -float(value), -gradient


def _log_rates(widest: float, count: int) -> Floats:
    return np.linspace(math.log(_LEAST_RATE), math.log(10 * (widest + 1)), count)


def _fractional_weights(d: float) -> tuple[Floats, Floats]:
    """π_1 to π_250, and their derivatives in d."""
    lag = np.arange(1.0, LAGS + 1)
    weights = np.cumprod((lag - 1 - d) / lag, dtype=np.float64)
    return weights, -weights * np.cumsum(1 / (lag - 1 - d))


@kernel
def _step(omega: float, phi: float, beta: float, lam: float, count: float, before: float, after: float) -> float:
    """The next λ, given F before and after it took in `count`."""
    return omega + (phi - beta) * count + beta * lam - after + phi * before


@kernel
def _recursion(
    omega: float,
    phi: float,
    beta: float,
    first: float,
    counts: Floats,
    f: Floats,
    by_d: Floats,
    lam: Floats,
    out: Floats,
) -> None:
    """λ at each sample, and in `out` its derivatives in ω, φ, β and d."""
    lam[0] = first
    out[0, 0] = out[1, 0] = out[2, 0] = out[3, 0] = 0.0
    for t in range(len(counts) - 1):
        lam[t + 1] = _step(omega, phi, beta, lam[t], counts[t], f[t], f[t + 1])
        out[0, t + 1] = beta * out[0, t] + 1
        out[1, t + 1] = beta * out[1, t] + counts[t] + f[t]
        out[2, t + 1] = beta * out[2, t] + lam[t] - counts[t]
        out[3, t + 1] = beta * out[3, t] + phi * by_d[t] - by_d[t + 1]


@kernel
def _mean(table: Floats, rate: float) -> float:
    nodes = table.shape[1]
    place = min((math.log(max(rate, _LEAST_RATE)) - table[0, 0]) / (table[0, 1] - table[0, 0]), nodes - 1.0)
    node = min(int(place), nodes - 2)
    return math.exp(table[1, node] + (place - node) * (table[1, node + 1] - table[1, node]))


@kernel
def _filter(
    packed: Floats, weights: Floats, table: Floats, profile: Floats, state: Floats, rows: Records, out: Floats
) -> None:
    ring = state[_RING:]
    for t in range(len(rows)):
        lam, fractional, at = state[_LAMBDA], state[_FRACTIONAL], int(state[_CURSOR])
        slot, count = np.int64(rows[t].slot), float(rows[t].count)
        out[t, EXPECTED] = _mean(table, lam * level_at(profile, slot))
        for h in range(HORIZON):
            ring[at] = count
            before, fractional = fractional, 0.0
            for g in range(LAGS):
                fractional += weights[g] * ring[at - g]
            lam, at = _step(packed[0], packed[1], packed[2], lam, count, before, fractional), (at + 1) % _SIZE
            if h == 0:
                state[_LAMBDA], state[_FRACTIONAL], state[_CURSOR] = lam, fractional, at
                out[t, MU] = max(lam, 0.0) / packed[3]
            out[t, AHEAD + h] = count = _mean(table, lam * level_at(profile, slot + 1 + h))
