"""The recursion of μ and its derivatives, with each member in units of its own mean.

Expectation targeting then makes it

    μ_t = 1 + A (y_{t−1} − 1) + B (μ_{t−1} − 1),

with μ in the place of a missing y, and never below FLOOR. `theta` is A and B side by side, N by 2N.
"""

import math

import numpy as np

from estimators.arrays import Floats
from estimators.jit import kernel

FLOOR = 0.02
"""Links may be negative, so a shock to one member could otherwise take another's μ below zero."""


def expectations(theta: Floats, y: Floats, first: Floats | float = 1.0) -> Floats:
    """μ for each row of `y`, and then for the row to come."""
    mu = np.empty((len(y) + 1, len(theta)))
    mu[0] = first
    _advance(theta.copy(), y, mu)  # a read-only array would compile the kernel again
    return mu


def drive(theta: Floats, errors: Floats) -> Floats:
    """The y that these multiplicative errors give."""
    y, mu = np.empty(errors.shape), np.ones(len(theta))
    for t, error in enumerate(errors):
        y[t] = mu * error
        mu = expectations(theta, y[t : t + 1], mu)[1]
    return y


def persistence(theta: Floats) -> Floats:
    """A + B."""
    return theta[:, : len(theta)] + theta[:, len(theta) :]


def radius(matrices: Floats) -> float:
    """The largest modulus of an eigenvalue. A recursion dies away if it is below 1."""
    return float(np.abs(np.linalg.eigvals(matrices)).max())


@kernel
def _advance(theta: Floats, y: Floats, mu: Floats) -> None:
    rows, n = y.shape
    for t in range(rows):
        for i in range(n):
            level = 1.0
            for j in range(n):
                seen = mu[t, j] if math.isnan(y[t, j]) else y[t, j]
                level += theta[i, j] * (seen - 1.0) + theta[i, n + j] * (mu[t, j] - 1.0)
            mu[t + 1, i] = FLOOR if level < FLOOR else level


@kernel
def carry_back(theta: Floats, y: Floats, mu: Floats, slope: Floats) -> None:
    """The adjoint pass. `slope` comes as a loss's direct derivative by each μ, and gains the effect on later μ."""
    rows, n = y.shape
    for t in range(rows - 1, 0, -1):
        for i in range(n):
            if mu[t, i] <= FLOOR:
                slope[t, i] = 0.0
            carried = slope[t, i]
            for j in range(n):
                through_y = theta[i, j] if math.isnan(y[t - 1, j]) else 0.0
                slope[t - 1, j] += carried * (theta[i, n + j] + through_y)


@kernel
def carry_forward(theta: Floats, y: Floats, mu: Floats, tangent: Floats) -> None:
    """From tangent[0], fill tangent[t + 1, i, k]: the derivative of μ_i after row t by the kth element of `theta`."""
    rows, n = y.shape
    for t in range(rows):
        for i in range(n):
            new = tangent[t + 1, i]
            for k in range(len(new)):
                new[k] = 0.0
            if mu[t + 1, i] > FLOOR:
                for j in range(n):
                    missing = math.isnan(y[t, j])
                    weight = theta[i, n + j] + (theta[i, j] if missing else 0.0)
                    if weight != 0.0:
                        old = tangent[t, j]
                        for k in range(len(new)):
                            new[k] += weight * old[k]
                    new[2 * n * i + j] += (mu[t, j] if missing else y[t, j]) - 1.0
                    new[2 * n * i + n + j] += mu[t, j] - 1.0
