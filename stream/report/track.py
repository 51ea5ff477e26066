"""One series of VaR forecasts, a symbol's or a portfolio's: the `ready` ones judged, and the others counted apart.

A *lapse* is a forecast that was not `ready` after the model had been fitted. A model that goes wrong says so, and
would look good if those forecasts just dropped out. So each verdict is also given with the lapses put back.
"""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import bdtrc

from estimators.arrays import Bools, Ints
from estimators.backtests.battery import Battery, Forecasts, LevelResult, run_battery
from estimators.backtests.coverage import Light, traffic_light, zones
from estimators.backtests.overlap import as_independent
from operators.market.actions import LIKELY_SPLIT
from operators.market.horizons import BAR, OVERNIGHT, Side
from stream.report.files import Rows
from stream.report.reasons import merged

NO_LOSS = "no loss followed to judge it by"


@dataclass(frozen=True, slots=True)
class Tally:
    """How some forecasts fared that each had a VaR and a loss."""

    forecasts: int
    breaches: int
    traffic_light: Light | None = None
    """None with no forecasts, and over several symbols, whose breaches are not independent."""

    @property
    def rate(self) -> float:
        return self.breaches / self.forecasts if self.forecasts else math.nan

    @classmethod
    def of(cls, breached: Bools, level: float, overlap: int) -> "Tally":
        light = traffic_light(as_independent(breached, level, overlap), level) if len(breached) else None
        return cls(len(breached), int(np.count_nonzero(breached)), light)

    @classmethod
    def total(cls, parts: Iterable["Tally"]) -> "Tally":
        if len(some := [part for part in parts if part.forecasts]) == 1:
            return some[0]
        return cls(sum(part.forecasts for part in some), sum(part.breaches for part in some))


@dataclass(frozen=True, slots=True)
class SetApart:
    """The rows of one status and reason that are not judged."""

    status: str
    reason: str
    rows: int
    tally: Tally
    """Of those with both a VaR and a loss."""

    def to_json(self) -> dict[str, Any]:
        return {"status": self.status, "reason": self.reason, "rows": self.rows, **asdict(self.tally)}


@dataclass(frozen=True, slots=True)
class Record:
    """The verdict on one model, side and horizon. Each of its rows is in `judged` or in one of `apart`."""

    model: str
    side: Side
    horizon: str
    length: int
    """Of the longest loss, in nanoseconds."""
    level: float
    """The one that the report shows, and that the tallies are of."""
    battery: Battery
    judged: Tally
    apart: list[SetApart]
    last_reason: str
    """Why the last forecast that had a loss was not ready, or else its status."""
    lapses: Tally
    with_lapses: Tally
    mean_var: float
    false_alarm: float
    """The chance that a right model's light would not be green."""

    @property
    def result(self) -> LevelResult | None:
        return next((result for result in self.battery.levels if result.level == self.level), None)

    @property
    def others(self) -> Tally:
        """All that had a VaR and a loss, and are not judged."""
        return Tally.total(group.tally for group in self.apart)

    @property
    def is_plain(self) -> bool:
        """It is of the long side's next bar."""
        return (self.side, self.horizon) == ("long", BAR)

    @property
    def order(self) -> tuple[bool, bool, int, str, str]:
        """Shortest first, the night last, and long before short."""
        return self.horizon != BAR, self.horizon == OVERNIGHT, self.length, self.horizon, self.side

    def to_json(self) -> dict[str, Any]:
        apart = {"not_judged": [group.to_json() for group in self.apart], "with_lapses": asdict(self.with_lapses)}
        return self.battery.to_json() | {"alert_level": self.level} | apart


@dataclass(frozen=True, slots=True)
class Track:
    """A record with the rows behind it: those that had a VaR and a loss, at its level and oldest first."""

    record: Record
    rows: Rows
    ready: Bools
    fitted: Bools
    """Ready, or a lapse."""
    forecasts: Forecasts
    """The ready ones, at every level."""
    period: tuple[int, int]
    """Of all its rows, whatever they had."""
    closes: bool
    """Some row starts after the end of the one before."""
    pauses: bool
    """Prices stopped for long enough to make a forecast `stale`, and came back."""

    @property
    def breached(self) -> Bools:
        return self.rows["loss"] > self.rows["var"]


