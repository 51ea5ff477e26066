"""Minimises a vMEM's mean loss plus a weighted ℓ1 penalty, within the bounds on A and B.

Each step solves the lasso of a quadratic model exactly. The model's curvature starts as the information matrix, since A
and B are too nearly collinear for a first-order method, and is then kept up by BFGS at the cost of one gradient a step.
"""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from estimators.arrays import Bools, Floats
from estimators.jit import kernel
from estimators.spillover.likelihood import Likelihood
from estimators.spillover.recursion import persistence, radius

LOWEST, HIGHEST = -0.5, 1.0
MAX_RADIUS = 0.9995

_TOLERANCE = 1e-3  # in the whole sample's log-likelihood
_MOST_ROUNDS = 6  # of A and B, then V; two are usual
_MOST_STEPS = 300
_STEPS_A_CURVATURE = 25


def own_terms(members: int) -> Bools:
    """The diagonals of A and B."""
    return np.tile(np.eye(members, dtype=bool), 2)


class Descent:
    """One likelihood, to be minimised under one penalty after another. Each starts from the last.

    `lowest` bounds the coefficients off the diagonals.
    """

    def __init__(self, likelihood: Likelihood, start: Floats | None = None, lowest: float = LOWEST) -> None:
        self.likelihood = likelihood
        eye = np.eye(likelihood.members)
        self.theta = np.hstack((0.15 * eye, 0.7 * eye)) if start is None else start.copy()
        self.converged = False
        self._lower = np.where(own_terms(likelihood.members), 0.0, lowest).ravel()
        self._age = _STEPS_A_CURVATURE
        likelihood.settle(self.theta)

    def solve(self, penalties: Floats) -> Floats:
        """The minimum, with a penalty for each coefficient. An infinite one holds its coefficient at zero."""
        barred = np.isinf(penalties)
        if self.theta[barred].any():
            self.theta = _stationary(np.where(barred, 0.0, self.theta))
        for _ in range(_MOST_ROUNDS):
            self.converged = self._descend(np.minimum(penalties, 1e100).ravel())
            if self.likelihood.settle(self.theta) < 0.01:
                break
        else:
            self.converged = False
        return self.theta

    def _descend(self, penalties: Floats) -> bool:
        point = self.theta.ravel()
        loss, gradient = self._evaluate(point)
        for _ in range(_MOST_STEPS):
            if self._age >= _STEPS_A_CURVATURE:
                self._measure_curvature()
            trial = _lasso_point(self._curvature, gradient, point, penalties, self._lower)
            penalty = penalties @ np.abs(point)
            promise = gradient @ (point - trial) + penalty - penalties @ np.abs(trial)
            if promise * self.likelihood.rows < 1e-4 * _TOLERANCE:
                return True
            done = promise * self.likelihood.rows < _TOLERANCE
            while True:
                trial_loss, trial_gradient = self._evaluate(trial)
                if trial_loss + penalties @ np.abs(trial) <= loss + penalty - 1e-4 * promise:
                    break
                trial, promise = point + 0.4 * (trial - point), 0.4 * promise
                if promise * self.likelihood.rows < 0.1 * _TOLERANCE:
                    return done  # if not, the way down leads to an explosive model
            self._learn(trial - point, trial_gradient - gradient)
            point, loss, gradient = trial, trial_loss, trial_gradient
            self.theta = point.reshape(self.theta.shape)
            if done:
                return True
        return False

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        theta = point.reshape(self.theta.shape)
        if _explosive(theta):
            return math.inf, point
        loss, gradient = self.likelihood.evaluate(theta)
        return loss, gradient.ravel()

    def _measure_curvature(self) -> None:
        information = self.likelihood.information(self.theta)
        # Where a row of A is zero, μ is flat and says nothing of B. The ridge keeps the step finite.
        self._curvature = information + 1e-6 * information.diagonal().mean() * np.eye(len(information))
        self._age = 0

    def _learn(self, step: Floats, change: Floats) -> None:
        """The BFGS update, skipped where the loss is not convex along the step."""
        expected = self._curvature @ step
        if (observed := change @ step) > 0.05 * (modelled := expected @ step):
            pair = np.stack((change, expected))
            self._curvature += (pair.T * (1.0 / observed, -1.0 / modelled)) @ pair
        self._age += 1


