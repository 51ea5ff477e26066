"""The three estimators of the dynamic GPD. Equation numbers are those of Hambuckers, Sun and Trapin.

Every path of penalties is walked upward from the dense fit. Walked downward, it starts with a constant scale, so the
shape runs to 0.5 to explain the spread of the excesses, and no predictor can bring it back.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.diagnostics import Diagnostics
from estimators.solvers.proximal import Expansion, minimise
from estimators.solvers.selection import adaptive_weights, penalty_grid
from estimators.tail.gpd.likelihood import Likelihood

_LEAST_PENALTY = 1e-6
_MOST_DOUBLINGS = 20
_TOLERANCE = 1e-3
"""In log-likelihood. A criterion charges at least 1 for a coefficient."""


class Estimate(NamedTuple):
    """The coefficients that an estimator found, with the penalties that it chose."""

    point: Floats
    """In the layout of the full likelihood."""
    log_likelihood: float
    shape_penalty: float = 0.0
    scale_penalty: float = 0.0
    standard_errors: Floats | None = None

    def diagnostics(self, names: tuple[str, ...], used: Ints, bars: int, excesses: int) -> Diagnostics:
        """`names` are the predictors', and `used` indexes those that have a slope."""
        labels = [label for part in ("shape", "scale") for label in (part, *(f"{part}:{name}" for name in names))]
        labels.append("persistence")
        errors = self.standard_errors
        return Diagnostics(
            observations=bars,
            coefficients={label: value for label, value in zip(labels, self.point.tolist(), strict=True) if value},
            selected=tuple(names[j] for j in used),
            statistics={
                "log_likelihood": self.log_likelihood,
                "exceedances": float(excesses),
                "shape_penalty": float(self.shape_penalty),
                "scale_penalty": float(self.scale_penalty),
            },
            standard_errors={} if errors is None else dict(zip(labels, errors.tolist(), strict=True)),
        )


class Search(NamedTuple):
    """How the penalties are chosen."""

    cost: float
    """What the criterion charges for a coefficient."""
    shape_penalties: int
    scale_penalties: int


def mle(likelihood: Likelihood) -> Estimate:
    """Equation (10), with standard errors from the Fisher information."""
    best = _unpenalised(likelihood, _TOLERANCE / 1000)
    errors = np.sqrt(np.diag(np.linalg.inv(likelihood(best.point).curvature)))
    return Estimate(best.point, likelihood.log_likelihood(best), standard_errors=errors)


def one_step(likelihood: Likelihood, search: Search) -> Estimate:
    """Equation (17), over every pair of penalties."""
    dense = _unpenalised(likelihood)
    lasso = _Lasso(likelihood, adaptive_weights(dense.point), search)
    scale_grid = lasso.scale_grid()

    def candidates() -> Iterator[Estimate]:
        start = dense
        for shape_penalty in lasso.shape_grid():
            start = lasso.solve(start, shape_penalty, scale_grid[0])
            yield from lasso.walk_scale(start, shape_penalty, scale_grid)

    return min(candidates(), key=lasso.criterion)


def two_step(likelihood: Likelihood, search: Search) -> Estimate:
    """Equations (23)-(26): choose the shape's predictors under a constant scale, and then the scale's."""
    level = likelihood.level
    dense = _unpenalised(likelihood)
    weights = adaptive_weights(dense.point)

    partial = likelihood.with_constant_scale()
    pilot = _unpenalised(partial)
    weights[:level] *= adaptive_weights(pilot.point[:level])
    lasso = _Lasso(partial, np.r_[weights[:level], 0.0, 0.0], search)
    first = min(lasso.walk(pilot, [(penalty, 0.0) for penalty in lasso.shape_grid()]), key=lasso.criterion)

    chosen = first.point[1:level] != 0.0
    kept = np.r_[True, chosen, np.ones(likelihood.size - level, np.bool_)]
    reduced = likelihood.with_shape_predictors(chosen)
    lasso = _Lasso(reduced, weights[kept], search)
    path = lasso.walk_scale(reduced(dense.point[kept]), first.shape_penalty, lasso.scale_grid())
    second = min(path, key=lasso.criterion)

    point = np.zeros(likelihood.size)
    point[kept] = second.point
    return second._replace(point=point)


def _unpenalised(likelihood: Likelihood, tolerance: float = _TOLERANCE) -> Expansion:
    return _minimise(likelihood, likelihood(likelihood.constant()), np.zeros(likelihood.size), tolerance)


def _minimise(likelihood: Likelihood, start: Expansion, penalties: Floats, tolerance: float = _TOLERANCE) -> Expansion:
    bounds, first_order = likelihood.bounds, likelihood.first_order
    return minimise(likelihood, start, penalties, bounds, first_order=first_order, tolerance=tolerance)


@dataclass(frozen=True, slots=True)
class _Lasso:
    """A likelihood under adaptive penalties, one on the shape's slopes and one on the scale's slopes and ρ."""

    likelihood: Likelihood
    weights: Floats
    search: Search

    def shape_grid(self) -> Floats:
        return self._grid(self._shape, self.search.shape_penalties)

    def scale_grid(self) -> Floats:
        return self._grid(self._scale, self.search.scale_penalties)

    def solve(self, start: Expansion, shape_penalty: float, scale_penalty: float) -> Expansion:
        penalties = np.zeros(len(self.weights))
        penalties[self._shape], penalties[self._scale] = shape_penalty, scale_penalty
        return _minimise(self.likelihood, start, penalties * self.weights)

    def walk(self, start: Expansion, penalties: Iterable[tuple[float, float]]) -> Iterator[Estimate]:
        here = start
        for shape_penalty, scale_penalty in penalties:
            here = self.solve(here, shape_penalty, scale_penalty)
            yield Estimate(here.point, self.likelihood.log_likelihood(here), shape_penalty, scale_penalty)

    def walk_scale(self, start: Expansion, shape_penalty: float, grid: Floats) -> Iterator[Estimate]:
        """Up the grid, and on until the scale has no slope left.

        The grid ends where no slope could leave zero at ρ = 0. A ρ near 1 magnifies them all, noise included, and the
        criterion would then never be offered a sparse fit.
        """
        beyond = grid[-1] * 2.0 ** np.arange(1, _MOST_DOUBLINGS + 1)
        for estimate in self.walk(start, ((shape_penalty, float(penalty)) for penalty in chain(grid, beyond))):
            yield estimate
            if estimate.scale_penalty >= grid[-1] and not estimate.point[self._scale].any():
                return

    def criterion(self, estimate: Estimate) -> float:
        slopes = np.count_nonzero(estimate.point[self._shape]) + np.count_nonzero(estimate.point[self._scale])
        return -2.0 * estimate.log_likelihood + self.search.cost * float(slopes)

    @property
    def _shape(self) -> slice:
        return slice(1, self.likelihood.level)

    @property
    def _scale(self) -> slice:
        return slice(self.likelihood.level + 1, None)

    def _grid(self, slopes: slice, count: int) -> Floats:
        """Ascending, to just past the penalty at which none of these slopes can leave zero."""
        _, gradient = self.likelihood.first_order(self.likelihood.constant())
        pulls = np.abs(gradient[slopes]) / self.weights[slopes]
        largest = max(1.05 * pulls.max(initial=0.0), _LEAST_PENALTY)
        return penalty_grid(largest, count, _LEAST_PENALTY / largest)[::-1]
