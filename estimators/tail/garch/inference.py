"""What people read of a GARCH fit: how sure its coefficients are, how well it fits, and what it leaves in the tail.

Standard errors are Bollerslev and Wooldridge's, from H⁻¹·S·H⁻¹: H is the Hessian of minus the log-likelihood, and S
sums the outer products of each loss's score. Unlike those from H⁻¹ alone, they hold whatever the errors' distribution.
"""

import math

import numpy as np

from estimators.arrays import Bools, Floats
from estimators.diagnostics import Diagnostics
from estimators.solvers.selection import parameter_cost
from estimators.tail.garch.filter import MOST_DEGREES, GarchEstimate, Likelihood
from estimators.tail.gpd.pareto import exceeds
from estimators.tail.indices import extremal_index, hill_index
from estimators.tail.series import THRESHOLD_LEVEL

_NAMES = ("mu", "phi", "omega", "alpha", "gamma", "beta", "nu")
_OF_THE_MEAN = ("mu", "phi")


def describe(estimate: GarchEstimate, loss: Floats, prefix: str = "") -> Diagnostics:
    """`prefix` marks the statistics of the likelihood, for a model in which the filter is only the first stage."""
    found = estimate.garch.coefficients() | ({"nu": estimate.degrees} if estimate.likelihood.student else {})
    coefficients = {name: value for name, value in found.items() if value}
    count, deviance = len(found) - (not estimate.likelihood.leverage), -2.0 * estimate.log_likelihood
    fitted = len(estimate.likelihood.loss) - 1
    statistics = {
        f"{prefix}log_likelihood": estimate.log_likelihood,
        f"{prefix}aic": deviance + count * parameter_cost("aic", fitted),
        f"{prefix}bic": deviance + count * parameter_cost("bic", fitted),
        **_indices(loss, estimate.garch.residuals(loss)),
    }
    errors = {name: error for name, error in standard_errors(estimate).items() if name in coefficients}
    return Diagnostics(len(loss), coefficients, (), statistics, errors)


def _indices(loss: Floats, residuals: Floats) -> dict[str, float]:
    """Those of Table 1 of James, Leung, Leung and Prokhorov, each on the top tenth."""
    raw, filtered = (extremal_index(exceeds(each, np.quantile(each, THRESHOLD_LEVEL))) for each in (loss, residuals))
    hill = hill_index(residuals, round(1.0 - THRESHOLD_LEVEL, 9))
    found = {"residual_hill_index": hill, "residual_extremal_index": filtered, "loss_extremal_index": raw}
    return {name: index for name, index in found.items() if index is not None}


def standard_errors(estimate: GarchEstimate, *, robust: bool = True) -> dict[str, float]:
    """By name. A coefficient that the sample does not identify has none, as β when shocks do not move the variance."""
    likelihood, size = estimate.likelihood, 7 if estimate.likelihood.student else 6
    units = np.array([estimate.unit, 1.0, estimate.unit**2, 1.0, 1.0, 1.0, 1.0])[:size]
    point, names = np.append(estimate.garch.theta, estimate.degrees)[:size] / units, np.array(_NAMES[:size])
    hessian, products = _information(likelihood, point)
    # At its bound ν says only that the errors look normal.
    fitted = ((names != "gamma") | likelihood.leverage) & ((names != "nu") | (point < 0.999 * MOST_DEGREES))
    # On a bound the likelihood need not curve down in every direction. Those coefficients are then taken as known.
    choices = [fitted, fitted & (point != 0.0)] if point[3:5].any() else []
    for free in (*choices, fitted & np.isin(names, (*_OF_THE_MEAN, "nu")), np.isin(names, _OF_THE_MEAN)):
        if (inverse := _inverse(hessian, free)) is not None:
            variances = np.diag(inverse @ products[np.ix_(free, free)] @ inverse if robust else inverse)
            errors = np.sqrt(np.abs(variances)) * units[free]
            return dict(zip(names[free].tolist(), errors.tolist(), strict=True))
    return {}


def _information(likelihood: Likelihood, point: Floats) -> tuple[Floats, Floats]:
    """H, from differences of the exact gradient, and S."""

    def gradient(at: Floats, *totals: Floats) -> Floats:
        return likelihood.in_coefficients(at[:6], 1.0 / at[6] if likelihood.student else 0.0, *totals)[1]

    totals = np.zeros((7, len(likelihood.loss)))
    here, nudges = gradient(point, totals), 1e-7 * np.maximum(np.abs(point), 0.01)
    rows = (np.array([gradient(near) for near in point + np.diag(nudges)]) - here) / nudges[:, None]
    scores = np.diff(totals[: len(point)])
    scores -= scores.mean(axis=1, keepdims=True)
    return 0.5 * (rows + rows.T), scores @ scores.T


def _inverse(hessian: Floats, free: Bools) -> Floats | None:
    """Of the `free` rows and columns, if they are positive definite."""
    part = hessian[np.ix_(free, free)]
    if not (math.isfinite(part.sum()) and (part.diagonal() > 0.0).all()):
        return None
    sizes = np.sqrt(np.outer(part.diagonal(), part.diagonal()))
    values, vectors = np.linalg.eigh(part / sizes)
    return (vectors / values) @ vectors.T / sizes if values[0] > 1e-7 else None
