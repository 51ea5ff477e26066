"""Efron's double Poisson distribution, normalised by summing it.

    log P(k) = γ·(k·log λ − λ) + (1 − γ)·(k·log k − k) − log k! − A(λ, γ),    0·log 0 = 0

It is over-dispersed for γ < 1. The usual closed form for A goes negative at small λ, and the mean is then far from λ.
Both are smooth in log λ, so they are summed on a grid and interpolated.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from estimators.arrays import Floats


class Sums(NamedTuple):
    """A value for each λ."""

    normaliser: Floats
    """A."""
    by_gamma: Floats
    """Its derivative in γ."""
    mean: Floats
    variance: Floats


def shape(counts: Floats) -> Floats:
    """k·log k − k."""
    return xlogy(counts, counts) - counts


def probabilities(log_rates: Floats, gamma: float) -> tuple[Floats, Floats]:
    """P(0), P(1)... in a row for each log λ, as far as they matter, and A for each."""
    rates = np.exp(log_rates)
    counts = np.arange(rates.max() + 10 * np.sqrt(rates.max() / gamma) + 20 / gamma + 2)
    logs = gamma * (np.outer(log_rates, counts) - rates[:, None]) + ((1 - gamma) * shape(counts) - gammaln(counts + 1))
    peak = logs.max(axis=1)
    terms = np.exp(np.maximum(logs - peak[:, None], -300))
    totals = terms.sum(axis=1)
    return terms / totals[:, None], peak + np.log(totals)


def sums(log_rates: Floats, gamma: float) -> Sums:
    """The normaliser, its derivative by γ, the mean and the variance, at each log λ."""
    chances, normaliser = probabilities(log_rates, gamma)
    counts = np.arange(chances.shape[1], dtype=np.float64)
    mean = chances @ counts
    by_gamma = mean * log_rates - np.exp(log_rates) - chances @ shape(counts)
    return Sums(normaliser, by_gamma, mean, np.sum(chances * (counts - mean[:, None]) ** 2, axis=1))
