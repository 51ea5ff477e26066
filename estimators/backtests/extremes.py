"""The form of the tail: is it the forecast GPD, how heavy is it, and do its events come in clusters?"""

import math

import numpy as np
from scipy.special import kolmogorov

from estimators.arrays import Bools, Floats
from estimators.backtests.verdict import Verdict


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


def hill_index(loss: Floats, share: float = 0.05) -> float | None:
    """Hill's estimate of the shape k from the largest `share` of losses. Moments from order 1/k up are infinite."""
    count = int(share * len(loss))
    if count < 5:
        return None
    top = np.partition(loss, -count - 1)[-count - 1 :]
    return float(np.log(top[1:] / top[0]).mean()) if top[0] > 0 else None


def extremal_index(breaches: Bools) -> float | None:
    """Ferro and Segers' intervals estimate: 1 where breaches come singly, and 1/m where they come m at a time."""
    gaps = np.diff(np.flatnonzero(breaches)).astype(np.float64)
    if len(gaps) < 2:
        return None
    if gaps.max() <= 2:
        return min(1.0, float(2 * gaps.mean() ** 2 / np.mean(gaps**2)))
    return min(1.0, float(2 * np.mean(gaps - 1) ** 2 / np.mean((gaps - 1) * (gaps - 2))))
