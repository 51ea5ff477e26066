"""The seasonal autoregressive conditional Poisson model, sACP(1, 1): eq. (1.14) of Cattivelli's thesis.

S_t is the spread in ticks, minus one. It is Poisson with mean λ_t = φ_j·μ_t, and

    μ_t = 1 + α·(S_{t-1} / φ − 1) + β·(μ_{t-1} − 1),    α, β ≥ 0,  α + β < 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Records
from estimators.diagnostics import Diagnostics
from estimators.jit import kernel
from estimators.spread.model import AHEAD, EXPECTED, HORIZON, MU, poisson_likelihood
from estimators.spread.profile import ProfileFit, ProfileModel, level_at
from estimators.spread.series import SpreadSeries
from estimators.spread.simplex import Point, maximise
from estimators.stored import stored


@stored("spread.sacp.fit")
@dataclass(frozen=True)
class SacpFit(ProfileFit):
    """A fitted sACP(1, 1). The state is μ of the next sample."""

    alpha: float
    beta: float

    @property
    def memory(self) -> int:
        return math.ceil(28 / (1 - self.beta))  # β to this power is under 1e-12

    def blank(self) -> Floats:
        return np.ones(1)

    def update(self, state: Floats, rows: Records, out: Floats) -> None:
        _filter(self.alpha, self.beta, self.profile, state, rows, out)


@stored("spread.sacp")
@dataclass(frozen=True)
class Sacp(ProfileModel):
    """`sacp`: a short-memory benchmark for SHARP, fitted by maximum likelihood."""

    def fit(self, series: SpreadSeries) -> SacpFit:
        profile, counts = self.profile(series), series.counts
        level = profile[series.slots]
        x, mu, slopes = counts / level, np.empty(len(series)), np.empty((2, len(series)))

        def evaluate(weights: Floats) -> Point:
            _recursion(weights[0], weights[1], x, mu, slopes)
            instruments = slopes * (level / mu)
            return Point(float(counts @ np.log(mu) - level @ mu), instruments @ (x - mu), instruments @ slopes.T)

        weights, _ = maximise(evaluate, np.array([0.3, 0.5]))
        evaluate(weights)
        alpha, beta = weights.tolist()
        diagnostics = Diagnostics(
            len(series),
            {name: value for name, value in (("alpha", alpha), ("beta", beta)) if value},
            statistics={"log_likelihood": poisson_likelihood(counts, level * mu)},
        )
        return SacpFit(profile, diagnostics, alpha, beta)


@kernel
def _step(alpha: float, beta: float, x: float, mu: float) -> float:
    return 1 + alpha * (x - 1) + beta * (mu - 1)


@kernel
def _recursion(alpha: float, beta: float, x: Floats, mu: Floats, slopes: Floats) -> None:
    """μ at each sample, and its derivatives in α and β."""
    mean, by_alpha, by_beta = 1.0, 0.0, 0.0
    for t in range(len(x)):
        mu[t], slopes[0, t], slopes[1, t] = mean, by_alpha, by_beta
        by_alpha, by_beta = x[t] - 1 + beta * by_alpha, mean - 1 + beta * by_beta
        mean = _step(alpha, beta, x[t], mean)


@kernel
def _filter(alpha: float, beta: float, profile: Floats, state: Floats, rows: Records, out: Floats) -> None:
    for t in range(len(rows)):
        level = level_at(profile, np.int64(rows[t].slot))
        out[t, EXPECTED] = level * state[0]
        out[t, MU] = state[0] = mu = _step(alpha, beta, rows[t].count / level, state[0])
        for h in range(HORIZON):
            out[t, AHEAD + h] = level_at(profile, rows[t].slot + 1 + h) * mu
            mu = _step(alpha, beta, mu, mu)
