"""A model's recent record at the alert level, and the tests of its coverage."""

import math

import numpy as np

from estimators.arrays import Floats, Ints, Record, Records
from estimators.backtests.coverage import joint_test, rate_test
from estimators.jit import kernel

RECORD_BARS = 1_000
"""The bars over which a model's breach rate is judged."""

RECORD = np.dtype(
    [
        ("judged", "i8"),  # bars ever
        ("hits", "i8"),  # breaches in the ring
        ("repeats", "i8"),  # those of them that follow another
        ("ring", "u1", RECORD_BARS),
    ],
    align=True,
)


@kernel
def judge(rows: Ints, bars: Records, var: Floats, model: int, alert: int, records: Records) -> None:
    """Compare each row's OBSERVATION with the VaR that the model gave for it, if it gave one."""
    for row in rows:
        if not math.isnan(var[row, model, 0]):
            _note(records[row], bars[row].loss > var[row, model, alert])


@kernel
def _note(record: Record, breach: bool) -> None:
    ring, place = record.ring, record.judged % RECORD_BARS
    newest, oldest, next_oldest = ring[place - 1] > 0, ring[place] > 0, ring[(place + 1) % RECORD_BARS] > 0
    record.hits += int(breach) - int(oldest)
    record.repeats += int(breach and newest) - int(oldest and next_oldest)
    ring[place] = breach
    record.judged += 1


@kernel
def assess(rows: Ints, records: Records, level: float, model: int, coverage: Records, hits: Ints) -> None:
    """Fill in the model's COVERAGE for each of `rows` in turn, but for the traffic light, which needs `hits`."""
    for i, row in enumerate(rows):
        record, out = records[row], coverage[i, model]
        bars = min(record.judged, RECORD_BARS)
        if bars:
            first = record.ring[(record.judged - bars) % RECORD_BARS] > 0
            last = record.ring[(record.judged - 1) % RECORD_BARS] > 0
            out.bars, out.breach_rate, hits[i, model] = bars, record.hits / bars, record.hits
            out.kupiec_p = rate_test(bars, record.hits, level)[1]
            out.conditional_p = joint_test(bars, record.hits, record.repeats, first, last, level)[1]
