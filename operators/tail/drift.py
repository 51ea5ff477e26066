"""Page and Hinkley's test on whether losses pass the threshold, as one in ten should.

river's detector gives the verdict, by replaying a symbol's record. A kernel keeps the records, and spares it all those
in which it could not fire.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Ints, Record, Records
from estimators.jit import kernel

MEMORY = 1_000
"""Bars after which the test starts afresh."""
DRIFT = np.dtype([("bars", "i8"), ("exceeded", "u1", MEMORY)], align=True)

# A calm market sets this off about once in 100,000 bars, and a tripled rate within about 80.
_FEWEST_BARS, _DELTA, _THRESHOLD, _FADING = 100, 0.05, 12.0, 0.0001


@kernel
def watch(rows: Ints, bars: Records, drifts: Records, suspects: Ints) -> int:
    """Note whether each row's OBSERVATION passed its threshold. List and count the rows that `has_drifted` must see."""
    count = 0
    for row in rows:
        bar, drift = bars[row], drifts[row]
        if not math.isnan(bar.threshold):
            place = drift.bars % MEMORY
            drift.exceeded[place], drift.bars = bar.loss > bar.threshold, place + 1
            newly = bar.loss > bar.threshold or drift.bars == _FEWEST_BARS
            if newly and drift.bars >= _FEWEST_BARS and _bound(drift.exceeded[: drift.bars]) >= _THRESHOLD:
                suspects[count] = row
                count += 1
    return count


def has_drifted(drift: Record) -> bool:
    """Whether the detector fires on the record's last bar. If so, the record starts afresh."""
    from river.drift import PageHinkley  # It brings in scipy.stats, which is slow to load.

    detector = PageHinkley(_FEWEST_BARS, _DELTA, _THRESHOLD, alpha=1 - _FADING, mode="up")
    for exceeded in drift["exceeded"][: drift["bars"]].tolist():
        detector.update(exceeded)
    if detector.drift_detected:
        drift["bars"] = 0
    return bool(detector.drift_detected)


@kernel
def _bound(exceeded: NDArray[np.uint8]) -> float:
    """No less than the detector's statistic: the latest passes beyond their allowance, and all that fading adds."""
    passes = rise = allowed = 0.0
    for t in range(len(exceeded)):
        passes += exceeded[t]
        allowance = passes / (t + 1) + _DELTA
        rise = max(rise + exceeded[t] - allowance + _FADING * allowed, 0.0)
        allowed += allowance
    return rise
