"""How far to trust a fitted vMEM: sandwich standard errors, and tests of its residuals."""

import numpy as np
from scipy.special import chdtrc

from estimators.arrays import Bools, Floats
from estimators.spillover.likelihood import Likelihood
from estimators.spillover.recursion import expectations

LAGS = 22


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


def residual_tests(likelihood: Likelihood, theta: Floats, members: tuple[str, ...]) -> dict[str, float]:
    """For each member, p-values: of no autocorrelation in its errors and their squares, and of log-normality."""
    errors = likelihood.y / expectations(theta, likelihood.y)[:-1]
    tests = {}
    for member, column, seen in zip(members, errors.T, likelihood.seen.T, strict=True):
        tests[f"ljung_box_p[{member}]"] = _ljung_box(column[seen])
        tests[f"ljung_box_squares_p[{member}]"] = _ljung_box(column[seen] ** 2)
        tests[f"jarque_bera_p[{member}]"] = _jarque_bera(np.log(column[seen]))
    return tests


def _hessian(likelihood: Likelihood, theta: Floats, kept: Bools) -> Floats:
    """Differences of the exact gradient."""
    nudge, gradient = 1e-7, likelihood.evaluate(theta)[1]
    rows = np.empty((kept.sum(), kept.sum()))
    for row, (i, j) in zip(rows, np.argwhere(kept), strict=True):
        near = theta.copy()
        near[i, j] += nudge
        row[:] = (likelihood.evaluate(near)[1] - gradient)[kept] / nudge
    return 0.5 * (rows + rows.T)


def _ljung_box(values: Floats) -> float:
    centred, n = values - values.mean(), len(values)
    weighted = sum((centred[lag:] @ centred[:-lag]) ** 2 / (n - lag) for lag in range(1, LAGS + 1))
    return float(chdtrc(LAGS, n * (n + 2) * weighted / (centred @ centred) ** 2))


def _jarque_bera(values: Floats) -> float:
    standard = (values - values.mean()) / values.std()
    return float(chdtrc(2, len(values) * (np.mean(standard**3) ** 2 / 6 + (np.mean(standard**4) - 3) ** 2 / 24)))
