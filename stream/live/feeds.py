"""A shard's feeds on the wall clock: what their clocks are told, and what they say of the shard's forecasts."""

import time
from collections.abc import Iterator, Mapping

import numpy as np

from estimators.arrays import Bools
from operators.market.calendar import Calendar
from operators.market.hours import sessions, trading_time
from operators.market.ticks import LONG_AGO, NEVER, SECOND
from operators.monitor import MonitorState
from operators.tape import bars
from operators.timing import live_time
from operators.timing.feed_clock import NEW, Arrival, FeedClock
from stream.kafka.cursor import Cursor, Source
from stream.outputs.freshness import Supply
from stream.outputs.vitals import FeedReport
from stream.settings.resolve import Plan

_IN_STEP = SECOND // 5
"""A partition whose last answer is this much older than another's may have ticks on the way."""
_SURVEY_EVERY = SECOND // 2


class Feeds:
    """Joins one shard's cursors to its topics' clocks."""

    def __init__(self, plan: Plan, monitor: MonitorState, clocks: dict[str, FeedClock]) -> None:
        """`clocks` is by topic, and is part of the shard's state."""
        self.clocks, self._plan, self._rules, self._monitor = clocks, plan, plan.time, monitor
        self._calendars: frozenset[Calendar] = frozenset()
        self._named = self._surveyed = 0
        self._sources: dict[str, list[Source]] = {}
        self._reached: dict[Source, int] = {}
        """The last stamp that each partition has brought."""
        self._brought: dict[Source, int] = {}
        """When it last brought any."""

    def follow(self, latest: Mapping[Source, int], wall: int) -> None:
        """Start on these partitions, given the latest stamp that each has brought before."""
        self._reached, self._sources = dict(latest), {}
        for source in latest:
            self._sources.setdefault(source.topic, []).append(source)
        for topic in self.clocks.keys() - self._sources.keys():
            del self.clocks[topic]
        for topic, sources in self._sources.items():
            if topic not in self.clocks or self.clocks[topic].latest > wall + self._rules.max_lead:
                known = min(max(latest[source] for source in sources), wall)
                self.clocks[topic] = FeedClock(known, 0 if known == LONG_AGO else wall - known)

    def take(self, source: Source, arrival: Arrival) -> tuple[Bools, int]:
        """Returns which of the ticks are stamped in the future, and the stamp that the partition has reached."""
        newest = min(int(arrival.ticks["ts"][-1]), arrival.wall) if len(arrival.ticks) else arrival.wall
        hours = sessions(self.calendars(), newest)
        if len(arrival.ticks):
            self._brought[source] = arrival.wall
        future, reached = self.clocks[source.topic].take(arrival, self._reached[source], hours, self._rules)
        self._reached[source] = reached
        return future, reached

    def watermark(self, cursors: Mapping[Source, Cursor], wall: int) -> int:
        topics = []
        for topic, sources in self._sources.items():
            clock, answers = self.clocks[topic], [cursors[source].answered for source in sources]
            in_step = max(max(answers) - _IN_STEP, 1)
            unread = [s for s in sources if cursors[s].lag or cursors[s].paused or cursors[s].answered < in_step]
            if not unread:
                clock.confirm(min(*answers, wall), self._rules)
            hours = sessions(self.calendars(), wall if clock.latest == LONG_AGO else clock.time())
            playing = self._playing(sources, clock, wall) if clock.is_old(self._rules) else []
            topics.append(live_time.Topic(clock, hours, self._furthest_behind(unread), self._furthest_behind(playing)))
        return live_time.watermark(topics, int(self._monitor.tapes["end"].min(initial=NEVER)), wall, self._rules)

    def is_ahead(self, source: Source) -> bool:
        """Time is waiting for something other than this partition."""
        return self._reached[source] - self.clocks[source.topic].grace(self._rules) > self._monitor.ordering.watermark

    def judge(self, supply: Supply, wall: int) -> None:
        """Say which forecasts these feeds cannot bear out now."""
        (supply.delay, supply.latency), supply.doubts = live_time.latency(self.clocks, self._rules), {}
        for topic, clock in self.clocks.items():
            if (holds_up := clock.holds_up()) or clock.stalled:
                doubted = {"spread": holds_up or clock.quotes, "risk": holds_up or clock.trades or self._uses_mids()}
                noun = "feed" if self._plan.settings.feed else "topic"
                reason = f"the {noun} {topic} has had no tick since {_clock(clock.latest)}"
                supply.doubts |= {kind: reason for kind, doubt in doubted.items() if doubt}
        if supply.own_doubts or not 0 <= wall - self._surveyed < _SURVEY_EVERY:
            supply.own_doubts, self._surveyed = dict(self._silent_symbols()), wall

    def reports(self, partition: int) -> Iterator[FeedReport]:
        for topic, clock in self.clocks.items():
            if clock.latest != LONG_AGO:
                silence = trading_time(sessions(self.calendars(), clock.time()), clock.latest, clock.time())
                figures = clock.usual_delay() - self._rules.feed_delay, clock.grace(self._rules), silence
                delay, grace, quiet = (round(each / SECOND, 3) for each in figures)
                yield FeedReport(topic, partition, delay, grace, quiet, clock.stalled)

    def calendars(self) -> frozenset[Calendar]:
        """Those of the shard's symbols."""
        names = self._monitor.symbols.names
        if self._named < len(names):
            self._calendars |= {self._plan.config(name).bars.calendar for name in names[self._named :]}
            self._named = len(names)
        return self._calendars or frozenset([self._plan.configs()[0].bars.calendar])

    def _playing(self, sources: list[Source], clock: FeedClock, wall: int) -> list[Source]:
        """Those that have just brought ticks, or may be about to bring their first."""
        return [s for s in sources if self._brought.get(s, clock.began + NEW) > wall - live_time.OLD_FEED_PATIENCE]

    def _furthest_behind(self, sources: list[Source]) -> int:
        return min((self._reached[source] for source in sources), default=NEVER)

    def _uses_mids(self) -> bool:
        tapes = self._monitor.tapes
        return bool(((tapes["end"] != NEVER) & ((tapes["price_rule"] == bars.MID) | ~tapes["traded"])).any())

    def _silent_symbols(self) -> Iterator[tuple[tuple[str, str], str]]:
        """By kind of forecast and symbol, the doubts that come of one symbol's falling silent."""
        state = self._monitor
        for clock in self.clocks.values():
            if clock.latest == LONG_AGO:
                continue
            silent = clock.silent_symbols(sessions(self.calendars(), clock.latest), self._rules)
            for code, quotes in np.argwhere(silent).tolist():
                tape, symbol = state.tapes[code], state.symbols.names[code]
                if tape["start"] <= clock.latest:
                    last = _clock(int(clock.symbol_paces["last"][code, quotes]))
                    reason = f"it has had no {'quote' if quotes else 'trade'} since {last}"
                    if quotes:
                        yield ("spread", symbol), reason
                    if bool(quotes) == (tape["price_rule"] == bars.MID or not tape["traded"]):
                        yield ("risk", symbol), reason


def _clock(stamp: int) -> str:
    return time.strftime("%d %b %H:%M:%S UTC", time.gmtime(stamp // SECOND))
