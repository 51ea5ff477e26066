"""Hawkes peaks-over-threshold: each loss beyond u makes the next one likelier and larger, for a while.

    λ_t = μ + φ·Σ exp(−γ·(t − t_j))       how often u is passed; the sums are over earlier such times t_j
    σ_t = β₀ + β₁·Σ exp(−κ·(t − t_j))     the scale of the generalised Pareto excess, whose shape ξ is constant

These are (36)-(40) of James, Leung, Leung and Prokhorov, with the minus sign that (37) lacks. u is the 90% quantile of
the fitted losses, which are positive. u, β₀ and β₁ are in units of loss, and time is in bars.

Departures: a bar holds one excess at most, so it passes u with probability 1 − exp(−λ_t), in the likelihood and the
forecast alike. Where that is under one minus the level, (39) extends the tail below u; VaR is then held at u/2 or more.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from estimators.arrays import Floats
from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.solvers.quasi_newton import minimise
from estimators.stored import stored
from estimators.tail.gpd.pareto import exceeds, fit_pareto, log_density, tail_risk, upper_quantile
from estimators.tail.model import LEVELS, TailFit, TailForecast, TailModel
from estimators.tail.series import THRESHOLD_LEVEL, Observation, Outlook, Series

# The search is over μ, φ/γ, log γ, β₀, β₁/κ, log κ and ξ, with excesses in units of their static scale. Dividing by
# the decay gives an excess's whole effect, which the data pins down even where it says little about the decay.
_LOWER = np.array([1e-3, 0.0, -7.0, 0.01, 0.0, -7.0, 0.0])
_UPPER = np.array([1.0, 10.0, 1.0, 10.0, 100.0, 1.0, 0.95])
_FIRST_LOG_DECAYS = (-4.0, -2.0)


@stored("hawkes_pot.fit")
@dataclass(frozen=True, slots=True)
class HawkesPotFit(TailFit):
    """The state is the two sums."""

    levels: tuple[float, ...]
    diagnostics: Diagnostics
    threshold: float
    mu: float
    phi: float
    gamma: float
    beta0: float
    beta1: float
    kappa: float
    shape: float
    _levels: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_levels", np.array(self.levels))

    def start(self, series: Series) -> Floats:
        ages = len(series) - np.flatnonzero(exceeds(series.loss, self.threshold))
        return np.exp(-np.outer([self.gamma, self.kappa], ages)).sum(axis=1)

    def forecast(self, state: Floats, outlook: Outlook) -> TailForecast:
        rate, scale = self._rate_and_scale(state)
        var, es = np.empty(len(self.levels)), np.empty(len(self.levels))
        guarded = _risk(self.threshold, rate, self.shape, scale, self._levels, var, es)
        return TailForecast(var, es, self.shape, scale, guarded)

    def update(self, state: Floats, observation: Observation) -> None:
        self._advance(state, bool(exceeds(observation.loss, self.threshold)))  # type: ignore[arg-type]

    def simulate(self, like: Series, rng: np.random.Generator) -> Series:
        """The model says nothing of losses under the threshold, so those are drawn from `like`'s."""
        loss = rng.choice(np.minimum(like.loss, self.threshold)[like.loss <= np.quantile(like.loss, 0.9)], len(like))
        state = np.zeros(2)
        for t, draw in enumerate(1.0 - rng.random(len(like))):
            rate, scale = self._rate_and_scale(state)
            if passed := bool(draw < rate):
                loss[t] = self.threshold + upper_quantile(draw / rate, self.shape, scale)
            self._advance(state, passed)
        return replace(like, loss=loss)

    def _rate_and_scale(self, state: Floats) -> tuple[float, float]:
        for_rate, for_scale = state.tolist()
        return -math.expm1(-self.mu - self.phi * for_rate), self.beta0 + self.beta1 * for_scale

    def _advance(self, state: Floats, passed: bool) -> None:
        state[0], state[1] = _step(state[0], state[1], passed, math.exp(-self.gamma), math.exp(-self.kappa))


