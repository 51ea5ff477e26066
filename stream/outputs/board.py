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
from stream.messages.render import Message, messages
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
    latest: dict[str, Message] = field(default_factory=dict)
    """By kind."""
    fits: dict[tuple[str, str], Message] = field(default_factory=dict)
    """The last good fit, by family and model."""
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
        self.baskets: dict[str, Message] = {}
        self.alerts: deque[Message] = deque(maxlen=ALERTS_KEPT)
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
            self.rows[message["symbol"]].latest[message["kind"]] = message

    def recall(self, event: Event) -> None:
        """Note an event from history, which is no alert."""
        if type(event) is not SpreadBlock:
            for message in messages(event):
                if message["kind"] in ("bar", "risk", "fit", "spillover"):
                    self.note(message | {"age": None, "replayed": True})

    def note(self, message: Message) -> None:
        kind, symbol = message["kind"], message["symbol"]
        if message.get("restated"):
            self.show(message)
            return
        if kind == "fit":
            self._count_fit(message)
        if kind == "spillover":
            self.baskets[symbol] = message
        if kind == "spillover" or not symbol or message.get("family") == "spillover":
            return
        row = self.rows.get(symbol) or self.rows.setdefault(symbol, Row(self.plan.config(symbol)))
        row.latest[kind] = message
        if kind == "spread":
            row.spreads.append(SpreadPoint(message["time"], message["actual"], message["forecast"]))
        elif kind == "risk":
            row.guarded.update(name for name, model in message["models"].items() if model["guarded"])
            row.forecast_made = time.monotonic()
        elif kind == "bar" and (risk := row.latest.get("risk")):
            row.bars.append(BarPoint(message["end"], message["loss"], risk["var"], risk["es"], message["replayed"]))
            if not message["replayed"]:
                self.breadth.note(message["start"], message["end"], message["loss"], risk["var"], risk["level"])
        elif kind == "fit" and message["outcome"] == "ok":
            row.fits[message["family"], message["model"]] = message
        elif (alert := message.get("event", kind)) in ("breach", "warning", "wide_spread"):
            row.counts[alert, message["replayed"]] += 1
            self.alerts.append(message)
            if not message["replayed"]:
                row.last_alert[alert] = time.time()

    def _count_fit(self, message: Message) -> None:
        fit, failed = (message["family"], message["model"]), self.failed_fits.setdefault(message["symbol"], set())
        self.fits[*fit, message["outcome"]] += 1
        self.delayed_fits += message["delayed"]
        (failed.discard if message["outcome"] in ("ok", "declined") else failed.add)(fit)

    def restore(self, instrument: Instrument) -> None:
        """Fill in what a restored forecast does not say: the fits behind it."""
        row = self.rows[instrument.symbol]
        for model, track in instrument.tail.tracks.items():
            if track.fitted:
                row.fits["tail", model] = {"selected": track.fitted.fit.diagnostics.selected}

    def forget(self, name: str) -> None:
        """The symbol or basket has moved to another instance."""
        self.rows.pop(name, None)
        self.baskets.pop(name, None)
        self.failed_fits.pop(name, None)
