"""A loss that comes near VaR or passes it makes the next bar's tail heavier, beyond what it does to the scale.

    s_k ← 0.3 × s_k + g_k × clip((z / q_k − 0.8) / 0.5, 0, 1)    multiplies level k's VaR and ES by exp(s_k)
    g_k = 0.25 × log(0.05 / p_k),    held between 0 and 0.6

z is the loss over the local scale, q_k is its quantile at level k in the fitted sample, and p_k is one minus that
level. Up to 95% the scale does enough, and the further out a level is, the more often its breaches would otherwise
come in pairs. An opening starts afresh. The state is each s.
"""

import math
from collections.abc import Sequence

import numpy as np

from estimators.arrays import Bools, Floats
from estimators.jit import kernel

_MEMORY, _NEAR, _RAMP = 0.3, 0.8, 0.5

Shocks = tuple[tuple[float, float], ...]
"""Each level's g and q."""


def fit(z: Floats, levels: Sequence[float]) -> Shocks:
    """From the scaled losses of the fitted sample."""
    gains = np.clip(0.25 * np.log(0.05 / (1.0 - np.array(levels))), 0.0, 0.6)
    return tuple(zip(gains.tolist(), np.quantile(z, levels).tolist(), strict=True))


def start(shocks: Shocks, opening: Bools, z: Floats) -> Floats:
    """The state after these bars."""
    state = np.zeros(len(shocks))
    _run(np.ravel(np.array(shocks, np.float64)), state, opening.copy(), z)
    return state


@kernel
def adjust(state: Floats, opening: bool, var: Floats, es: Floats) -> None:
    """Raise `var` and `es` in place."""
    for k in range(0 if opening else len(state)):
        stretch = math.expm1(state[k])
        var[k] += stretch * abs(var[k])
        es[k] += stretch * abs(es[k])


@kernel
def learn(shocks: Floats, state: Floats, opening: bool, z: float) -> None:
    """Take in a bar. `shocks` is flattened."""
    for k in range(len(state)):
        gain, quantile = shocks[2 * k], shocks[2 * k + 1]
        state[k] = 0.0 if opening or state[k] < 1e-6 else _MEMORY * state[k]
        if z > _NEAR * quantile > 0.0:
            state[k] += gain * min((z / quantile - _NEAR) / _RAMP, 1.0)


@kernel
def recent(state: Floats) -> float:
    """What it adds to log VaR, on average over the levels."""
    total = 0.0
    for k in range(len(state)):
        total += state[k] / len(state)
    return total


@kernel
def _run(shocks: Floats, state: Floats, opening: Bools, z: Floats) -> None:
    for t in range(len(z)):
        learn(shocks, state, opening[t], z[t])
