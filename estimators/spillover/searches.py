"""The four ways to choose a vMEM's links: none, all, by t tests and by the adaptive lasso."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from estimators.arrays import Bools, Floats
from estimators.solvers.selection import Criterion, adaptive_weights, parameter_cost, penalty_grid
from estimators.spillover.descent import LOWEST, Descent, own_terms
from estimators.spillover.inference import standard_errors
from estimators.spillover.likelihood import Likelihood

Rule = Literal["forecast", "network", "thesis"]

SMALLEST_PILOT = 0.005
GRID_RATIO = 1e-3
LEAST_HELD_OUT = 50
"""Fewer rows cannot test the best of many penalties."""
STRONG = 0.01
"""A link that takes this share off the variance of its target's errors needs no hold-out to bear it out."""


class Estimate(NamedTuple):
    """What a search for links found: the fit, and the penalties that it was solved under."""

    descent: Descent
    """At the minimum."""
    penalties: Floats
    penalty: float = 0.0
    """The adaptive lasso's λ."""
    pilot_converged: bool | None = None
    """Of the unpenalised fit that the search set out from, if there was one."""


class Scope(NamedTuple):
    """Where links are sought, and the likelihood that judges them."""

    in_b: bool
    lowest: float
    """The least that a link's coefficient may be."""
    independent: bool
    """Whether V is diagonal."""

    def candidates(self, members: int) -> Bools:
        """The coefficients that may be links."""
        links = ~own_terms(members)
        links[:, members:] &= self.in_b
        return links

    def descent(self, y: Floats, start: Floats | None = None) -> Descent:
        """A minimiser within this scope."""
        return Descent(Likelihood(y, self.independent), start, self.lowest)


WIDE = Scope(in_b=True, lowest=LOWEST, independent=False)
"""The thesis's. Where the model is true, a full V tells links apart far better."""
NARROW = Scope(in_b=False, lowest=0.0, independent=True)
"""For forecasts. A full V fits the differences between members at the cost of the level that they share, and a negative
link takes its target's μ towards zero on the source's worst day."""


def no_links(y: Floats) -> Estimate:
    """A univariate MEM for each member: with V diagonal, the likelihood is the sum of theirs."""
    return _solved(NARROW.descent(y), _barring_links(y.shape[1]))


def all_links(y: Floats, scope: Scope = WIDE) -> Estimate:
    """Every link, with no penalty."""
    descent, barring = scope.descent(y), _barring_links(y.shape[1])
    descent.solve(barring)
    return _solved(descent, np.where(scope.candidates(y.shape[1]), 0.0, barring))


def significant_links(y: Floats, significance: float) -> Estimate:
    """From the full model, drop the link with the least t statistic and fit again, until all are significant."""
    descent, penalties, *_ = all_links(y)
    pilot_converged, critical = descent.converged, ndtri(1.0 - 0.5 * significance)
    while (links := ~own_terms(y.shape[1]) & np.isfinite(penalties)).any():
        errors = standard_errors(descent.likelihood, descent.theta, penalties, expected=True)
        t = np.where(links, np.abs(descent.theta) / np.maximum(errors, 1e-300), np.inf)
        if t.min() >= critical:
            break
        penalties.flat[t.argmin()] = np.inf
        descent.solve(penalties)
    return Estimate(descent, penalties, pilot_converged=pilot_converged)


