"""A generalised Pareto tail whose log scale is linear in covariates, fitted plainly or along the lasso's path.

    log σ_i = ν + z_i·β,   0 ≤ ξ < 1                                                                   (18)
    lasso:   minimise −log-likelihood + λ·Σ|β_j|                                                       (20)
    relaxed: β = φ·(the lasso's β) + (1 − φ)·(the unpenalised β on the columns that the lasso kept)    (22)

The numbers are the equations of James, Leung, Leung and Prokhorov. ξ and ν stay the lasso's. Their λ runs from 0.1 to
20, which suits 200 excesses. Here it spans the same ratio, down from the least λ that keeps nothing.

They cross-validate λ and φ, which keeps noise. The default takes φ = 0, with the refit's own ξ and ν, at the λ of least

    extended BIC = −2·log-likelihood + (covariates kept)·log(excesses × candidates)
"""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from estimators.arrays import Bools, Floats
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.solvers.proximal import Expansion, minimise
from estimators.solvers.selection import penalty_grid
from estimators.tail.gpd.pareto import FEWEST_EXCESSES, fit_pareto, information, log_density

HeldOut = Literal["uniformity", "likelihood"]
"""What judges held-out excesses: how far their probability transforms are from uniform, or their likelihood.

Uniformity is the paper's. It tells little about covariates, as a larger shape can pass for a moving scale.
"""
Validation = Literal["ebic", HeldOut]
"""What picks the penalty: the extended BIC, or cross-validation."""

FOLDS = 5
GRID = 100
SHAPES = (1e-4, 0.95)

_PENALTY_RATIO = 0.1 / 20
_RELAXATIONS = np.linspace(0.01, 1.0, GRID)
_LARGEST_COEFFICIENT = 10.0


class ScaleRegression(NamedTuple):
    """A fitted tail: ξ, ν and β, with the λ and φ that gave them."""

    shape: float
    intercept: float
    slopes: Floats
    penalty: float = 0.0
    relaxation: float = 1.0


def fit_unpenalised(excesses: Floats, z: Floats) -> ScaleRegression:
    """Maximum likelihood on every column of `z`, which has a row for each excess."""
    if z.shape[1] and len(excesses) < (needed := FEWEST_EXCESSES + 2 * z.shape[1]):
        raise FitError(f"only {len(excesses)} losses pass the threshold, and {z.shape[1]} covariates need {needed}")
    problem = Problem(excesses, z)
    point = problem.refit(problem.constant, np.ones(z.shape[1], np.bool_)).point
    return problem.result(point, point[2:])


def fit_relaxed_lasso(excesses: Floats, z: Floats, validation: Validation = "ebic") -> ScaleRegression:
    """The relaxed lasso at the (λ, φ) that `validation` likes best. Ties go to the larger λ."""
    whole = Problem(excesses, z)
    if not z.shape[1] or len(excesses) < 2 * FEWEST_EXCESSES:  # too few to choose by
        return whole.result(whole.constant.point, np.zeros(z.shape[1]))
    if validation == "ebic":
        return _least_extended_bic(whole)
    penalties, errors = cross_validate(excesses, z, validation)
    row, column = np.unravel_index(np.argmin(errors), errors.shape)
    penalty, relaxation = float(penalties[row]), float(_RELAXATIONS[column])
    lasso = whole.lasso(whole.constant, penalty)
    refit = whole.refit(lasso, lasso.point[2:] != 0.0)
    slopes = relaxation * lasso.point[2:] + (1.0 - relaxation) * refit.point[2:]
    return whole.result(lasso.point, slopes)._replace(penalty=penalty, relaxation=relaxation)


