"""AR(1)-GJR-GARCH(1,1): the filter under GARCH-EVT and GJR-t.

    loss_t = μ + φ·loss_{t−1} + ε_t,    ε_t = v_t·e_t
    v_t²   = ω + (α + γ·[ε_{t−1} > 0])·ε_{t−1}² + β·v_{t−1}²

These are (15)-(17) of James, Leung, Leung and Prokhorov. Losses are positive, so the leverage term fires on positive
residuals, not on negative ones as printed there. e_t has unit variance, and is normal (a quasi-likelihood) or
Student's t. μ is in units of loss and ω in their square. The first loss serves only as a lag.

A long run of zero losses says that nobody traded, not that risk is nil, yet it rewards a variance that falls to zero
without limit. So the likelihood sees only the first `LONGEST_FLAT` losses of each run. The filter sees them all.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from estimators.arrays import Floats
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.solvers.quasi_newton import Minimum, minimise
from estimators.stored import stored
from estimators.tail.series import LONGEST_FLAT

MEAN, VARIANCE = 0, 1
"""Where a model's state keeps the next loss's mean and variance."""

MIN_LOSSES = 100
MIN_MOVES = 30
MOST_DEGREES = 500

# The search is over μ, φ, ω, three shares and 1/ν, on losses of unit variance. The shares are taken in turn from a
# persistence of 1, by gains, by losses and by β, so plain bounds give just the positive and stationary models.
_LOWER = np.array([-10.0, -0.99, 1e-7, 0.0, 0.0, 0.0, 1 / MOST_DEGREES])
_UPPER = np.array([10.0, 0.99, 10.0, 0.99, 0.99, 1.0, 1 / 2.05])
_STARTS = ((0.03, 0.995), (0.08, 0.98), (0.15, 0.9), (0.1, 0.5))
"""Pairs of α and persistence."""
_LONG_SAMPLE = 3000
_NO_TOTALS = np.empty((0, 0))


@stored("garch")
@dataclass(frozen=True, slots=True)
class Garch:
    """The filter's parameters, in the letters of the equations above."""

    mu: float
    phi: float
    omega: float
    alpha: float
    gamma: float
    beta: float
    first_variance: float
    """Where the filter starts."""
    theta: Floats = field(init=False, repr=False, compare=False)
    """The six coefficients, for kernels."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "theta", np.array(list(self.coefficients().values()), np.float64))

    def coefficients(self) -> dict[str, float]:
        """The parameters by name, for a fit's diagnostics."""
        return {name: getattr(self, name) for name in ("mu", "phi", "omega", "alpha", "gamma", "beta")}

    def filter(self, loss: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of each loss given those before it, and lastly of the loss to come."""
        mean, variance = np.full(len(loss) + 1, self.mu), np.full(len(loss) + 1, self.first_variance)
        _filter(self.theta, np.array(loss, np.float64), mean, variance)
        return mean, variance

    def start(self, loss: Floats) -> Floats:
        """The state after `loss`."""
        mean, variance = self.filter(loss)
        return np.array([mean[-1], variance[-1]])

    def residuals(self, loss: Floats) -> Floats:
        """e_t, for every loss but the first."""
        mean, variance = self.filter(loss)
        return (loss[1:] - mean[1:-1]) / np.sqrt(variance[1:-1])

    def simulate(self, shocks: Floats) -> Floats:
        """The losses whose e_t are `shocks`."""
        state, loss = np.array([self.mu, self.first_variance]), np.empty(len(shocks))
        for t, shock in enumerate(shocks):
            loss[t] = state[MEAN] + math.sqrt(state[VARIANCE]) * shock
            advance(self.theta, state, loss[t])
        return loss


class GarchEstimate(NamedTuple):
    """What `fit_garch` found."""

    garch: Garch
    degrees: float
    """ν, which is infinite under the normal likelihood."""
    log_likelihood: float
    likelihood: "Likelihood"
    unit: float
    """What the likelihood's losses were divided by."""


def fit_garch(loss: Floats, *, student: bool = False, leverage: bool = True) -> GarchEstimate:
    """Maximum likelihood. Without `leverage`, γ is 0."""
    loss = _informative(loss)
    if student and (zeros := np.mean(loss == 0.0)) > 2 / 3:
        raise FitError(f"{zeros:.0%} of the losses are zero, and beyond two thirds the t likelihood has no maximum")
    unit = float(loss.std())
    likelihood = Likelihood(loss / unit, student, leverage)
    best = _search(likelihood)
    mu, phi, omega, alpha, gamma, beta = _coefficients(best.point, leverage).tolist()
    first_variance = omega + (alpha + gamma / 2 + beta) * likelihood.backcast
    garch = Garch(mu * unit, phi, omega * unit**2, alpha, gamma, beta, first_variance * unit**2)
    degrees = 1.0 / float(best.point[6]) if student else math.inf
    return GarchEstimate(garch, degrees, -best.value - (len(loss) - 1) * math.log(unit), likelihood, unit)


def _informative(loss: Floats) -> Floats:
    """`loss` with its flat stretches cut short, if that leaves enough to fit."""
    if not np.isfinite(loss).all():
        raise FitError(f"loss {np.argmin(np.isfinite(loss))} is not a finite number")
    if len(loss) < MIN_LOSSES:
        raise FitError(f"GARCH needs {MIN_LOSSES} losses, and there are {len(loss)}")
    bars = np.arange(len(loss))
    last_move = np.maximum.accumulate(np.where(loss != 0.0, bars, -1))
    kept = loss[bars - last_move <= LONGEST_FLAT]
    moves = np.count_nonzero(np.abs(np.diff(kept)) > 1e-9 * np.abs(kept).max())
    if moves < MIN_MOVES or len(kept) < MIN_LOSSES:
        raise FitError(f"the series is too flat for GARCH: the loss changes {moves} times in {len(loss)} bars")
    return kept


class Likelihood:
    """Minus the log-likelihood of losses of unit variance, and its gradient, at a point of the search."""

    def __init__(self, loss: Floats, student: bool, leverage: bool) -> None:
        self.loss, self.student, self.leverage = loss, student, leverage
        centred = loss - (mean := float(loss.mean()))
        self.phi = float(centred[1:] @ centred[:-1]) / len(loss)
        self.mu = mean * (1.0 - self.phi)
        # The recursion starts from a weighted mean of the first squared residuals.
        early = (centred[1:76] - self.phi * centred[:75]) ** 2
        weights = 0.94 ** np.arange(75)
        self.backcast = float(early @ weights / weights.sum())

    def guess(self, alpha: float, persistence: float) -> Floats:
        """A point to start the search from, with about this weight on the last shock and this persistence."""
        share = alpha / 2
        shares = (share, share / (1.0 - share), (persistence - alpha) / (1.0 - alpha))
        return np.array([self.mu, self.phi, 1.0 - persistence, *shares, 1 / 6])

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        inverse = float(point[6]) if self.student else 0.0
        value, gradient = self.in_coefficients(_coefficients(point, self.leverage), inverse)
        _to_shares(point, self.leverage, gradient)
        if self.student:
            gradient[6] *= -((1.0 / inverse) ** 2)
        return value, gradient

    def in_coefficients(self, theta: Floats, inverse: float, totals: Floats = _NO_TOTALS) -> tuple[float, Floats]:
        """The same at `theta` and 1/ν, with the gradient in `theta` and ν. `totals` is as for `_score`."""
        n, gradient = len(self.loss) - 1, np.empty(7 if self.student else 6)
        value = _score(theta, inverse, self.loss, self.backcast, gradient, totals)
        if not self.student:
            return value + 0.5 * n * math.log(2.0 * math.pi), gradient
        nu = 1.0 / inverse
        constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))
        slope = 0.5 * (digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / (nu - 2))
        gradient[6] -= n * slope
        return value - n * constant, gradient


