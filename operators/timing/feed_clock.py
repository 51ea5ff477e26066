"""One topic's time: its delay, its jitter and its usual silence, and so how far its ticks can be taken to be complete.

The wall clock and the records' times come in as arguments. docs/live-time.md gives the rules.
"""

import math
import statistics
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimators.arrays import Bools, Floats, Ints, Records
from estimators.stored import stored
from operators.market.hours import open_for, trading_time
from operators.market.ticks import LONG_AGO, NEVER, QUOTE, SECOND
from operators.timing import pace, stamps

BREAK = 2 * SECOND
"""A longer time without word from the broker is no evidence that the topic was quiet."""
SETTLING = 5 * SECOND
"""After a break, producers get this long to send what they held before silence counts again."""
NEW = 10 * SECOND
"""How long a feed that may be busy is waited for while its pace is unknown."""
DOUBT = 8 * SECOND
"""Once time has waited this long for a feed, forecasts are no longer current, whatever its pace."""
DEAD = 45 * SECOND
UNKNOWN_LIMIT = 7200 * SECOND
"""The limits on silence where the pace is unknown: since the open, and within a session."""
BUSY_WAIT, BRISK_WAIT = 2.0, 0.5
"""Mean seconds to the next tick. Time waits for a busy feed, though samples wait for trades only if those are brisk."""
_FAITH, _DELAYS_KEPT, _NOTABLE_PAUSE = 100_000, 9, 2 * SECOND


class TimeRules(NamedTuple):
    """The settings of live time, in nanoseconds."""

    grace: int
    max_grace: int
    max_stall: int
    max_lead: int
    max_jump: int
    max_age: int
    feed_delay: int


class Arrival(NamedTuple):
    """What one poll brought from one partition."""

    ticks: Records
    written: Ints
    """The time of each tick's record."""
    heartbeat: int
    """The latest that a producer vouched for, or LONG_AGO."""
    wall: int


