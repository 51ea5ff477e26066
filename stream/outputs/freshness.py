"""Whether a forecast is still current. Every surface shows what is decided here, so they all agree.

Each message is given its age. A forecast that rests on old input leaves as `stale`, and one that was sound when it left
is *restated* when it ceases to be, and again if it recovers.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import cast

from operators.events import StatusChange
from operators.market.calendar import DAY
from operators.market.intervals import Status
from operators.market.ticks import LONG_AGO, NEVER, SECOND
from stream.messages.render import status_message
from stream.messages.schema import Forecasting, Message, RiskMessage, time_of
from stream.settings.resolve import Plan

LEAST_SLACK, SLACK = 2 * SECOND, 5 * SECOND
"""How much later than usual a forecast may be."""
OLDEST_SPREAD = 10 * SECOND
"""Beyond the feed's usual delay, whatever the grace."""
UNHEARD = 5 * SECOND
"""With no word from the broker for this long, nothing is known to be current."""
AGES_KEPT = 30
"""Seconds."""
_FORECASTS = ("risk", "spread", "spillover")


@dataclass
class Supply:
    """How the input behind some forecasts stands. Whoever computes them keeps this up to date."""

    heard: int = NEVER
    """When the broker last answered."""
    delay: int = 0
    latency: int = 0
    """The ages that its ticks and its events usually have."""
    doubts: dict[str, str] = field(default_factory=dict)
    """By kind of forecast, why none is current."""
    own_doubts: dict[tuple[str, str], str] = field(default_factory=dict)
    """The same by kind and symbol."""


@dataclass(slots=True)
class _Standing:
    message: Forecasting
    """As it was computed."""
    supply: Supply
    deadline: int
    """The event time by which its successor is due."""
    made: float
    """On the monotonic clock."""
    stale: bool