def judge(every: Rows, own: Ints, alert: float, horizon: str, model: str = "", side: Side = "long") -> Track:
    """Of the rows `own`, at the level nearest `alert`. Money is judged as a share of the gross, which may change."""
    own = own[np.lexsort((every["level"][own], every["start"][own]))]
    levels = np.unique(every["level"][own])
    grid, column = own.reshape(-1, len(levels)), int(np.argmin(np.abs(levels - alert)))
    rows, level, var, es = every.take(grid[:, column]), float(levels[column]), every["var"][grid], every["es"][grid]
    known, unit = np.isfinite(rows["loss"] + (var + es).sum(axis=1)), np.ones(len(rows))
    if "gross" in rows.columns:
        known, unit = known & (var > 0).all(axis=1), rows["gross"]
    ready, breached = known & rows.holds("status", "ready"), rows["loss"] > rows["var"]
    fitted, overlap = known & _since_fitted(rows, horizon), _overlap(rows, horizon)
    forecasts = Forecasts(
        tuple(levels.tolist()),
        rows["loss"][ready] / unit[ready],
        var[ready] / unit[ready, None],
        es[ready] / unit[ready, None],
        rows["shape"][ready] if "shape" in rows.columns else None,
        overlap,
    )

    def tally(chosen: Bools) -> Tally:
        return Tally.of(breached[chosen & known], level, overlap)

    last = np.flatnonzero(np.isfinite(rows["loss"])).max(initial=0)
    record = Record(
        model=model,
        side=side,
        horizon=horizon,
        length=int((rows["end"] - rows["start"]).max()),
        level=level,
        battery=run_battery(forecasts),
        judged=tally(ready),
        apart=[SetApart(status, why, int(its.sum()), tally(its)) for status, why, its in by_reason(rows, ~ready)],
        last_reason=rows.text(rows["reason"][last]) or rows.text(rows["status"][last]),
        lapses=tally(fitted & ~ready),
        with_lapses=tally(fitted),
        mean_var=float(rows["var"][ready].mean()) if ready.any() else math.nan,
        false_alarm=_false_alarm(len(as_independent(breached[ready], level, overlap)), level),
    )
    period = int(rows["start"][0]), int(rows["end"][-1])
    closes = bool((rows["start"][1:] > rows["end"][:-1]).any())
    pauses = bool((np.logical_or.accumulate(rows.holds("status", "stale")) & np.isfinite(rows["loss"])).any())
    return Track(record, rows.take(known), ready[known], fitted[known], forecasts, period, closes, pauses)


def by_reason(rows: Rows, chosen: Bools) -> Iterator[tuple[str, str, Bools]]:
    """The `chosen` rows of each status and kind of reason. A `ready` row is only set apart for want of a loss."""
    for status in np.unique(rows["status"][chosen]).tolist():
        same = chosen & (rows["status"] == status)
        codes, places = np.unique(rows["reason"][same], return_inverse=True)
        texts, kinds = merged(tuple(map(rows.text, codes.tolist())))
        kind = np.full(len(rows), -1)
        kind[same] = kinds[places]
        for index, text in enumerate(texts):
            yield rows.text(status), NO_LOSS if rows.text(status) == "ready" else text, kind == index


def likely_splits(rows: Rows) -> Bools:
    """The nights whose move seems to be no loss at all."""
    codes = np.unique(rows["reason"]).tolist()
    return np.isin(rows["reason"], [code for code in codes if rows.text(code).startswith(LIKELY_SPLIT)])


def _since_fitted(rows: Rows, horizon: str) -> Bools:
    """Only a fit has a guard, so one that was guarded from its first forecast counts too."""
    own = rows.holds("status", "ready") | (rows.columns.get("guarded", 0) > 0)
    since = np.logical_or.accumulate(own)
    return since & ~likely_splits(rows) if horizon == OVERNIGHT else since


def _overlap(rows: Rows, horizon: str) -> int:
    if horizon in (BAR, OVERNIGHT):
        return 1
    return int((rows["start"].searchsorted(rows["end"]) - np.arange(len(rows))).max(initial=1))


@functools.lru_cache(maxsize=1024)
def _false_alarm(forecasts: int, level: float) -> float:
    expected = forecasts * (1 - level)
    counts = np.arange(min(forecasts, int(expected + 3 * math.sqrt(expected)) + 3) + 1)
    return float(bdtrc(counts[zones(forecasts, counts, level) == 0].max(), forecasts, 1 - level)) if forecasts else 0.0
