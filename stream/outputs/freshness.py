"""Whether a forecast is still current. Every surface shows what is decided here, so they all agree.

Each message is given its age. A forecast that rests on old input leaves as `stale`, and one that was sound when it left
is *restated* when it ceases to be, and again if it recovers.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, cast

from operators.events import StatusChange
from operators.market.calendar import DAY
from operators.market.ticks import LONG_AGO, NEVER, SECOND
from stream.messages.bundle import Bundle, each
from stream.messages.render import status_message
from stream.messages.schema import Forecasting, Message
from stream.settings.resolve import Plan

LEAST_SLACK, SLACK = 2 * SECOND, 5 * SECOND
"""How much later than usual a forecast may be."""
OLDEST_SPREAD = 10 * SECOND
"""Beyond the feed's usual delay, whatever the grace."""
UNHEARD = 5 * SECOND
"""With no word from the broker for this long, nothing is known to be current."""
AGES_KEPT = 30
"""Seconds."""
_FORECASTS = ("risk", "spread", "spillover", "portfolio")


class Partial(str):
    """A doubt of only some of a portfolio's members, which leaves it `degraded` and not `stale`."""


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


@dataclass(slots=True, eq=False)
class _Lot:
    """The forecasts of a bundle that have the same time. They go stale together, but for a symbol's own doubts."""

    bundle: Bundle[Forecasting]
    """As it was computed."""
    supply: Supply
    time: int
    deadline: int
    """The event time by which their successors are due."""
    made: float
    """On the monotonic clock."""


