"""The out-of-sample R² of a quantile forecast: eq. (9) of Fan, Lee and Shin."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.arrays import Floats
from estimators.backtests.scores import score_ratio
from estimators.backtests.walk import Walk


def unconditional_quantiles(walk: Walk, loss: Floats, window: int) -> Floats:
    """Beside each of the walk's VaRs, the quantile of the `window` rows of `loss` before its last refit was due.

    Over a horizon it is that of the sums that end within those rows, and NaN where there are none.
    """
    horizon, levels = walk.forecasts.horizon, walk.forecasts.levels
    starts = sorted(walk.fits | walk.declined)
    quantiles = np.full((len(starts), len(levels)), np.nan)
    for k, start in enumerate(starts):
        if len(past := loss[max(0, start - window) : start]) >= horizon:
            quantiles[k] = np.quantile(sliding_window_view(past, horizon).sum(axis=1), levels)
    return quantiles[np.searchsorted(starts, walk.rows, side="right") - 1]


def r_squared(scores: Floats, unconditional: Floats) -> float | None:
    """The share of the unconditional quantile's pinball loss that a forecast saves, on the rows that have both.

    >>> r_squared(np.array([1.0, 2.0, 9.0]), np.array([2.0, 2.0, np.nan]))
    0.25
    """
    known = ~np.isnan(unconditional)
    ratio = score_ratio(scores[known], unconditional[known])
    return None if ratio is None else 1.0 - ratio
