"""ES as the mean of the quantiles above its level, for a model that has quantiles only at its rungs.

Between two rungs the quantiles are spaced as those of the window's losses are. Above the spine's top, the excess is
generalised Pareto. Its mean is in proportion to that VaR's *height*, which is its distance from the median loss.
"""

import math

import numpy as np

from estimators.arrays import Floats
from estimators.tail.quantile.rungs import Rungs

_BORROWED_LOSSES = 10.0
_LEAST_SHAPE, _GREATEST_SHAPE = 1e-6, 0.5


def stretch(loss: Floats, var: Floats, heights: Floats, spine: tuple[float, ...]) -> float:
    """(ES − VaR) / height at the spine's top. `var` and `heights` have a row for each loss and a column a level.

    A handful of losses usually understates a tail, so the lowest level's figure has a vote too. It has none where ties
    leave that level too near the median for the ratio to mean anything.
    """
    tails = 1.0 - np.array(spine)
    excess, height = np.maximum(loss[:, None] - var, 0.0).sum(axis=0) / tails, heights.sum(axis=0)
    own_votes, votes = len(loss) * tails[-1], _BORROWED_LOSSES if height[0] > 0.25 * height[-1] else 0.0
    borrowed = votes * excess[0] / height[0] if votes else 0.0
    return float((own_votes * excess[-1] / height[-1] + borrowed) / (own_votes + votes))


def es_weights(loss: Floats, quantiles: Floats, rungs: Rungs, top: tuple[float, float]) -> Floats:
    """A row for each rung: ES's intercept, then its weight on each rung's VaR.

    `quantiles` are those of `loss` at the rungs. `top` is the intercept and the weight of ES at the spine's top.
    """
    tails, last = 1.0 - np.array(rungs.levels), len(rungs.spine) - 1
    # The integral of the window's quantile function above each level.
    integrals = tails * quantiles + np.maximum(loss - quantiles[:, None], 0.0).mean(axis=1)
    weights = np.zeros((len(tails), 1 + len(tails)))
    weights[last, [0, 1 + last]] = tails[last] * np.array(top)
    steps = [(k, k + 1) for k in reversed(range(last))]
    steps += [(k, upper) for k, (_, upper) in enumerate(rungs.parents, last + 1)]
    for k, upper in steps:
        band, gap = tails[k] - tails[upper], quantiles[upper] - quantiles[k]
        band_mean = (integrals[k] - integrals[upper]) / band
        nearness = np.clip((band_mean - quantiles[k]) / gap, 0.0, 1.0) if gap > 0.0 else 0.5
        weights[k] = weights[upper]
        weights[k, [1 + k, 1 + upper]] += band * (1.0 - nearness), band * nearness
    return weights / tails[:, None]


def tail_shape(residuals: Floats) -> float:
    """The Pareto shape of those that are positive, by Hosking and Wallis's probability-weighted moments."""
    excess = np.sort(residuals[residuals > 1e-9])
    if len(excess) < 2 or excess[0] == excess[-1]:
        return _LEAST_SHAPE
    spread = np.mean(excess * np.linspace(-1.0, 1.0, len(excess)))
    return float(np.clip(2.0 - excess.mean() / max(spread, 1e-12), _LEAST_SHAPE, _GREATEST_SHAPE))


def extrapolate(level: float, top: float, shape: float) -> tuple[float, float]:
    """How far a level's VaR and ES lie above those at the `top`, in units of ES − VaR there. Zeros, up to the top.

    In an exponential tail, both rise by that unit each time that the tail shrinks by a factor of e:

    >>> [round(rise, 3) for rise in extrapolate(1 - 0.01 / math.e, top=0.99, shape=1e-6)]
    [1.0, 1.0]
    """
    rise = math.expm1(shape * math.log((1.0 - top) / (1.0 - max(level, top)))) / shape
    return (1.0 - shape) * rise, rise
