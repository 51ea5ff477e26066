"""What a symbol's OHLC bars show of their length, and of the moment that their stamps name."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.arrays import Bools, Ints
from operators.market.calendar import DAY, Calendar, within
from operators.market.ticks import SECOND

_FEWEST_STEPS = 10
_NEARLY_ALL = 0.9
_LONGEST_LUNCH = 3 * 3600 * SECOND


@dataclass(frozen=True)
class Edges:
    """Of the sessions that have bars, how many have one stamped at the open, a step later, and last at the close."""

    sessions: int = 0
    opens: int = 0
    seconds: int = 0
    closes: int = 0

    def __add__(self, other: Self) -> "Edges":
        return Edges(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))

    def look_like_ends(self, fewest_sessions: int) -> bool:
        """A bar at the close may be an auction's, but then there is one at the open as well."""
        often = max(self.sessions / 2, fewest_sessions)
        return not self.opens and self.seconds >= often and self.closes >= often


def step_of(stamps: Ints, calendar: Calendar) -> int | None:
    """The bars' length, from their distinct stamps in order. None if there are too few to tell.

    A session's first and last bars may be short, and a download may end with a row stamped in mid-bar.
    """
    steps, sessions = np.diff(stamps), calendar.sessions(stamps[0], stamps[-1])
    if len(steps) < _FEWEST_STEPS:
        return None
    edge, session = np.isin(stamps, sessions), sessions.ravel().searchsorted(stamps, "right")
    inner = steps[~edge[1:] & ~edge[:-1] & (session[1:] == session[:-1])]
    inner = inner if len(inner) >= _FEWEST_STEPS // 2 else steps
    lengths, counts = np.unique(inner, return_counts=True)
    usual = int(lengths[counts.argmax()])
    whole = np.count_nonzero(inner % usual == 0)
    return usual if whole >= min(_NEARLY_ALL * len(inner), len(inner) - 1) else int(steps[:-1].min())


def edges_of(stamps: Ints, step: int, calendar: Calendar, after_lunch: bool) -> Edges:
    """Count the bars at the edges of all sessions, or of those after lunch, which no opening auction begins."""
    sessions = calendar.sessions(stamps[0], stamps[-1])
    if after_lunch:
        breaks = sessions[1:, 0] - sessions[:-1, 1]
        sessions = sessions[1:][(breaks > 0) & (breaks <= _LONGEST_LUNCH)]
    opens, closes = sessions[stamps.searchsorted(sessions[:, 0]) < stamps.searchsorted(sessions[:, 1])].T

    def any_in(after: Ints, until: Ints) -> Bools:
        return stamps.searchsorted(after, "right") < stamps.searchsorted(until, "right")

    last = np.isin(closes, stamps) & ~any_in(closes, closes + step)
    return Edges(
        len(opens), *(int(found.sum()) for found in (np.isin(opens, stamps), any_in(opens, opens + step), last))
    )


def keep_clock_time(stamps: Ints, step: int, calendar: Calendar) -> bool:
    """Whether the bars start at round times of the clock, which the market's open is not."""
    sessions = calendar.sessions(stamps[0], stamps[-1])
    inside = stamps[within(sessions, stamps) & ~np.isin(stamps, sessions)][:500]
    opens = sessions[sessions[:, 0].searchsorted(inside, "right") - 1, 0]
    round_ = np.array([calendar.local(stamp) % DAY % step == 0 for stamp in inside.tolist()], bool)
    return bool(len(inside) and round_.mean() >= _NEARLY_ALL and (round_ & ((inside - opens) % step != 0)).any())


def from_the_open(stamps: Ints, step: int, calendar: Calendar) -> Ints:
    """Bars that begin before a session and end within it are stamped at its open."""
    sessions = calendar.sessions(stamps.min(), stamps.max())
    opens = np.append(sessions[:, 0], stamps.max() + step)[sessions[:, 0].searchsorted(stamps)]
    return np.where(~within(sessions, stamps) & (opens < stamps + step) & (stamps % SECOND == 0), opens, stamps)
