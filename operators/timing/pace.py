"""A stream's pace: how long it usually goes without a tick, lately and at this hour of the day.

Gaps are taken between stamps, in trading time. So a backlog teaches as much as a live feed does, and a stall whose
ticks come in the end leaves no mark.
"""

import math

import numpy as np

from estimators.arrays import Bools, Ints, Record, Records
from estimators.jit import kernel
from operators.market.hours import trading_time
from operators.market.ticks import LONG_AGO, QUOTE, SECOND

HOUR = 3600 * SECOND
GRAIN = SECOND // 20
"""Ticks closer together than this are one burst."""
SHORTEST_LIMIT = 5.0
"""Seconds. No shorter silence is a stall."""

_MEMORY_SECONDS, _MEMORY_GAPS, _KEPT_BY_DAY = 1800.0, 300.0, 0.9
_FIRST_GAPS, _KNOWN_GAPS, _KNOWN_SECONDS, _MANY_GAPS = 4, 10, 8.0, 30
_BRISK_LIMIT, _REPEAT_WITHIN = 10.0, 600 * SECOND

PACE = np.dtype(
    [
        ("last", "i8"),  # the latest stamp, to within GRAIN
        ("gaps", "i8"),  # how many have been seen
        ("seconds", "f8"),  # their fading sum
        ("squares", "f8"),  # and that of their squares
        ("longest", "f8"),  # their fading maximum
        ("struck", "i8"),  # when a gap last passed the limit
        ("hour", "i8"),  # of the latest gap's end, counted from 1970
        ("longest_by_hour", "f4", 24),  # UTC
    ],
    align=True,
)


def blank_paces(*shape: int) -> Records:
    paces = np.zeros(shape, PACE)
    paces["last"] = paces["struck"] = LONG_AGO
    return paces


@kernel
def usual_silence(pace: Record, time: int) -> float:
    """The longest gap that is ordinary from the latest stamp up to `time`, in seconds."""
    hourly = pace.longest_by_hour
    return max(pace.longest, hourly[pace.last // HOUR % 24], hourly[time // HOUR % 24])


@kernel
def silence_limit(pace: Record, time: int) -> float:
    """The seconds of silence beyond which something is wrong. Infinite until the pace is known.

    The fewer gaps there have been, the less their longest says. And the gaps of thin streams have the heavier tail.
    """
    if pace.gaps < _KNOWN_GAPS or (pace.seconds < _KNOWN_SECONDS and pace.gaps < _MANY_GAPS):
        return math.inf
    usual = usual_silence(pace, time)
    return max(SHORTEST_LIMIT, usual * (3 + 60 / pace.gaps + min(usual, 5.0)))


@kernel
def learn_gap(pace: Record, gap_ns: int, end: int) -> None:
    """An outage is not the pace: a gap counts only up to the limit, and a brisk stream's only if it recurs."""
    gap, limit = gap_ns / SECOND, silence_limit(pace, end)
    if gap > limit:
        repeated, pace.struck = end - pace.struck < _REPEAT_WITHIN, end
        gap = limit if repeated or limit > _BRISK_LIMIT else 0.0
    if gap > 0:
        kept = 1 - min(gap / _MEMORY_SECONDS, 1 / _MEMORY_GAPS)
        pace.gaps += 1
        pace.seconds, pace.squares = kept * pace.seconds + gap, kept * pace.squares + gap * gap
        pace.longest = max(kept * pace.longest, gap)
        hourly = pace.longest_by_hour
        if end // HOUR != pace.hour:
            pace.hour = end // HOUR
            hourly[pace.hour % 24] *= _KEPT_BY_DAY
        for hour in (pace.last // HOUR % 24, pace.hour % 24):
            hourly[hour] = max(hourly[hour], gap)
    pace.last = end


@kernel
def learn_stamp(pace: Record, ts: int, hours: Ints) -> None:
    if pace.last == LONG_AGO:
        pace.last = ts
    elif ts - pace.last >= GRAIN:
        learn_gap(pace, trading_time(hours, pace.last, ts), ts)


@kernel
def learn_stamps(paces: Records, by_symbol: Records, ticks: Records, passed_over: Bools, now: int, hours: Ints) -> None:
    """Into the stream's own pace, and each symbol's for trades and for quotes. No stamp counts as later than `now`."""
    for i in range(len(ticks)):
        if not passed_over[i]:
            tick = ticks[i]
            ts = min(tick.ts, now)
            if ts - paces[0].last >= GRAIN:
                learn_stamp(paces[0], ts, hours)
            if tick.symbol >= 0:
                own = by_symbol[tick.symbol, int(tick.kind == QUOTE)]
                if ts - own.last >= GRAIN:
                    learn_stamp(own, ts, hours)


@kernel
def find_silent(by_symbol: Records, time: int, hours: Ints, least: float, silent: Bools) -> None:
    """Mark the paces that at `time` have been silent beyond their limit, and for `least` seconds."""
    for symbol in range(len(by_symbol)):
        for kind in range(2):
            pace = by_symbol[symbol, kind]
            if pace.gaps and time - pace.last > least * SECOND:
                silence = trading_time(hours, pace.last, time) / SECOND
                silent[symbol, kind] = silence > max(silence_limit(pace, time), least)


@kernel
def describe(paces: Records, time: int) -> tuple[float, float, float]:
    """For the first of these: the usual silence, the limit, and the mean wait from any instant to the next tick."""
    pace = paces[0]
    wait = pace.squares / (2 * pace.seconds) if pace.gaps >= _FIRST_GAPS else math.inf
    return usual_silence(pace, time), silence_limit(pace, time), wait


@kernel
def learn_arrival(paces: Records, gap_ns: int, end: int) -> None:
    """Into the first of these, a gap that was measured on the wall clock."""
    learn_gap(paces[0], gap_ns, end)


@kernel
def learn_heartbeat(paces: Records, ts: int, hours: Ints) -> None:
    learn_stamp(paces[0], ts, hours)
