"""What a fitted vMEM leaves unexplained, as in Cattivelli's Tables 3.2 and 3.3 and Figure 3.4.

The errors ε = y / μ come with a column for each member, and NaN where it is missing.
"""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import chdtrc, kolmogorov, log_ndtr, ndtr, ndtri

from estimators.arrays import Floats

LAGS = 22

# Quantiles of √n·D + 1 / (6√n) in simulated normal samples, which are alike for n = 100, 400 and 1,500. The last
# carries on the tail's Gaussian decay.
_LILLIEFORS_POINTS = (0.330, 0.378, 0.465, 0.530, 0.618, 0.724, 0.835, 0.907, 1.054, 1.230, 3.0)
_LILLIEFORS_TAILS = (0.999, 0.99, 0.9, 0.75, 0.5, 0.25, 0.1, 0.05, 0.01, 0.001, 1e-21)


def residual_tests(errors: Floats, covariance: Floats, members: tuple[str, ...]) -> dict[str, float]:
    """For each member, p-values: of no autocorrelation in its errors and their squares, and of log-normality."""
    tests = {}
    for member, column, standard in zip(members, errors.T, standardised(errors, covariance).T, strict=True):
        own, standard = column[~np.isnan(column)], standard[~np.isnan(column)]
        tests[f"ljung_box_p[{member}]"] = ljung_box(own)
        tests[f"ljung_box_squares_p[{member}]"] = ljung_box(own**2)
        tests[f"jarque_bera_p[{member}]"] = jarque_bera(np.log(own))
        tests[f"kolmogorov_smirnov_p[{member}]"] = kolmogorov_smirnov(standard)
        tests[f"lilliefors_p[{member}]"] = lilliefors(standard)
        tests[f"anderson_darling_p[{member}]"] = anderson_darling(standard)
    return tests


def standardised(errors: Floats, covariance: Floats) -> Floats:
    """V^(−1/2) (log ε − m), among the members seen in each row. The root is symmetric, so their order is immaterial."""
    seen = ~np.isnan(errors)
    patterns, which = np.unique(seen, axis=0, return_inverse=True)
    variances, axes = np.linalg.eigh(
        np.where(patterns[:, :, None] & patterns[:, None], covariance, np.eye(len(seen.T)))
    )
    roots = (axes / np.sqrt(variances)[:, None]) @ axes.mT
    centred = np.where(seen, np.log(errors) + 0.5 * covariance.diagonal(), 0.0)
    return np.where(seen, np.einsum("tij,tj->ti", roots[which], centred), np.nan)


def correlogram(errors: Floats) -> Floats:
    """[lag, i, j] is the correlation of member i's error with member j's of `lag` rows before, for 0 to LAGS.

    It is over the rows that have both, and NaN where there are no more than LAGS of those.
    """
    seen = np.isfinite(errors).astype(np.float64)
    scores = np.nan_to_num((errors - np.nanmean(errors, axis=0)) / np.nanstd(errors, axis=0))

    def products(left: Floats, right: Floats) -> Floats:
        return np.array([left[lag:].T @ right[: len(right) - lag] for lag in range(LAGS + 1)])

    scale = np.sqrt(products(scores**2, seen) * products(seen, scores**2))
    known = (products(seen, seen) > LAGS) & (scale > 0.0)
    return np.divide(products(scores, scores), scale, out=np.full(scale.shape, np.nan), where=known)


def ljung_box(values: Floats) -> float:
    """The p-value of no autocorrelation up to LAGS."""
    centred, n = values - values.mean(), len(values)
    weighted = sum((centred[lag:] @ centred[:-lag]) ** 2 / (n - lag) for lag in range(1, LAGS + 1))
    return float(chdtrc(LAGS, n * (n + 2) * weighted / (centred @ centred) ** 2))


def jarque_bera(values: Floats) -> float:
    """The p-value of a normal distribution's skewness and kurtosis."""
    standard = (values - values.mean()) / values.std()
    return float(chdtrc(2, len(values) * (np.mean(standard**3) ** 2 / 6 + (np.mean(standard**4) - 3) ** 2 / 24)))


def kolmogorov_smirnov(values: Floats) -> float:
    """The p-value of the standard normal distribution, with Vrbik's correction for the sample's size."""
    n = len(values)
    statistic = math.sqrt(n) * _distance(values)
    return float(kolmogorov(statistic + 1 / (6 * math.sqrt(n)) + (statistic - 1) / (4 * n)))


def lilliefors(values: Floats) -> float:
    """The p-value of a normal distribution with any mean and variance, from 100 values or more."""
    root = math.sqrt(len(values))
    statistic = root * _distance((values - values.mean()) / values.std(ddof=1)) + 1 / (6 * root)
    return float(ndtr(np.interp(statistic, _LILLIEFORS_POINTS, ndtri(_LILLIEFORS_TAILS))))


def anderson_darling(values: Floats) -> float:
    """The p-value of the standard normal distribution, by Marsaglia and Marsaglia's form of the limit."""
    ordered, n = np.sort(values), len(values)
    statistic = -n - np.arange(1, 2 * n, 2) @ (log_ndtr(ordered) + log_ndtr(-ordered[::-1])) / n
    if statistic < 2.0:
        series = polyval(statistic, (2.00012, 0.247105, -0.0649821, 0.0347962, -0.011672, 0.00168691))
        return 1.0 - float(math.exp(-1.2337141 / statistic) / math.sqrt(statistic) * series)
    series = polyval(statistic, (1.0776, -2.30695, 0.43424, -0.082433, 0.008056, -0.0003146))
    return -math.expm1(-math.exp(series))


def _distance(values: Floats) -> float:
    """The greatest between the sample's distribution function and the standard normal's."""
    above = np.arange(1, len(values) + 1) / len(values) - ndtr(np.sort(values))
    return float(max(above.max(), 1 / len(values) - above.min()))
