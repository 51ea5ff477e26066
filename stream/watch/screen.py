"""The terminal's picture: symbols ranked by VaR, and the latest alerts. What came over the wire stays text."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from rich.console import Group
from rich.table import Column, Table
from rich.text import Text

from stream.messages.schema import (
    Alert,
    Driver,
    Latest,
    Message,
    PortfolioAlert,
    RiskMessage,
    SpreadMessage,
    alert_name,
    is_alert,
    is_portfolio_alert,
    keep,
)
from stream.watch.portfolios import Portfolios, portfolio_alert
from stream.watch.subscriber import Subscriber
from stream.watch.text import STYLES, clock, one_line, plain

ALERTS_SHOWN = 6
WIDE = 100
"""From this many columns up, there is room for each symbol's age and the sizes of its drivers."""
NARROWEST = 70
"""The columns that the usual figures take. The short side and the horizons get what is left."""


@dataclass
class Line:
    """One symbol."""

    latest: Latest = field(default_factory=Latest)
    forecast_came: float = 0.0
    """On the monotonic clock."""
    sent_age: float | None = None
    """The `age` of the latest message that was not restated."""

    def take(self, message: Message) -> None:
        """A restated message changes the standing of a forecast, and does not renew it."""
        standing = self.latest.get("risk")
        if message["kind"] == "risk" and not (standing and standing["start"] == message["start"]):
            self.forecast_came = time.monotonic()
        if not message.get("restated"):
            self.sent_age = message.get("age")
        keep(self.latest, message)

    def var(self) -> float | None:
        return self.latest["risk"]["var"] if "risk" in self.latest else None

    def overdue(self) -> bool:
        """The clock alone would condemn a delayed feed, and the wait alone a forecast for tomorrow's open."""
        risk = self.latest["risk"]
        bar = risk["end"] - risk["start"]
        return time.time_ns() > risk["end"] + bar and time.monotonic() - self.forecast_came > 2 * bar / 1e9

    def stale(self) -> bool:
        return "risk" in self.latest and (self.latest["risk"]["status"] == "stale" or self.overdue())

    def age(self) -> float | None:
        """How old the figures were when they were sent. Stale ones go on ageing, by our own clock."""
        if not self.stale():
            return self.sent_age
        sampled = self.latest["spread"]["time"] if "spread" in self.latest else 0
        return (time.time_ns() - max(self.latest["risk"]["start"], sampled)) / 1e9

    def spread(self) -> SpreadMessage | None:
        """The latest sample, unless a whole bar has gone by without one, as it does when the market closes."""
        risk, spread = self.latest.get("risk"), self.latest.get("spread")
        return None if risk and spread and risk["start"] - spread["time"] > risk["end"] - risk["start"] else spread

    def breached(self) -> bool:
        """In the last bar that closed."""
        breach, bar = self.latest.get("breach"), self.latest.get("bar")
        return bool(breach and bar and breach["start"] == bar["start"])