@stored("feed.clock")
@dataclass(slots=True)
class FeedClock:
    """What one shard has learned of one topic's time."""

    latest: int = LONG_AGO
    """The newest stamp that is believed."""
    delay: int = 0
    """By how much that trailed the wall clock when it came. In silence, the feed's time runs on this far behind."""
    delays: list[int] = field(default_factory=list)
    """The mean delay of each of the last few arrivals."""
    jitter: int = 0
    """The grace that recent lateness calls for."""
    lateness: Floats = field(default_factory=lambda: np.zeros(stamps.BINS))
    passed: int = LONG_AGO
    """The time from which the grace was last counted back."""
    leap: int = LONG_AGO
    """A stamp far ahead, which moves time only once the next bears it out."""
    faith: int = 0
    """Positive while the records' times have mostly agreed with the stamps, and so can testify against one."""
    paces: Records = field(default_factory=lambda: pace.blank_paces(1))
    symbol_paces: Records = field(default_factory=lambda: pace.blank_paces(0, 2))
    pause: int = 0
    """A silence that keeps recurring though the stamps have no gap, as between a producer's transactions."""
    last_pause: int = 0
    quotes: bool = False
    trades: bool = False
    held: int = 0
    """For how long time has waited for it, in this silence."""
    overdue: bool = False
    """Its silence is beyond the limit. That is a stall, unless a break has only just ended."""
    stalled: bool = False
    # On the wall clock: its first tick, its last, the last that moved `latest`, and its last heartbeat.
    began: int = LONG_AGO
    arrived: int = LONG_AGO
    moved: int = LONG_AGO
    vouched: int = LONG_AGO
    # Likewise: the end of its last long silence, and when it was last within `max_grace` of the leading topic.
    resumed: int = LONG_AGO
    kept_up: int = LONG_AGO
    # Likewise: up to when the broker has said that all is read, since when without a break, and how far `held` counts.
    confirmed: int = LONG_AGO
    watched: int = LONG_AGO
    counted: int = LONG_AGO

    def __post_init__(self) -> None:
        # A restored dtype is equal but not the same, which slows numba.
        self.paces, self.symbol_paces = self.paces.view(pace.PACE), self.symbol_paces.view(pace.PACE)

    def time(self) -> int:
        return LONG_AGO if self.latest == LONG_AGO else max(self.latest, self.confirmed - self.delay)

    def grace(self, rules: TimeRules) -> int:
        return max(min(self.jitter, rules.max_grace), rules.grace)

    def usual_delay(self) -> int:
        return statistics.median_low(self.delays) if self.delays else self.delay

    def is_old(self, rules: TimeRules) -> bool:
        """Its ticks are history being played, or come with a delay that nobody has declared."""
        return self.delay - rules.feed_delay > rules.max_age

    def wait(self) -> float:
        """The mean seconds to its next tick."""
        return pace.describe(self.paces, self.time())[2]

    def take(self, arrival: Arrival, behind: int, hours: Ints, rules: TimeRules) -> tuple[Bools, int]:
        """Learn from some ticks. `behind` is the stamp that their partition had reached.

        Returns which of them are stamped in the future, and the stamp that the partition has now reached.
        """
        ticks, written, heartbeat, wall = arrival
        fresh = wall - self.confirmed <= BREAK
        future = np.zeros(len(ticks), np.bool_)
        trusted = max(self.time(), self.leap)
        bounds, present = self._bounds(arrival, fresh, rules), written - rules.feed_delay
        latest, last, leap, delay = stamps.screen(ticks, bounds, present, wall, trusted, rules.max_jump, future)
        if len(ticks):
            self.leap = leap
        if LONG_AGO < heartbeat <= wall + rules.max_lead:
            self.vouched, heartbeat = wall, min(heartbeat, wall)
            latest, last = max(latest, heartbeat), max(last, heartbeat)
            delay = wall - heartbeat if math.isnan(delay) else delay
        if latest == LONG_AGO:
            return future, behind

        # Of a backlog, only the records' times say when it came.
        came = wall if fresh or not len(ticks) else min(int(written[-1]), wall)
        self.delays = [*self.delays[1 - _DELAYS_KEPT :], int(delay) if fresh else came - last]
        if not (fresh and self.stalled):
            elapsed, passed = min(max(came - self.arrived, 0), UNKNOWN_LIMIT), self.passed if fresh else behind
            self.jitter = stamps.learn_lateness(
                self.lateness, ticks, future, passed, not fresh, elapsed, rules.max_grace
            )
        self._learn_pace(ticks, future, latest, came, fresh, hours, rules)
        if latest > self.latest:
            self._move_to(latest, came, wall, fresh, rules)
        self.began, self.arrived = came if self.began == LONG_AGO else self.began, came
        return future, last

    def confirm(self, wall: int, rules: TimeRules) -> None:
        """The broker has said that at this time there was nothing more to read."""
        if wall - self.confirmed > BREAK:
            if self.is_old(rules):  # Its time does not pass while nobody is watching.
                self.delay = wall - self.time()
            self.watched = self.counted = wall
        self.confirmed = max(self.confirmed, wall)

    def complete_until(self, bar_end: int, hours: Ints, rules: TimeRules) -> int:
        """The time before which no more of its ticks are expected. `bar_end` is the next at which a bar closes."""
        time, grace = self.time(), self.grace(rules)
        elapsed, self.counted = self.confirmed - self.counted, self.confirmed
        stop = self._stop(time, bar_end + grace - 1, hours, rules)
        if stop < time:
            self.held += max(min(elapsed, self.confirmed - self.moved), 0)
        self.passed = min(stop, time)
        return self.passed - grace

    def holds_up(self) -> bool:
        """Time has been waiting for it for so long that nothing is current."""
        return self.passed < self.time() and (self.overdue or self.held > DOUBT)

    def silent_symbols(self, hours: Ints, rules: TimeRules) -> Bools:
        """By symbol, for trades and for quotes: which have fallen silent while the rest of the topic goes on."""
        silent = np.zeros(self.symbol_paces.shape, np.bool_)
        if self.arrived - self.vouched > DEAD:
            pace.find_silent(self.symbol_paces, self.latest - self.grace(rules), hours, DOUBT / SECOND, silent)
        return silent

    def _stop(self, time: int, before_close: int, hours: Ints, rules: TimeRules) -> int:
        """How far the feed's time may run in this silence. Also decides whether the silence is a stall."""
        usual, limit, wait = pace.describe(self.paces, time)
        silence, session = trading_time(hours, self.latest, time), open_for(hours, time)
        if known := limit < math.inf:
            allowed = limit * SECOND + self.pause
        else:
            allowed = 10 * usual * SECOND + (DEAD if 0 <= session < time - self.latest else UNKNOWN_LIMIT)
        self.overdue, settled = max(silence, self.held) > allowed, self.confirmed - self.watched >= SETTLING
        patient = self.held <= rules.max_stall + BREAK
        # Once the market has shut, it is a stall only while the ticks that we saw stop may yet come.
        matters = session >= 0 or (patient and self.moved > self.watched)
        self.stalled = self.overdue and (settled or self.stalled) and matters
        if not patient:
            return NEVER
        if self.overdue:
            return self.latest
        ended = session < 0 and silence <= 2 * usual * SECOND
        if wait <= BUSY_WAIT and not ended and (known or self.held < NEW):
            return self.latest if self.quotes or wait <= BRISK_WAIT else max(self.latest, before_close)
        return NEVER if settled or self.moved > self.watched else self.latest

    def _bounds(self, arrival: Arrival, fresh: bool, rules: TimeRules) -> Ints:
        """The latest that each tick may be stamped. A backlog's records say what the wall clock was when it came."""
        ticks, written, _, wall = arrival
        agree, disagree = stamps.count_ahead(ticks, written, wall, rules.max_lead)
        # A fresh tick that the wall clock allows and its record's time does not shows that the latter is slow.
        self.faith = -_FAITH if fresh and disagree else max(min(self.faith + agree - disagree, _FAITH), -_FAITH)
        if disagree and self.faith > 0:
            return np.minimum(written, wall) + rules.max_lead
        return np.full(len(ticks), wall + rules.max_lead)

    def _learn_pace(
        self, ticks: Records, future: Bools, latest: int, came: int, fresh: bool, hours: Ints, rules: TimeRules
    ) -> None:
        if not (self.quotes and self.trades) and len(ticks):
            quotes = int(np.count_nonzero(ticks["kind"] == QUOTE))
            self.quotes, self.trades = self.quotes or quotes > 0, self.trades or quotes < len(ticks)
        if came - latest - rules.feed_delay <= rules.max_age + self.stalled * rules.max_stall:
            if (short := int(ticks["symbol"].max(initial=-1)) + 1 - len(self.symbol_paces)) > 0:
                grown = pace.blank_paces(len(self.symbol_paces) * 5 // 4 + short, 2)
                grown[: len(self.symbol_paces)], self.symbol_paces = self.symbol_paces, grown
            pace.learn_stamps(self.paces, self.symbol_paces, ticks, future, latest, hours)
            if latest - self.paces["last"][0] >= pace.GRAIN:
                pace.learn_heartbeat(self.paces, latest, hours)
        elif fresh and latest > self.latest != LONG_AGO:
            # Old ticks may be played at any speed, so only their arrivals show the pace.
            pace.learn_arrival(self.paces, min(came - self.moved, trading_time(hours, self.latest, latest)), latest)

    def _move_to(self, latest: int, came: int, wall: int, fresh: bool, rules: TimeRules) -> None:
        silence = wall - self.moved
        if fresh and self.held >= _NOTABLE_PAUSE:
            if self.moved - self.resumed < (both := min(silence, self.last_pause)) <= rules.max_grace:
                self.pause = max(self.pause, both)
            self.last_pause, self.resumed = silence, wall
        elif wall - self.resumed > 10 * self.pause:
            self.pause = 0
        if fresh or came - latest - rules.feed_delay > rules.max_age:
            self.delay = wall - latest
        else:  # A record's time can be its tick's own, which says nothing of the delay.
            self.delay = max(came - latest, 0 if self.is_old(rules) else self.delay)
        self.latest, self.moved, self.held, self.overdue, self.stalled = latest, wall, 0, False, False
