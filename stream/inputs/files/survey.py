"""A first pass over a file's times, which tells the merge how the file is ordered."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from estimators.arrays import Ints
from operators.market.ticks import NEVER, SECOND
from stream.inputs.cells.times import HOUR

_JITTER = 60 * SECOND  # a step back that is smaller than this does not break a file's order
_MOST_SPIKES = 100_000  # a file with more is out of order


class Survey(NamedTuple):
    rows: int
    floors: Ints
    """For each chunk, the earliest time in it or after it. One more at the end is NEVER."""
    ceilings: Ints
    """The latest time in each chunk."""
    ends: Ints
    """The last offset in each chunk."""
    descends: bool
    spikes: list[tuple[int, int]]
    """The offset and the time of each lone stamp that is over an hour beyond both its neighbours."""

    def floor_after(self, offset: int) -> int:
        """No later row is earlier than this. It goes by offset, since a second pass may cut its chunks elsewhere."""
        return int(self.floors[self.ends.searchsorted(offset, side="right")])

    @property
    def backlog(self) -> int:
        """The most chunks that must be held at once to give the file in order."""
        chunks = np.arange(len(self.ceilings))
        released = np.searchsorted(self.floors, self.ceilings, side="right")
        return int((released - chunks).max(initial=0))


def survey(stamps: Iterable[tuple[Ints, Ints]]) -> Survey:
    rows = ups = downs = 0
    lows, highs, ends = [], [], []
    # Each is counted twice: as if the file ascends, and as if it descends.
    breaks = [0, 0]
    spikes: tuple[list[tuple[int, int]], ...] = ([], [])
    offsets = ts = np.empty(0, np.int64)
    for new_offsets, new_ts in stamps:
        if not len(new_ts):
            continue
        rows += len(new_ts)
        lows.append(new_ts.min())
        highs.append(new_ts.max())
        ends.append(new_offsets[-1])
        seen = max(0, len(ts[-2:]) - 1)
        offsets, ts = np.concatenate([offsets[-2:], new_offsets]), np.concatenate([ts[-2:], new_ts])
        steps = np.diff(ts)
        ups += int(np.count_nonzero(steps[seen:] > 0))
        breaks[1] += int(np.count_nonzero(steps[seen:] > _JITTER))
        if steps.min(initial=0) == 0:
            continue
        downs += int(np.count_nonzero(steps[seen:] < 0))
        breaks[0] += int(np.count_nonzero(steps[seen:] < -_JITTER))
        peaks = np.flatnonzero(steps[1:] < -HOUR)
        peaks = peaks[steps[peaks] > HOUR] + 1
        for direction, sign in enumerate((1, -1)):
            lone = peaks[sign * (ts[peaks + 1] - ts[peaks - 1]) >= -_JITTER]
            if len(spikes[direction]) <= _MOST_SPIKES:
                spikes[direction].extend(zip(offsets[lone].tolist(), ts[lone].tolist(), strict=True))
    descends = downs > 2 * ups or (downs > ups and breaks[1] <= len(spikes[1]) and breaks[0] > len(spikes[0]))
    found = spikes[descends]
    orderly = breaks[descends] - len(found) <= rows // 100 and len(found) <= min(max(1, rows // 10), _MOST_SPIKES)
    floors = np.minimum.accumulate(np.array([*lows, NEVER])[::-1])[::-1]
    return Survey(rows, floors, np.array(highs, np.int64), np.array(ends, np.int64), descends, found if orderly else [])