class Screen:
    """The terminal's table: each symbol's latest forecasts, and the recent alerts."""

    def __init__(self, source: Subscriber) -> None:
        self._source = source
        self._lines: defaultdict[str, Line] = defaultdict(Line)
        self._baskets: set[str] = set()
        self._portfolios = Portfolios()
        self._alerts: dict[str, Alert | PortfolioAlert] = {}
        """By id, since a restarted monitor may send one again."""
        self._restarts = 0

    def take(self, messages: Iterable[Message]) -> None:
        if self._restarts != self._source.sequence.restarts:
            # The new run sends what it holds. Whatever else the old one said is no longer being kept up.
            self._restarts = self._source.sequence.restarts
            self._lines.clear()
            self._portfolios = Portfolios()
        for message in messages:
            kind, symbol = message["kind"], message["symbol"]
            if kind in ("risk", "bar", "spread", "breach"):
                self._lines[symbol].take(message)
            elif kind == "spillover":
                self._baskets.add(symbol)
            self._portfolios.take(message)
            if is_alert(message) or is_portfolio_alert(message):
                self._alerts.setdefault(message["id"], message)
        latest = sorted(self._alerts.values(), key=lambda alert: -alert["time"])[:ALERTS_SHOWN]
        self._alerts = {alert["id"]: alert for alert in latest}

    def draw(self, width: int, height: int | None) -> Group:
        """With a height, only the riskiest symbols that fit."""
        ranked = sorted(self._lines.items(), key=lambda item: (-(item[1].var() or -math.inf), item[0]))
        top = [self._title(ranked), *self._notices()]
        alerts = [_alert(alert) for alert in self._alerts.values()][: height and height // 4]
        bottom = [one_line(), one_line(("Recent alerts", "bold")), *alerts] if alerts else []
        books = self._portfolios.table(height and max(height // 4, 1), bool(self._source.silence()), width)
        held: list[Text | Table] = [one_line(), books] if books.row_count else []
        used = len(top) + len(bottom) + len(held) + books.row_count + 4
        room = len(ranked) if height is None else max(height - used, 1)
        more = f"{len(ranked) - room:,} more below. " if len(ranked) > room else ""
        legend = one_line((more, "bold"), ("VaR, ES and loss in basis points. Spread in ticks, now → next.", "dim"))
        return Group(*top, *held, one_line(), self._table(ranked[:room], width), legend, *bottom)

    def _title(self, ranked: list[tuple[str, Line]]) -> Text:
        source = self._source
        phase = "silent" if source.silence() else source.heartbeat["phase"] if source.heartbeat else "connecting"
        facts = [f"{len(ranked):,} symbols"]
        if risks := [line.latest["risk"] for _, line in ranked if "risk" in line.latest]:
            start = max(risk["start"] for risk in risks)
            today = clock(start, "%F") == clock(time.time_ns(), "%F")
            facts.append(f"bar of {clock(start, '%H:%M %Z' if today else '%d %b %H:%M %Z')}")
        # One halted symbol says nothing of how late the others are.
        lines = [line for _, line in ranked if not line.stale()] or [line for _, line in ranked]
        if ages := [age for line in lines if (age := line.age()) is not None]:
            facts.append(f"age {_age(max(ages))}")
        state = f" {plain(phase)} ", "reverse green" if self._is_live() else "reverse yellow"
        return one_line(("Tailwatch  ", "bold"), state, "  " + " · ".join(facts), (f"  {source.address}", "dim"))

    def _is_live(self) -> bool:
        return not self._source.silence() and bool(self._source.heartbeat and self._source.heartbeat["ready"])

    def _notices(self) -> list[Text]:
        source, beat, notices = self._source, self._source.heartbeat, []
        if quiet := source.silence():
            advice = "These figures are old." if beat else "Check the monitor, the port and any CURVE keys."
            notices.append((f" No heartbeat for {quiet:.0f} s. {advice} ", "bold white on red"))
        elif beat:
            if not beat["ready"]:
                state = beat["phase"] if beat["healthy"] else "stalled"
                notices.append(
                    (f" The monitor is {plain(state)}, so these figures are not current. ", "reverse yellow")
                )
            notices += [(plain(problem), "yellow") for problem in [*beat["problems"], *beat.get("notices", ())][:2]]
            if unheard := sorted(
                source.selection.symbols - self._lines.keys() - self._baskets - self._portfolios.latest.keys()
            ):
                notices.append((f"Nothing yet for {plain(', '.join(unheard))}", "yellow"))
        counts = {"Messages missed": source.sequence.missed, "Monitor restarts": source.sequence.restarts}
        if gaps := [f"{name}: {count:,}" for name, count in counts.items() if count]:
            notices.append(("  ".join(gaps), "yellow"))
        return [one_line(notice) for notice in notices]

    def _table(self, ranked: list[tuple[str, Line]], width: int) -> Table:
        levels = {line.latest["risk"]["level"] for _, line in ranked if "risk" in line.latest}
        level = f"{100 * levels.pop():g}% " if len(levels) == 1 else ""
        figures = (f"{level}VaR", "ES", "VaR price", "Loss", "Spread", *(["Age"] if width >= WIDE else []))
        further = {symbol: _further(line.latest["risk"]) for symbol, line in ranked if "risk" in line.latest}
        # With no room for all, the short side comes first, and then the longest horizons.
        names = list(dict.fromkeys(name for own in further.values() for name in own))
        room = max((width - NARROWEST - 8 * (width >= WIDE)) // 11, 1)
        shown = sorted(names, key=lambda name: (name != "Short", -names.index(name)))[:room]
        names = [name for name in names if name in shown]
        table = Table(
            Column("Symbol", no_wrap=True, max_width=max(width // 7, 6)),
            Column("Status", no_wrap=True),
            *(Column(name, justify="right", no_wrap=True) for name in figures),
            *(Column(Text(plain(name)), justify="right", no_wrap=True) for name in names),
            Column("Drivers", no_wrap=True, ratio=1),
            box=None,
            header_style="bold underline",
            pad_edge=False,
            expand=True,
        )
        live = self._is_live()
        for symbol, line in ranked:
            risk, bar, spread = line.latest.get("risk"), line.latest.get("bar"), line.spread()
            status = "" if not risk else "stale" if self._source.silence() or line.stale() else risk["status"]
            old_spread = spread["reason"] if spread and spread["status"] == "stale" else None
            note = (risk and risk["reason"]) or old_spread or _drivers(risk["drivers"] if risk else [], width >= WIDE)
            table.add_row(
                Text(plain(symbol), "bold"),
                Text(plain(status), STYLES.get(status, "")),
                Text(_bp(line.var()), "bold"),
                _bp(risk["es"] if risk else None),
                _price(risk["var_price"] if risk else None),
                Text(_bp(bar["loss"] if bar else None), STYLES["breach"] if line.breached() else ""),
                Text("stale", STYLES["stale"]) if old_spread else _spread(spread),
                *([_age(line.age())] if width >= WIDE else []),
                *(further.get(symbol, {}).get(name, "") for name in names),
                Text(plain(note), "dim"),
                style=None if live and status != "stale" else "dim",
            )
        return table


def _further(risk: RiskMessage) -> dict[str, str]:
    """By column: the short side's VaR, and each horizon's as long/short. `~` marks one that is degraded."""
    cells = {"Short": "~" * (short["status"] == "degraded") + _bp(short["var"])} if (short := risk.get("short")) else {}
    for name, horizon in risk.get("horizons", {}).items():
        sides = (horizon, horizon["short"]) if horizon["short"] else (horizon,)
        sizes = "/".join("–" if side["var"] is None else f"{1e4 * side['var']:.0f}" for side in sides)
        cells[name] = "~" * any(side["status"] == "degraded" for side in sides) + sizes
    return cells


def _alert(alert: Alert | PortfolioAlert) -> Text:
    if alert["kind"] == "limit" or alert["kind"] == "portfolio_warning" or alert["kind"] == "portfolio_breach":
        return portfolio_alert(alert)
    if alert["kind"] == "status" and "move" in alert:
        name, detail = "market", plain(alert["reason"] or "")
    elif alert["kind"] == "status":
        name, detail = "wide", f"spread of {alert['actual']:g} ticks, forecast {alert['forecast']:.1f}"
    elif alert["kind"] == "overnight" and alert["likely_split"]:
        name, detail = "split", plain(alert["reason"] or "")
    else:
        name, short = "night" if alert["kind"] == "overnight" else alert["kind"], alert_name(alert)[1] == "short"
        loss = abs(alert["loss"]) if name == "night" else alert["loss"]
        detail = f"{'short ' * short}loss of {_bp(loss)} bp, VaR {_bp(alert['var'])} bp"
        detail += " (degraded)" * (alert["status"] == "degraded")
    label = (f"{name:8} ", "dim" if alert["replayed"] else STYLES[name])
    when = clock(alert["time"], "%d %b %H:%M:%S")
    note = "(replayed) " if alert["replayed"] else ""
    return one_line((f"{when}  ", "dim"), label, (note, "dim"), (f"{plain(alert['symbol']):8} ", "bold"), detail)


def _drivers(drivers: list[Driver], with_sizes: bool) -> str:
    sizes = [f" ×{math.exp(driver['share']):.2f}" if with_sizes else "" for driver in drivers]
    return ", ".join(driver["name"] + size for driver, size in zip(drivers, sizes, strict=True))


def _spread(spread: SpreadMessage | None) -> str:
    if spread is None or spread["actual"] is None:
        return "–"
    return f"{spread['actual']:.4g} → " + (f"{spread['ahead'][0]:4.1f}" if spread["ahead"] else "   –")


def _age(seconds: float | None) -> str:
    if seconds is None:
        return "–"
    if seconds < -1:
        return "ahead"
    for unit, size in (("d", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{max(seconds, 0):.1f} s"


def _bp(fraction: float | None) -> str:
    return "–" if fraction is None else f"{1e4 * fraction:z.1f}"


def _price(price: float | None) -> str:
    """At least five significant digits."""
    return f"{price:.{max(2, 4 - math.floor(math.log10(price)))}f}" if price else "–"
