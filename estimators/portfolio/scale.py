"""A member's scale: how large its next bar is likely to be, in units of true range. It needs no fit.

    scale = profile(slot) × cycle(slot mod 6) × slowest × (Σ share_k·average_k / slowest)^0.92

The averages are of the true range over the profile, with half-lives of 1, 6, 36 and 250 bars, of which a busy bar lasts
more than one. The two quick ones forget the day before at each open. The cycle is the half-hourly pattern of scheduled
news. This is `desk`'s local scale with fixed shares, and with a profile that is learned as the bars come.

Beside it runs what the member's own VaR needs: the deviation of loss / scale, and on each side a bias and the second
scale that a portfolio of it alone would have.
"""

import math

import numpy as np

from estimators.arrays import Record, Records
from estimators.jit import kernel
from estimators.portfolio.simulation import CALM, Mood, next_mood, second_scale

FEWEST_BARS = 3

_HALF_LIVES, _SHARES, _POWER = (1.0, 6.0, 36.0, 250.0), (0.3, 0.27, 0.23, 0.2), 0.92
_RECENT, _DAILY, _USUAL = 1, 2, 3
_PLACES, _CYCLE, _NEIGHBOURS = 288, 6, 8
"""In a day with more slots, neighbours share a place in the profile."""
_OWN_LESSON, _PRIOR_DAYS, _MEMORY_DAYS = 0.35, 3.0, 140.0
_LARGEST_SURPRISE, _LARGEST_LESSON, _LONGEST_FLAT = 20.0, 4.0, 24
_FIRST_DEVIATION, _DEVIATION_PRIOR, _DEVIATION_MEMORY, _BIAS_GAIN = 0.8, 10.0, 1000.0, 0.01
_MEAN_OVER_DEVIATION, _USUAL_SECOND_SCALE = 0.77, 0.92

STATE = np.dtype(
    [
        ("bars", "i8"),  # counted so far
        ("flat_run", "i8"),
        ("slots", "i8"),  # in a usual day
        ("closes", "i8"),
        ("averages", "f8", len(_HALF_LIVES)),
        ("cycle", "f8", _CYCLE),
        ("deviation", "f8"),
        ("bias", "f8", 2),  # long, then short
        ("moods", "f8", (2, len(CALM))),
        ("profile", "f8", _PLACES),
    ]
)


def start(slots: int, bar_minutes: float, closes: bool) -> Records:
    """One STATE before any bar. Only a market that `closes` opens with a rush."""
    states, minutes = np.zeros(1, STATE), np.arange(_PLACES) * -(-slots // _PLACES) * bar_minutes
    states["slots"], states["closes"], states["cycle"], states["deviation"] = slots, closes, 1.0, _FIRST_DEVIATION
    states["profile"] = 1.0 + closes * 1.3 / (1.0 + minutes / 15.0)
    states["moods"] = CALM
    return states


@kernel
def forecast(state: Record, slot: int, slots: int) -> float:
    """The scale of the bar at `slot` of a day of `slots`, or NaN until there have been some bars and a move."""
    usual, mix = state.averages[_USUAL], 0.0
    if state.bars < FEWEST_BARS or not usual > 0.0:
        return math.nan
    for k in range(len(_SHARES)):
        mix += _SHARES[k] * state.averages[_DAILY if k < _DAILY and _is_opening(state, slot) else k]
    place = _place(state, slot, slots)
    return float(state.profile[place] * state.cycle[place % _CYCLE] * usual * (mix / usual) ** _POWER)


@kernel
def update(state: Record, slot: int, slots: int, true_range: float) -> None:
    """Take in a bar that had a price."""
    state.flat_run = 0 if true_range > 0.0 else state.flat_run + 1
    if state.flat_run > _LONGEST_FLAT:  # Nobody is trading, which does not make the next move any smaller.
        return
    if _is_opening(state, slot):
        state.averages[0] = state.averages[_RECENT] = state.averages[_DAILY]
    place, places, mean = _place(state, slot, slots), _place(state, state.slots - 1, state.slots) + 1, 0.0
    for k in range(places):
        mean += state.profile[k] / places
    profile = state.profile[place] * state.cycle[place % _CYCLE]
    size = true_range / profile
    if state.bars > 10 and state.averages[_USUAL] > 0.0:
        size = min(size, _LARGEST_SURPRISE * max(state.averages[_RECENT], state.averages[_USUAL]))
        lesson = min(2.0 * size / (state.averages[_DAILY] + state.averages[_USUAL]), _LARGEST_LESSON) - 1.0
        days = min(_PRIOR_DAYS + state.bars / state.slots, _MEMORY_DAYS)
        _learn_profile(state, place, places, lesson / days * places / state.slots)
    state.bars += 1
    for k in range(len(_HALF_LIVES)):
        gain = max(1.0 / state.bars, 1.0 - 0.5 ** (profile / mean / _HALF_LIVES[k]))
        state.averages[k] += gain * (size - state.averages[k])


@kernel
def own_var(state: Record, side: int, quantile: float) -> float:
    """The member's VaR alone, in units of its scale. `quantile` is the level's, in deviations."""
    second = second_scale(_mood(state, side)) / _USUAL_SECOND_SCALE
    return float(quantile * state.deviation * second * math.exp(state.bias[side]))


@kernel
def judge(state: Record, z: float, quantile: float, tail: float) -> None:
    """Learn the member's own VaR from a loss over its scale. `tail` is the chance of passing `quantile`."""
    for side in range(2):
        breach = (1 - 2 * side) * z > own_var(state, side, quantile)
        state.bias[side] = min(max(state.bias[side] + _BIAS_GAIN * (breach - tail), -0.7), 0.7)
        loss = (1 - 2 * side) * z / (_MEAN_OVER_DEVIATION * state.deviation)
        for k, value in enumerate(next_mood(_mood(state, side), loss, z)):
            state.moods[side, k] = value
    surprise = min(abs(z) / state.deviation, 2 * _LARGEST_LESSON) ** 2 - 1.0
    if not state.flat_run > _LONGEST_FLAT:
        state.deviation *= math.sqrt(1.0 + surprise / (min(state.bars, _DEVIATION_MEMORY) + _DEVIATION_PRIOR))


@kernel
def _mood(state: Record, side: int) -> Mood:
    own = state.moods[side]
    return own[0], own[1], own[2], own[3], own[4], own[5], own[6]


@kernel
def _learn_profile(state: Record, place: int, places: int, step: float) -> None:
    """Neighbours share the lesson, but few of them do near the open and the close, where the curve is steep."""
    width = min(0.5 + place / 3, 3.0, 0.5 + (places - 1 - place) / 3) if state.closes else 4.0
    for k in range(max(place - _NEIGHBOURS, 0), min(place + _NEIGHBOURS + 1, places)):
        share = (1 - _OWN_LESSON) * math.exp(-0.5 * ((k - place) / width) ** 2) / (2.5 * width)
        state.profile[k] = max(state.profile[k] * (1.0 + step * (share + _OWN_LESSON * (k == place))), 0.05)
    state.cycle[place % _CYCLE] *= 1.0 + step * min(_CYCLE / places, 0.2)


@kernel
def _place(state: Record, slot: int, slots: int) -> int:
    """A half day ends on the usual burst of the close."""
    slot = state.slots - (slots - slot) if slots - slot <= 2 < slot else slot
    return int(min(max(slot, 0), state.slots - 1) // -(-state.slots // _PLACES))


@kernel
def _is_opening(state: Record, slot: int) -> bool:
    return bool(state.closes and slot == 0)
