"""The slow trend that a basket's members share, after Barigozzi, Brownlees, Gallo and Veredas."""

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats


def common_trend(ratios: Floats, precisions: Floats, bandwidth: float) -> Floats:
    """φ, with a mean of 1: y / μ averaged over members by their precisions, and over time by a Gaussian kernel."""
    totals = smooth(np.nan_to_num(ratios) @ precisions, bandwidth)
    weights = smooth(~np.isnan(ratios) @ precisions, bandwidth)
    trend = np.divide(totals, weights, out=np.ones(len(ratios)), where=weights > 0.0)
    return trend / trend.mean()


def smooth(values: NDArray[np.number], bandwidth: float) -> Floats:
    """At each place, the sum of `values` under a Gaussian kernel of height 1 and that standard deviation."""
    reach = min(int(5.0 * bandwidth), len(values) - 1)
    weights = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / bandwidth))
    return np.convolve(values.astype(np.float64), weights)[reach : reach + len(values)]
