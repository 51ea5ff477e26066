"""The current picture: the latest messages and a short past, for the metrics, the snapshot and the page."""

import itertools
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, cast

from operators.config import SymbolConfig
from operators.events import Event, SpreadBlock
from operators.instrument import Instrument
from operators.market.horizons import SIDES, Side
from operators.refits import SHORT
from stream.messages import render
from stream.messages.bundle import Bundle, Entry
from stream.messages.schema import (
    Alert,
    FitMessage,
    Latest,
    Message,
    PortfolioMessage,
    SpilloverMessage,
    alert_name,
    is_alert,
)
from stream.outputs.breadth import Breadth
from stream.outputs.portfolios import KINDS, PortfolioBoard
from stream.settings.resolve import Plan

BARS_KEPT, SAMPLES_KEPT, ALERTS_KEPT = 156, 120, 200


class BarPoint(NamedTuple):
    end: int
    loss: float
    var: float
    es: float
    replayed: bool
    short_var: float = math.nan

    def breached(self, side: Side) -> bool:
        return self.loss > self.var if side == "long" else -self.loss > self.short_var


@dataclass(slots=True)
class Row:
    """One symbol."""

    config: SymbolConfig
    entries: dict[str, Entry] = field(default_factory=dict)
    """Its latest message of each kind."""
    selected: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """By tail model, the predictors in its last good fit."""
    bars: deque[BarPoint] = field(default_factory=lambda: deque(maxlen=BARS_KEPT))
    spreads: deque[tuple[int, float, float]] = field(default_factory=lambda: deque(maxlen=SAMPLES_KEPT))
    """Each sample's time, spread and forecast."""
    counts: Counter[tuple[str, str, bool]] = field(default_factory=Counter)
    """Of the alerts, by name, side and whether they were replayed. One that has no side counts as `long`."""
    guarded: Counter[str] = field(default_factory=Counter)
    """By model."""
    last_alert: dict[tuple[str, str], float] = field(default_factory=dict)
    """By name and side, when each last happened live, in seconds since 1970."""
    breach_ratios: dict[str, float] = field(default_factory=dict)
    """By side, the last breach's loss over its VaR, or NaN if it was not live."""
    forecast_made: float = 0.0
    """On the monotonic clock."""

    @property
    def latest(self) -> Latest:
        """`entries` as dicts, made afresh."""
        return cast(Latest, {kind: entry.message() for kind, entry in self.entries.items()})

    def forecast_age(self) -> float:
        return time.monotonic() - self.forecast_made


class Board:
    """The latest of everything, for the page, the snapshot and the metrics."""

    def __init__(self, plan: Plan, present: Callable[[], int] = time.time_ns) -> None:
        self.rows: dict[str, Row] = {}
        self.baskets: dict[str, SpilloverMessage] = {}
        self.alerts: deque[Alert] = deque(maxlen=ALERTS_KEPT)
        """Those of `is_alert`, oldest first."""
        self.fits: Counter[tuple[str, str, str]] = Counter()
        """By family, model and outcome."""
        self.delayed_fits = 0
        self.failed_fits: dict[str, set[tuple[str, str]]] = {}
        """By symbol or basket, each family and model whose last fit went wrong."""
        self.breadth = {side: Breadth() for side in SIDES}
        self.portfolios = PortfolioBoard()
        self.plan, self.present = plan, present

    def seconds_to_open(self, config: SymbolConfig) -> float:
        """By the wall clock. 0 in trading hours."""
        now, bars = self.present(), config.bars
        interval = bars.calendar.interval(now - now % 10**9, bars.bar_ns)
        return max(interval.start - now, 0) / 1e9 if interval else math.inf

    def show(self, bundle: Bundle[Message]) -> list[Row]:
        """Put each message in the place of its kind's latest, and count nothing. Returns their rows."""
        if bundle.kind == "spillover":
            (self.baskets[bundle.symbols[0]],) = cast(list[SpilloverMessage], bundle.messages())
            return []
        rows = [self.rows.get(symbol) or self._add(symbol) for symbol in bundle.symbols]
        for row, entry in zip(rows, bundle.entries(), strict=True):
            row.entries[bundle.kind] = entry
        return rows

    def recall(self, event: Event) -> None:
        """Note an event from history, which is no alert."""
        bundle = None if type(event) is SpreadBlock else render.bundle(event)
        if bundle and bundle.kind in ("bar", "risk", "fit", "spillover", "portfolio"):
            bundle.form["replayed"] = True
            self.note(bundle)

    def note(self, bundle: Bundle[Message]) -> None:
        """Show the messages and count them."""
        form = bundle.form
        if bundle.kind in KINDS:
            self.portfolios.note(cast(PortfolioMessage, form))
            return
        if form["kind"] == "fit":
            self._count_fit(form)
            if form["family"] == "spillover":
                return
        rows = self.show(bundle)
        if form.get("restated"):
            return
        if form["kind"] == "spread":
            points = zip(*map(bundle.column, ("time", "actual", "forecast")), strict=True)
            for row, point in zip(rows, points, strict=True):
                row.spreads.append(point)
        elif form["kind"] == "risk":
            self._count_forecasts(rows, bundle, form["models"])
        elif form["kind"] == "bar":
            self._count_bars(rows, bundle, form["start"], form["end"])
        elif form["kind"] == "fit" and (form["side"], form["outcome"]) == ("long", "ok"):
            rows[0].selected[form["model"]] = form["selected"]
        elif is_alert(form):
            self._count_alert(rows[0], form)

    def _add(self, symbol: str) -> Row:
        return self.rows.setdefault(symbol, Row(self.plan.config(symbol)))

    def _count_forecasts(self, rows: list[Row], bundle: Bundle[Message], models: Iterable[str]) -> None:
        now = time.monotonic()
        for row in rows:
            row.forecast_made = now
        for model in models:
            for row in itertools.compress(rows, bundle.column("models", model, "guarded")):
                row.guarded[model] += 1

    def _count_bars(self, rows: list[Row], bundle: Bundle[Message], start: int, end: int) -> None:
        for row, loss, replayed in zip(rows, bundle.column("loss"), bundle.column("replayed"), strict=True):
            if risk := row.entries.get("risk"):
                var, short_var = risk.get("var"), risk.get("short", "var") if risk.get("short") else math.nan
                row.bars.append(BarPoint(end, loss, var, risk.get("es"), replayed, short_var))
                for side in () if replayed else row.config.tail.sides:
                    own = (loss, var) if side == "long" else (-loss, short_var)
                    self.breadth[side].note(start, end, *own, risk.get("level"))

    def _count_alert(self, row: Row, message: Alert) -> None:
        name, side = alert_name(message)
        row.counts[name, side, message["replayed"]] += 1
        self.alerts.append(message)
        if not message["replayed"]:
            row.last_alert[name, side] = time.time()
        if message["kind"] == "breach":
            live = message["var"] > 0 and not message["replayed"]
            row.breach_ratios[side] = message["loss"] / message["var"] if live else math.nan

    def _count_fit(self, message: FitMessage) -> None:
        model = message["model"] + SHORT * (message["side"] == "short")
        fit, failed = (message["family"], model), self.failed_fits.setdefault(message["symbol"], set())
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
