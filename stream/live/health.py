"""What is wrong with the input now, for the heartbeat, the log and the metrics."""

import logging
from collections import Counter
from collections.abc import Collection

from operators.market.calendar import DAY
from operators.market.hours import open_for, sessions
from operators.market.ticks import LONG_AGO, SECOND
from operators.timing.feed_clock import DEAD, FeedClock
from stream.live.rejections import WINDOW
from stream.live.shard import Services
from stream.live.tick_shard import TickShard
from stream.runtime.history import advice_on

MOST_REJECTED = 0.1
_NAMED = 3
_NOTICE = 30 * DAY


class InputHealth:
    def __init__(self, services: Services) -> None:
        self._services, self._vitals, self._rules = services, services.publisher.vitals, services.plan.time
        self._calendars = frozenset(config.bars.calendar for config in services.plan.configs())
        self._live_since: int | None = None

    def review(self, shards: Collection[TickShard], counts: Counter[str], wall: int) -> None:
        vitals, present = self._vitals, wall - self._rules.feed_delay
        calendars = frozenset().union(*(shard.feeds.calendars() for shard in shards)) or self._calendars
        session = open_for(sessions(calendars, present), present)
        clocks = [(topic, clock) for shard in shards for topic, clock in shard.feeds.clocks.items()]
        self._live_since = (self._live_since or wall) if vitals.phase == "live" else None
        vitals.feeds = [report for shard in shards for report in shard.feeds.reports(shard.partition)]
        self._give_notice(wall)
        found = {
            "feed_stalled": self._stalled(),
            "feed_dead": self._dead(shards, [clock for _, clock in clocks], session, wall),
            "feed_old": self._old(clocks, wall),
            "rejected": self._rejected(counts, session > WINDOW, wall),
            "symbol_rejected": self._symbols_rejected(wall),
        }
        self._services.publisher.freshness.doubt = found["feed_dead"] and "no ticks are coming"
        for subject, problem in found.items():
            if problem:
                if subject not in vitals.problems:
                    logging.warning("%s", problem)
                vitals.problems[subject] = problem
            elif subject in vitals.problems:
                logging.info("This is over: %s", vitals.problems.pop(subject))

    def _give_notice(self, wall: int) -> None:
        notices = {notice for calendar in self._calendars if (notice := calendar.assumption(wall, wall + _NOTICE))}
        for notice in notices.difference(self._vitals.notices):
            logging.warning("%s", notice)
        self._vitals.notices = sorted(notices)

    def _stalled(self) -> str | None:
        silences = {feed.topic: feed.silence for feed in self._vitals.feeds if feed.stalled}
        named = ", ".join(f"{topic} has been silent for {seconds:.0f} s" for topic, seconds in silences.items())
        return f"The feed has stalled: {named}, far longer than is usual" if named else None

    def _dead(self, shards: Collection[TickShard], clocks: list[FeedClock], session: int, wall: int) -> str | None:
        """A feed that has been current knows its own silences. This is for one that never has, by the wall clock."""
        heard = [clock for clock in clocks if clock.latest != LONG_AGO]
        used = self._services.directory.used
        idle_by_right = not heard and used and not used & {shard.partition for shard in shards}
        if self._live_since is None or idle_by_right or any(not clock.is_old(self._rules) for clock in heard):
            return None
        silence = min(wall - self._live_since, session, *(wall - clock.moved for clock in heard))
        return f"The market is open, and no tick has come for {silence / SECOND:.0f} s" if silence > DEAD else None

    def _old(self, clocks: list[tuple[str, FeedClock]], wall: int) -> str | None:
        for topic, clock in clocks:
            excess = clock.usual_delay() - self._rules.feed_delay
            if wall - clock.arrived < WINDOW and excess > self._rules.max_age and clock.is_old(self._rules):
                return (
                    f"The ticks of {topic} are {clock.usual_delay() / SECOND:,.0f} s old as they come, so nothing is "
                    "current and nobody is paged: set feed_delay if that is by design, or check the time zone"
                )
        return None

    def _rejected(self, counts: Counter[str], market_open: bool, wall: int) -> str | None:
        share, reason = self._services.rejections.in_all(wall, counts, market_open)
        if share <= MOST_REJECTED:
            return None
        return f"{share:.0%} OF TICKS WERE REJECTED in the last minute, most as {reason}: {advice_on(reason)}"

    def _symbols_rejected(self, wall: int) -> str | None:
        names, losses = self._services.intake.symbols.names, self._services.rejections.by_symbol(wall)
        self._vitals.losing = [(names[loss.code], loss.kind, loss.share) for loss in losses]
        named = [f"{names[code]} is losing {share:.0%} of its {kind} as {why}" for code, kind, share, why in losses]
        more = f", and {len(named) - _NAMED} more" if named[_NAMED:] else ""
        return ", ".join(named[:_NAMED]) + more if named else None
