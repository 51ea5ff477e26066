"""Are breaches as rare as promised, and do they come independently?

Equation numbers are those of James, Leung, Leung and Prokhorov, with p for their α in (24) and (28), and with the
ratio in (27) turned the right way up. With nothing to go on, a likelihood ratio is 0 and its p-value is 1.
"""

import math
from typing import Literal, get_args

import numpy as np
from scipy.special import bdtr, bdtrc, chdtrc

from estimators.arrays import Bools, Floats, Ints
from estimators.backtests.verdict import Verdict
from estimators.jit import kernel

Light = Literal["green", "yellow", "red"]


def kupiec(breaches: Bools, level: float) -> Verdict:
    """The two-sided likelihood ratio test (24) that the breach rate is p.

    In 1,000 bars at 99%, 10 breaches are as promised, and 25 are not:

    >>> [kupiec(np.arange(1000) < count, 0.99).rejects for count in (10, 25)]
    [False, True]
    """
    return Verdict(*rate_test(len(breaches), int(np.count_nonzero(breaches)), level))


def independence(breaches: Bools, level: float) -> Verdict:
    """Christoffersen's test (27) that a breach is no more or less likely after a breach. `level` plays no part."""
    return Verdict(*_independence_test(*_counts(breaches)))


def conditional_coverage(breaches: Bools, level: float) -> Verdict:
    """Christoffersen's joint test (29) of the rate and of independence."""
    return Verdict(*joint_test(*_counts(breaches), level))


def too_many_breaches(breaches: Bools, level: float) -> Verdict:
    """The one-sided Monte Carlo test (25) of Ziggel and others, that the breach rate is no more than p.

    They simulate a binomial count and break ties at random. This is the mean of their p-value, which needs no draws.
    """
    n, hits = len(breaches), int(np.count_nonzero(breaches))
    if n == 0:
        return Verdict(0.0, 1.0)
    at_least, more = bdtrc(hits - 1, n, 1 - level), bdtrc(hits, n, 1 - level)
    return Verdict(float(hits), float(at_least + more) / 2)


def traffic_light(breaches: Bools, level: float) -> Light:
    """The Basel zone, for any length and level. Over 250 days at 99%, yellow starts at 5 breaches and red at 10."""
    light: Light = get_args(Light)[int(zones(len(breaches), int(np.count_nonzero(breaches)), level))]
    return light


def zones(bars: int | Ints, hits: int | Ints, level: float) -> Ints:
    """The traffic lights of records with these counts: 0 is green, 1 yellow and 2 red."""
    # The rule as written would turn a short record yellow for having no breach at all.
    return np.searchsorted((0.95, 0.9999), bdtr(hits, bars, 1 - level) * (hits > 0), side="right")


def dynamic_quantile(breaches: Bools, loss: Floats, level: float, lags: int = 4) -> Verdict | None:
    """Engle and Manganelli's test (28) that a constant, recent breaches and recent losses do not predict a breach."""
    n, p = len(breaches) - lags, 1 - level
    if n <= 2 * lags + 1:
        return None
    hit, scaled = breaches - p, loss / (loss.std() or 1.0)
    design = np.stack([np.ones(n), *(column[lag : lag + n] for column in (hit, scaled) for lag in range(lags))])
    # With no breaches, or flat losses, some regressors repeat the constant: keep the directions that remain.
    strength, directions = np.linalg.eigh(design @ design.T)
    kept = strength > 1e-11 * strength[-1]
    explained = (directions.T @ (design @ hit[lags:]))[kept] ** 2 / strength[kept]
    statistic = float(explained.sum()) / (p * level)
    return Verdict(statistic, float(chdtrc(kept.sum(), statistic)))


def _counts(breaches: Bools) -> tuple[int, int, int, bool, bool]:
    """What `joint_test` needs of a record."""
    hits, repeats = int(np.count_nonzero(breaches)), int(np.count_nonzero(breaches[1:] & breaches[:-1]))
    return len(breaches), hits, repeats, bool(hits and breaches[0]), bool(hits and breaches[-1])


@kernel
def rate_test(bars: int, hits: int, level: float) -> tuple[float, float]:
    """The statistic and p-value of `kupiec`, from counts."""
    return _one_degree(
        _best_log_likelihood(hits, bars) - (hits * math.log(1 - level) + (bars - hits) * math.log(level))
    )


@kernel
def joint_test(bars: int, hits: int, repeats: int, first: bool, last: bool, level: float) -> tuple[float, float]:
    """The same for `conditional_coverage`. `repeats` follow another breach, and the first and last bars may be some."""
    statistic = rate_test(bars, hits, level)[0] + _independence_test(bars, hits, repeats, first, last)[0]
    return statistic, math.exp(-statistic / 2)


@kernel
def _independence_test(bars: int, hits: int, repeats: int, first: bool, last: bool) -> tuple[float, float]:
    steps, leaving, arriving = bars - 1, hits - last, hits - first
    markov = _best_log_likelihood(repeats, leaving) + _best_log_likelihood(arriving - repeats, steps - leaving)
    return _one_degree(markov - _best_log_likelihood(arriving, steps))


@kernel
def _best_log_likelihood(hits: int, n: int) -> float:
    """Of `hits` in `n` Bernoulli trials, at the observed rate."""
    return hits * math.log(hits / n) + (n - hits) * math.log(1 - hits / n) if 0 < hits < n else 0.0


@kernel
def _one_degree(gain: float) -> tuple[float, float]:
    """A gain in log-likelihood from one more parameter, against χ²(1)."""
    gain = max(0.0, gain)
    return 2 * gain, math.erfc(math.sqrt(gain))
