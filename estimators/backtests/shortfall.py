"""Are the losses beyond VaR as large as ES promised?

Equation numbers are those of James, Leung, Leung and Prokhorov. The bootstraps are seeded, so results repeat.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from estimators.arrays import Bools, Floats
from estimators.backtests.verdict import Verdict

DRAWS = 999
FEWEST_RESIDUALS = 5
MOST_BLOCKS = 200


def mcneil_frey(loss: Floats, var: Floats, es: Floats) -> Verdict | None:
    """The one-sided test that (loss − ES) / VaR has mean zero over the breaches, by a circular block bootstrap.

    The mean is studentised, because the residuals are few and skewed. Bars whose VaR is not positive are left out.
    """
    beyond = (loss > var) & (var > 0)
    residuals = (loss[beyond] - es[beyond]) / var[beyond]
    n = len(residuals)
    if n < FEWEST_RESIDUALS or np.ptp(residuals) < 1e-12:
        return None
    # A block that is longer than it need be is still valid, and bounds the work.
    length = max(block_length(residuals), n // MOST_BLOCKS)
    count = n // length
    centred = residuals - residuals.mean()
    means = np.convolve(np.concatenate([centred, centred[: length - 1]]), np.full(length, 1 / length), "valid")
    if means.std() < 1e-12:
        return None
    statistic = float(residuals.mean() / means.std()) * math.sqrt(n / length)
    drawn = means[np.random.default_rng(0).integers(n, size=(count, DRAWS))]
    return Verdict(statistic, _share(drawn.mean(axis=0) * math.sqrt(count) >= statistic * drawn.std(axis=0)))


def block_length(values: Floats) -> int:
    """The circular bootstrap's block length, by Politis and White's rule with Patton's correction."""
    n, run = len(values), 5
    centred = values - values.mean()
    longest = min(math.ceil(math.sqrt(n)) + run, n - 1)
    covariance = np.array([centred[lag:] @ centred[: n - lag] for lag in range(longest + 1)])
    faint = (np.abs(covariance[1:]) < 2 * math.sqrt(math.log10(n) / n) * covariance[0]).tolist()
    memory = next((lag for lag in range(longest) if all(faint[lag : lag + run])), longest)
    lags = np.arange(1, min(2 * max(memory, 1), longest) + 1)
    weighted = 2 * np.minimum(1, 2 * (1 - lags / lags[-1])) * covariance[lags]
    spectrum = max(abs(covariance[0] + weighted.sum()), 1e-12 * covariance[0])
    best = (1.5 * n * (lags @ weighted / spectrum) ** 2) ** (1 / 3)
    return max(1, round(min(best, 3 * math.sqrt(n), n // FEWEST_RESIDUALS)))


def acerbi_szekely(loss: Floats, var: Floats, es: Floats, level: float) -> Verdict | None:
    """The one-sided test (30) that the mean of loss × breach / (p × ES) is one, over the bars with a positive ES.

    The paper compares it with t(3), which never rejects. Here its null is simulated: a binomial number of breaches,
    with loss / ES drawn from a gamma distribution of mean one and the observed spread.
    """
    usable = es > 0
    n, p = int(np.count_nonzero(usable)), 1 - level
    if n == 0:
        return None
    beyond = usable & (loss > var)
    severity = loss[beyond] / es[beyond]
    total = float(severity.sum())
    if total <= 0:
        return Verdict(total / (n * p) - 1, 1.0)
    # A few breaches show too little spread, so take at least that of exponential excesses over VaR.
    spread = max(severity.std() / severity.mean(), np.mean(1 - var[beyond] / es[beyond]), 1e-3)
    rng = np.random.default_rng(0)
    totals = rng.gamma(rng.binomial(n, p, DRAWS) / spread**2, spread**2)
    return Verdict(total / (n * p) - 1, _share(totals >= total))


def kratz_levels(level: float, count: int = 4) -> tuple[float, ...]:
    """The evenly spaced levels (31) whose VaRs stand for the ES at `level`."""
    return tuple(round(level + step * (1 - level) / count, 12) for step in range(count))


def kratz(loss: Floats, var: Floats, levels: Sequence[float]) -> Verdict | None:
    """The multinomial test (32) that losses fall between the VaRs as often as promised. `var` has a column a level.

    This is Nass's form, as in Kratz, Lok and McNeil: c = 2E / var, with sums over all K + 1 cells.
    """
    n, k = len(loss), len(levels)
    if n < 2:
        return None
    chances = np.diff([0.0, *levels, 1.0])
    counts = np.bincount((loss[:, None] > var).sum(axis=1), minlength=k + 1)
    variance = 2 * k + (np.sum(1 / chances) - (k * k + 4 * k + 1)) / n
    c = 2 * k / variance
    statistic = float(c * np.sum((counts - n * chances) ** 2 / (n * chances)))
    return Verdict(statistic, float(chdtrc(c * k, statistic)))


def _share(as_extreme: Bools) -> float:
    """A Monte Carlo p-value. The sample counts as one of the draws, so it is never zero."""
    return (1 + int(np.count_nonzero(as_extreme))) / (1 + len(as_extreme))
