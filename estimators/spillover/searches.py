"""The four ways to choose a vMEM's links: none, all, by t tests and by the adaptive lasso."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from estimators.arrays import Floats
from estimators.solvers.selection import adaptive_weights, penalty_grid
from estimators.spillover.descent import Descent, own_terms
from estimators.spillover.inference import standard_errors
from estimators.spillover.likelihood import Likelihood

SMALLEST_PILOT = 0.005
GRID_RATIO = 1e-3


class Estimate(NamedTuple):
    descent: Descent
    """At the minimum."""
    penalties: Floats
    penalty: float = 0.0
    """The adaptive lasso's λ."""


def no_links(y: Floats) -> Estimate:
    """A univariate MEM for each member: with V diagonal, the likelihood is the sum of theirs."""
    return _solved(Descent(Likelihood(y, independent=True)), _barring_links(y.shape[1]))


def all_links(y: Floats) -> Estimate:
    descent = Descent(Likelihood(y))
    descent.solve(_barring_links(y.shape[1]))
    return _solved(descent, np.zeros(descent.theta.shape))


def significant_links(y: Floats, significance: float) -> Estimate:
    """From the full model, drop the link with the least t statistic and fit again, until all are significant."""
    descent, penalties, _ = all_links(y)
    critical = ndtri(1.0 - 0.5 * significance)
    while (links := ~own_terms(y.shape[1]) & np.isfinite(penalties)).any():
        errors = standard_errors(descent.likelihood, descent.theta, penalties, expected=True)
        t = np.where(links, np.abs(descent.theta) / np.maximum(errors, 1e-300), np.inf)
        if t.min() >= critical:
            break
        penalties.flat[t.argmin()] = np.inf
        descent.solve(penalties)
    return Estimate(descent, penalties)


def lasso_links(y: Floats, count: int, holdout: float, significance: float) -> Estimate:
    """Of `count` penalties, take the one whose fit to the earlier rows best forecasts the last `holdout` share.

    The best of many is often best by luck. So it must also beat the model without links, in a one-sided test.
    """
    own, barred = own_terms(y.shape[1]), _barring_links(y.shape[1])
    weights = np.where(own, 0.0, adaptive_weights(all_links(y).descent.theta, SMALLEST_PILOT))
    # A member that joined late must still have half of its rows before the split.
    middles = [np.median(np.flatnonzero(seen)) for seen in ~np.isnan(y.T)]
    split = max(len(y) - round(holdout * len(y)), int(max(middles)))
    path = Descent(Likelihood(y[:split]))
    pull = np.abs(path.likelihood.evaluate(path.solve(barred))[1])
    grid = penalty_grid(float((pull[~own] / weights[~own]).max()), count, GRID_RATIO)

    thetas, losses = [], []
    for penalty in grid:
        thetas.append(path.theta if penalty == grid[0] else path.solve(penalty * weights))
        losses.append(Likelihood(y, covariance=path.likelihood.covariance).losses(path.theta)[split:])
    best = int(np.sum(losses, axis=1).argmin())
    gains = losses[0] - losses[best]
    if gains.sum() <= ndtri(1.0 - significance) * gains.std() * np.sqrt(len(gains)):
        return _solved(Descent(Likelihood(y), thetas[0]), barred)._replace(penalty=float(grid[0]))
    return _solved(Descent(Likelihood(y), thetas[best]), grid[best] * weights)._replace(penalty=float(grid[best]))


def _barring_links(members: int) -> Floats:
    return np.where(own_terms(members), 0.0, np.inf)


def _solved(descent: Descent, penalties: Floats) -> Estimate:
    descent.solve(penalties)
    return Estimate(descent, penalties)
