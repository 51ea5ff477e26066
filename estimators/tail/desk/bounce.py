"""The bounce between bid and ask, which is most of what a thin stock's bars do, and says nothing of its volatility.

A price that last traded at the ask can fall by the spread with no news at all, and one at the bid cannot. So the scale
and the members see each move net of the room that it had:

    net = max(loss − 0.7 × to_bid, 0) − max(−loss − 0.7 × to_ask, 0)

where `to_bid` and `to_ask` are the log distances from the last bar's price to the quotes at its close. Net rises with
the loss, so a quantile of net, with the room put back, is that quantile of the loss. The share is under 1 so that a
bounce still counts for a little: at 1, a thin stock has hardly a move left to measure.

There is no room where a value is missing, nor in an opening bar, whose loss is from its own first price.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.arrays import Bools, Floats, Floats32
from estimators.jit import kernel
from estimators.tail.series import BOOK, Series

_SHARE = 0.7
SIZE = len(BOOK)
"""The state is the room to fall and the room to rise."""


def columns_of(names: Sequence[str]) -> tuple[int, ...]:
    """Where `to_bid` and `to_ask` are in `x`, or nothing if it lacks one."""
    places = {name: j for j, name in enumerate(names)}
    return tuple(places[name] for name in BOOK) if places.keys() >= set(BOOK) else ()


def net_series(series: Series, columns: tuple[int, ...]) -> tuple[Series, Floats]:
    """`series` with its losses and ranges net of the bounce, and the state after it."""
    if not columns:
        return series, np.empty(0)
    bars, state = np.array([series.loss, series.span, series.position]), np.zeros(SIZE)
    _net_bars(np.array(columns, np.float64), state, series.opening.copy(), np.array(series.x, np.float32), bars)
    return replace(series, loss=bars[0], span=bars[1], position=bars[2]), state


def gross_series(net: Series, columns: tuple[int, ...]) -> Series:
    """A series that nets to `net`."""
    if not columns:
        return net
    room = np.nan_to_num(np.roll(net.x[:, columns], 1, axis=0).astype(np.float64), posinf=0.0).clip(0.0) * _SHARE
    room[:1] = room[net.opening] = 0.0
    below, above = net.loss + net.position * net.span, (1.0 - net.position) * net.span - net.loss
    below, above = below + room[:, 0] * (below > 0.0), above + room[:, 1] * (above > 0.0)
    loss, span = net.loss + room[:, 0] * (net.loss > 0.0) - room[:, 1] * (net.loss < 0.0), below + above
    position = np.divide(below - loss, span, out=net.position.copy(), where=span > 0.0)
    return replace(net, loss=loss, span=span, position=position)


@kernel
def net_bar(state: Floats, opening: bool, loss: float, span: float, position: float) -> tuple[float, float, float]:
    """A bar's loss, span and position, net of the room in `state`."""
    if opening or not len(state) or state[0] + state[1] == 0.0:
        return loss, span, position
    down, up = state[0], state[1]
    net = max(loss - down, 0.0) - max(-loss - up, 0.0)
    if not (math.isfinite(span) and math.isfinite(position)):
        return net, span, position
    below, above = max(loss + position * span - down, 0.0), max((1.0 - position) * span - loss - up, 0.0)
    return net, below + above, (below - net) / (below + above) if below + above > 0.0 else 0.5


@kernel
def note_book(columns: Floats, state: Floats, x: Floats32) -> None:
    """Take the next bar's room from a closed bar's `x`."""
    for side in range(len(state)):
        column = int(columns[side])
        room = np.float64(x[column]) if column < len(x) else math.nan
        state[side] = _SHARE * room if 0.0 < room < math.inf else 0.0


@kernel
def gross(state: Floats, opening: bool, net: float) -> float:
    """The greatest loss that is no more than `net`, once netted."""
    if opening or not len(state):
        return net
    return float(net + state[0] if net >= 0.0 else net - state[1])


@kernel
def _net_bars(columns: Floats, state: Floats, opening: Bools, x: Floats32, bars: Floats) -> None:
    for t in range(len(x)):
        bars[0, t], bars[1, t], bars[2, t] = net_bar(state, opening[t], bars[0, t], bars[1, t], bars[2, t])
        note_book(columns, state, x[t])