def lasso_links(y: Floats, rule: Rule, count: int, holdout: float, significance: float) -> Estimate:
    """Of `count` penalties, choose by how their fits to the earlier rows forecast the last `holdout` share.

    The thesis takes the best, which is often best by luck. So the other rules want it to beat no links in a one-sided
    test. A short hold-out can miss a single strong link, which a criterion then finds.
    """
    # A member that joined late must still have half of its rows before the split.
    middles = [np.median(np.flatnonzero(seen)) for seen in ~np.isnan(y.T)]
    split, bic = max(len(y) - round(holdout * len(y)), int(max(middles))), parameter_cost("bic", len(y))
    if rule != "forecast":
        path = _Path(y, rule, count, split)
        best = int(path.gains().argmax())
        return path.estimate(best if rule == "thesis" or path.gains(significance)[best] > 0.0 else path.best_at(bic))
    testable = len(y) - split >= LEAST_HELD_OUT
    path = _Path(y, rule, count, split if testable else len(y))
    surest = int(np.where(path.sizes, path.gains(significance), 0.0).argmax()) if testable else 0
    # A weak link that BIC accepts often loses later, by passing on a rise that is its source's alone.
    strong = path.best_at(max(bic, STRONG * np.isfinite(y).sum(axis=0).mean()))
    return path.estimate(max(surest, strong))


def criterion_links(y: Floats, rule: Rule, count: int, criterion: Criterion) -> Estimate:
    """Of `count` penalties, take the best by an information criterion."""
    path = _Path(y, rule, count, len(y))
    return path.estimate(path.best_at(parameter_cost(criterion, len(y))))


class _Path:
    """The adaptive lasso fitted to the first `rows` rows under `count` penalties, of which the first leaves no link."""

    def __init__(self, y: Floats, rule: Rule, count: int, rows: int) -> None:
        self.y, self.rows, self.scope = y, rows, NARROW if rule == "forecast" else WIDE
        links, barring = self.scope.candidates(y.shape[1]), _barring_links(y.shape[1])
        # The thesis's pilot sees the held-out rows, so its weights favour the links that happen to suit them.
        self.pilot = all_links(y[:rows] if rule == "forecast" else y, self.scope).descent
        self.weights = np.where(links, adaptive_weights(self.pilot.theta, SMALLEST_PILOT), barring)
        descent = self.scope.descent(y[:rows])
        gradient = descent.likelihood.evaluate(descent.solve(barring))[1]
        pull = np.abs(gradient) if self.scope.lowest < 0.0 else np.maximum(-gradient, 1e-12)
        self.grid = penalty_grid(float((pull[links] / self.weights[links]).max()), count, GRID_RATIO)
        self.thetas, losses = [], []
        for step, penalty in enumerate(self.grid):
            self.thetas.append(descent.solve(penalty * self.weights) if step else descent.theta)
            losses.append(Likelihood(y, covariance=descent.likelihood.covariance).losses(descent.theta))
        self.losses = np.array(losses)
        """By penalty, for every row."""
        self.sizes = np.array([np.count_nonzero(theta[links]) for theta in self.thetas])

    def gains(self, significance: float = 0.5) -> Floats:
        """What each step gains over no links on the held-out rows: a lower confidence bound, or at 0.5 the sum."""
        gains = self.losses[0, self.rows :] - self.losses[:, self.rows :]
        return gains.sum(axis=1) - ndtri(1.0 - significance) * gains.std(axis=1) * np.sqrt(gains.shape[1])

    def best_at(self, cost: float) -> int:
        """The best step on all the rows, if each link adds `cost` to −2 × log-likelihood."""
        step = int((2.0 * self.losses.sum(axis=1) + cost * self.sizes).argmin())
        return step if self.sizes[step] else 0

    def estimate(self, step: int) -> Estimate:
        """On all the rows."""
        if step == 0 and self.scope.independent:
            found = no_links(self.y)  # `mem`, to the last digit
        else:
            penalties = self.grid[step] * self.weights if step else _barring_links(self.y.shape[1])
            found = _solved(self.scope.descent(self.y, self.thetas[step]), penalties)
        return found._replace(penalty=float(self.grid[step]), pilot_converged=self.pilot.converged)


def _barring_links(members: int) -> Floats:
    return np.where(own_terms(members), 0.0, np.inf)


def _solved(descent: Descent, penalties: Floats) -> Estimate:
    descent.solve(penalties)
    return Estimate(descent, penalties)