def tail_errors(tail: ScaleRegression, z: Floats) -> list[float]:
    """Standard errors of ξ, ν and the kept slopes, by Fisher's information. The choice of columns is taken as given.

    Shrunk slopes and collinear columns have no such errors, and the list is then empty.
    """
    columns = np.column_stack([np.ones(len(z)), z[:, tail.slopes != 0.0]])
    of_shape, between, of_scale = information(tail.shape)
    matrix = np.pad(of_scale * columns.T @ columns, (1, 0))
    matrix[0, 0] = of_shape * len(z)
    matrix[0, 1:] = matrix[1:, 0] = between * columns.sum(axis=0)
    if (tail.penalty and tail.relaxation and tail.slopes.any()) or np.linalg.cond(matrix) > 1e10:
        return []
    return np.sqrt(np.linalg.inv(matrix).diagonal()).tolist()


def _least_extended_bic(problem: "Problem") -> ScaleRegression:
    count, candidates = len(problem.excesses), len(problem.centre)
    cost = 0.5 * math.log(count * candidates)  # halved, as a problem's values are
    # No refit beats the one on every column. So the path ends where even that could not pay for the slopes kept.
    floor = problem.refit(problem.constant, np.ones(candidates, np.bool_)).value
    penalties = 1.001 * problem.largest_penalty() * penalty_grid(1.0, GRID, _PENALTY_RATIO)
    least, best, chosen = problem.constant.value, problem.constant.point, penalties[0]
    for penalty, (_, refit) in zip(penalties, problem.path(penalties), strict=True):
        kept = np.count_nonzero(refit.point[2:])
        if (criterion := refit.value + kept * cost) < least:
            least, best, chosen = criterion, refit.point, penalty
        if floor + kept * cost >= least or FEWEST_EXCESSES + 2 * (kept + 1) > count:
            break
    return problem.result(best, best[2:])._replace(penalty=float(chosen), relaxation=0.0)


def cross_validate(excesses: Floats, z: Floats, validation: HeldOut) -> tuple[Floats, Floats]:
    """The penalties, and the mean held-out error at each λ (rows) and φ (columns).

    Folds are runs of time. Covariates move slowly, so a shuffled fold would be judged on near copies of itself.
    """
    folds = np.arange(len(excesses)) * FOLDS // len(excesses)
    problems = [Problem(excesses[folds != k], z[folds != k]) for k in range(FOLDS)]
    largest = max(problem.largest_penalty() for problem in (*problems, Problem(excesses, z)))
    penalties = penalty_grid(1.001 * largest, GRID, _PENALTY_RATIO)
    errors = np.zeros((GRID, GRID))
    for k, problem in enumerate(problems):
        log_excesses, centred = np.log(excesses[folds == k]), z[folds == k] - problem.centre
        for row, (lasso, refit) in enumerate(problem.path(penalties)):
            errors[row] += _held_out_errors(log_excesses, centred, lasso.point, refit.point, validation) / FOLDS
    return penalties, errors


def _held_out_errors(log_excesses: Floats, z: Floats, lasso: Floats, refit: Floats, validation: HeldOut) -> Floats:
    """The error at every φ. A whole fit takes millions of logarithms here, so they are in float32, which vectorises."""
    shape = float(lasso[0])
    # log(y/σ) is linear in φ, so the fits at its two ends give it all.
    unshrunk, shrinkage = log_excesses - lasso[1] - z @ refit[2:], z @ (refit[2:] - lasso[2:])
    relaxations = _RELAXATIONS if shrinkage.any() else _RELAXATIONS[:1]
    logs = np.multiply.outer(relaxations.astype(np.float32), shrinkage.astype(np.float32))
    logs += unshrunk.astype(np.float32)
    hazards = np.minimum(logs, 60.0)  # In place from here on, as fresh arrays would cost as much as the arithmetic.
    np.exp(hazards, out=hazards)
    hazards *= shape
    np.log1p(hazards, out=hazards)
    hazards /= shape
    if validation == "likelihood":
        return ((1.0 + shape) * hazards - logs).mean(axis=1, dtype=np.float64) + log_excesses.mean()
    survivals = np.exp(np.negative(hazards, out=hazards), out=hazards)
    survivals.sort(axis=1)
    survivals -= (np.arange(len(z), dtype=np.float32) + 0.5) / len(z)
    return np.sqrt(np.einsum("ij,ij->i", survivals, survivals) / len(z))


