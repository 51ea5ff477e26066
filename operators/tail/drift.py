"""Page and Hinkley's test on whether losses pass the threshold, as one in ten should: it looks both ways.

river's detector gives the verdict, by replaying a symbol's record. A kernel keeps the records, and spares it all those
in which it could not fire.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Ints, Record, Records
from estimators.jit import kernel

MEMORY = 1_000
"""Bars after which the older half of a record is forgotten."""
DRIFT = np.dtype([("bars", "i8"), ("exceeded", "u1", MEMORY)], align=True)
UNDER, PASSED, NEAR = range(3)
"""What the record says of a loss. On a price grid, many are NEAR: at the threshold, or a hair under it."""

_USUAL_RATE, _FEWEST_BARS, _HAIR = 0.1, 100, 0.05
_QUIET_BARS = 16
"""A fall is looked for each time that this many more losses in a row have been UNDER."""


class Test(NamedTuple):
    """One direction's detector."""

    sign: int
    delta: float
    threshold: float
    usual_bars: int
    """It starts as if it had seen this many at the usual rate."""


# A steady market sets one off about once in 400,000 bars. A tripled volatility does within about 70, and a halved
# one within about 200. A rise is from the record's own rate. A fall is from the usual one, or the end of every wild
# spell would count, and a slow decline would not.
RISE, FALL = Test(1, 0.05, 12.0, 0), Test(-1, 0.04, 8.0, 1_000)


@kernel
def watch(rows: Ints, bars: Records, drifts: Records, suspects: Ints) -> int:
    """Note whether each row's OBSERVATION passed its threshold. List and count the rows that `has_drifted` must see."""
    count = 0
    for row in rows:
        bar, drift = bars[row], drifts[row]
        if not math.isnan(bar.threshold):
            near = bar.loss >= bar.threshold - _HAIR * abs(bar.threshold)
            _append(drift, PASSED if bar.loss > bar.threshold else NEAR if near else UNDER)
            if _is_suspect(drift.exceeded[: drift.bars]):
                suspects[count] = row
                count += 1
    return count


def has_drifted(drift: Record) -> bool:
    """Whether a detector fires on the record. If so, the record starts afresh."""
    marks = drift["exceeded"][: drift["bars"]]
    if fired := _fires(RISE, (marks == PASSED).tolist()) or _fires(FALL, (marks != UNDER).tolist()):
        drift["bars"] = 0
    return fired


def _fires(test: Test, counted: list[bool]) -> bool:
    from river.drift import PageHinkley  # It brings in scipy.stats, which is slow to load.

    detector = PageHinkley(_FEWEST_BARS, test.delta, test.threshold, alpha=1.0, mode="up" if test.sign > 0 else "down")
    for value in [_USUAL_RATE] * test.usual_bars + counted:
        detector.update(value)
        if detector.drift_detected:
            return True
    return False


@kernel
def _append(drift: Record, mark: int) -> None:
    if drift.bars == MEMORY:
        drift.bars = MEMORY // 2
        for t in range(drift.bars):
            drift.exceeded[t] = drift.exceeded[t + drift.bars]
    drift.exceeded[drift.bars] = mark
    drift.bars += 1


@kernel
def _is_suspect(marks: NDArray[np.uint8]) -> bool:
    if (marks[-1] == PASSED or len(marks) == _FEWEST_BARS) and len(marks) >= _FEWEST_BARS and _could_fire(RISE, marks):
        return True
    quiet = 0
    while quiet < len(marks) and marks[len(marks) - 1 - quiet] == UNDER:
        quiet += 1
    return quiet > 0 and quiet % _QUIET_BARS == 0 and _could_fire(FALL, marks)


@kernel
def _could_fire(test: Test, marks: NDArray[np.uint8]) -> bool:
    """Whether the detector's statistic reaches its threshold, but for rounding."""
    total, excursion = _USUAL_RATE * test.usual_bars, 0.0
    for t in range(len(marks)):
        counted, seen = marks[t] == PASSED or (marks[t] == NEAR and test.sign < 0), test.usual_bars + t + 1
        total += counted
        excursion = max(excursion + test.sign * (counted - total / seen) - test.delta, 0.0)
        if seen >= _FEWEST_BARS and excursion > test.threshold - 1e-6:
            return True
    return False
