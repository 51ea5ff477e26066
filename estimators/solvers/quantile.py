"""Exact quantile regression with a weighted ℓ1 penalty:

    minimise  mean ρ_τ(y − a − x·β) + Σ_j penalty_j |β_j|,    where ρ_τ(r) = r (τ − 1{r < 0}).

Each penalty is one more row, with residual −β_j, so the problem is a sum of kinks. Its minimum lies where as many rows
as there are coefficients, the *basis*, have no residual. The simplex method of Barrodale and Roberts frees one of them
and slides along that edge, past as many kinks as pays, until another row takes its place. A coefficient whose own row
is in the basis is exactly zero. A basis stays valid when the penalties change, so each solve starts from the last.

Ties would give edges of no length, on which a simplex can cycle. So the basis is sought for y plus a minute, fixed
jitter, and the coefficients are then read from that basis and the true y. Columns that are collinear to about seven
digits count as collinear: the fit does not chase what is left of them with huge coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.errors import FitError
from estimators.jit import kernel

# All three are in standardised units.
_JITTER = 1e-8
_ROUNDING = 1e-11
_LEAST_SLOPE = 1e-9  # an edge flatter than this, per row, is level: so is one between collinear columns

_PIVOTS_A_ROUND = 100  # then the inverse is computed afresh, before rounding errors build up
_MOST_ROUNDS = 500


class Solution(NamedTuple):
    """The line that minimises a quantile regression, in the units of x and y."""

    intercept: float
    slopes: Floats
    loss: float
    """The mean of ρ_τ, without the penalty."""


def pinball(residual: Floats, level: float) -> float:
    """The mean of ρ_τ."""
    return float(level * residual.mean() - np.minimum(residual, 0.0).mean())


class QuantileSolver:
    """One regression at one level, to be solved for any number of penalties.

    The median line ignores an outlier, and a large penalty removes its slope:

    >>> solver = QuantileSolver(np.arange(5.0)[:, None], np.array([1.0, 3.0, 50.0, 7.0, 9.0]), level=0.5)
    >>> line = solver.solve()
    >>> print(f"{line.intercept:.1f} {line.slopes[0]:.1f}")
    1.0 2.0
    >>> print(solver.solve(penalties=10.0).slopes.any())
    False
    """

    def __init__(self, x: Floats, y: Floats, level: float) -> None:
        if not 0.0 < level < 1.0:
            raise ValueError(f"a quantile's level must lie between 0 and 1, not {level}")
        if x.ndim != 2 or y.shape != (len(x),) or not len(y):
            raise ValueError(f"x needs one row for each value of y, but their shapes are {x.shape} and {y.shape}")
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise ValueError("x and y must be finite: drop or fill the rows that are not")
        n, size = len(y), x.shape[1] + 1
        self._level = float(level)

        self._columns = np.ones((size, n))
        self._columns[1:] = x.T
        predictors = self._columns[1:]
        varies = np.ptp(predictors, axis=1) > 0.0
        self._x_centre = np.where(varies, predictors.mean(axis=1), x[0])
        predictors -= self._x_centre[:, None]
        self._x_scale = np.where(varies, predictors.std(axis=1), 1.0)
        predictors /= self._x_scale[:, None]
        self._gram = self._columns @ self._columns.T

        self._y_centre = float(np.quantile(y, level))
        distance = np.abs(y - self._y_centre)
        self._y_scale = float(np.median(distance[distance > 0.0])) if distance.any() else 1.0
        # Rows 0 to n − 1 are the observations. Row n + j belongs to coefficient j, and the intercept's costs nothing.
        self._target = np.append((y - self._y_centre) / self._y_scale, np.zeros(size))
        self._jittered = self._target.copy()
        self._jittered[:n] += _JITTER * np.random.default_rng(0).uniform(-1.0, 1.0, n)

        self._basis = np.arange(n, n + size)
        self._side = np.ones(n + size)  # the sign of each residual, and 0 in the basis
        self._refresh()

    def solve(self, penalties: Floats | float = 0.0) -> Solution:
        """The minimum for one penalty, or one for each column. An infinite penalty leaves its column out."""
        if not np.all(np.asarray(penalties) >= 0.0):
            raise ValueError(f"penalties must not be negative or NaN, but they are {penalties}")
        n = self._columns.shape[1]
        # No standardised column can pull harder than n, so a larger cost changes nothing.
        costs = np.append(0.0, n * np.minimum(penalties / self._x_scale, 2.0))
        for _ in range(_MOST_ROUNDS):
            vertex = self._basis, self._edges, self._side, self._residual, self._pull
            if _descend(self._columns, self._gram, self._level, costs, *vertex) == 0:
                return self._solution()
            self._refresh()
        raise FitError("the quantile regression did not settle: its predictors are too nearly collinear")

    def largest_penalty(self, weights: Floats) -> float:
        """A λ at which the penalties λ × `weights` zero every slope. Unless y has ties, it is the least such."""
        self.solve(math.inf)
        n = self._columns.shape[1]
        own = self._basis > n
        column = self._basis[own] - n - 1
        pull = np.abs(self._edges[own] @ self._pull) * self._x_scale[column] / n
        return float(np.max(pull / weights[column], initial=0.0)) * (1.0 + 1e-6)

    def _refresh(self) -> None:
        """Work out from the basis all that the pivots only keep up to date."""
        size, n = self._columns.shape
        observed = self._basis < n
        rows = np.zeros((size, size))
        rows[observed] = self._columns[:, self._basis[observed]].T
        rows[~observed, self._basis[~observed] - n] = 1.0
        # Edge k is the change of coefficients that raises the fit of basis row k by one, and of no other.
        self._edges = np.ascontiguousarray(np.linalg.inv(rows).T)
        self._edges[np.ix_(observed, self._basis[~observed] - n)] = 0.0
        beta = self._jittered[self._basis] @ self._edges
        self._residual = self._jittered - np.append(beta @ self._columns, beta)
        # A residual within rounding of zero keeps the side that the pivots gave it.
        np.negative(self._side, out=self._side, where=self._side * self._residual < -_ROUNDING * (1 + abs(beta).sum()))
        self._side[self._basis] = 0.0
        side = self._side[:n]
        self._pull = self._columns @ (0.5 * side + (self._level - 0.5) * np.abs(side))

    def _solution(self) -> Solution:
        beta = self._target[self._basis] @ self._edges
        beta[np.abs(beta) < _ROUNDING] = 0.0
        loss = pinball(self._target[: -len(beta)] - beta @ self._columns, self._level)
        slopes = beta[1:] * self._y_scale / self._x_scale
        intercept = self._y_centre + beta[0] * self._y_scale - slopes @ self._x_centre
        return Solution(float(intercept), slopes, loss * self._y_scale)


@kernel
def _descend(
    columns: Floats,
    gram: Floats,
    level: float,
    costs: Floats,
    basis: Ints,
    edges: Floats,
    side: Floats,
    residual: Floats,
    pull: Floats,
) -> int:
    """Pivot, in place, until no edge leads down or the round is over. Returns the number of pivots.

    `pull` is minus the gradient of the loss of the observations outside the basis.
    """
    size, n = columns.shape
    rate, kinks = np.empty(n + size), np.empty(n + size)
    rows = np.empty(n + size, np.int64)
    for pivots in range(_PIVOTS_A_ROUND):
        # The steepest edge, for the distance that it moves the fitted values.
        leaving, direction, descent, steepest = 0, 0.0, 0.0, 0.0
        for k in range(size):
            force, length = 0.0, 0.0
            for j in range(size):
                force += (pull[j] + side[n + j] * costs[j]) * edges[k, j]
                length += abs(edges[k, j])
            sign = 1.0 if force > 0.0 else -1.0
            gain = abs(force) - (0.5 - sign * (level - 0.5) if basis[k] < n else costs[basis[k] - n])
            if gain > _LEAST_SLOPE * n * length:
                moved = _ROUNDING * n * length * length
                for j in range(size):
                    if edges[k, j] != 0.0:
                        for i in range(size):
                            moved += edges[k, j] * gram[j, i] * edges[k, i]
                if gain * gain > steepest * moved:
                    leaving, direction, descent, steepest = k, sign, gain, gain * gain / moved
        if steepest == 0.0:
            return pivots

        # How fast each row's fit rises along it.
        for i in range(n):
            rate[i] = 0.0
        for j in range(size):
            change = rate[n + j] = direction * edges[leaving, j]
            if change != 0.0:
                for i in range(n):
                    rate[i] += change * columns[j, i]

        passed = _slide(residual, rate, side, costs, descent, kinks, rows)
        entering, freed = rows[passed], basis[leaving]
        step = kinks[passed]
        for i in range(n + size):
            residual[i] -= step * rate[i]
        rows[passed + 1] = freed
        for rank in range(passed + 2):
            i = rows[rank]
            new = -direction if i == freed else 0.0 if i == entering else -side[i]
            if i < n:
                change = 0.5 * (new - side[i]) + (level - 0.5) * (abs(new) - abs(side[i]))
                for j in range(size):
                    pull[j] += change * columns[j, i]
            side[i] = new
        basis[leaving] = entering
        _exchange(columns, edges, leaving, entering, direction * rate[entering])
    return _PIVOTS_A_ROUND


@kernel
def _slide(
    residual: Floats, rate: Floats, side: Floats, costs: Floats, descent: float, kinks: Floats, rows: Ints
) -> int:
    """Find the kink at which the edge stops descending, by quickselect, and return its place in `kinks` and `rows`.

    The rows before that place are those whose residuals change sign on the way.
    """
    n = len(residual) - len(costs)
    count = 0
    for i in range(len(residual)):  # written without a branch, as none could be predicted
        kinks[count], rows[count] = residual[i] / rate[i], i
        count += side[i] * rate[i] > _ROUNDING
    low, high = 0, count - 1
    while low < high:
        # Split at the nearest of three kinks, since the stop is nearly always among the very first.
        middle = (low + high) // 2
        split = middle if kinks[middle] < kinks[high] else high
        split = low if kinks[low] < kinks[split] else split
        bound, row = kinks[split], rows[split]
        kinks[split], rows[split] = kinks[high], rows[high]
        split, rise = low, 0.0
        for at in range(low, high):
            if kinks[at] < bound:
                i = rows[at]
                rise += abs(rate[i]) * (1.0 if i < n else 2.0 * costs[i - n])
                kinks[at], kinks[split] = kinks[split], kinks[at]
                rows[at], rows[split] = rows[split], i
                split += 1
        kinks[high], rows[high] = kinks[split], rows[split]
        kinks[split], rows[split] = bound, row
        if rise >= descent:
            high = split - 1
            continue
        descent -= rise + abs(rate[row]) * (1.0 if row < n else 2.0 * costs[row - n])
        if descent <= 0.0 or split == high:
            return split
        low = split + 1
    return low


@kernel
def _exchange(columns: Floats, edges: Floats, leaving: int, entering: int, pivot: float) -> None:
    """Update the edges for a new row at place `leaving` of the basis. The old edge there raises its fit by `pivot`."""
    size, n = columns.shape
    for j in range(size):
        edges[leaving, j] /= pivot
    for k in range(size):
        if k != leaving:
            overlap = 0.0
            if entering < n:
                for j in range(size):
                    overlap += edges[k, j] * columns[j, entering]
            else:
                overlap = edges[k, entering - n]
            for j in range(size):
                edges[k, j] -= overlap * edges[leaving, j]