@stored("hawkes_pot")
@dataclass(frozen=True, slots=True)
class HawkesPot(TailModel):
    """`hawkes_pot`: a benchmark in which large losses come in clusters. It uses no predictors."""

    def fit(self, series: Series, levels: Sequence[float] = LEVELS) -> HawkesPotFit:
        threshold = float(np.quantile(series.loss, THRESHOLD_LEVEL)) if len(series) else 0.0
        passed = exceeds(series.loss, threshold)
        static = fit_pareto(series.loss[passed] - threshold, (0.0, 0.95))
        if threshold <= 0.0:
            raise FitError("under a tenth of the losses are positive, so there is no tail above the threshold")

        objective = partial(negative_log_likelihood, np.where(passed, series.loss - threshold, 0.0) / static.scale)
        starts = [np.array([0.05, 0.5, decay, 0.7, 3.0, decay, static.shape]) for decay in _FIRST_LOG_DECAYS]
        found = [best for start in starts if (best := minimise(objective, start, _LOWER, _UPPER)).converged]
        if not found:
            raise FitError("the Hawkes likelihood has no clear maximum")
        point, value, _ = min(found, key=lambda best: best.value)

        mu, rate_effect, log_gamma, base, scale_effect, log_kappa, shape = point.tolist()
        gamma, kappa, count = math.exp(log_gamma), math.exp(log_kappa), int(passed.sum())
        coefficients = {
            "mu": mu,
            "phi": rate_effect * gamma,
            "gamma": gamma,
            "beta0": base * static.scale,
            "beta1": scale_effect * kappa * static.scale,
            "kappa": kappa,
            "shape": shape,
        }
        log_likelihood = -value - count * math.log(static.scale)
        statistics = {"log_likelihood": log_likelihood, "threshold": threshold, "exceedances": count}
        diagnostics = Diagnostics(len(series), {k: v for k, v in coefficients.items() if v}, statistics=statistics)
        return HawkesPotFit(tuple(levels), diagnostics, threshold, **coefficients)


@kernel
def _step(for_rate: float, for_scale: float, passed: bool, rate_kept: float, scale_kept: float) -> tuple[float, float]:
    return rate_kept * (for_rate + passed), scale_kept * (for_scale + passed)


@kernel
def negative_log_likelihood(excess: Floats, point: Floats) -> tuple[float, Floats]:
    """The value and gradient at a point of the search. `excess` is 0 on the bars that stay under the threshold."""
    gamma, kappa = math.exp(point[2]), math.exp(point[5])
    rate_kept, scale_kept = math.exp(-gamma), math.exp(-kappa)
    value, gradient = 0.0, np.zeros(7)
    for_rate = for_scale = rate_ages = scale_ages = 0.0  # an `ages` is its sum with each term times its age
    for size in excess:
        intensity, by_intensity = point[0] + point[1] * gamma * for_rate, 1.0
        if size > 0.0:
            scale = point[3] + point[4] * kappa * for_scale
            density, by_shape, by_log_scale = log_density(size, point[6], math.log(scale))
            value -= density + math.log(-math.expm1(-intensity))
            by_intensity, by_scale = -1.0 / math.expm1(intensity), -by_log_scale / scale
            gradient[3] += by_scale
            gradient[4] += by_scale * kappa * for_scale
            gradient[5] += by_scale * point[4] * kappa * (for_scale - kappa * scale_ages)
            gradient[6] -= by_shape
        else:
            value += intensity
        gradient[0] += by_intensity
        gradient[1] += by_intensity * gamma * for_rate
        gradient[2] += by_intensity * point[1] * gamma * (for_rate - gamma * rate_ages)
        for_rate, for_scale = _step(for_rate, for_scale, size > 0.0, rate_kept, scale_kept)
        rate_ages, scale_ages = for_rate + rate_kept * rate_ages, for_scale + scale_kept * scale_ages
    return value, gradient


@kernel
def _risk(threshold: float, rate: float, shape: float, scale: float, levels: Floats, var: Floats, es: Floats) -> bool:
    """Fill in (39) and (40). True if a VaR had to be held up."""
    guarded = False
    for i in range(len(levels)):
        var[i], es[i] = tail_risk(threshold, rate, shape, scale, levels[i])
        short = 0.5 * threshold - var[i]
        if short > 0.0:
            var[i], es[i], guarded = 0.5 * threshold, es[i] + short / (1.0 - shape), True
    return guarded
