"""The form of the tail: is it the forecast GPD, how heavy is it, and do its events come in clusters?"""

import math

import numpy as np
from scipy.special import kolmogorov

from estimators.arrays import Floats
from estimators.backtests.verdict import Verdict
from estimators.tail.indices import extremal_index, hill_index

__all__ = ["exponential_residuals", "extremal_index", "hill_index", "kolmogorov_smirnov"]


def exponential_residuals(loss: Floats, var: Floats, es: Floats, shape: Floats) -> Floats:
    """−log of the forecast GPD's survival function at each breach: standard exponential where the forecast is right.

    Beyond any VaR in its range, a GPD tail is again a GPD, with the same k and with σ = (ES − VaR)(1 − k). So this
    needs no threshold. Bars with no shape, or no room above VaR, are left out.
    """
    beyond = (loss > var) & (es > var) & (shape < 1)
    k = np.where(np.abs(shape[beyond]) < 1e-9, 1e-9, shape[beyond])
    excess = (loss - var)[beyond] / ((es - var)[beyond] * (1 - k))
    # A negative shape gives the tail an end. A loss past it is held just inside.
    return np.log1p(np.maximum(k * excess, 1e-12 - 1)) / k


def kolmogorov_smirnov(transforms: Floats) -> Verdict | None:
    """The test that probability transforms are uniform, with Stephens' correction for small samples."""
    n = len(transforms)
    if n < 5:
        return None
    gaps = np.sort(transforms) - np.arange(n) / n
    statistic = float(max(gaps.max(), 1 / n - gaps.min()))
    return Verdict(statistic, float(kolmogorov((math.sqrt(n) + 0.12 + 0.11 / math.sqrt(n)) * statistic)))
