"""Proximal Fisher scoring: minimise loss(β) + Σ penalty_j·|β_j| within bounds.

Each step solves the weighted lasso on a quadratic model of the loss exactly, so zeros are zeros. A model supplies its
loss as a function that returns an `Expansion`. The loss is a sum, such as minus a log-likelihood, and not a mean.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.jit import kernel

_SHORT_STEP = 3.0
"""A step that promises less than this changes the curvature too little to measure it again."""


class Expansion(NamedTuple):
    """A loss to second order, at one point."""

    point: Floats
    value: float
    gradient: Floats
    curvature: Floats
    """Positive semi-definite, such as the Fisher information."""


def minimise(
    loss: Callable[[Floats], Expansion],
    start: Expansion,
    penalties: Floats,
    bounds: tuple[Floats, Floats],
    *,
    first_order: Callable[[Floats], tuple[float, Floats]] | None = None,
    tolerance: float = 1e-4,
    most_steps: int = 200,
) -> Expansion:
    """Descend from `start` until a step promises less than `tolerance` and would change no zero.

    The result is the warm start for the next penalty of a path, which costs no evaluation where it is already optimal.
    No coefficient moves by more than 1 in a step, which keeps a link function off its flat ends. So standardise first.

    Given `first_order`, the loss's value and gradient alone, short steps update the curvature by BFGS. That is cheaper,
    and converges in far fewer steps where the information is a poor Hessian, as it is under a misspecified model.
    """
    here = start
    for _ in range(most_steps):
        point = here.point
        step, work = np.empty(len(point)), np.empty((len(point) + 5, len(point)))
        penalty, promise, same_zeros = _propose(here.curvature, here.gradient, point, penalties, *bounds, step, work)
        if promise < 2.0 * tolerance and same_zeros:
            break
        for halvings in range(20):
            share = 0.5**halvings
            there = point + share * step
            if first_order is None or promise > _SHORT_STEP:
                trial = loss(there)
            else:
                trial = Expansion(there, *first_order(there), here.curvature)
            gain = here.value + penalty - trial.value - penalties @ np.abs(there)
            if gain >= 0.1 * share * promise - 1e-3 * tolerance:  # False for NaN; the slack allows for rounding
                break
        else:
            break
        if trial.curvature is here.curvature:
            trial = trial._replace(curvature=here.curvature.copy())
            learn_curvature(trial.curvature, there - point, trial.gradient - here.gradient)
        here = trial
    return here


@kernel
def _propose(
    curvature: Floats,
    gradient: Floats,
    point: Floats,
    penalties: Floats,
    least: Floats,
    most: Floats,
    step: Floats,
    work: Floats,
) -> tuple[float, float, bool]:
    """Fill in the next step. Gives the penalty now, what the step promises, and whether it leaves the zeros alone."""
    beta, slope, lower, upper = work[0], work[1], work[2], work[3]
    for j in range(len(point)):
        beta[j], slope[j] = point[j], gradient[j]
        lower[j], upper[j] = max(least[j], point[j] - 1.0), min(most[j], point[j] + 1.0)
    _descend(curvature, slope, beta, penalties, lower, upper, np.empty(len(point), np.int64), work[4:])
    penalty, promise, same_zeros = 0.0, 0.0, True
    for j in range(len(point)):
        step[j] = beta[j] - point[j]
        penalty += penalties[j] * abs(point[j])
        promise += penalties[j] * (abs(point[j]) - abs(point[j] + step[j])) - gradient[j] * step[j]
        same_zeros &= (point[j] == 0.0) == (point[j] + step[j] == 0.0)
    return penalty, promise, same_zeros


@kernel
def learn_curvature(hessian: Floats, step: Floats, change: Floats) -> None:
    """The BFGS update, with Powell's damping to keep the Hessian positive definite."""
    n = len(step)
    expected = np.empty(n)
    modelled = observed = 0.0
    for i in range(n):
        expected[i] = 0.0
        for j in range(n):
            expected[i] += hessian[i, j] * step[j]
        modelled += expected[i] * step[i]
        observed += change[i] * step[i]
    if not modelled > 1e-12:
        return
    if observed < 0.2 * modelled:
        trust = 0.8 * modelled / (modelled - observed)
        observed = 0.2 * modelled
        for i in range(n):
            change[i] = trust * change[i] + (1.0 - trust) * expected[i]
    for i in range(n):
        for j in range(n):
            hessian[i, j] += change[i] * change[j] / observed - expected[i] * expected[j] / modelled