class Freshness:
    def __init__(self, plan: Plan, clock: Callable[[], int] = time.time_ns) -> None:
        self.clock, self._plan, self._rules = clock, plan, plan.time
        self.repeatable = plan.settings.deterministic
        """Events hold nothing that the wall clock decides, apart from `replayed`."""
        self.by_wall = not self.repeatable
        """Otherwise event time keeps its own pace, and a forecast is overdue only by how long it has stood."""
        self.doubt: str | None = None
        """Why no forecast at all is current."""
        self._standing: dict[tuple[str, str], _Standing] = {}
        self._told: dict[str, str] = {}
        """Each symbol's status, as last announced."""
        self._ages: deque[tuple[int, dict[str, float]]] = deque(maxlen=AGES_KEPT)

    def present(self) -> int:
        """The latest event time that the feed can have reached."""
        return self.clock() - self._rules.feed_delay

    def stamp(self, message: Message, supply: Supply, present: int) -> Iterator[Message]:
        """The message as it is to be sent, and the notice of any change of status that comes with it."""
        if self.by_wall and message.get("event") == "forecast_status":
            return
        self._note_age(message, present)
        if message["kind"] != "risk" and message["kind"] != "spread" and message["kind"] != "spillover":
            yield message
            return
        standing = _Standing(message, supply, self._deadline(message), time.monotonic(), False)
        self._standing[message["kind"], message["symbol"]] = standing
        reason = self._too_old(standing, present) or self._doubt(standing, present) if self.by_wall else None
        standing.stale = reason is not None
        yield (sent := _as_stale(message, reason) if reason else message)
        if self.by_wall and sent["kind"] == "risk" and self._told.get(sent["symbol"]) != sent["status"]:
            yield self._notice(sent, present)

    def review(self) -> Iterator[Message]:
        """Restate the forecasts that have gone stale or have recovered."""
        present = self.present()
        for standing in self._standing.values():
            message, reason = standing.message, self._doubt(standing, present)
            recovered = standing.stale and not reason and message["kind"] != "spread"
            if recovered or (reason and not standing.stale):
                standing.stale = not recovered
                if (message["next"] if message["kind"] == "spillover" else message)["status"] != "stale":
                    yield from self._restate(message, reason, present)

    def ages(self) -> dict[str, float]:
        """By kind, the greatest age among the recent messages."""
        found: dict[str, float] = {}
        for second, ages in self._ages:
            if second > self.present() // SECOND - AGES_KEPT:
                found |= {kind: max(age, found.get(kind, age)) for kind, age in ages.items()}
        return found

    def forget(self, names: set[str]) -> None:
        for name in names:
            self._told.pop(name, None)
            for kind in _FORECASTS:
                self._standing.pop((kind, name), None)

    def _restate(self, message: Forecasting, reason: str | None, present: int) -> Iterator[Message]:
        sent = _as_stale(message, reason) if reason else message.copy()
        sent["id"], sent["restated"] = f"{message['id']}|{present}", True
        if sent["kind"] == "risk":
            sent["time"] = present
        self._note_age(sent, present)
        yield sent
        if sent["kind"] == "risk":
            yield self._notice(sent, present)

    def _note_age(self, message: Message, present: int) -> None:
        age = present - time_of(message)
        message["age"] = None if self.repeatable else age // 10**6 / 1000
        message["replayed"] = age > self._rules.max_age
        if not self._ages or self._ages[-1][0] != present // SECOND:
            self._ages.append((present // SECOND, {}))
        ages = self._ages[-1][1]
        if not message.get("restated") and age / SECOND > ages.get(message["kind"], LONG_AGO):
            ages[message["kind"]] = age / SECOND

    def _deadline(self, message: Forecasting) -> int:
        if message["kind"] == "risk":
            return message["end"]
        if message["kind"] == "spread":
            return message["time"] + self._plan.config(message["symbol"]).bars.sample_ns
        bars = self._plan.config(message["members"][0]["symbol"]).bars
        every = next((config.every for config in self._plan.baskets if config.name == message["symbol"]), 1)
        end = message["end"]
        for _ in range(1 if every == "day" else every):
            following = bars.calendar.interval(end, bars.bar_ns)
            end = following.end if following else end
        # A basket may wait a while for a member that is missing.
        return end + (DAY if every == "day" else 0) + self._rules.max_age

    def _too_old(self, standing: _Standing, present: int) -> str | None:
        """A spread that was computed late has been overtaken, or soon will be."""
        message = standing.message
        if message["kind"] == "spread":
            slack = min(max(standing.deadline - message["time"], LEAST_SLACK), SLACK)
            limit = min(standing.supply.latency + slack, standing.supply.delay + OLDEST_SPREAD)
            if message["replayed"] or present - message["time"] > limit:
                return "it was computed too late to act on"
        return None

    def _doubt(self, standing: _Standing, present: int) -> str | None:
        message, supply = standing.message, standing.supply
        kind = message["kind"]
        if present + self._rules.feed_delay - supply.heard > UNHEARD:
            return "the broker is not answering"
        if not self.by_wall:
            made = time_of(message)
            usual = (
                2 * (standing.deadline - made) + SLACK
                if message["kind"] == "spread"
                else message["end"] - message["start"]
            )
            overdue = (time.monotonic() - standing.made) * SECOND > standing.deadline - made + usual
            return "the next forecast is overdue" if overdue else None
        reason = self.doubt or supply.doubts.get(kind) or supply.own_doubts.get((kind, message["symbol"]))
        if message["kind"] == "spillover" and not reason:
            members = (self._standing.get(("risk", member["symbol"])) for member in message["members"])
            reason = next(
                (each.supply.doubts["risk"] for each in members if each and "risk" in each.supply.doubts), None
            )
        overdue = present > standing.deadline + supply.latency + SLACK
        return reason or ("the time that it was made for has passed" if overdue else None)

    def _notice(self, sent: RiskMessage, present: int) -> Message:
        self._told[sent["symbol"]] = sent["status"]
        notice = status_message(
            StatusChange(sent["symbol"], sent["time"], cast(Status, sent["status"]), sent["reason"])
        )
        self._note_age(notice, present)
        return notice


def _as_stale(message: Forecasting, reason: str) -> Forecasting:
    """A copy in which no model says `ready` or `trade`. The numbers stay, as a record."""
    stale = message.copy()
    stale["status"], stale["reason"] = "stale", reason
    if stale["kind"] == "spillover":
        stale["next"] = {**stale["next"], "status": "stale", "reason": reason}
    elif stale["kind"] == "risk":
        stale["models"] = {
            name: {**each, "status": "stale", "reason": reason} for name, each in stale["models"].items()
        }
    else:
        models, stale["action"] = stale["models"].items(), None
        stale["models"] = {name: {**each, "status": "stale", "reason": reason, "action": None} for name, each in models}
    return stale