def _explosive(theta: Floats) -> bool:
    """A + B governs forecasts further ahead, and B how the filter forgets its start. Both must die away."""
    return radius(np.stack((persistence(theta), theta[:, len(theta) :]))) > MAX_RADIUS


def _stationary(theta: Floats) -> Floats:
    while _explosive(theta):
        theta = 0.99 * theta
    return theta


def _lasso_point(curvature: Floats, gradient: Floats, start: Floats, penalties: Floats, lower: Floats) -> Floats:
    """The minimum of the quadratic model about `start`, plus the penalty.

    A sweep of coordinate descent lets coefficients in, and `_slide` moves all that are in together. This does the work
    of `proximal.lasso_step`, which factorises afresh for each coefficient that leaves: too slow with 800 of them.
    """
    point, slope = start.copy(), gradient.copy()
    for _ in range(50):
        if _sweep(curvature, slope, point, penalties, lower) < 1e-11:
            break
        free = np.flatnonzero((point != 0.0) & (point > lower) & (point < HIGHEST))
        at, rows = point[free], curvature[free]
        factor, failed = dpotrf(rows[:, free].T, overwrite_a=True)
        if len(free) and not failed:
            # The penalty is linear only as far as zero.
            low = np.where((penalties[free] > 0.0) & (at > 0.0), 0.0, lower[free])
            high = np.where((penalties[free] > 0.0) & (at < 0.0), 0.0, HIGHEST)
            point[free] = _slide(factor, slope[free] + penalties[free] * np.sign(at), at, low, high)
            slope += (point[free] - at) @ rows
    return point


def _slide(factor: Floats, slope: Floats, point: Floats, low: Floats, high: Floats) -> Floats:
    """Follow Newton's step, holding each coefficient at the limit that it meets. `factor` is the Cholesky factor."""
    size = len(point)
    move, held = -dpotrs(factor, slope)[0], np.zeros(size, bool)
    removed = np.empty((size, size))  # the inverse curvature, with some held, is the whole less these rows' squares
    for count in range(size):
        stop = np.where(move > 0.0, high, low)
        room = np.divide(stop - point, move, out=np.ones(size), where=~held & (move != 0.0))
        if room[first := room.argmin()] >= 1.0:
            return np.clip(point + move, low, high)
        point = point + room[first] * move
        point[first], held[first] = stop[first], True
        column = dpotrs(factor, np.eye(1, size, first)[0])[0] - removed[:count, first] @ removed[:count]
        if column[first] <= 0.0:  # lost to rounding
            break
        removed[count] = column / math.sqrt(column[first])
        move = (1.0 - room[first]) * (move - column * (move[first] / column[first]))
        move[held] = 0.0
    return point


@kernel
def _sweep(curvature: Floats, slope: Floats, point: Floats, penalties: Floats, lower: Floats) -> float:
    """Minimise along each coordinate in turn, in place. Returns about twice what that gained."""
    gain = 0.0
    for k in range(len(point)):
        pull = curvature[k, k] * point[k] - slope[k]
        best = math.copysign(abs(pull) - penalties[k], pull) / curvature[k, k] if abs(pull) > penalties[k] else 0.0
        best = lower[k] if best < lower[k] else HIGHEST if best > HIGHEST else best
        move, point[k] = best - point[k], best
        if move != 0.0:
            gain += curvature[k, k] * move * move
            for j in range(len(point)):
                slope[j] += curvature[k, j] * move
    return gain
