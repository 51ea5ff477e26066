"""When the tail models are refitted: every few days at a time of the symbol's own, or sooner if the tail drifts."""

import zlib

import numpy as np

from estimators.arrays import Ints, Record, Records
from estimators.jit import kernel
from estimators.tail import TailModel
from operators.config import TailConfig

SCHEDULE = np.dtype(
    [
        ("asked_bars", "i8"),  # bars seen when a fit was last asked for
        ("asked_day", "i8"),
        ("days", "i8"),  # trading days with a price begun since then
        ("drifted", "?"),
    ],
    align=True,
)
"""One model's refits."""

CAUSES = ("first", "schedule", "drift")
_FIRST, _SCHEDULE, _DRIFT = range(3)


def turn_of(symbol: str) -> int:
    """Taken modulo a day's bars, this is the slot at which the symbol is refitted."""
    return zlib.crc32(symbol.encode())


def first_fits(model: TailModel, config: TailConfig) -> Ints:
    """The bars after which a model is first fitted. One that can start early is fitted each time they have doubled."""
    counts, early = list[int](), model.early_bars
    while early and early < config.first_fit:
        counts, early = [*counts, early], 2 * early
    return np.array([*counts, config.first_fit])


@kernel
def find_due(
    rows: Ints,
    schedules: Records,
    bars: Ints,
    turns: Ints,
    firsts: Ints,
    every_days: int,
    closed: tuple[int, int, int],
    due: Ints,
) -> int:
    """List and count in `due` the rows that need a fit, each with its index into CAUSES.

    `closed` is the day and slot of the bar that they have just taken in, and the slots in that day.
    """
    day, slot, slots = closed
    count = 0
    for row in rows:
        schedule, cause = schedules[row], -1
        if day != schedule.asked_day:
            schedule.asked_day, schedule.days = day, schedule.days + 1
        if schedule.asked_bars:
            if schedule.days > every_days or (schedule.days == every_days and slot >= turns[row] % slots):
                cause = _SCHEDULE
            elif schedule.drifted and bars[row] - schedule.asked_bars >= slots * every_days / 4:
                cause = _DRIFT
        for first in firsts:
            if schedule.asked_bars < first <= bars[row]:
                cause = _FIRST
        if cause >= 0:
            due[count, 0], due[count, 1] = row, cause
            count += 1
    return count


def bring_forward(schedule: Record, config: TailConfig) -> None:
    """Have the next refit fall due now."""
    schedule["days"] = config.refit_every_days + 1


def note_asked(schedule: Record, bars: int) -> None:
    """A fit has been asked for, after this many bars."""
    schedule["asked_bars"], schedule["days"], schedule["drifted"] = bars, 0, False
