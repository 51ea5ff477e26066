"""The time-of-day profile: how large a bar usually is, against the bars around it.

    profile(slot, age) = by_slot[slot] × by_age[age]

`age` counts the bars since the last opening, up to `SETTLED`. It is apart from the slot because trading can start
late, or again after a break or a halt, and the first few bars are wild whenever they come.

A slot's own mean is noisy, so it is shrunk toward a smooth curve times a half-hourly pattern, which is when news is
scheduled. A slot that was never seen takes the curve alone, and one later than any seen takes the last.
"""

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Bools, Floats, Ints
from estimators.jit import kernel

SETTLED = 4
"""The age from which an opening is forgotten."""

_MEMORY = 4000.0
"""The half-life of a bar's weight. Profiles drift, as when another country's clocks change."""
_NEIGHBOURHOOD = 30.0
"""The half-life of the averages, before and after a bar, that it is measured against."""
_LARGEST_RATIO = 8.0
_BANDWIDTH, _STRETCH = 4.0, 6.0
_CYCLE = 6
# How many bars of evidence weigh as much as the prior.
_CURVE_PRIOR, _CYCLE_PRIOR, _SLOT_PRIOR, _AGE_PRIOR = 3.0, 200.0, 80.0, 3.0


def fit_profile(size: Floats, slot: Ints, opening: Bools) -> Floats:
    """The profile of non-negative sizes, as a table by slot and age. Its mean square over these bars is 1."""
    bars = np.arange(len(size))
    age = np.minimum(bars - np.maximum.accumulate(np.where(opening, bars, -SETTLED)), SETTLED)
    weight = 0.5 ** (bars[::-1] / _MEMORY)
    by_slot, by_age = np.ones(slot.max() + 1), np.ones(SETTLED + 1)
    for _ in range(2):  # the neighbours are a fair yardstick only once their own profile is taken out
        usual = by_slot[slot] * by_age[age]
        ratio = usual * np.minimum(size / usual / _neighbours(size / usual), _LARGEST_RATIO)
        ratio /= np.average(ratio, weights=weight)
        by_slot = _by_slot(ratio / by_age[age], slot, weight * ~opening)
        by_age = _shrunk(ratio / by_slot[slot], age, weight, np.ones(SETTLED + 1), _AGE_PRIOR)
    table = np.outer(by_slot, by_age)
    return table / np.sqrt(np.mean(table[slot, age] ** 2))


@kernel
def usual_size(table: Floats, slot: int, opening: bool, age: float) -> float:
    """The profile of the next bar, from a flattened table."""
    ages = SETTLED + 1
    return float(table[min(max(slot, 0), len(table) // ages - 1) * ages + (0 if opening else int(age))])


@kernel
def next_age(opening: bool, age: float) -> float:
    """The age after a bar."""
    return 1.0 if opening else min(age + 1.0, SETTLED)


def _by_slot(ratio: Floats, slot: Ints, weight: Floats) -> Floats:
    slots = np.arange(slot.max() + 1)
    # The curve is steepest at the open, so the early slots are set further apart before smoothing.
    place = np.rint(slots + _STRETCH * np.log1p(slots)).astype(np.int64)
    totals, counts = (_smooth(np.bincount(place[slot], values))[place] for values in (weight * ratio, weight))
    curve = (totals + _CURVE_PRIOR) / (counts + _CURVE_PRIOR)
    cycle = _shrunk(ratio / curve[slot], slot % _CYCLE, weight, np.ones(_CYCLE), _CYCLE_PRIOR)
    return _shrunk(ratio, slot, weight, curve * cycle[slots % _CYCLE], _SLOT_PRIOR)


def _shrunk(values: Floats, group: Ints, weight: Floats, prior: Floats, strength: float) -> Floats:
    """The weighted mean of each group, had it also seen its `prior` with a weight of `strength`."""
    totals, counts = np.bincount(group, weight * values, len(prior)), np.bincount(group, weight, len(prior))
    return (totals + strength * prior) / (counts + strength)


def _smooth(values: ArrayLike) -> Floats:
    reach = round(4 * _BANDWIDTH)
    return np.convolve(np.asarray(values), np.exp(-0.5 * (np.arange(-reach, reach + 1) / _BANDWIDTH) ** 2))[
        reach:-reach
    ]


def _neighbours(size: Floats) -> Floats:
    """The usual size around each bar, itself left out."""
    before, after = size.copy(), size[::-1].copy()
    for side in (before, after):
        _average_earlier(side, float(side[: int(_NEIGHBOURHOOD)].mean()))
    return np.maximum((before + after[::-1]) / 2, size.mean() / 10)


@kernel
def _average_earlier(values: Floats, average: float) -> None:
    """Replace each value with the exponential average of those before it."""
    gain = 1.0 - 0.5 ** (1.0 / _NEIGHBOURHOOD)
    for t in range(len(values)):
        values[t], average = average, average + gain * (values[t] - average)
