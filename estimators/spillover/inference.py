"""How far to trust a fitted vMEM: sandwich standard errors."""

import numpy as np

from estimators.arrays import Bools, Floats
from estimators.spillover.likelihood import Likelihood


def standard_errors(likelihood: Likelihood, theta: Floats, penalties: Floats, expected: bool = False) -> Floats:
    """The sandwich of Fan and Li, whose bread is −∇²ℓ + T·diag(penalty / |θ|). It is 0 for a coefficient at zero.

    The information stands in for −∇²ℓ if `expected`, which is quicker, or if that is not positive definite.
    """
    kept = theta != 0.0
    flat = kept.ravel()
    shrinkage = np.diag(penalties[kept] / np.abs(theta[kept]))
    bread = None if expected else _hessian(likelihood, theta, kept) + shrinkage
    if bread is None or (np.linalg.eigvalsh(bread) <= 0.0).any():
        bread = likelihood.information(theta)[np.ix_(flat, flat)] + shrinkage
    influence = likelihood.scores(theta)[:, flat] @ np.linalg.inv(bread + 1e-12 * np.eye(len(bread)))
    errors = np.zeros(theta.shape)
    errors[kept] = np.linalg.norm(influence, axis=0) / likelihood.rows
    return errors


def _hessian(likelihood: Likelihood, theta: Floats, kept: Bools) -> Floats:
    """Differences of the exact gradient."""
    nudge, gradient = 1e-7, likelihood.evaluate(theta)[1]
    rows = np.empty((kept.sum(), kept.sum()))
    for row, (i, j) in zip(rows, np.argwhere(kept), strict=True):
        near = theta.copy()
        near[i, j] += nudge
        row[:] = (likelihood.evaluate(near)[1] - gradient)[kept] / nudge
    return 0.5 * (rows + rows.T)
