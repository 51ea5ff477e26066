"""Where a loss is a few whole ticks, so is its quantile. VaR is drawn to the nearest whole number of them.

It stops a twentieth of a tick short, on the side that it came from, so the same bars breach it. A VaR of exactly two
ticks would be passed far less often than its level says, since many losses tie with it.

The tick is found from the losses alone, and in their units, so it follows the price. Each move that is a small whole
number of ticks measures it afresh and adds to the trust in it, and any other takes trust away. When none is left, that
move is the next guess. Prices that are on no grid, or on a fine one, never earn enough, and their VaR is left alone.
"""

import numpy as np

from estimators.arrays import Floats
from estimators.jit import kernel

_MARGIN, _TOLERANCE = 0.05, 0.1
"""In ticks. They cover the error of a tick that was measured before the price last moved."""
_MOST_TICKS = 12
_ENOUGH_TRUST, _MOST_TRUST, _COST_OF_A_MISS = 20.0, 50.0, 5.0

SIZE = 2
_TICK, _TRUST = range(SIZE)


def start(loss: Floats) -> Floats:
    """The state after these losses."""
    state = np.zeros(SIZE)
    _run(state, np.array(loss, np.float64))
    return state


@kernel
def adjust(state: Floats, var: Floats, es: Floats) -> None:
    """Move `var` in place, and keep `es` at or above it."""
    if len(state) and state[_TRUST] >= _ENOUGH_TRUST:
        for k in range(len(var)):
            whole = np.rint(var[k] / state[_TICK])
            if 1 <= whole <= _MOST_TICKS:
                var[k] = min(max(var[k], (whole - _MARGIN) * state[_TICK]), (whole + _MARGIN) * state[_TICK])
                es[k] = max(es[k], var[k])


@kernel
def learn(state: Floats, loss: float) -> None:
    """Take in a bar."""
    if not len(state) or loss == 0.0:
        return
    ticks = abs(loss) / state[_TICK] if state[_TICK] else np.inf
    whole = np.rint(ticks)
    if 1 <= whole <= _MOST_TICKS and abs(ticks - whole) <= _TOLERANCE:
        state[_TICK], state[_TRUST] = abs(loss) / whole, min(state[_TRUST] + 1.0, _MOST_TRUST)
    else:
        state[_TRUST] -= _COST_OF_A_MISS
        if state[_TRUST] < 0.0:
            state[_TICK], state[_TRUST] = abs(loss), 0.0


@kernel
def _run(state: Floats, loss: Floats) -> None:
    for t in range(len(loss)):
        learn(state, loss[t])
