"""How a penalised model weighs its coefficients, lays out its penalties and picks one."""

import math
from typing import Literal

import numpy as np

from estimators.arrays import Floats

Criterion = Literal["aic", "hq", "bic"]


def adaptive_weights(pilot: Floats, floor: float = 1e-8) -> Floats:
    """Zou's weights, 1 / |pilot estimate|. The floor keeps them finite."""
    return 1.0 / np.maximum(np.abs(pilot), floor)


def penalty_grid(largest: float, count: int, ratio: float = 1e-4) -> Floats:
    """`count` log-spaced penalties, from `largest` down to `ratio` times it."""
    return largest * np.geomspace(1.0, ratio, count)


def parameter_cost(criterion: Criterion, observations: int) -> float:
    """What one more coefficient adds to −2 × log-likelihood."""
    return {"aic": 2.0, "hq": 2.0 * math.log(math.log(observations)), "bic": math.log(observations)}[criterion]
