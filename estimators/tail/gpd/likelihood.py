"""The dynamic GPD's likelihood, with its exact gradient and Fisher information.

Coefficients are laid out as (a_0, a_1 … a_m, b_0, b_1 … b_n, ρ), in the letters of `estimators.tail.gpd.dynamic`.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.jit import kernel
from estimators.solvers.proximal import Expansion
from estimators.tail.gpd.pareto import Pareto, fit_pareto, information, log_density

HEAVIEST_SHAPE = 0.5
_MOST_PERSISTENCE = 0.995
_STARTING_SHAPES = (0.05, 0.45)
_RIDGE = 0.1
"""On all but b_0. Without it the shape runs to an end of its range, where its gradient vanishes, and stays there."""


@dataclass(frozen=True, slots=True)
class Likelihood:
    """Called on coefficients, it gives minus the log-likelihood, plus the ridge."""

    excesses: Floats
    rows: Ints
    """The bar of each excess."""
    shape_terms: Floats
    """For each excess, 1 and then the shape's predictors."""
    scale_terms: Floats
    """For every bar, the scale's predictors."""
    static: Pareto
    signed: bool = False
    """Whether ρ may be negative."""

    @classmethod
    def of(cls, excesses: Floats, rows: Ints, z: Floats, *, signed: bool = False) -> Self:
        """The full model. Row t of `z` is what was known before bar t."""
        shape_terms = np.column_stack([np.ones(len(rows)), z[rows]])
        return cls(excesses, rows, shape_terms, z, fit_pareto(excesses, _STARTING_SHAPES), signed)

    def constant(self) -> Floats:
        """The coefficients of the static fit, with a shape that is clear of the flat ends of its link."""
        point = np.zeros(self.size)
        point[0] = math.log(self.static.shape / (HEAVIEST_SHAPE - self.static.shape))
        point[self.level] = math.log(self.static.scale)
        return point

    def with_constant_scale(self) -> Self:
        """The same likelihood with no predictors in the scale."""
        return replace(self, scale_terms=np.empty((len(self.scale_terms), 0)))

    def with_shape_predictors(self, kept: Bools) -> Self:
        """The same likelihood with only these predictors in the shape."""
        return replace(self, shape_terms=np.ascontiguousarray(self.shape_terms[:, np.r_[True, kept]]))

    @property
    def level(self) -> int:
        """Where b_0 is among the coefficients."""
        return self.shape_terms.shape[1]

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.level + self.scale_terms.shape[1] + 2

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest value of each coefficient. Only ρ is bounded."""
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        lower[-1], upper[-1] = -_MOST_PERSISTENCE if self.signed else 0.0, _MOST_PERSISTENCE
        return lower, upper

    def __call__(self, point: Floats) -> Expansion:
        value, gradient, by_scale, terms = self._evaluate(point)
        level, curvature = self.level, np.diag(self._ridge())
        rooted_shape, rooted_scale = self.shape_terms * terms[2, :, None], by_scale * terms[3, :, None]
        curvature[:level, :level] += rooted_shape.T @ rooted_shape
        curvature[level:, level:] += rooted_scale.T @ rooted_scale
        rooted_shape *= terms[4, :, None]
        curvature[:level, level:] = rooted_shape.T @ rooted_scale
        curvature[level:, :level] = curvature[:level, level:].T
        return Expansion(point, value, gradient, curvature)

    def first_order(self, point: Floats) -> tuple[float, Floats]:
        """The value and the gradient, without the cost of the information."""
        return self._evaluate(point)[:2]

    def log_likelihood(self, at: Expansion) -> float:
        """The log-likelihood itself, with the ridge taken back out."""
        return 0.5 * float(self._ridge() @ at.point**2) - at.value

    def log_scales(self, point: Floats) -> Floats:
        """log σ at each excess."""
        return self._scale_jacobian(point)[:, :-1] @ point[self.level : -1]

    def _evaluate(self, point: Floats) -> tuple[float, Floats, Floats, Floats]:
        """The value and the gradient, and then the Jacobian and the terms of `_score` that they came from."""
        level, ridge = self.level, self._ridge()
        by_scale, terms = self._scale_jacobian(point), np.empty((5, len(self.rows)))
        total = _score(self.excesses, self.shape_terms @ point[:level], by_scale[:, :-1] @ point[level:-1], terms)
        gradient = ridge * point - np.concatenate([terms[0] @ self.shape_terms, terms[1] @ by_scale])
        return 0.5 * float(ridge @ point**2) - total, gradient, by_scale, terms

    def _ridge(self) -> Floats:
        ridge = np.full(self.size, _RIDGE)
        ridge[self.level] = 0.0
        return ridge

    def _scale_jacobian(self, point: Floats) -> Floats:
        """The derivatives of log σ by (b_0, b_1 … b_n, ρ), at each excess."""
        z = self.scale_terms
        jacobian = np.zeros((len(self.rows), z.shape[1] + 2))
        jacobian[:, 0] = 1.0
        if z.shape[1]:
            _filter(z, z @ point[self.level + 1 : -1], point[-1], self.rows, np.zeros(z.shape[1]), jacobian)
        return jacobian


@kernel
def shape_of(logit: float) -> float:
    """The link from a_0 + Σ a_j·z_j to the shape k, which it holds between 0 and 0.5."""
    return HEAVIEST_SHAPE / (1.0 + math.exp(-logit))


@kernel
def _filter(z: Floats, pushes: Floats, persistence: float, rows: Ints, memory: Floats, jacobian: Floats) -> None:
    """The derivative of an AR filter's output is the same filter, run over the derivative of its input."""
    height = by_persistence = 0.0
    start = 0
    for i in range(len(rows)):
        for t in range(start, rows[i] + 1):
            by_persistence = persistence * by_persistence + height
            height = persistence * height + pushes[t]
            for j in range(len(memory)):
                memory[j] = persistence * memory[j] + z[t, j]
        start = rows[i] + 1
        for j in range(len(memory)):
            jacobian[i, j + 1] = memory[j]
        jacobian[i, len(memory) + 1] = by_persistence


@kernel
def _score(excesses: Floats, logits: Floats, log_scales: Floats, terms: Floats) -> float:
    """The log-likelihood. `terms` gets the scores of the logit and log σ, their deviations and their correlation."""
    total = 0.0
    for i in range(len(excesses)):
        shape = shape_of(logits[i])
        link = shape * (1.0 - shape / HEAVIEST_SHAPE)
        value, by_shape, by_scale = log_density(excesses[i], shape, log_scales[i])
        kk, ks, ss = information(shape)
        total += value
        terms[0, i], terms[1, i] = link * by_shape, by_scale
        terms[2, i], terms[3, i], terms[4, i] = link * math.sqrt(kk), math.sqrt(ss), ks / math.sqrt(kk * ss)
    return total
