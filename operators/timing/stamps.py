"""What a batch's stamps say, beside its records' times and the wall clock: which to believe, and how late they came."""

import math

import numpy as np

from estimators.arrays import Bools, Floats, Ints, Records
from estimators.jit import kernel
from operators.market.ticks import LONG_AGO, SECOND

BINS, _LEAST, _PER_DOUBLING = 64, SECOND / 32, 4
COVERED, MARGIN = 0.997, 1.25
"""The grace is this multiple of the lateness that covers this share of recent ticks."""
_HALF_LIFE, _MEMORY_TICKS = 20 * SECOND, 100


@kernel
def count_ahead(ticks: Records, written: Ints, wall: int, lead: int) -> tuple[int, int]:
    """Of the stamps that the wall clock allows, how many their records' times allow too, and how many they do not."""
    agree = disagree = 0
    for i in range(len(ticks)):
        if ticks[i].ts <= wall + lead:
            ahead = ticks[i].ts > written[i] + lead
            agree, disagree = agree + (not ahead), disagree + ahead
    return agree, disagree


@kernel
def screen(
    ticks: Records, bounds: Ints, present: Ints, wall: int, trusted: int, jump: int, future: Bools
) -> tuple[int, int, int, float]:
    """Mark the ticks beyond their `bounds`, and those that leap more than `jump` only for the next to fall back.

    A stamp near its own `present` is no leap. Returns the latest stamp that may move time, the last such, a final leap
    that awaits its successor (each LONG_AGO for none), and the mean by which the believed stamps trail the wall clock.
    """
    latest = last = leap = LONG_AGO
    believed = ahead = 0
    trail = 0.0
    for i in range(len(ticks)):
        ts = ticks[i].ts
        leaps = trusted != LONG_AGO and ts > trusted + jump and abs(ts - present[i]) > jump
        if ts > bounds[i] or (leaps and i + 1 < len(ticks) and ts > ticks[i + 1].ts + jump):
            future[i] = True
        elif leaps and i + 1 == len(ticks):
            leap = ts
        else:
            trusted, believed, trail = max(trusted, ts), believed + 1, trail + (wall - ts)
            if ts > wall:
                ahead += 1
            else:
                latest, last = max(latest, ts), ts
    if 2 * ahead > believed:  # The producer's clock is fast. Its ticks wait for ours.
        latest = last = wall
    return latest, last, leap, trail / believed if believed else math.nan


@kernel
def learn_lateness(
    counts: Floats, ticks: Records, future: Bools, passed: int, running: bool, elapsed: int, ceiling: int
) -> int:
    """Count how far each stamp is behind `passed`, or with `running` behind those before it too. Returns the grace.

    What is later than `ceiling` is left out, since no grace that is allowed would have saved it.
    """
    kept = max(0.5 ** (elapsed / _HALF_LIFE), (1 - 1 / _MEMORY_TICKS) ** len(ticks))
    for step in range(BINS):
        counts[step] = kept * counts[step] if counts[step] > 1e-6 else 0.0
    for i in range(len(ticks)):
        if not future[i]:
            behind = passed - ticks[i].ts
            if behind <= _LEAST:
                counts[0] += 1
            elif behind <= ceiling:
                counts[min(math.ceil(_PER_DOUBLING * math.log2(behind / _LEAST)), BINS - 1)] += 1
            if running:
                passed = max(passed, ticks[i].ts)
    spare, step = (1 - COVERED) * np.sum(counts), BINS - 1
    while step and counts[step] <= spare:
        spare, step = spare - counts[step], step - 1
    return int(MARGIN * _LEAST * 2 ** (step / _PER_DOUBLING))
