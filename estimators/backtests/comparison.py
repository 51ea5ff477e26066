"""Which of two forecasts is better: Diebold and Mariano, "Comparing Predictive Accuracy"."""

import math

import numpy as np

from estimators.arrays import Floats
from estimators.backtests.verdict import Verdict


def diebold_mariano(first: Floats, second: Floats, lags: int | None = None) -> Verdict | None:
    """Test that two series of scores, such as squared errors, have the same mean. Negative favours `first`.

    The p-value is two-sided. The standard error is Newey and West's, over `lags`: by default as many as the
    differences' own autocorrelation calls for. None where the difference has no variance to judge it by.

    >>> sharp, blunt = np.random.default_rng(0).normal(0.0, [[1.0], [1.5]], (2, 500)) ** 2
    >>> verdict = diebold_mariano(sharp, blunt)
    >>> verdict.statistic < 0, verdict.rejects
    (True, True)
    """
    difference = np.asarray(first, np.float64) - np.asarray(second, np.float64)
    if not np.isfinite(difference).all():
        raise ValueError("the scores must be finite: drop the rows where either forecast is missing")
    if len(difference) < 2:
        return None
    if not difference.any():
        return Verdict(0.0, 1.0)
    difference /= np.abs(difference).max()
    if np.ptp(difference) < 1e-12:
        return None
    centred = difference - difference.mean()
    variance = _long_run_variance(centred, _bandwidth(centred) if lags is None else lags)
    statistic = float(difference.mean()) / math.sqrt(variance / len(difference))
    return Verdict(statistic, math.erfc(abs(statistic) / math.sqrt(2)))


def _bandwidth(centred: Floats) -> int:
    """Andrews' AR(1) rule. The floor allows for slow, faint dependence, which the first lag does not show."""
    n = len(centred)
    rho = min(abs(float(centred[1:] @ centred[:-1] / (centred @ centred))), 0.97)
    andrews = 1.1447 * (n * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)
    return int(min(max(andrews, 4 * (n / 100) ** (2 / 9)), n // 4))


def _long_run_variance(centred: Floats, lags: int) -> float:
    """Bartlett's weighted sum of autocovariances. It equals the mean square of moving sums, which takes one pass."""
    width = lags + 1
    total = np.cumsum(np.pad(centred, (width, lags)))
    sums = total[width:] - total[:-width]
    return float(sums @ sums) / (width * len(centred))
