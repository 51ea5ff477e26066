"""The report's section on a portfolio: its backtests from `portfolio.parquet`, and what drove its risk."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq

from estimators.backtests.battery import Battery, Forecasts, LevelResult, run_battery
from operators.market.horizons import BAR, OVERNIGHT
from stream.report.charts import AMBER, BLUE, GREY, INK, RED, Axis, Bars, Chart, Dots, Trace, short
from stream.report.files import NO_TEXT, Rows, Summary, read_groups
from stream.report.tail import SHOWN_LEVEL
from stream.report.timeline import Timeline

MOST_BARS = 20
_COLUMNS = (
    "start",
    "end",
    "horizon",
    "level",
    "var",
    "es",
    "loss",
    "status",
    "reason",
    "limit",
    "currency",
    "gross",
    "net",
)


class Record(NamedTuple):
    """One horizon's forecasts that had a loss."""

    rows: Rows
    """At the level that the report draws."""
    battery: Battery
    column: int

    @property
    def result(self) -> LevelResult:
        return self.battery.levels[self.column]


@dataclass(frozen=True, slots=True)
class PortfolioSection:
    """What the report shows of one portfolio."""

    currency: str
    last: dict[str, float]
    """The last bar's var, es, gross, net and limit."""
    records: dict[str, Record]
    """By horizon. Empty if it never left warming."""
    bars: int
    over_limit: int
    reasons: list[tuple[str, int]]
    """Why it was not ready, with the count of bars."""
    notes: dict[str, str]
    """The holdings that were uncovered or had a stand-in in the last bar."""
    charts: list[Chart]


def portfolio_backtests(folder: Path) -> dict[str, dict[str, Any]]:
    """The battery of each portfolio and horizon, as plain JSON values."""
    return {
        name: {horizon: record.battery.to_json() for horizon, record in _records(rows)}
        for name, rows in sorted(read_groups(folder / "portfolio.parquet", "portfolio", _COLUMNS))
    }


def portfolio_sections(folder: Path, summary: Summary, points: int) -> dict[str, PortfolioSection]:
    """Each portfolio's section, by its name."""
    zone, sections = Counter(summary.timezones.values() or ["UTC"]).most_common(1)[0][0], {}
    for name, rows in read_groups(folder / "portfolio.parquet", "portfolio", _COLUMNS):
        bars = rows.take(rows.holds("horizon", BAR) & (rows["level"] == _shown(rows)))
        records, last = dict(_records(rows)), bars.take(np.array([-1]))
        currency = "" if last["currency"][0] == NO_TEXT else rows.labels[last["currency"][0]]
        holdings, children = (
            _last_rows(folder / file, name, last) for file in ("contributions.parquet", "children.parquet")
        )
        charts = [
            _losses(records[BAR], zone, currency, points) if BAR in records else None,
            _shares("Contributions by holding", holdings, "symbol", currency),
            _shares("Contributions by child", children, "child", currency),
        ]
        sections[name] = PortfolioSection(
            currency=currency,
            last={figure: float(last[figure][0]) for figure in ("var", "es", "gross", "net", "limit", "level")},
            records=records,
            bars=len(bars),
            over_limit=int(np.count_nonzero(bars["var"] > bars["limit"])),
            reasons=_reasons(bars),
            notes={row["symbol"]: row["note"] for row in holdings if row["note"]},
            charts=[chart for chart in charts if chart],
        )
    return dict(sorted(sections.items()))


def _shown(rows: Rows) -> float:
    return float(rows["level"][np.argmin(np.abs(rows["level"] - SHOWN_LEVEL))])


def _records(every: Rows) -> Iterator[tuple[str, Record]]:
    """Shortest first. Money is judged as a share of the gross, which may have changed much over the replay."""
    levels, found = np.unique(every["level"]), []
    column, bar = (
        int(levels.searchsorted(_shown(every))),
        np.median((every["end"] - every["start"])[every.holds("horizon", BAR)]),
    )
    for horizon, rows in every.split("horizon"):
        grid = np.lexsort((rows["level"], rows["start"])).reshape(-1, len(levels))
        if len(grid := grid[np.isfinite(rows["loss"][grid[:, 0]]) & (rows["var"][grid] > 0).all(axis=1)]):
            shown, gross = rows.take(grid[:, column]), rows["gross"][grid]
            length = float(np.max(shown["end"] - shown["start"]))
            overlap = 1 if horizon in (BAR, OVERNIGHT) else max(round(length / bar), 1)
            figures = shown["loss"] / shown["gross"], rows["var"][grid] / gross, rows["es"][grid] / gross
            battery = run_battery(Forecasts(tuple(levels.tolist()), *figures, horizon=overlap))
            found.append(((horizon != BAR, horizon == OVERNIGHT, length), horizon, Record(shown, battery, column)))
    return ((horizon, record) for _, horizon, record in sorted(found, key=lambda each: each[:2]))


def _reasons(bars: Rows) -> list[tuple[str, int]]:
    """Those that differ only in a count of bars are one."""
    found: Counter[str] = Counter()
    for code, count in Counter(bars["reason"][bars["reason"] != NO_TEXT].tolist()).items():
        for reason in bars.labels[code].split("; "):
            found["a short history" if reason.startswith("only ") else reason] += count
    return found.most_common(6)


def _last_rows(path: Path, portfolio: str, last: Rows) -> list[dict[str, Any]]:
    start = pc.scalar(np.datetime64(int(last["start"][0]), "ns")).cast(pq.read_schema(path).field("start").type)
    return pq.read_table(path, filters=(pc.field("portfolio") == portfolio) & (pc.field("start") == start)).to_pylist()


def _losses(record: Record, zone: str, currency: str, points: int) -> Chart:
    rows, level = record.rows, f"{100 * record.result.level:g}%"
    timeline, breached = Timeline(rows["start"], zone), np.flatnonzero(rows["loss"] > rows["var"])
    traces: list[Trace] = [
        timeline.line("Loss", rows["loss"], GREY, points, breached, width=1),
        timeline.line(f"{level} ES", rows["es"], AMBER, points, width=1, hidden=True),
        timeline.line(f"{level} VaR", rows["var"], BLUE, points, breached, width=1.1),
        Dots("Breach", timeline.x[breached], short(rows["loss"][breached]), RED),
    ]
    if np.isfinite(rows["limit"]).any():
        traces.append(timeline.line("Limit", rows["limit"], INK, 4, dashed=True))
    caption = f"Each bar's loss on the holdings at its start, and their VaR, in {zone} time. Gains are below zero."
    return timeline.chart("Losses against VaR", caption, traces, Axis(currency or "money"), height=380)


def _shares(title: str, rows: list[dict[str, Any]], key: str, currency: str) -> Chart | None:
    if not (rows := [row for row in rows if row["var"] is not None]):
        return None
    shown = sorted(sorted(rows, key=lambda row: -abs(row["var"]))[:MOST_BARS], key=lambda row: -row["var"])
    traces: list[Trace] = [
        Bars(name, short([row[field] for row in shown]), np.arange(len(shown)), colour)
        for name, field, colour in (("Part of VaR", "var", BLUE), ("VaR alone", "standalone", GREY))
        if field in shown[0]
    ]
    caption = "In the last bar. The parts sum to the VaR, and a hedge's is below zero."
    if len(shown) < len(rows):
        caption += f" These are the {len(shown)} largest of {len(rows):,}."
    names = Axis(labels=[row[key] for row in shown])
    return Chart(title, caption, traces, Axis(currency, zero=True), (names,), height=max(90 + 22 * len(shown), 200))
