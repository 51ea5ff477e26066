"""Event-time ordering: the topics merged by time, behind a grace.

Each partition that is read is a lane. Ticks leave in the order of their *keys*, once the watermark has passed them.

On the stamps alone (`push`), a tick's key is its time, or, if it came more than the grace behind its lane, the moment
that it came. The watermark is the slowest lane's time less the grace. No later tick can get a key behind it, so the
order depends on the ticks alone and not on the batches. Live (`queue`), `operators.timing` gives the watermark.

Ties go to the lane with precedence, then to the earlier arrival. A tick with no symbol is another monitor's: it tells
the time, and goes no further.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimators.arrays import Bools, Ints, Records
from estimators.jit import kernel
from estimators.stored import stored
from operators.market.ticks import LONG_AGO, SECOND, blank_ticks, join_ticks

LAST_JUMP_NS = 7 * 86_400 * SECOND
"""How far ahead the very last tick may be, with no successor to bear it out."""


class Run(NamedTuple):
    """Ticks in key order."""

    ticks: Records
    keys: Ints


@stored("ordering.lane")
@dataclass(slots=True)
class Lane:
    """One partition's ticks that wait for the watermark."""

    ticks: Records = field(default_factory=lambda: blank_ticks(0))
    keys: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    held: Records = field(default_factory=lambda: blank_ticks(0))
    """A tick that leaps ahead waits here, until the next one shows whether time really has moved."""
    latest: int = LONG_AGO
    awaited: bool = True
    """It holds the other lanes back."""


@stored("ordering")
@dataclass
class Ordering:
    """Merges the lanes by event time."""

    lanes: list[Lane]
    grace_ns: int = SECOND // 4
    max_jump_ns: int = 60 * SECOND
    watermark: int = LONG_AGO
    precedence: list[int] = field(init=False, default_factory=list)
    """The lanes in the order that settles ties, if that is not their own."""

    def push(self, index: int, ticks: Records) -> Records:
        """Take a lane's next ticks, and return those refused as stamped in the future."""
        lane = self.lanes[index]
        if len(lane.held):
            ticks = join_ticks([lane.held, ticks])
        keys = np.empty(len(ticks), np.int64)
        refused, last_waits = _screen(ticks, keys, lane.latest, self.max_jump_ns)
        lane.held = ticks[len(ticks) - last_waits :].copy()
        ticks, keys = ticks[: len(ticks) - last_waits], keys[: len(ticks) - last_waits]
        future = ticks[keys == LONG_AGO] if refused else ticks[:0]
        self._admit(lane, ticks[keys != LONG_AGO] if refused else ticks)
        return future

    def queue(self, index: int, ticks: Records) -> None:
        """Take a lane's next ticks, whose stamps are believed, without moving any time."""
        _join(self.lanes[index], ticks, np.maximum(ticks["ts"], self.watermark))

    def withdraw(self, unwanted: Callable[[Records], Bools]) -> Records:
        """Take out the waiting ticks that `unwanted` picks."""
        taken = [blank_ticks(0)]
        for lane in self.lanes:
            queued, held = unwanted(lane.ticks), unwanted(lane.held)
            taken += [lane.ticks[queued], lane.held[held]]
            lane.ticks, lane.keys, lane.held = lane.ticks[~queued], lane.keys[~queued], lane.held[~held]
        return join_ticks(taken)

    def pass_over(self, index: int) -> None:
        """Stop waiting for a lane that has never had a tick, without moving any clock."""
        lane = self.lanes[index]
        if lane.latest == LONG_AGO and not len(lane.held):
            lane.awaited = False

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

    def release(self, watermark: int | None = None) -> Run:
        """Move the watermark, by the stamps unless it is given, and take the ticks that it has passed."""
        if watermark is None:
            awaited = [lane.latest for lane in self.lanes if lane.awaited]
            watermark = (min(awaited) if awaited else max(lane.latest for lane in self.lanes)) - self.grace_ns
        self.watermark = max(self.watermark, watermark)
        runs = []
        for lane in [self.lanes[index] for index in self.precedence] or self.lanes:
            count = lane.keys.searchsorted(self.watermark)
            runs.append(Run(lane.ticks[:count], lane.keys[:count]))
            lane.ticks, lane.keys = lane.ticks[count:], lane.keys[count:]
        return merge(runs)

    def waiting(self) -> int:
        return sum(len(lane.ticks) + int(np.count_nonzero(lane.held["symbol"] >= 0)) for lane in self.lanes)

    def _trust_held(self, lane: Lane) -> None:
        held, lane.held = lane.held, lane.held[:0]
        self._admit(lane, held)

    def _admit(self, lane: Lane, ticks: Records) -> None:
        if not len(ticks):
            return
        keys = np.empty(len(ticks), np.int64)
        lane.latest, lane.awaited = _stamp(ticks, keys, lane.latest, self.grace_ns, self.watermark), True
        _join(lane, ticks, keys)


def _join(lane: Lane, ticks: Records, keys: Ints) -> None:
    if ticks["symbol"].min(initial=0) < 0:
        own = np.flatnonzero(ticks["symbol"] >= 0)
        ticks, keys = ticks.take(own), keys.take(own)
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
