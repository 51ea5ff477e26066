"""How far a monitor on a live feed may run, from the clocks of the topics that it reads."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from estimators.arrays import Ints
from operators.market.ticks import LONG_AGO, NEVER, SECOND
from operators.timing.feed_clock import BUSY_WAIT, NEW, FeedClock, TimeRules

OLD_FEED_PATIENCE = SECOND
"""Where history is played, a topic that has fallen far behind and silent is waited for this long."""


class Topic(NamedTuple):
    clock: FeedClock
    hours: Ints
    """The sessions around its time."""
    unread_from: int
    """The stamp reached by the furthest behind of its partitions that have more to read. NEVER if none has."""


def watermark(topics: Iterable[Topic], bar_end: int, wall: int, rules: TimeRules) -> int:
    """The time before which no more ticks are expected. `bar_end` is the next at which a bar closes."""
    topics = list(topics)
    heard = [topic.clock for topic in topics if topic.clock.latest != LONG_AGO]
    if not heard:
        return LONG_AGO
    leader = max(heard, key=FeedClock.time)
    ends = []
    for clock, hours, unread_from in topics:
        if clock.latest != LONG_AGO:
            end = clock.complete_until(bar_end, hours, rules)
            if unread_from != NEVER:
                ends.append(min(end, unread_from - clock.grace(rules)))
            elif _is_awaited(clock, leader, wall, rules):
                ends.append(end)
        elif unread_from != NEVER or _may_yet_begin(heard, wall):
            ends.append(LONG_AGO)
    return max(min(ends), LONG_AGO)


def latency(clocks: Mapping[str, FeedClock], rules: TimeRules) -> tuple[int, int]:
    """The age that the slowest topic's ticks usually have, and that an event has by the time that all are in."""
    delays = [(clock.usual_delay() - rules.feed_delay, clock.pause + clock.grace(rules)) for clock in clocks.values()]
    current = [(max(delay, 0), wait) for delay, wait in delays if delay + wait <= rules.max_age] or [(0, rules.grace)]
    return max(delay for delay, _ in current), max(delay + wait for delay, wait in current)


def _is_awaited(clock: FeedClock, leader: FeedClock, wall: int, rules: TimeRules) -> bool:
    """A topic that is over `max_grace` behind holds the others back only while it may be making up for a stall."""
    if leader.time() - clock.time() <= rules.max_grace:
        clock.kept_up = wall
        return True
    if leader.is_old(rules):
        return clock.confirmed - clock.moved <= OLD_FEED_PATIENCE or clock.passed < clock.time()
    return wall - clock.kept_up <= rules.max_stall


def _may_yet_begin(heard: list[FeedClock], wall: int) -> bool:
    """Whether to wait for a topic that has never had a tick. Beside a busy one, it may merely be lagging."""
    since = wall - min(clock.began for clock in heard)
    return since < OLD_FEED_PATIENCE or (since < NEW and any(clock.wait() <= BUSY_WAIT for clock in heard))
