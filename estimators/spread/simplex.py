"""Newton's method for a few weights that are not negative and sum to less than one."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats
from estimators.errors import FitError

MAX_SUM = 1 - 1e-4
"""Keeps the intercept, and so every λ, above zero."""


class Point(NamedTuple):
    """A log-likelihood at some weights."""

    value: float
    score: Floats
    information: Floats


def maximise(evaluate: Callable[[Floats], Point], weights: Floats) -> tuple[Floats, Point]:
    """Climb from feasible `weights` until a step promises less than 1e-6 of log-likelihood."""
    point = evaluate(weights)
    for _ in range(200):
        step = newton_target(weights, point) - weights
        while (promise := point.score @ step) > 1e-6:
            trial = evaluate(weights + step)
            if trial.value >= point.value + 0.1 * promise:
                break
            step /= 2
        else:
            return weights, point
        weights, point = weights + step, trial
    raise FitError("the likelihood did not converge")


def newton_target(weights: Floats, point: Point) -> Floats:
    """The feasible maximum of the quadratic that matches `point`."""
    size = len(weights)
    # The ridge settles directions that the data leaves open, as a constant spread does.
    curvature = point.information + (1e-10 * np.trace(point.information) + 1e-12) * np.eye(size)
    slope = point.score + curvature @ weights
    inside = np.linalg.solve(curvature, slope)
    if inside.min() >= 0 and inside.sum() <= MAX_SUM:
        return inside
    candidates = [np.zeros(size)]
    for count in range(1, size + 1):
        for face in map(list, combinations(range(size), count)):
            free, tilt = np.linalg.solve(curvature[face][:, face], np.column_stack([slope[face], np.ones(count)])).T
            free -= tilt * max(free.sum() - MAX_SUM, 0) / tilt.sum()
            if free.min() >= 0:
                candidates.append(np.zeros(size))
                candidates[-1][face] = free * MAX_SUM / max(free.sum(), MAX_SUM)  # rounding can overshoot
    return max(candidates, key=lambda target: target @ (slope - curvature @ target / 2))
