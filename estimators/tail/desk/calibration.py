"""Online calibration: breaches raise the forecast and quiet bars lower it, until each level is passed as it should be.

    c_k = a_k + b,    held within ± log 2, multiplies level k's VaR and ES by exp(c_k)
    a_k ← a_k + 0.005 × e_k,    e_k = breach_k − p_k
    b   ← 0.998 × b + 0.002 × mean_j(f_j / √p_j),    f_j = (z > exp(b) × q_j) − p_j

p_k is one minus level k. a_k never forgets, so it removes a lasting bias, as in Gibbs and Candès, "Adaptive conformal
inference under distribution shift". One level's breaches are too rare to follow a spell of heavy tails, so b pools the
evidence of the four default levels, and fades. It judges z, the loss over the local scale, by its quantiles q_j in the
fitted sample, and so does not depend on which levels were asked for. A fit stored without those pools its own e_k.

The state is b, each a_k, and each level's last VaR. Whatever follows those in the array is left alone.
"""

import math

import numpy as np

from estimators.arrays import Floats
from estimators.jit import kernel
from estimators.tail.model import LEVELS

BOUND = math.log(2.0)

_LASTING_GAIN, _SHARED_GAIN, _SHARED_MEMORY = 0.005, 0.002, 0.998


def size(levels: int) -> int:
    """The length of the state for this many levels."""
    return 1 + 2 * levels


def fit(z: Floats) -> tuple[float, ...]:
    """Each q."""
    return tuple(np.quantile(z, LEVELS, method="weibull").tolist())


def start(levels: int) -> Floats:
    """The state before any bar: no correction, and no forecast to judge."""
    return np.concatenate([np.zeros(1 + levels), np.full(levels, math.nan)])


def inherit(state: Floats, previous: Floats, levels: int) -> None:
    """Carry the corrections over a refit."""
    state[: 1 + levels] = previous[: 1 + levels]


@kernel
def recent(state: Floats) -> float:
    """What recent breaches add to log VaR."""
    return float(state[0])


@kernel
def adjust(state: Floats, var: Floats, es: Floats) -> None:
    """Calibrate and order `var` and `es` in place, and note the VaR for `learn`."""
    for k in range(len(var)):
        stretch = math.expm1(_bounded(state[0] + state[1 + k]))
        # By size, so that breaches also raise a VaR that is below zero.
        var[k] += stretch * abs(var[k])
        es[k] += stretch * abs(es[k])
        if k > 0:
            var[k], es[k] = max(var[k], var[k - 1]), max(es[k], es[k - 1])
        es[k] = max(es[k], var[k])
        state[1 + len(var) + k] = var[k]


@kernel
def learn(state: Floats, tails: Floats, loss: float, quantiles: Floats, z: float) -> None:
    """Compare a loss with the VaR that was noted for it. A bar that was not forecast teaches nothing."""
    levels, pooled = len(tails), 0.0
    if math.isnan(state[1 + levels]):
        return
    for k in range(levels):
        error = (loss > state[1 + levels + k]) - tails[k]
        state[1 + k], state[1 + levels + k] = _bounded(state[1 + k] + _LASTING_GAIN * error), math.nan
        pooled += error / math.sqrt(tails[k]) / levels
    if len(quantiles):
        pooled, z = 0.0, z * math.exp(-state[0])
        for j, level in enumerate(LEVELS):
            pooled += ((z > quantiles[j]) - (1.0 - level)) / math.sqrt(1.0 - level) / len(LEVELS)
    state[0] = _bounded(_SHARED_MEMORY * state[0] + _SHARED_GAIN * pooled)


@kernel
def _bounded(value: float) -> float:
    return min(max(value, -BOUND), BOUND)
