"""BFGS within bounds, for smooth likelihoods of a few parameters with an exact gradient.

Such a likelihood costs tens of microseconds, which is less than a general optimiser spends between two calls of it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats
from estimators.jit import kernel
from estimators.solvers.proximal import lasso_step

Objective = Callable[[Floats], tuple[float, Floats]]
"""A point's value and gradient."""

_MAX_STEPS = 300
_STEPS_PER_HESSIAN = 20
_HALVINGS = 30


class Minimum(NamedTuple):
    point: Floats
    value: float
    converged: bool


def minimise(objective: Objective, start: Floats, lower: Floats, upper: Floats, tolerance: float = 1e-6) -> Minimum:
    """Descend from `start` until a full step promises to gain less than `tolerance`. Parameters should be near 1."""
    point = np.clip(start, lower, upper)
    value, gradient = objective(point)
    no_penalties, age = np.zeros(len(point)), _STEPS_PER_HESSIAN
    for _ in range(_MAX_STEPS):
        if age >= _STEPS_PER_HESSIAN:
            hessian, age = _measure_hessian(objective, point, gradient, upper), 0
        trial = lasso_step(hessian, gradient, point, no_penalties, lower, upper)
        slope = gradient @ (trial - point)
        if -slope < tolerance:
            return Minimum(point, value, True)
        for _ in range(_HALVINGS):
            trial_value, trial_gradient = objective(trial)
            if trial_value <= value + 1e-4 * slope:
                break
            trial, slope = 0.5 * (point + trial), 0.5 * slope
        else:
            if age == 0:
                break
            age = _STEPS_PER_HESSIAN
            continue
        _learn(hessian, trial - point, trial_gradient - gradient)
        point, value, gradient, age = trial, trial_value, trial_gradient, age + 1
    return Minimum(point, value, False)


def _measure_hessian(objective: Objective, point: Floats, gradient: Floats, upper: Floats) -> Floats:
    """Differences of the gradient, made positive definite. From the identity, BFGS takes several times the steps."""
    nudges = np.where(point + 1e-7 > upper, -1e-7, 1e-7)
    rows = (np.array([objective(near)[1] for near in point + np.diag(nudges)]) - gradient) / nudges[:, None]
    # Eigenvalues are floored at a unit diagonal, so that one steep parameter does not stiffen the others.
    size = np.sqrt(np.abs(rows.diagonal()) + 1e-3)
    sizes = size[:, None] * size
    values, vectors = np.linalg.eigh(np.nan_to_num(0.5 * (rows + rows.T) / sizes))
    return (vectors * np.maximum(np.abs(values), 1e-6)) @ vectors.T * sizes


@kernel
def _learn(hessian: Floats, step: Floats, change: Floats) -> None:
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
    if observed < 0.2 * modelled:
        trust = 0.8 * modelled / (modelled - observed)
        observed = 0.2 * modelled
        for i in range(n):
            change[i] = trust * change[i] + (1.0 - trust) * expected[i]
    for i in range(n):
        for j in range(n):
            hessian[i, j] += change[i] * change[j] / observed - expected[i] * expected[j] / modelled
