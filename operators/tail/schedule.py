"""When the tail models are refitted: every few days at a time of the symbol's own, or sooner for a cause.

An early refit may not cure its cause. So each that follows hard on another doubles the wait for the next.
"""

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

EARLY = np.dtype([(cause, [("asked_bars", "i8"), ("wait", "i8")]) for cause in ("drift", "misfit")], align=True)
"""One model's early refits. For each cause, the bars seen at the last, and how many more must pass before the next."""

CAUSES = ("first", "schedule", "drift", "misfit")
_FIRST, _SCHEDULE, _DRIFT, _MISFIT = range(4)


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
    models: tuple[Records, Records, Records],
    bars: Ints,
    turns: Ints,
    firsts: Ints,
    every_days: int,
    closed: tuple[int, int, int],
    due: Ints,
) -> int:
    """List and count in `due` the rows that need a fit, each with its index into CAUSES.

    `models` is the SCHEDULE, EARLY and MISFIT of each. `closed` is the day and slot of the bar that they have just
    taken in, and the slots in that day.
    """
    (schedules, earlies, misfits), (day, slot, slots) = models, closed
    count, least = 0, _least_wait(slots, every_days)
    for row in rows:
        schedule, early, cause = schedules[row], earlies[row], -1
        if day != schedule.asked_day:
            schedule.asked_day, schedule.days = day, schedule.days + 1
        if schedule.asked_bars:
            if schedule.days > every_days or (schedule.days == every_days and slot >= turns[row] % slots):
                cause = _SCHEDULE
            elif bars[row] - schedule.asked_bars >= least:
                unsuited = misfits[row].guarded or misfits[row].adrift
                if schedule.drifted and bars[row] >= early.drift.asked_bars + early.drift.wait:
                    cause = _DRIFT
                elif unsuited and bars[row] >= early.misfit.asked_bars + early.misfit.wait:
                    cause = _MISFIT
        for first in firsts:
            if schedule.asked_bars < first <= bars[row]:
                cause = _FIRST
        if cause >= 0:
            due[count, 0], due[count, 1] = row, cause
            count += 1
    return count


@kernel
def _least_wait(slots: int, every_days: int) -> int:
    """In bars: a day, or a quarter of the interval if that is less."""
    return min(slots, -(-slots * every_days // 4))


def bring_forward(schedule: Record, config: TailConfig) -> None:
    """Have the next refit fall due now."""
    schedule["days"] = config.refit_every_days + 1


def note_asked(schedule: Record, early: Record, cause: str, bars: int, slots: int, every_days: int) -> None:
    """A fit has been asked for, after this many bars, on a day of `slots`.

    One for a misfit leaves the schedule alone. The others then depend only on the ticks, so a replay foresees them.
    """
    if cause != "misfit":
        schedule["asked_bars"], schedule["days"], schedule["drifted"] = bars, 0, False
    if cause in ("drift", "misfit"):
        last, least = early[cause], _least_wait(slots, every_days)
        wait = 2 * (int(last["wait"]) if bars - last["asked_bars"] < 3 * last["wait"] else least)
        last["asked_bars"], last["wait"] = bars, wait if cause == "misfit" else min(wait, slots * every_days // 4)
