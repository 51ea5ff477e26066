"""The current picture: the latest messages and a short past, for the metrics, the snapshot and the page."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from operators.config import SymbolConfig
from operators.events import Event, SpreadBlock
from operators.instrument import Instrument
from stream.messages.render import messages
from stream.messages.schema import Alert, FitMessage, Latest, Message, SpilloverMessage, keep
from stream.outputs.breadth import Breadth
from stream.settings.resolve import Plan

BARS_KEPT, SAMPLES_KEPT, ALERTS_KEPT = 156, 120, 200


class BarPoint(NamedTuple):
    end: int
    loss: float
    var: float
    es: float
    replayed: bool


class SpreadPoint(NamedTuple):
    time: int
    actual: float | None
    forecast: float | None


@dataclass(slots=True)
class Row:
    """One symbol."""

    config: SymbolConfig
    latest: Latest = field(default_factory=Latest)
    selected: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """By tail model, the predictors in its last good fit."""
    bars: deque[BarPoint] = field(default_factory=lambda: deque(maxlen=BARS_KEPT))
    spreads: deque[SpreadPoint] = field(default_factory=lambda: deque(maxlen=SAMPLES_KEPT))
    counts: Counter[tuple[str, bool]] = field(default_factory=Counter)
    """Of `breach`, `warning` and `wide_spread`, by whether they were replayed."""
    guarded: Counter[str] = field(default_factory=Counter)
    """By model."""
    last_alert: dict[str, float] = field(default_factory=dict)
    """When each of those three last happened live, in seconds since 1970."""
    forecast_made: float = 0.0
    """On the monotonic clock."""

    def forecast_age(self) -> float:
        return time.monotonic() - self.forecast_made


class Board:
    def __init__(self, plan: Plan, present: Callable[[], int] = time.time_ns) -> None:
        self.rows: dict[str, Row] = {}
        self.baskets: dict[str, SpilloverMessage] = {}
        self.alerts: deque[Alert] = deque(maxlen=ALERTS_KEPT)
        """Warnings, breaches and wide spreads, oldest first."""
        self.fits: Counter[tuple[str, str, str]] = Counter()
        """By family, model and outcome."""
        self.delayed_fits = 0
        self.failed_fits: dict[str, set[tuple[str, str]]] = {}
        """By symbol or basket, each family and model whose last fit went wrong."""
        self.breadth = Breadth()
        self.plan, self.present = plan, present

    def seconds_to_open(self, config: SymbolConfig) -> float:
        """By the wall clock. 0 in trading hours."""
        now, bars = self.present(), config.bars
        interval = bars.calendar.interval(now - now % 10**9, bars.bar_ns)
        return max(interval.start - now, 0) / 1e9 if interval else math.inf

    def show(self, message: Message) -> None:
        """Put a message in the place of its kind's latest, and count nothing."""
        if message["kind"] == "spillover":
            self.baskets[message["symbol"]] = message
        else:
            keep(self.rows[message["symbol"]].latest, message)

    def recall(self, event: Event) -> None:
        """Note an event from history, which is no alert."""
        if type(event) is not SpreadBlock:
            for message in messages(event):
                if message["kind"] in ("bar", "risk", "fit", "spillover"):
                    message["replayed"] = True
                    self.note(message)

    def note(self, message: Message) -> None:
        symbol = message["symbol"]
        if message["kind"] == "fit":
            self._count_fit(message)
            if message["family"] == "spillover":
                return
        if message["kind"] != "spillover" and symbol not in self.rows:
            self.rows[symbol] = Row(self.plan.config(symbol))
        self.show(message)
        if message["kind"] != "spillover" and not message.get("restated"):
            self._count(self.rows[symbol], message)

    def _count(self, row: Row, message: Message) -> None:
        if message["kind"] == "spread":
            row.spreads.append(SpreadPoint(message["time"], message["actual"], message["forecast"]))
        elif message["kind"] == "risk":
            row.guarded.update(name for name, model in message["models"].items() if model["guarded"])
            row.forecast_made = time.monotonic()
        elif message["kind"] == "bar" and (risk := row.latest.get("risk")):
            row.bars.append(BarPoint(message["end"], message["loss"], risk["var"], risk["es"], message["replayed"]))
            if not message["replayed"]:
                self.breadth.note(message["start"], message["end"], message["loss"], risk["var"], risk["level"])
        elif message["kind"] == "fit" and (message["family"], message["outcome"]) == ("tail", "ok"):
            row.selected[message["model"]] = message["selected"]
        elif message["kind"] == "breach" or message["kind"] == "warning":
            self._count_alert(row, message["kind"], message)
        elif message["kind"] == "status" and message["event"] == "wide_spread":
            self._count_alert(row, message["event"], message)

    def _count_alert(self, row: Row, name: str, message: Alert) -> None:
        row.counts[name, message["replayed"]] += 1
        self.alerts.append(message)
        if not message["replayed"]:
            row.last_alert[name] = time.time()

    def _count_fit(self, message: FitMessage) -> None:
        fit, failed = (message["family"], message["model"]), self.failed_fits.setdefault(message["symbol"], set())
        self.fits[*fit, message["outcome"]] += 1
        self.delayed_fits += message["delayed"]
        (failed.discard if message["outcome"] in ("ok", "declined") else failed.add)(fit)

    def restore(self, instrument: Instrument) -> None:
        """Fill in what a restored forecast does not say: the fits behind it."""
        row = self.rows[instrument.symbol]
        for model, track in instrument.tail.tracks.items():
            if track.fitted:
                row.selected[model] = track.fitted.fit.diagnostics.selected

    def forget(self, name: str) -> None:
        """The symbol or basket has moved to another instance."""
        self.rows.pop(name, None)
        self.baskets.pop(name, None)
        self.failed_fits.pop(name, None)
