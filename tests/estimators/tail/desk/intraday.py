"""Simulated bars whose true volatility is known."""

from dataclasses import replace

import numpy as np

from estimators.tail import Series

SLOTS = 60


def busy_open(slot):
    return 1 + 2 * np.exp(-slot / 5)


def simulate_bars(days, seed=0, slots=SLOTS, profile=busy_open, wander=0.03):
    """Bars of a random walk in 20 steps, with a profile and a wandering volatility. Also each loss's deviation."""
    rng, n = np.random.default_rng(seed), days * slots
    slot, level = np.arange(n) % slots, np.zeros(n)
    for t, shock in enumerate(wander * rng.standard_normal(n - 1)):
        level[t + 1] = 0.997 * level[t] + shock
    deviation = 1e-3 * profile(slot) * np.exp(level)
    path = np.c_[np.zeros(n), rng.standard_normal((n, 20)).cumsum(axis=1)] * deviation[:, None] / 20**0.5
    span = np.ptp(path, axis=1)
    position = (path[:, -1] - path.min(axis=1)) / span
    return replace(Series.of(-path[:, -1]), slot=slot, opening=slot == 0, span=span, position=position), deviation
