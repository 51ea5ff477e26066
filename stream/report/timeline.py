"""Charts over time: the axis of trading time, and the thinning of long lines."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from estimators.arrays import Floats, Ints
from stream.report.charts import Axis, Chart, Clock, Line, Trace, short


class Timeline:
    """An x axis that counts steps of trading time, so that nights and weekends take no room."""

    LONGEST_GAP = 12

    def __init__(self, times: Ints, zone: str) -> None:
        self.zone = zone
        self.local = local_seconds(times, zone)
        gaps = np.diff(self.local)
        self.step = int(gaps[gaps > 0].min()) if (gaps > 0).any() else 1
        closed = (gaps <= 0) | (gaps > self.LONGEST_GAP * self.step) | (gaps % self.step != 0)
        self.x = np.concatenate([[0], np.cumsum(np.where(closed, 1, gaps // self.step))])
        self._runs = np.concatenate([[0], np.flatnonzero(closed) + 1])

    def line(self, name: str, values: Floats, colour: str, points: int, keep: Ints | None = None, **more: Any) -> Line:
        """A line of about `points` points, which keeps every peak and trough, and the rows `keep`."""
        rows = thin(values, points) if keep is None else np.union1d(thin(values, points), keep)
        missing = np.isnan(values[rows])
        rows = rows[~(missing & np.r_[False, missing[:-1]])]  # One missing point is enough to break the line.
        return Line(name, self.x[rows], short(values[rows]), colour, **more)

    def axis(self, traces: list[Trace]) -> Axis:
        """Its clock knows only the runs that the traces touch."""
        shown = np.concatenate([trace.x for trace in traces])
        runs = self._runs[np.unique(np.searchsorted(self.x[self._runs], shown, "right") - 1)]
        return Axis(clock=Clock(self.step, self.x[runs], self.local[runs]))

    def chart(self, title: str, caption: str, traces: list[Trace], *panels: Axis, height: int = 320) -> Chart:
        return Chart(title, caption, traces, self.axis(traces), panels, height, wide=True)

    def parts_of_day(self, minutes: int, shift: int = 0) -> tuple[list[str], Ints]:
        """The starts of the parts of the day that occur, like "09:30", and the part of each time + `shift` seconds."""
        part = (self.local + shift) % 86_400 // (60 * minutes)
        occurs = np.bincount(part) > 0
        labels = [f"{start // 60:02}:{start % 60:02}" for start in minutes * np.flatnonzero(occurs)]
        return labels, (np.cumsum(occurs) - 1)[part]


def local_seconds(times: Ints, zone: str) -> Ints:
    """What the clocks in `zone` read at these times, as seconds since 1970."""
    seconds = times // 10**9
    days, day = np.unique(seconds // 86_400, return_inverse=True)
    before, after = (_offsets(86_400 * each, zone) for each in (days, days + 1))
    offsets, changing = before[day], (before != after)[day]
    # Offsets change only on the hour or half hour.
    halves, half = np.unique(seconds[changing] // 1800, return_inverse=True)
    offsets[changing] = _offsets(1800 * halves, zone)[half]
    return seconds + offsets


def _offsets(seconds: Ints, zone: str) -> Ints:
    clocks = ZoneInfo(zone)
    offsets = [datetime.fromtimestamp(second, clocks).utcoffset() for second in seconds.tolist()]
    return np.array([offset.total_seconds() if offset else 0 for offset in offsets], np.int64)


def thin(values: Floats, points: int) -> Ints:
    """The rows of the first and last values, and of the least and greatest in each of `points` / 2 stretches."""
    n = len(values)
    if n <= points:
        return np.arange(n)
    width = -(-2 * n // points)
    stretches = np.pad(values, (0, -n % width), mode="edge").reshape(-1, width)
    starts, missing = width * np.arange(len(stretches)), np.isnan(stretches)
    lows, highs = np.where(missing, np.inf, stretches).argmin(1), np.where(missing, -np.inf, stretches).argmax(1)
    return np.unique(np.concatenate([[0, n - 1], starts + lows, starts + highs]))
