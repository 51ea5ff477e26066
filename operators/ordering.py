"""Event-time ordering: a partition's topics merged by time, behind a grace.

Each topic is a lane. A tick's *key* is its time, or, if it came more than the grace behind its lane, the moment that
it came. The watermark is the slowest lane's time less the grace, and ticks leave in key order once it has passed them.
No later tick can get a key behind the watermark, so the order depends on the ticks alone and not on the batches.

Ties go to the earlier lane, then to the earlier arrival.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimators.arrays import Ints, Records
from estimators.jit import kernel
from estimators.stored import stored
from operators.ticks import LONG_AGO, SECOND, blank_ticks, join_ticks

YIELD_AFTER_NS = SECOND
"""A lane that has been caught up and quiet for this long stops holding the others back."""
LAST_JUMP_NS = 7 * 86_400 * SECOND
"""How far ahead the very last tick may be, with no successor to bear it out."""


class Run(NamedTuple):
    """Ticks in key order."""

    ticks: Records
    keys: Ints


@stored("ordering.lane")
@dataclass(slots=True)
class Lane:
    ticks: Records = field(default_factory=lambda: blank_ticks(0))
    keys: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    held: Records = field(default_factory=lambda: blank_ticks(0))
    """A tick that leaps ahead waits here, until the next one shows whether time really has moved."""
    latest: int = LONG_AGO
    quiet_ns: int = 0
    """Wall time for which the lane has been caught up with nothing new."""
    patience_ns: int = YIELD_AFTER_NS
    """How much longer the other lanes will wait for it."""

    def clock(self) -> int:
        return LONG_AGO if self.latest == LONG_AGO else self.latest + self.quiet_ns


@stored("ordering")
@dataclass
class Ordering:
    lanes: list[Lane]
    grace_ns: int = SECOND // 4
    max_jump_ns: int = 60 * SECOND
    watermark: int = LONG_AGO

    def push(self, index: int, ticks: Records) -> Records:
        """Take a lane's next ticks, and return those refused as stamped in the future."""
        lane = self.lanes[index]
        if len(lane.held):
            ticks = join_ticks([lane.held, ticks])
        keys = np.empty(len(ticks), np.int64)
        trusted = max(lane.clock(), self.watermark) if lane.quiet_ns else lane.latest
        refused, last_waits = _screen(ticks, keys, trusted, self.max_jump_ns)
        lane.held = ticks[len(ticks) - last_waits :].copy()
        ticks, keys = ticks[: len(ticks) - last_waits], keys[: len(ticks) - last_waits]
        future = ticks[keys == LONG_AGO] if refused else ticks[:0]
        self._admit(lane, ticks[keys != LONG_AGO] if refused else ticks)
        return future

    def idle(self, index: int, elapsed_ns: int, wall: int) -> None:
        """The broker has just confirmed that this lane had nothing new for `elapsed_ns`."""
        lane = self.lanes[index]
        lane.quiet_ns += elapsed_ns
        lane.patience_ns -= elapsed_ns
        # With no successor in sight, the wall clock is the only other witness for a tick that leapt ahead.
        now = max(other.clock() for other in self.lanes)
        for ts in lane.held["ts"].tolist():
            if ts <= (wall if now == LONG_AGO else now) + self.max_jump_ns or abs(ts - wall) <= self.max_jump_ns:
                self._trust_held(lane)

    def pass_over(self, index: int) -> None:
        """Stop waiting for a lane that has never had a tick, without moving any clock."""
        lane = self.lanes[index]
        if lane.latest == LONG_AGO and not len(lane.held):
            lane.patience_ns = 0

    def finish(self) -> Records:
        """No more ticks will come: let all leave. Returns those refused as stamped in the future."""
        latest, future = max(lane.latest for lane in self.lanes), [blank_ticks(0)]
        for lane in self.lanes:
            if len(lane.held) and latest != LONG_AGO and lane.held["ts"][0] > latest + LAST_JUMP_NS:
                future.append(lane.held)
                lane.held = lane.held[:0]
            self._trust_held(lane)
        self.watermark = max(
            self.watermark, *(lane.latest + 1 for lane in self.lanes if lane.latest != LONG_AGO), LONG_AGO
        )
        return join_ticks(future)

    def release(self) -> Run:
        """Move the watermark, and take the ticks that it has passed."""
        awaited = [lane.clock() for lane in self.lanes if lane.patience_ns > 0]
        now = min(awaited) if awaited else max(lane.clock() for lane in self.lanes)
        self.watermark = max(self.watermark, now - self.grace_ns)
        runs = []
        for lane in self.lanes:
            count = lane.keys.searchsorted(self.watermark)
            runs.append(Run(lane.ticks[:count], lane.keys[:count]))
            lane.ticks, lane.keys = lane.ticks[count:], lane.keys[count:]
        return merge(runs)

    def waiting(self) -> int:
        return sum(len(lane.ticks) + len(lane.held) for lane in self.lanes)

    def _trust_held(self, lane: Lane) -> None:
        held, lane.held = lane.held, lane.held[:0]
        self._admit(lane, held)

    def _admit(self, lane: Lane, ticks: Records) -> None:
        if not len(ticks):
            return
        keys = np.empty(len(ticks), np.int64)
        before = lane.latest
        lane.latest = _stamp(ticks, keys, lane.latest, self.grace_ns, self.watermark)
        # When a backlog lands on a quiet partition, the other lanes' share of it is probably on its way.
        sudden = lane.latest > self.watermark + self.max_jump_ns and all(each.patience_ns <= 0 for each in self.lanes)
        for each in self.lanes if sudden else [lane]:
            each.patience_ns = YIELD_AFTER_NS
        if lane.latest > before:  # An old tick says nothing of the time.
            lane.quiet_ns = 0
        lane.ticks, lane.keys = merge([Run(lane.ticks, lane.keys), Run(ticks, keys)])


def merge(runs: list[Run]) -> Run:
    """All the ticks in key order. Ties keep the order in which they are given."""
    filled = [run for run in runs if len(run.keys)] or runs[:1]
    ticks, keys = filled[0]
    if len(filled) > 1:
        ticks, keys = join_ticks([run.ticks for run in filled]), np.concatenate([run.keys for run in filled])
    if _ascending(keys):
        return Run(ticks, keys)
    order = keys.argsort(kind="stable")
    return Run(ticks.take(order), keys.take(order))


@kernel
def _screen(ticks: Records, marks: Ints, trusted: int, max_jump: int) -> tuple[int, int]:
    """Mark with LONG_AGO each tick that is far ahead of both the lane and its successor.

    Returns how many there are, and whether the last tick has to wait for its successor.
    """
    refused = 0
    for i in range(len(ticks)):
        marks[i] = ts = ticks[i].ts
        if ts > trusted + max_jump:
            if i + 1 == len(ticks):
                return refused, 1
            if ts > ticks[i + 1].ts + max_jump:
                marks[i] = LONG_AGO
                refused += 1
        trusted = max(trusted, marks[i])
    return refused, 0


@kernel
def _stamp(ticks: Records, keys: Ints, latest: int, grace: int, watermark: int) -> int:
    for i in range(len(ticks)):
        latest = max(latest, ticks[i].ts)
        keys[i] = max(ticks[i].ts, latest - grace, watermark)
    return latest


@kernel
def _ascending(keys: Ints) -> bool:
    descents = 0
    for i in range(1, len(keys)):
        descents += keys[i] < keys[i - 1]
    return descents == 0
