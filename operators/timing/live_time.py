"""How far a monitor on a live feed may run, from the clocks of the topics that it reads."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from estimators.arrays import Ints
from operators.market.ticks import LONG_AGO, NEVER, SECOND
from operators.timing.feed_clock import BUSY_WAIT, NEW, FeedClock, TimeRules

OLD_FEED_PATIENCE = SECOND
"""Where history is played, a partition, or a topic that is far behind, is waited for this long in silence."""


class Topic(NamedTuple):
    """A topic's clock, and how its partitions stand."""

    clock: FeedClock
    hours: Ints
    """The sessions around its time."""
    unread_from: int
    """The stamp reached by the furthest behind of its partitions that have more to read. NEVER if none has."""
    playing_from: int
    """The same for those into which history is being played. That goes so fast that no grace covers their order."""


def watermark(topics: Iterable[Topic], bar_end: int, wall: int, rules: TimeRules) -> int:
    """The time before which no more ticks are expected. `bar_end` is the next at which a bar closes."""
    topics = list(topics)
    heard = [topic.clock for topic in topics if topic.clock.latest != LONG_AGO]
    if not heard:
        return LONG_AGO
    leader = max(heard, key=FeedClock.time)
    ends = []
    for clock, hours, unread_from, playing_from in topics:
        if clock.latest != LONG_AGO:
            end = min(clock.complete_until(bar_end, hours, rules), playing_from - clock.grace(rules))
            if clock.is_old(rules) and 0 <= wall - clock.began < 2 * OLD_FEED_PATIENCE:
                ends.append(LONG_AGO)  # Its first ticks may show that the group has to repartition.
            elif unread_from != NEVER:
                ends.append(min(end, unread_from - clock.grace(rules)))
            elif _is_awaited(clock, leader, wall, rules):
                ends.append(end)
        elif unread_from != NEVER or _may_yet_begin(heard, wall, rules):
            ends.append(LONG_AGO)
    return max(min(ends), LONG_AGO)


def latency(clocks: Mapping[str, FeedClock], rules: TimeRules) -> tuple[int, int]:
    """The age that the slowest topic's ticks usually have, and that an event has by the time that all are in."""
    delays = [(clock.usual_delay() - rules.feed_delay, clock.pause + clock.grace(rules)) for clock in clocks.values()]
    current = [(max(delay, 0), wait) for delay, wait in delays if delay + wait <= rules.max_age] or [(0, rules.grace)]
    return max(delay for delay, _ in current), max(delay + wait for delay, wait in current)


def _is_awaited(clock: FeedClock, leader: FeedClock, wall: int, rules: TimeRules) -> bool:
    """A topic that is over `max_grace` behind holds the others back only while it may be making up for a stall."""
    played, coming = leader.is_old(rules), clock.confirmed - clock.moved <= OLD_FEED_PATIENCE
    if leader.time() - clock.time() <= rules.max_grace or (played and (coming or clock.passed < clock.time())):
        clock.kept_up = wall
        return True
    return not played and wall - clock.kept_up <= rules.max_stall


def _may_yet_begin(heard: list[FeedClock], wall: int, rules: TimeRules) -> bool:
    """Whether to wait for a topic that has never had a tick. Beside a busy or an old one, it may merely be lagging."""
    since, lively = (
        wall - min(clock.began for clock in heard),
        (c.wait() <= BUSY_WAIT or c.is_old(rules) for c in heard),
    )
    return since < OLD_FEED_PATIENCE or (since < NEW and any(lively))
