"""Ridge quantile regression: the benchmark in Tables D.3-D.11 of Fan, Lee and Shin.

    VaR_t = a + z_{t−1}·β,    (a, β) minimise  mean ρ_level(loss_t − a − z_{t−1}·β) + λ Σ_j β_j²

z is as in `alqr`, standardised. The paper does not say how it chooses λ. Here it is by its (12), with the effective
number of slopes, Σ_i d_i / (d_i + 2λ / f). The d are the eigenvalues of z's correlations, and f is the density of the
unpenalised residuals at their quantile, so f·d is the curvature of mean ρ.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from estimators.solvers.quantile import QuantileSolver
from estimators.solvers.quantile_ridge import solve_ridge
from estimators.stored import stored
from estimators.tail.quantile.alqr import PenalisedQr, Regression

_SHRINKAGES = np.geomspace(1e-5, 1e2, 11)
"""2λ / f. At 1, an uncorrelated slope is halved."""


@stored("tail.ridge_qr")
@dataclass(frozen=True, slots=True)
class RidgeQr(PenalisedQr):
    """A penalty on the square of every standardised slope, which shrinks them all and drops none."""

    def _estimate(self, x: Floats, y: Floats, level: float, candidates: int) -> Regression:
        pilot, varies = QuantileSolver(x, y, level).solve(), np.ptp(x, axis=0) > 0.0
        if not varies.any() or pilot.loss <= 1e-9 * np.ptp(y):
            return Regression(pilot, 0.0)
        eigenvalues = np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(x[:, varies].T))).clip(0.0)
        tail, variances = min(level, 1.0 - level), np.where(varies, x.var(axis=0), 1.0)
        low, high = np.quantile(y - x @ pilot.slopes, [level - tail / 2.0, level + tail / 2.0])
        density = tail / max(high - low, 0.1 * pilot.loss)  # ties would make it infinite
        cost = self._slope_cost(len(y), level, candidates)
        best, least = Regression(pilot, 0.0), math.inf
        for shrinkage in _SHRINKAGES:
            penalty = float(shrinkage * density / 2.0)
            line = solve_ridge(x, y, level, penalty * variances)
            if line.loss >= least:
                break  # a greater penalty only raises the loss
            if (value := line.loss * math.exp(cost * np.sum(eigenvalues / (eigenvalues + shrinkage)))) < least:
                best, least = Regression(line, penalty), value
        return best
