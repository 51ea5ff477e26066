"""Quantile regression with a ridge penalty:

    minimise  mean ρ_τ(y − a − x·β) + Σ_j penalty_j β_j²

Each residual is a part above the line less a part below it, and has a multiplier between τ − 1 and τ. At the minimum,
a part is zero unless its multiplier is at that end. Mehrotra's interior-point method drives those products to zero.
"""

import numpy as np

from estimators.arrays import Floats
from estimators.errors import FitError
from estimators.solvers.quantile import Solution, pinball

_GAP = 1e-9  # for each row, in units of y's mean distance from its quantile
_MOST_STEPS = 200
_NEARLY_ALL = 0.995
_SIGNS = np.array([[1.0], [-1.0]])


def solve_ridge(x: Floats, y: Floats, level: float, penalties: Floats | float) -> Solution:
    """The minimum for one positive penalty, or one for each column.

    >>> x = np.arange(5.0)[:, None]
    >>> [round(float(solve_ridge(x, 2.0 * x[:, 0], 0.5, penalty).slopes[0]), 3) for penalty in (0.01, 1.0)]
    [2.0, 0.3]
    """
    if not (np.all(np.asarray(penalties) > 0.0) and np.isfinite(penalties).all()):
        raise ValueError(f"a ridge's penalties must be positive and finite, but they are {penalties}")
    x_centre, x_scale = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0.0, x.std(axis=0), 1.0)
    y_centre = float(np.quantile(y, level))
    y_scale = float(np.abs(y - y_centre).mean()) or 1.0
    columns = np.vstack([np.ones(len(y)), ((x - x_centre) / x_scale).T])
    curvature = np.append(0.0, 2.0 * len(y) * y_scale * penalties / x_scale**2)
    beta = _follow_path(columns, (y - y_centre) / y_scale, level, curvature)
    slopes = np.where(np.ptp(x, axis=0) > 0.0, beta[1:] * y_scale / x_scale, 0.0)
    intercept = float(y_centre + beta[0] * y_scale - slopes @ x_centre)
    return Solution(intercept, slopes, pinball(y - intercept - x @ slopes, level))


def _follow_path(columns: Floats, y: Floats, level: float, curvature: Floats) -> Floats:
    """`parts` has the residuals' parts above and below, and `room` the multipliers' distances from τ and from τ − 1.

    The start meets every condition of the minimum but the products, and so does each step.
    """
    beta, parts = np.zeros(len(columns)), np.maximum(_SIGNS * y, 0.0) + 0.5
    room = np.repeat([[level], [1.0 - level]], len(y), axis=1)
    for _ in range(_MOST_STEPS):
        products = parts * room
        if (gap := products.mean()) < _GAP:
            return beta
        weights = 1.0 / (parts / room).sum(axis=0)
        hessian = (columns * weights) @ columns.T + np.diag(curvature)
        change = -products
        for predicting in (True, False):
            pull = change[1] / room[1] - change[0] / room[0]
            d_beta = np.linalg.solve(hessian, columns @ (weights * pull))
            d_room = _SIGNS * (weights * (d_beta @ columns - pull))
            d_parts = (change - parts * d_room) / room
            step = 1.0 / max(1.0, -(d_parts / parts).min() / _NEARLY_ALL, -(d_room / room).min() / _NEARLY_ALL)
            if predicting:
                reached = ((parts + step * d_parts) * (room + step * d_room)).mean()
                change += gap * (reached / gap) ** 3 - step * d_parts * d_room
        beta, parts, room = beta + step * d_beta, parts + step * d_parts, room + step * d_room
    raise FitError("the ridge quantile regression did not settle")
