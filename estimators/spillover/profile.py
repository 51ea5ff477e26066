"""How volatility varies with the time of day. Left in, the open that all members share would pass for a spillover."""

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.spillover.model import observed
from estimators.spillover.trend import smooth

_PRIOR = 3.0  # the weight, in observations, that draws a thinly seen slot to its neighbours and a member to the rest


def daily_profile(values: Floats, slots: Ints) -> Floats:
    """A factor for each slot and member, about 1 on average.

    A window holds few days. So the members share what is sharp, such as the open, and each has only a smooth
    departure of its own.
    """
    y = observed(values)
    seen, count = ~np.isnan(y), int(slots.max()) + 1
    y = np.nan_to_num(y)
    ratios = y * seen.sum(axis=0) / np.maximum(y.sum(axis=0), 1e-300)

    rows = np.bincount(slots, seen.any(axis=1), count)
    totals = np.bincount(slots, ratios.sum(axis=1) / np.maximum(seen.sum(axis=1), 1), count)
    nearby = (smooth(totals, count / 24) + _PRIOR) / (smooth(rows, count / 24) + _PRIOR)
    shared = (totals + _PRIOR * nearby) / (rows + _PRIOR)

    def own(column: Floats) -> Floats:
        return smooth(np.bincount(slots, column, count), count / 12) + _PRIOR

    departures = [own(ratio / shared[slots]) / own(there) for ratio, there in zip(ratios.T, seen.T, strict=True)]
    return shared[:, None] * np.column_stack(departures)