class Problem:
    """Minus the log-likelihood of some excesses, at points (ξ, ν, β).

    The columns are centred on these excesses. Otherwise the lasso's ν would not suit the relaxed β.
    """

    def __init__(self, excesses: Floats, z: Floats) -> None:
        static = fit_pareto(excesses, SHAPES)
        self.excesses, self.centre = np.array(excesses), z.mean(axis=0)
        # Centring would leave rounding errors in a constant column, and those could be fitted.
        self.columns = np.column_stack([np.ones(len(z)), (z - self.centre) * (np.ptp(z, axis=0) > 0.0)])
        # The information about log σ is the same for every excess, so the products of the columns are needed once.
        self.products = np.pad(self.columns.T @ self.columns, (1, 0))
        self.penalised = np.concatenate([[0.0, 0.0], np.ones(z.shape[1])])
        most = np.full(z.shape[1], _LARGEST_COEFFICIENT)
        self.bounds = np.concatenate([[SHAPES[0], -np.inf], -most]), np.concatenate([[SHAPES[1], np.inf], most])
        self.constant = self(np.concatenate([[static.shape, math.log(static.scale)], np.zeros(z.shape[1])]))

    def __call__(self, point: Floats) -> Expansion:
        gradient, scores = np.empty(len(point)), self.columns @ point[1:]
        value, gradient[0] = _score(self.excesses, point[0], scores)
        gradient[1:] = scores @ self.columns
        of_shape, between, of_scale = information(point[0])
        curvature = of_scale * self.products
        curvature[0, 0] = of_shape * len(scores)
        curvature[0, 1] = curvature[1, 0] = between * len(scores)
        return Expansion(point, value, gradient, curvature)

    def largest_penalty(self) -> float:
        """The least λ at which the lasso keeps no covariate."""
        return float(np.abs(self.constant.gradient[2:]).max())

    def lasso(self, start: Expansion, penalty: float) -> Expansion:
        """The minimum of (20) for one λ, searched from `start`."""
        return minimise(self, start, penalty * self.penalised, self.bounds)

    def refit(self, start: Expansion, active: Bools) -> Expansion:
        """The unpenalised fit of the `active` columns. The others are zero in `start`, and stay so."""
        free = np.concatenate([[True, True], active])
        lower, upper = (np.where(free, bound, 0.0) for bound in self.bounds)
        return minimise(self, start, np.zeros(len(free)), (lower, upper))

    def path(self, penalties: Floats) -> Iterator[tuple[Expansion, Expansion]]:
        """The lasso and its refit at each falling penalty. Most share their columns, and so their refit."""
        lasso = refit = self.constant
        for penalty in penalties:
            lasso = self.lasso(lasso, penalty)
            active, before = lasso.point[2:] != 0.0, refit.point[2:] != 0.0
            if (active != before).any():
                refit = self.refit(lasso if (before & ~active).any() else refit, active)
            yield lasso, refit

    def result(self, point: Floats, slopes: Floats) -> ScaleRegression:
        """The tail with these slopes, and with its intercept restated for covariates that are not centred."""
        return ScaleRegression(float(point[0]), float(point[1] - self.centre @ slopes), slopes)


@kernel
def _score(excesses: Floats, shape: float, log_scales: Floats) -> tuple[float, float]:
    """Minus the log-likelihood and its derivative by the shape. Each log σ is replaced by the derivative by it."""
    value = by_shape = 0.0
    for i in range(len(excesses)):
        terms = log_density(excesses[i], shape, log_scales[i])
        value, by_shape, log_scales[i] = value - terms[0], by_shape - terms[1], -terms[2]
    return value, by_shape
