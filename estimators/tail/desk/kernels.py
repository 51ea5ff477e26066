"""The steps of `desk` from bar to bar, on a packed fit. `combination` has the equations."""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from estimators.arrays import Floats, Floats32, Ints, Records
from estimators.jit import kernel
from estimators.tail import ticks
from estimators.tail.desk import aftershock, bounce, calibration, coarse, local_scale, members
from estimators.tail.steps import pack, part

OWN_DRIVERS = (*local_scale.CAUSES, "recent_breaches")

_OWN_COUNT = len(OWN_DRIVERS)
_LEAST_SHARE = 0.01
"""A driver that adds less to log VaR is not worth a reader's time."""
_TAILS, _EDGES, _PLACES, _BOOK, _SHOCKS, _QUANTILES, _EXCESSES, _SCALE, _MEMBERS = range(9)


def pack_desk(
    levels: Sequence[float],
    scale: local_scale.LocalScale,
    fitted: Sequence[members.Member],
    places: Sequence[int],
    book: Sequence[int],
    shocks: aftershock.Shocks,
    quantiles: Sequence[float],
    excesses: Sequence[float],
    whole_ticks: bool,
) -> Floats:
    """`places` says where among the fit's drivers to find each of OWN_DRIVERS, and then each of the members'."""
    sizes = [calibration.size(len(levels)), scale.size, *(member.size for member in fitted)]
    edges = list(accumulate([*sizes, len(book), len(shocks), ticks.SIZE if whole_ticks else 0]))
    tails = [1.0 - level for level in levels]
    return pack(
        tails, edges, places, book, shocks, quantiles, excesses, scale.packed, *(member.packed for member in fitted)
    )


@kernel
def _states(packed: Floats, state: Floats, index: int) -> Floats:
    """The state of the part at this index: the scale's, or a member's."""
    edges = part(packed, _EDGES)
    return state[int(edges[index - _SCALE]) : int(edges[index - _SCALE + 1])]


@kernel
def _last_states(packed: Floats, state: Floats) -> tuple[Floats, Floats, Floats]:
    """Those that follow the members': the bounce's, the aftershock's and the tick's."""
    first = _MEMBERS + _member_count(packed)
    return _states(packed, state, first), _states(packed, state, first + 1), _states(packed, state, first + 2)


@kernel
def _member_count(packed: Floats) -> int:
    """Each has an edge, as do the calibration, the scale and the last three states."""
    return len(part(packed, _EDGES)) - 5


@kernel
def forecast_step(
    packed: Floats, state: Floats, slot: int, opening: bool, var: Floats, es: Floats
) -> tuple[float, float, bool]:
    """Fill in `var` and `es`. Gives the shape and scale of the member that has them, and whether guards decided.

    One guarded member of three is outvoted, so it takes half of them.
    """
    scales = local_scale.forecast_step(part(packed, _SCALE), _states(packed, state, _SCALE), slot, opening)
    votes = np.empty((2, _member_count(packed), len(var)))
    shape, scale, guarded = math.nan, math.nan, 0
    for j in range(votes.shape[1]):
        member, own = part(packed, _MEMBERS + j), _states(packed, state, _MEMBERS + j)
        its_shape, its_scale, its_guard = members.forecast_step(member, own, scales, votes[0, j], votes[1, j])
        guarded += its_guard
        if not math.isnan(its_shape):
            shape, scale = its_shape, its_scale
    for k in range(len(var)):
        var[k], es[k] = _median(votes[0, :, k]), _median(votes[1, :, k])
    coarse.adjust(part(packed, _EXCESSES), scales[members.LOCAL], var, es)
    room, shocks, tick = _last_states(packed, state)
    aftershock.adjust(shocks, opening, var, es)
    calibration.adjust(state, var, es)
    for k in range(len(var)):
        var[k], es[k] = bounce.gross(room, opening, var[k]), bounce.gross(room, opening, es[k])
    ticks.adjust(tick, var, es)
    return shape, scale, 2 * guarded >= votes.shape[1]


@kernel
def update_step(
    packed: Floats, state: Floats, slot: int, opening: bool, loss: float, span: float, position: float, x: Floats32
) -> None:
    """Take in a closed bar."""
    room, shocks, tick = _last_states(packed, state)
    ticks.learn(tick, loss)
    loss, span, position = bounce.net_bar(room, opening, loss, span, position)
    bounce.note_book(part(packed, _BOOK), room, x)
    scale, scale_state = part(packed, _SCALE), _states(packed, state, _SCALE)
    scales = local_scale.forecast_step(scale, scale_state, slot, opening)
    z = loss / scales[members.LOCAL]
    calibration.learn(state, part(packed, _TAILS), loss, part(packed, _QUANTILES), z)
    aftershock.learn(part(packed, _SHOCKS), shocks, opening, z)
    local_scale.update_step(scale, scale_state, opening, loss, span, position)
    seen = members.scaled_x(position, x)
    for j in range(_MEMBERS, _MEMBERS + _member_count(packed)):
        members.update_step(part(packed, j), _states(packed, state, j), scales, loss, seen)


@kernel
def weigh_step(packed: Floats, state: Floats, shares: Floats) -> None:
    """Fill in the share of each of the fit's drivers."""
    places, count = part(packed, _PLACES), _member_count(packed)
    votes, start = np.empty(len(places)), _OWN_COUNT
    local_scale.weigh_causes(part(packed, _SCALE), _states(packed, state, _SCALE), votes)
    _, shocks, _ = _last_states(packed, state)
    votes[start - 1] = calibration.recent(state) + aftershock.recent(shocks)
    for j in range(_MEMBERS, _MEMBERS + count):
        start += members.weigh_step(part(packed, j), _states(packed, state, j), votes[start:])
    for j in range(len(shares)):
        shares[j] = 0.0
    for j in range(len(votes)):
        shares[int(places[j])] += votes[j] if j < _OWN_COUNT else votes[j] / count
    for j in range(len(shares)):
        shares[j] = shares[j] if shares[j] >= _LEAST_SHARE else 0.0


@kernel
def _median(votes: Floats) -> float:
    """The median of one, two or three."""
    if len(votes) < 3:
        return 0.5 * (votes[0] + votes[-1])
    return max(min(votes[0], votes[1]), min(max(votes[0], votes[1]), votes[2]))


@kernel
def forecast_rows(
    rows: Ints, fits: Floats, states: Floats, sizes: Ints, bars: Records, var: Floats, es: Floats, notes: Floats
) -> None:
    """See `Steps`."""
    for row in rows:
        bar = bars[row]
        said = forecast_step(fits[row], states[row], bar.slot, bar.opening, var[row], es[row])
        notes[row, 0], notes[row, 1], notes[row, 2] = said


@kernel
def update_rows(rows: Ints, fits: Floats, states: Floats, sizes: Ints, bars: Records, x: Floats32) -> None:
    """See `Steps`."""
    for row in rows:
        bar = bars[row]
        update_step(fits[row], states[row], bar.slot, bar.opening, bar.loss, bar.span, bar.position, x[row])


@kernel
def weigh_rows(rows: Ints, fits: Floats, states: Floats, sizes: Ints, shares: Floats) -> None:
    """See `Steps`."""
    for row in rows:
        weigh_step(fits[row], states[row], shares[row])
