"""The four ways to choose a vMEM's links: none, all, by t tests and by the adaptive lasso."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from estimators.arrays import Floats
from estimators.solvers.selection import Criterion, adaptive_weights, parameter_cost, penalty_grid
from estimators.spillover.descent import Descent, own_terms
from estimators.spillover.inference import standard_errors
from estimators.spillover.likelihood import Likelihood

SMALLEST_PILOT = 0.005
GRID_RATIO = 1e-3


class Estimate(NamedTuple):
    """What a search for links found: the fit, and the penalties that it was solved under."""

    descent: Descent
    """At the minimum."""
    penalties: Floats
    penalty: float = 0.0
    """The adaptive lasso's λ."""


def no_links(y: Floats) -> Estimate:
    """A univariate MEM for each member: with V diagonal, the likelihood is the sum of theirs."""
    return _solved(Descent(Likelihood(y, independent=True)), _barring_links(y.shape[1]))


def all_links(y: Floats) -> Estimate:
    """Every link, with no penalty."""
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

    The best of many is often best by luck. So it must also beat the model without links, in a one-sided test. Failing
    that, BIC chooses: it seldom keeps a link, but does find the single strong one that a short hold-out can miss.
    """
    # A member that joined late must still have half of its rows before the split.
    middles = [np.median(np.flatnonzero(seen)) for seen in ~np.isnan(y.T)]
    split = max(len(y) - round(holdout * len(y)), int(max(middles)))
    path = _Path(y, count, split)
    best = int(path.losses[:, split:].sum(axis=1).argmin())
    gains = path.losses[0, split:] - path.losses[best, split:]
    significant = gains.sum() > ndtri(1.0 - significance) * gains.std() * np.sqrt(len(gains))
    return path.estimate(best if significant else path.best_by("bic"))


def criterion_links(y: Floats, count: int, criterion: Criterion) -> Estimate:
    """Of `count` penalties, take the best by an information criterion, provided that BIC prefers links to none."""
    path = _Path(y, count, len(y))
    return path.estimate(path.best_by(criterion) if path.best_by("bic") else 0)


class _Path:
    """The adaptive lasso fitted to the first `rows` rows under `count` penalties, of which the first leaves no link."""

    def __init__(self, y: Floats, count: int, rows: int) -> None:
        self.y, self.links = y, ~own_terms(y.shape[1])
        self.weights = np.where(self.links, adaptive_weights(all_links(y).descent.theta, SMALLEST_PILOT), 0.0)
        descent = Descent(Likelihood(y[:rows]))
        pull = np.abs(descent.likelihood.evaluate(descent.solve(_barring_links(y.shape[1])))[1])
        self.grid = penalty_grid(float((pull[self.links] / self.weights[self.links]).max()), count, GRID_RATIO)
        self.thetas, losses = [], []
        for step, penalty in enumerate(self.grid):
            self.thetas.append(descent.solve(penalty * self.weights) if step else descent.theta)
            losses.append(Likelihood(y, covariance=descent.likelihood.covariance).losses(descent.theta))
        self.losses = np.array(losses)
        """By penalty, for every row."""

    def best_by(self, criterion: Criterion) -> int:
        sizes = np.array([np.count_nonzero(theta[self.links]) for theta in self.thetas])
        step = int((2.0 * self.losses.sum(axis=1) + parameter_cost(criterion, len(self.y)) * sizes).argmin())
        return step if sizes[step] else 0

    def estimate(self, step: int) -> Estimate:
        """On all the rows."""
        penalties = self.grid[step] * self.weights if step else _barring_links(self.y.shape[1])
        descent = Descent(Likelihood(self.y), self.thetas[step])
        return _solved(descent, penalties)._replace(penalty=float(self.grid[step]))


def _barring_links(members: int) -> Floats:
    return np.where(own_terms(members), 0.0, np.inf)


def _solved(descent: Descent, penalties: Floats) -> Estimate:
    descent.solve(penalties)
    return Estimate(descent, penalties)
