"""How members move together, from the second moments of their standardised losses.

Half of the weight is spread over the whole window, and half fades with a half-life of 250 bars, so that correlation
follows the market. Each loss counts as at most about six deviations. No matrix of members by members is ever formed.
"""

import functools
import math

import numpy as np

from estimators.arrays import Floats, Floats32, Ints
from estimators.jit import kernel
from estimators.portfolio.simulation import Scenarios

_HALF_LIFE, _LARGEST = 250.0, 4.0
_RIDGE = 1e-6
"""Keeps the answer finite when the members that are moved are all but the same thing."""


def combine(scenarios: Scenarios, sizes: Floats) -> Floats:
    """√(s′Cs) for each row s of `sizes`, where C is the members' correlation. Sizes are signed."""
    found = np.empty(len(sizes))
    _combine(*scenarios, _weights(len(scenarios.bars)), sizes, found)
    return found


def correlations(scenarios: Scenarios, others: Ints) -> Floats:
    """Of each member with the column beside it in `others`."""
    own, other = _weighted(scenarios, scenarios.columns), _weighted(scenarios, others)
    sizes = np.sqrt(np.einsum("jt,jt->j", own, own) * np.einsum("jt,jt->j", other, other))
    return np.einsum("jt,jt->j", own, other) / np.maximum(sizes, 1e-30)


def follow(scenarios: Scenarios, moved: Ints, moves: Floats) -> Floats:
    """Each member's expected move, given those of the columns `moved`: a regression on them."""
    causes = _weighted(scenarios, moved).astype(np.float64)
    moments = causes @ causes.T
    moments += np.diag(_RIDGE * moments.diagonal() + 1e-30)
    pull = np.zeros(scenarios.z.shape[1], np.float32)
    pull[scenarios.bars] = np.linalg.solve(moments, moves) @ causes * np.sqrt(_weights(len(scenarios.bars)))
    return (scenarios.z @ pull)[scenarios.columns].astype(np.float64)


def _weighted(scenarios: Scenarios, columns: Ints) -> Floats32:
    losses = scenarios.z[columns].take(scenarios.bars, axis=1).clip(-_LARGEST, _LARGEST)
    return losses * np.sqrt(_weights(len(scenarios.bars)), dtype=np.float32)


@functools.lru_cache(maxsize=8)
def _weights(count: int) -> Floats:
    fading = 0.5 ** (np.arange(count)[::-1] / _HALF_LIFE)
    return 0.5 * (fading / fading.sum() + 1.0 / count)


@kernel
def _combine(z: Floats32, columns: Ints, bars: Ints, weights: Floats, sizes: Floats, found: Floats) -> None:
    losses, own = np.zeros((len(sizes), len(bars))), np.empty(len(bars))
    for j in range(len(columns)):
        moment = 0.0
        for t in range(len(bars)):
            own[t] = min(max(z[columns[j], bars[t]], -_LARGEST), _LARGEST)
            moment += weights[t] * own[t] * own[t]
        for row in range(len(sizes) if moment else 0):
            size = sizes[row, j] / math.sqrt(moment)
            for t in range(len(bars)):
                losses[row, t] += size * own[t]
    for row in range(len(sizes)):
        moment = 0.0
        for t in range(len(bars)):
            moment += weights[t] * losses[row, t] ** 2
        found[row] = math.sqrt(moment)
