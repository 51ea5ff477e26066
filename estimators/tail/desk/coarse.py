"""ES where most bars close unchanged, so that a loss is one tick, two ticks or nothing.

A Pareto tail reads the gap between one tick and the next as a very heavy tail. Its quantiles come out well enough, but
their mean is far too high. So there ES is VaR plus the local scale times the mean excess of the fitted sample.
"""

from collections.abc import Sequence

import numpy as np

from estimators.arrays import Floats
from estimators.jit import kernel

_FEWEST_BEYOND = 20
"""A level with fewer losses beyond it takes the mean excess of the one that has this many."""


def fit(z: Floats, levels: Sequence[float], unchanged: float) -> tuple[float, ...]:
    """Each level's mean excess of the scaled losses, or nothing unless over half of the bars are `unchanged`."""
    if unchanged <= 0.5:
        return ()
    tails = np.maximum(1.0 - np.array(levels), _FEWEST_BEYOND / len(z))
    excess = np.maximum(z - np.quantile(z, 1.0 - tails)[:, None], 0.0)
    return tuple((excess.mean(axis=1) / tails).tolist())


@kernel
def adjust(excesses: Floats, scale: float, var: Floats, es: Floats) -> None:
    """Replace `es`, if there are `excesses`."""
    for k in range(len(excesses)):
        es[k] = var[k] + scale * excesses[k]
