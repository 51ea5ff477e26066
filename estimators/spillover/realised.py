"""A day's volatility from its returns: the realised kernel of Barndorff-Nielsen, Hansen, Lunde and Shephard.

    K = γ_0 + 2 Σ_h k(h / (H + 1)) γ_h,    γ_h = Σ_j r_j r_{j−h},    H = 3.5134 ξ^0.8 n^0.6

k is Parzen's kernel, so K is never negative. ξ² is the variance of the noise in prices over the day's variance. Bars
are too coarse for the authors' estimate of the noise, so it is read from the bounce that it causes, as −γ_1 / n.
"""

import math

import numpy as np

from estimators.arrays import Floats


def realised_kernel(returns: Floats) -> float:
    """√K, in the units of the returns."""
    n, variance = len(returns), float(returns @ returns)
    if variance == 0.0:
        return 0.0
    noise = max(-float(returns[1:] @ returns[:-1]), 0.0) / (n * variance)
    width = max(math.ceil(3.5134 * noise**0.4 * n**0.6), 1)
    lags = np.arange(1, min(width + 1, n))
    x = lags / (width + 1)
    parzen = np.where(x <= 0.5, 1.0 - 6.0 * x**2 + 6.0 * x**3, 2.0 * (1.0 - x) ** 3)
    covariances = np.array([returns[lag:] @ returns[:-lag] for lag in lags])
    return math.sqrt(max(variance + 2.0 * float(parzen @ covariances), 0.0))