def lasso_step(
    curvature: Floats, gradient: Floats, point: Floats, penalties: Floats, lower: Floats, upper: Floats
) -> Floats:
    """The β in [lower, upper] that minimises gradient·d + ½ d'·curvature·d + Σ penalty_j·|β_j|, where d = β − point.

    Coordinate descent finds which coefficients are free. It crawls when predictors are collinear, so each sweep is
    followed by Newton steps to the minimum over the free ones.
    """
    beta, slope = point.copy(), gradient.copy()
    size = len(beta)
    _descend(curvature, slope, beta, penalties, lower, upper, np.empty(size, np.int64), np.empty((size + 1, size)))
    return beta


@kernel
def _descend(
    curvature: Floats,
    slope: Floats,
    beta: Floats,
    penalties: Floats,
    lower: Floats,
    upper: Floats,
    free: Ints,
    work: Floats,
) -> None:
    """Move `beta` to the minimum. `slope` is kept equal to the quadratic's gradient there."""
    size, direction, blocker = len(beta), work[len(beta)], -1
    for _ in range(20 * size):
        # A sweep straight after a blocked step would free the blocker again, and the two would zigzag.
        if blocker < 0 and _sweep(curvature, slope, beta, penalties, lower, upper) < 1e-14:
            return
        count = 0
        for j in range(size):
            if curvature[j, j] > 0.0 and lower[j] < beta[j] < upper[j] and (beta[j] != 0.0 or penalties[j] == 0.0):
                free[count], direction[count] = j, -slope[j] - math.copysign(penalties[j], beta[j])
                for b in range(count + 1):
                    work[count, b] = curvature[j, free[b]]
                count += 1
        _solve(work, direction[:count])

        # The quadratic holds only as far as the first coefficient that meets zero or a bound.
        share, blocker, edge = 1.0, -1, 0.0
        for a in range(count):
            j = free[a]
            stop = upper[j] if direction[a] > 0.0 else lower[j]
            if penalties[j] > 0.0 and stop * beta[j] < 0.0:
                stop = 0.0
            if abs(stop - beta[j]) < share * abs(direction[a]):
                share, blocker, edge = abs((stop - beta[j]) / direction[a]), a, stop
        for a in range(count):
            _move(curvature, slope, beta, free[a], edge if a == blocker else beta[free[a]] + share * direction[a])


@kernel
def _sweep(curvature: Floats, slope: Floats, beta: Floats, penalties: Floats, lower: Floats, upper: Floats) -> float:
    """Minimise over each coefficient in turn, and return about how much that gained."""
    progress = 0.0
    for j in range(len(beta)):
        if curvature[j, j] > 0.0:
            pull = curvature[j, j] * beta[j] - slope[j]
            best = math.copysign(max(abs(pull) - penalties[j], 0.0), pull) / curvature[j, j]
            best = min(max(best, lower[j]), upper[j])
            progress += curvature[j, j] * (best - beta[j]) ** 2
            _move(curvature, slope, beta, j, best)
    return progress


@kernel
def _move(curvature: Floats, slope: Floats, beta: Floats, j: int, value: float) -> None:
    change, beta[j] = value - beta[j], value
    if change != 0.0:
        for i in range(len(beta)):
            slope[i] += curvature[j, i] * change


@kernel
def _solve(matrix: Floats, vector: Floats) -> None:
    """Cholesky's method in place, on the lower triangle. A floor on the pivots lets the matrix be singular."""
    for a in range(len(vector)):
        for b in range(a + 1):
            rest = matrix[a, b]
            for c in range(b):
                rest -= matrix[a, c] * matrix[b, c]
            if b < a:
                matrix[a, b] = rest / matrix[b, b]
                vector[a] -= matrix[a, b] * vector[b]
            else:
                matrix[a, a] = math.sqrt(max(rest, 1e-10 * matrix[a, a]))
        vector[a] /= matrix[a, a]
    for a in range(len(vector) - 1, -1, -1):
        vector[a] /= matrix[a, a]
        for b in range(a):
            vector[b] -= matrix[a, b] * vector[a]