def _search(likelihood: Likelihood) -> Minimum:
    """A short sample, or one with next to no clustering, can have several maxima. Others need only the best start."""
    size = 7 if likelihood.student else 6
    found = []
    for start in sorted((likelihood.guess(*pair)[:size] for pair in _STARTS), key=lambda point: likelihood(point)[0]):
        minimum = minimise(likelihood, start, _LOWER[:size], _UPPER[:size])
        if minimum.converged:
            found.append(minimum)
            alpha, gamma, beta = _coefficients(minimum.point, likelihood.leverage)[3:]
            if len(likelihood.loss) >= _LONG_SAMPLE and alpha + gamma / 2 > 0.01 and beta > 0.5:
                break
    if not found:
        raise FitError("the GARCH likelihood has no clear maximum")
    return min(found, key=lambda minimum: minimum.value)


@kernel
def step(theta: Floats, loss: float, residual: float, variance: float) -> tuple[float, float]:
    """The next mean and variance."""
    fall = 0.5 * (residual + abs(residual))  # a branch on the sign would be mispredicted half the time
    news = theta[2] + theta[3] * residual * residual + theta[4] * fall * fall
    return theta[0] + theta[1] * loss, news + theta[5] * variance


@kernel
def advance(theta: Floats, state: Floats, loss: float) -> None:
    """Move a model's state on by one loss."""
    state[MEAN], state[VARIANCE] = step(theta, loss, loss - state[MEAN], state[VARIANCE])


@kernel
def _filter(theta: Floats, loss: Floats, mean: Floats, variance: Floats) -> None:
    for t in range(len(loss)):
        mean[t + 1], variance[t + 1] = step(theta, loss[t], loss[t] - mean[t], variance[t])
        if t == 0:
            variance[1] = variance[0]


