"""The current picture: the latest messages and a short past, for the metrics, the snapshot and the page."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from operators.calendar import DAY
from operators.config import SymbolConfig
from operators.instrument import Instrument
from stream.outputs.breadth import Breadth
from stream.outputs.messages import Message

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
    forecast_time: int = 0
    """The event time at that moment."""
    spread_made: float = 0.0

    def forecast_age(self) -> float:
        return time.monotonic() - self.forecast_made

    def now(self) -> int:
        """Event time, as far as can be told from the last forecast."""
        return self.forecast_time + int(self.forecast_age() * 1e9)

    def seconds_to_open(self) -> float:
        """0 in trading hours."""
        now, bars = self.now(), self.config.bars
        interval = bars.calendar.interval(now - now % 10**9, bars.bar_ns)
        return max(interval.start - now, 0) / 1e9 if interval else math.inf

    def overdue(self) -> bool:
        """The next forecast is more than a bar late, so this one must not be shown as current."""
        return self.now() > self.latest["risk"]["end"] + self.config.bars.bar_ns

    def spread_overdue(self) -> bool:
        return time.monotonic() - self.spread_made > 3 * self.config.bars.sample_ns / 1e9 + 5


class Board:
    def __init__(self, configure: Callable[[str], SymbolConfig]) -> None:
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
        self._configure = configure

    def note(self, message: Message) -> None:
        kind, symbol = message["kind"], message["symbol"]
        if kind == "fit":
            self._count_fit(message)
        if kind == "spillover":
            self.baskets[symbol] = message
        if kind == "spillover" or not symbol or message.get("family") == "spillover":
            return
        row = self.rows.get(symbol) or self.rows.setdefault(symbol, Row(self._configure(symbol)))
        row.latest[kind] = message
        if kind == "spread":
            row.spreads.append(SpreadPoint(message["time"], message["actual"], message["forecast"]))
            row.spread_made = time.monotonic()
        elif kind == "risk":
            row.guarded.update(name for name, model in message["models"].items() if model["guarded"])
            row.forecast_made, row.forecast_time = time.monotonic(), row.bars[-1].end if row.bars else message["start"]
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

    def restore(self, instrument: Instrument, event_time: int) -> None:
        """Fill in what a restored forecast does not say: the time, and the fits behind it."""
        row = self.rows[instrument.symbol]
        row.forecast_time = event_time
        for model, track in instrument.tail.tracks.items():
            if track.fitted:
                row.fits["tail", model] = {"selected": track.fitted.fit.diagnostics.selected}

    def age_history(self) -> None:
        """A forecast from recent history is as old as the wall clock says. One from long ago is a rehearsal."""
        for row in self.rows.values():
            if 0 < time.time_ns() - row.forecast_time < 7 * DAY:
                row.forecast_time = time.time_ns()

    def forget(self, name: str) -> None:
        """The symbol or basket has moved to another instance."""
        self.rows.pop(name, None)
        self.baskets.pop(name, None)
        self.failed_fits.pop(name, None)
