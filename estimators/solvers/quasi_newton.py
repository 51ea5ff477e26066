"""BFGS within bounds, for smooth likelihoods of a few parameters with an exact gradient.

Such a likelihood costs tens of microseconds, which is less than a general optimiser spends between two calls of it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats
from estimators.solvers.proximal import lasso_step, learn_curvature

Objective = Callable[[Floats], tuple[float, Floats]]
"""A point's value and gradient."""

_MAX_STEPS = 300
_STEPS_PER_HESSIAN = 20
_HALVINGS = 30


class Minimum(NamedTuple):
    """Where the search stopped, and the objective's value there."""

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
        learn_curvature(hessian, trial - point, trial_gradient - gradient)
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