class Freshness:
    """Stamps each message, and remembers the forecasts that stand."""

    def __init__(self, plan: Plan, clock: Callable[[], int] = time.time_ns) -> None:
        self.clock, self._plan, self._rules = clock, plan, plan.time
        self.repeatable = plan.settings.deterministic
        """Events hold nothing that the wall clock decides, apart from `replayed`."""
        self.by_wall = not self.repeatable
        """Otherwise event time keeps its own pace, and a forecast is overdue only by how long it has stood."""
        self.awaited: str | None = None
        """What reading is waiting for, if not for its source."""
        self.doubt: str | None = None
        """Why no forecast at all is current."""
        self._standing: dict[str, dict[str, tuple[_Lot, int]]] = {kind: {} for kind in _FORECASTS}
        """By kind and symbol, the latest forecast's lot and its row in the bundle."""
        self._stale: dict[str, dict[str, int]] = {kind: {} for kind in _FORECASTS}
        """By kind and symbol, the `_gravity` of the doubt in which that forecast is now held."""
        self._told: dict[str, str] = {}
        """Each symbol's status, as last announced."""
        self._ages: deque[tuple[int, dict[str, float]]] = deque(maxlen=AGES_KEPT)

    def present(self) -> int:
        """The latest event time that the feed can have reached."""
        return self.clock() - self._rules.feed_delay

    def stamp(self, bundle: Bundle[Message], supply: Supply) -> Iterator[Bundle[Message]]:
        """The messages as they are to be sent, and the notices of any changes of status that come with them."""
        if self.by_wall and bundle.form.get("event") == "forecast_status":
            return
        present = self.present()
        self._note_ages(bundle, present)
        if bundle.kind not in _FORECASTS:
            yield bundle
            return
        forecasts = cast(Bundle[Forecasting], bundle)
        for sent in _by_reason(forecasts, self._take_up(forecasts, supply, present)):
            yield sent
            if self.by_wall and sent.kind == "risk":
                yield from self._notices(sent, present)

    def review(self) -> Iterator[Bundle[Message]]:
        """Restate the forecasts that have gone stale or have recovered."""
        present = self.present()
        for kind in _FORECASTS:
            for (bundle, reason), rows in self._changes(kind, present).items():
                statuses = bundle.column("next", "status") if kind == "spillover" else bundle.column("status")
                if rows := [row for row in rows if statuses[row] != "stale"]:
                    yield from self._restate(bundle.take(rows), reason, present)

    def ages(self) -> dict[str, float]:
        """By kind, the greatest age among the recent messages."""
        found: dict[str, float] = {}
        for second, ages in self._ages:
            if second > self.present() // SECOND - AGES_KEPT:
                found |= {kind: max(age, found.get(kind, age)) for kind, age in ages.items()}
        return found

    def forget(self, names: set[str], portfolios: bool = False) -> None:
        """Symbols and baskets, or else portfolios, which may bear the same names."""
        for name in names:
            if not portfolios:
                self._told.pop(name, None)
            for kind in _FORECASTS[-1:] if portfolios else _FORECASTS[:-1]:
                self._standing[kind].pop(name, None)
                self._stale[kind].pop(name, None)

    def _take_up(self, bundle: Bundle[Forecasting], supply: Supply, present: int) -> list[str | None]:
        """Make these the standing forecasts, and return why each one is stale from the start."""
        kind, times, now = bundle.kind, bundle.times(), time.monotonic()
        lots = {at: _Lot(bundle, supply, at, self._deadline(bundle, at), now) for at in set(times)}
        rows = zip(map(lots.__getitem__, times), range(bundle.size), strict=True)
        self._standing[kind].update(zip(bundle.symbols, rows, strict=True))

        def verdict(at: int, own: str | None = None) -> str | None:
            lot = lots[at]
            return (self._too_old(lot, present) or self._doubt(lot, present, own)) if self.by_wall else None

        reasons = list(map({at: verdict(at) for at in lots}.get, times))
        for row, symbol in enumerate(bundle.symbols if supply.own_doubts else ()):
            if own := supply.own_doubts.get((kind, symbol)):
                reasons[row] = verdict(times[row], own)
        self._stale[kind].update(zip(bundle.symbols, map(_gravity, reasons), strict=True))
        return reasons

    def _changes(self, kind: str, present: int) -> dict[tuple[Bundle[Forecasting], str | None], list[int]]:
        """The rows that have gone stale, by bundle and reason. With no reason, they have recovered."""
        standing, stale = self._standing[kind], self._stale[kind]
        shared = {lot: self._doubt(lot, present) for lot in {lot for lot, _ in standing.values()}}
        changes: dict[tuple[Bundle[Forecasting], str | None], list[int]] = {}
        if not (any(stale.values()) or any(shared.values()) or any(lot.supply.own_doubts for lot in shared)):
            return changes
        for symbol, (lot, row) in standing.items():
            own = lot.supply.own_doubts.get((kind, symbol))
            reason = self._doubt(lot, present, own) if own else shared[lot]
            if _gravity(reason) != stale[symbol] and (reason or kind != "spread"):
                stale[symbol] = _gravity(reason)
                changes.setdefault((lot.bundle, reason), []).append(row)
        return changes

    def _restate(self, bundle: Bundle[Forecasting], reason: str | None, present: int) -> Iterator[Bundle[Message]]:
        """`bundle` is taken over."""
        sent = _as_stale(bundle, reason)
        sent.form["id"], sent.form["restated"] = each([f"{name}|{present}" for name in sent.column("id")]), True
        if sent.form["kind"] == "risk" or sent.form["kind"] == "portfolio":
            sent.form["time"] = present
        self._note_ages(sent, present)
        yield sent
        if sent.kind == "risk":
            yield from self._notices(sent, present, always=True)

    def _note_ages(self, bundle: Bundle[Message], present: int) -> None:
        form, times = bundle.form, bundle.times()
        ages = {at: present - at for at in set(times)}
        form["age"] = None if self.repeatable else _by_time(times, {at: ns // 10**6 / 1000 for at, ns in ages.items()})
        form["replayed"] = _by_time(times, {at: ns > self._rules.max_age for at, ns in ages.items()})
        if not self._ages or self._ages[-1][0] != present // SECOND:
            self._ages.append((present // SECOND, {}))
        oldest, age = self._ages[-1][1], max(ages.values()) / SECOND
        if not form.get("restated") and age > oldest.get(bundle.kind, LONG_AGO):
            oldest[bundle.kind] = age

    def _deadline(self, bundle: Bundle[Forecasting], made: int) -> int:
        message = bundle.form
        if message["kind"] == "risk" or message["kind"] == "portfolio":
            held = message["contributions"][:1] if message["kind"] == "portfolio" else ()
            bars = self._plan.config(held[0]["symbol"] if held else bundle.symbols[0]).bars
            return message["end"] + min(bars.calendar.break_after(message["end"], bars.bar_ns), self._plan.closing_wait)
        if message["kind"] == "spread":
            return made + self._plan.config(bundle.symbols[0]).bars.sample_ns
        bars = self._plan.config(message["members"][0]["symbol"]).bars
        every = next((config.every for config in self._plan.baskets if config.name == message["symbol"]), 1)
        end = message["end"]
        for _ in range(1 if every == "day" else every):
            following = bars.calendar.interval(end, bars.bar_ns)
            end = following.end if following else end
        # A basket may wait a while for a member that is missing.
        return end + (DAY if every == "day" else 0) + self._rules.max_age

    def _too_old(self, lot: _Lot, present: int) -> str | None:
        """A spread that was computed late has been overtaken, or soon will be."""
        if lot.bundle.kind == "spread":
            slack = min(max(lot.deadline - lot.time, LEAST_SLACK), SLACK)
            limit = min(lot.supply.latency + slack, lot.supply.delay + OLDEST_SPREAD, self._rules.max_age)
            if present - lot.time > limit:
                return "it was computed too late to act on"
        return None

    def _doubt(self, lot: _Lot, present: int, own: str | None = None) -> str | None:
        """`own` is the doubt of one symbol alone."""
        message, supply = lot.bundle.form, lot.supply
        if present + self._rules.feed_delay - supply.heard > UNHEARD:
            return f"the {self.awaited or ('exchange' if self._plan.settings.feed else 'broker')} is not answering"
        if not self.by_wall:
            lasts = lot.deadline - lot.time
            usual = 2 * lasts + SLACK if message["kind"] == "spread" else message["end"] - message["start"]
            overdue = (time.monotonic() - lot.made) * SECOND > lasts + usual
            return "the next forecast is overdue" if overdue else None
        reason = self.doubt or supply.doubts.get(message["kind"]) or own
        if message["kind"] == "spillover" and not reason:
            members = (self._standing["risk"].get(member["symbol"]) for member in message["members"])
            doubts = (standing[0].supply.doubts for standing in members if standing)
            reason = next((found["risk"] for found in doubts if "risk" in found), None)
        overdue = present > lot.deadline + supply.latency + SLACK
        return "the time that it was made for has passed" if overdue and _gravity(reason) < 2 else reason

    def _notices(self, risks: Bundle[Forecasting], present: int, always: bool = False) -> Iterator[Bundle[Message]]:
        for symbol, at, status, reason in zip(*map(risks.column, ("symbol", "time", "status", "reason")), strict=True):
            if always or self._told.get(symbol) != status:
                self._told[symbol] = status
                self._note_ages(notice := Bundle(status_message(StatusChange(symbol, at, status, reason))), present)
                yield notice


def _gravity(reason: str | None) -> int:
    return 0 if not reason else 1 if isinstance(reason, Partial) else 2


def _by_time(times: list[int], values: dict[int, Any]) -> Any:
    """A field that depends on a message's time alone."""
    return values[times[0]] if len(values) == 1 else each([values[at] for at in times])


def _by_reason(bundle: Bundle[Forecasting], reasons: list[str | None]) -> Iterator[Bundle[Forecasting]]:
    """A bundle for each reason to be stale, or none. The oldest comes first, so each symbol's order is kept."""
    if len(set(reasons)) == 1:
        yield _as_stale(bundle, reasons[0])
        return
    parts = {why: bundle.take([row for row, own in enumerate(reasons) if own == why]) for why in dict.fromkeys(reasons)}
    for reason, part in sorted(parts.items(), key=lambda item: min(item[1].times())):
        yield _as_stale(part, reason)


def _as_stale(bundle: Bundle[Forecasting], reason: str | None) -> Bundle[Forecasting]:
    """If there is a reason, a copy in which no model says `ready` or `trade`. The numbers stay, as a record."""
    if not reason:
        return bundle
    stale = bundle.form.copy()
    if isinstance(reason, Partial):
        stale["status"] = "degraded" if stale["status"] == "ready" else stale["status"]
        stale["reason"] = "; ".join(filter(None, (str(reason), stale["reason"])))
        return Bundle(stale, bundle.size)
    stale["status"], stale["reason"] = "stale", reason
    if stale["kind"] == "spillover":
        stale["next"] = {**stale["next"], "status": "stale", "reason": reason}
    elif stale["kind"] == "risk":
        stale = _stale_throughout(stale, reason)
    elif stale["kind"] == "spread":
        models, stale["action"] = stale["models"].items(), None
        stale["models"] = {name: {**own, "status": "stale", "reason": reason, "action": None} for name, own in models}
    return Bundle(stale, bundle.size)


def _stale_throughout(part: Any, reason: str) -> Any:
    """A copy of a `risk` form or of a part of one, with every model, side and horizon in it stale."""
    stale = part | {"status": "stale", "reason": reason}
    if part.get("short"):
        stale["short"] = _stale_throughout(part["short"], reason)
    for group in part.keys() & {"models", "horizons"}:
        stale[group] = {name: _stale_throughout(own, reason) for name, own in part[group].items()}
    return stale
