"""The last so many losses, kept in order, so that a rolling quantile costs little.

The state is the count of losses seen, then the window as a ring, then the window in ascending order.
"""

import numpy as np

from estimators.arrays import Floats
from estimators.jit import kernel


def start(loss: Floats, window: int) -> Floats:
    """The state after these losses."""
    recent, state = loss[-window:], np.zeros(1 + 2 * window)
    state[0] = len(recent)
    ring, ascending = state[1:].reshape(2, -1)
    ring[: len(recent)], ascending[: len(recent)] = recent, np.sort(recent)
    return state


@kernel
def update_step(state: Floats, loss: float) -> None:
    """Take in a loss, in place of the oldest once the window is full."""
    window, seen = len(state) // 2, int(state[0])
    ring, ascending = state[1 : 1 + window], state[1 + window :]
    hole = seen if seen < window else _place(ascending, ring[seen % window])
    while hole + 1 < min(seen, window) and ascending[hole + 1] < loss:
        ascending[hole] = ascending[hole + 1]
        hole += 1
    while hole > 0 and ascending[hole - 1] > loss:
        ascending[hole] = ascending[hole - 1]
        hole -= 1
    ascending[hole] = ring[seen % window] = loss
    state[0] += 1


@kernel
def _place(ascending: Floats, value: float) -> int:
    low, high = 0, len(ascending) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low


@kernel
def in_order(state: Floats) -> Floats:
    """The losses in the window, ascending."""
    window = len(state) // 2
    return state[1 + window : 1 + window + min(int(state[0]), window)]


@kernel
def quantile(state: Floats, level: float) -> float:
    """Of the losses in the window, which must hold some."""
    ascending = in_order(state)
    rank = level * (len(ascending) - 1)
    below, above = int(rank), int(np.ceil(rank))
    return ascending[below] + (rank - below) * (ascending[above] - ascending[below])


@kernel
def roll(state: Floats, losses: Floats, level: float, first: int, quantiles: Floats) -> None:
    """Take in `losses`, and write the quantile that stood before each: NaN for those before the index `first`."""
    for t, loss in enumerate(losses):
        quantiles[t] = quantile(state, level) if t >= first else np.nan
        update_step(state, loss)