@kernel
def _score(theta: Floats, inverse: float, loss: Floats, backcast: float, gradient: Floats, totals: Floats) -> float:
    """Minus the log-likelihood without its constant. Fills in its gradient in `theta` and, if it is finite, in ν.

    Unless `totals` is empty, its column t gets the gradient of the losses up to t.
    """
    student, nu = inverse > 0.0, 1.0 / inverse
    alpha, gamma, beta = theta[3], theta[4], theta[5]
    mean = theta[0] + theta[1] * loss[0]
    variance = theta[2] + (alpha + 0.5 * gamma + beta) * backcast
    d_mu, d_phi, d_omega, d_alpha, d_gamma, d_beta = 0.0, 0.0, 1.0, backcast, 0.5 * backcast, backcast  # of variance
    g_mu = g_phi = g_omega = g_alpha = g_gamma = g_beta = 0.0
    squares = log_variances = log_tails = 0.0
    variances = tails = 1.0
    for t in range(1, len(loss)):
        residual, precision = loss[t] - mean, 1.0 / variance
        square, weight = residual * residual * precision, 1.0
        if student:
            weight = (nu + 1.0) / (nu - 2.0 + square)
            tails *= 1.0 + square * (1.0 / (nu - 2.0))
        variances *= variance
        if t % 16 == 0 or t == len(loss) - 1:  # one logarithm of a product, as it would be most of the cost
            log_variances, log_tails = log_variances + math.log(variances), log_tails + math.log(tails)
            variances = tails = 1.0
        squares += weight * square

        by_variance, by_mean = 0.5 * precision * (1.0 - weight * square), -weight * residual * precision
        g_mu += by_variance * d_mu + by_mean
        g_phi += by_variance * d_phi + by_mean * loss[t - 1]
        g_omega += by_variance * d_omega
        g_alpha += by_variance * d_alpha
        g_gamma += by_variance * d_gamma
        g_beta += by_variance * d_beta
        if len(totals):
            totals[0, t], totals[1, t], totals[2, t] = g_mu, g_phi, g_omega
            totals[3, t], totals[4, t], totals[5, t] = g_alpha, g_gamma, g_beta
            totals[6, t] = 0.5 * (log_tails + math.log(tails) - squares / (nu - 2.0))

        fall = 0.5 * (residual + abs(residual))
        pull = -2.0 * (alpha * residual + gamma * fall)
        d_mu, d_phi = pull + beta * d_mu, pull * loss[t - 1] + beta * d_phi
        d_alpha, d_gamma = residual * residual + beta * d_alpha, fall * fall + beta * d_gamma
        d_omega, d_beta = 1.0 + beta * d_omega, variance + beta * d_beta
        mean, variance = step(theta, loss[t], residual, variance)

    gradient[0], gradient[1], gradient[2] = g_mu, g_phi, g_omega
    gradient[3], gradient[4], gradient[5] = g_alpha, g_gamma, g_beta
    if not student:
        return 0.5 * (log_variances + squares)
    gradient[6] = 0.5 * (log_tails - squares / (nu - 2.0))
    return 0.5 * (log_variances + (nu + 1.0) * log_tails)


def _coefficients(point: Floats, leverage: bool) -> Floats:
    """`theta` at a point of the search. Without leverage the first share is α itself and the second is idle."""
    mu, phi, omega, gains, losses, memory = point.tolist()[:6]
    if not leverage:
        return np.array([mu, phi, omega, gains, 0.0, memory * (1.0 - gains)])
    left = 1.0 - gains
    return np.array([mu, phi, omega, 2.0 * gains, 2.0 * (losses * left - gains), memory * left * (1.0 - losses)])


def _to_shares(point: Floats, leverage: bool, gradient: Floats) -> None:
    """Carry a gradient in `theta` back through `_coefficients`."""
    gains, losses, memory = point.tolist()[3:6]
    alpha, gamma, beta = gradient.tolist()[3:6]
    if leverage:
        gradient[3] = 2.0 * (alpha - gamma * (1.0 + losses)) - beta * memory * (1.0 - losses)
        gradient[4] = (2.0 * gamma - beta * memory) * (1.0 - gains)
        gradient[5] = beta * (1.0 - gains) * (1.0 - losses)
    else:
        gradient[3:6] = alpha - beta * memory, 0.0, beta * (1.0 - gains)


@kernel
def to_losses(state: Floats, var: Floats, es: Floats) -> bool:
    """Turn the VaR and ES of e_t into those of the loss, in place: (13)-(14). True if the guard acted.

    After a jump, the AR term alone can expect a rebound that outweighs the VaR. It may take away half at most.
    """
    volatility = math.sqrt(state[VARIANCE])
    least = -0.5 * volatility * var[0]
    guarded = state[MEAN] < least < 0.0
    mean = least if guarded else state[MEAN]
    for i in range(len(var)):
        var[i], es[i] = mean + volatility * var[i], mean + volatility * es[i]
    return guarded
