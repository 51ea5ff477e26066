"""What is wrong with the input now, for the heartbeat, the log and the metrics."""

import logging
from collections import Counter
from collections.abc import Collection

from operators.market.calendar import DAY, Calendar
from operators.market.hours import open_for, sessions, trading_time
from operators.market.ticks import LONG_AGO, SECOND
from operators.timing.feed_clock import DEAD, FeedClock
from stream.live.rejections import WINDOW
from stream.live.shard import Services
from stream.live.tick_shard import TickShard
from stream.runtime.reading.advice import MOST_REJECTED, WEEKDAYS, advice_on, advice_on_days, weekday

_NAMED = 3
_NOTICE = 30 * DAY
_STRAY_TICKS = 10


class InputHealth:
    """Keeps the vitals' problems of input up to date."""

    def __init__(self, services: Services) -> None:
        self._services, self._vitals, self._rules = services, services.publisher.vitals, services.plan.time
        self._calendars = frozenset(config.bars.calendar for config in services.plan.configs())
        self._live_since: int | None = None
        self._today = 0, 0
        """The date, and the ticks that had come outside hours before it."""

    def review(self, shards: Collection[TickShard], counts: Counter[str], wall: int) -> None:
        vitals, present = self._vitals, wall - self._rules.feed_delay
        calendars = frozenset().union(*(shard.feeds.calendars() for shard in shards)) or self._calendars
        session = open_for(sessions(calendars, present), present)
        clocks = [(topic, clock) for shard in shards for topic, clock in shard.feeds.clocks.items()]
        self._live_since = (self._live_since or wall) if vitals.phase == "live" else None
        vitals.feeds = [report for shard in shards for report in shard.feeds.reports(shard.partition)]
        self._give_notice(wall, self._closed_day(calendars, counts["outside_hours"], present))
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

    def _give_notice(self, wall: int, closed_day: str | None) -> None:
        notices = {notice for calendar in self._calendars if (notice := calendar.assumption(wall, wall + _NOTICE))}
        notices |= {closed_day} if closed_day else set()
        if self._vitals.phase == "live":
            notices.update(self._services.outside.stopped(wall - self._rules.feed_delay))
        for notice in notices.difference(self._vitals.notices):
            logging.warning("%s", notice)
        self._vitals.notices = sorted(notices)

    def _closed_day(self, calendars: frozenset[Calendar], outside_hours: int, present: int) -> str | None:
        """Ticks after the close are usual. Many on a day with no session at all are not."""
        calendar = min(calendars, key=repr)
        day = calendar.local(present) // DAY
        if day != self._today[0] or self._vitals.phase != "live":
            self._today = day, outside_hours
        opened = trading_time(sessions(calendars, present), calendar.midnight(day), calendar.midnight(day + 1))
        if opened or outside_hours - self._today[1] < _STRAY_TICKS:
            return None
        advice = advice_on_days(calendar, [weekday(day)])
        return f"Every tick of this {WEEKDAYS[weekday(day)]} is being rejected as outside_hours: {advice}"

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
