"""The running scale: how large each of the day's remaining bars is likely to be, in units of true range.

    size of the bar j ahead = profile(its slot) × Σ_k w_k(j)·average_k,    w_k(j) ∝ share_k / (1 + 0.3·j / half_life_k)

The averages are of the true range over the profile, and are exact means from the first bar on. A quick one says little
of the distant bars, so its weight fades. The profile starts as a generic opening curve, and learns each time of day.
The day's last bar has a place of its own, so a half day ends on the usual burst of the close.
"""

import numpy as np

from estimators.arrays import Record, Records
from estimators.jit import kernel
from estimators.tail.series import LONGEST_FLAT

FEWEST_BARS = 3

_HALF_LIVES, _SHARES, _FADE = (2.0, 10.0, 60.0, 1000.0), (1.0, 1.0, 0.6, 0.2), 0.3
_KEPT = tuple(0.5 ** (1 / half_life) for half_life in _HALF_LIVES)
_RECENT, _DAILY, _USUAL = 1, 2, 3
_PLACES = 96
"""In a day with more slots, neighbours share a place in the profile."""
_OPENING_EXCESS, _OPENING_MINUTES = 2.6, 15.0
_PRIOR_DAYS, _MEMORY_DAYS = 5.0, 40.0
_LARGEST_SURPRISE, _LARGEST_LESSON = 20.0, 4.0
"""The most times the usual size that one bar counts as, in the averages and in the profile."""

FIELDS = [
    ("bars", "i8"),  # counted so far
    ("flat_run", "i8"),
    ("slots", "i8"),  # in a usual day
    ("width", "i8"),  # slots to a place
    ("averages", "f8", len(_HALF_LIVES)),
    ("weights", "f8", len(_HALF_LIVES)),
    ("profile", "f8", _PLACES + 1),
    ("visits", "f8", _PLACES + 1),
]


def prepare(states: Records, slots: int, bar_minutes: float, closes: bool) -> None:
    """Lay out the usual day. Only a market that `closes` opens with a rush."""
    width = -(-slots // _PLACES)
    middles = np.append((np.arange(_PLACES) + 0.5) * width, slots - 0.5) * bar_minutes
    states["slots"], states["width"] = slots, width
    states["profile"] = 1.0 + closes * _OPENING_EXCESS / (1.0 + middles / _OPENING_MINUTES)


@kernel
def is_known(state: Record) -> bool:
    """Whether there have been enough bars, and a move among them."""
    return bool(state.bars >= FEWEST_BARS and state.averages[_USUAL] > 0.0)


@kernel
def squares(state: Record, slot: int, slots: int, first: int, last: int) -> float:
    """The sum of the squared sizes of the bars from `first` to before `last`, counted from `slot` as 0."""
    total, ahead = 0.0, first
    while ahead < last:
        here = slot + ahead
        step = max(min(state.width - here % state.width, last - ahead, slots - 1 - here), 1)
        mix = weight = 0.0
        for k in range(len(_HALF_LIVES)):
            share = _SHARES[k] * _HALF_LIVES[k] / (_HALF_LIVES[k] + _FADE * (ahead + 0.5 * (step - 1)))
            mix, weight = mix + share * state.averages[k], weight + share
        total += step * (state.profile[_place(state, here, slots)] * mix / weight) ** 2
        ahead += step
    return total


@kernel
def day_squares(state: Record) -> float:
    """The sum of the squared profile over a usual day."""
    total = state.profile[_PLACES] ** 2
    for slot in range(0, state.slots - 1, state.width):
        total += min(state.width, state.slots - 1 - slot) * state.profile[slot // state.width] ** 2
    return float(total)


@kernel
def is_asleep(state: Record) -> bool:
    """Deep in a flat stretch nobody is trading, which does not make the next move any smaller."""
    return bool(state.flat_run > LONGEST_FLAT)


@kernel
def update(state: Record, slot: int, slots: int, true_range: float) -> float:
    """Take in a bar. Returns its size over the profile as it was counted, or NaN if it was not."""
    state.flat_run = 0 if true_range > 0.0 else state.flat_run + 1
    if is_asleep(state):
        return np.nan
    place = _place(state, slot, slots)
    size = true_range / state.profile[place]
    if is_known(state):
        size = min(size, _LARGEST_SURPRISE * max(state.averages[_RECENT], state.averages[_USUAL]))
        state.visits[place] = min(state.visits[place] + 1.0, _MEMORY_DAYS * state.width)
        lesson = min(size / state.averages[_DAILY], _LARGEST_LESSON) - 1.0
        state.profile[place] *= 1.0 + lesson / (state.visits[place] + _PRIOR_DAYS * state.width)
        # A time of day that is always flat would sink to nothing, and its first move would then swamp the averages.
        state.profile[place] = max(state.profile[place], 0.05)
    for k in range(len(_KEPT)):
        state.weights[k] = _KEPT[k] * state.weights[k] + 1.0
        state.averages[k] += (size - state.averages[k]) / state.weights[k]
    state.bars += 1
    return float(size)


@kernel
def _place(state: Record, slot: int, slots: int) -> int:
    return _PLACES if slot >= slots - 1 else int(max(min(slot, state.slots - 2), 0) // state.width)
