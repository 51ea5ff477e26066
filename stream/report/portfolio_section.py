"""The report's section on a portfolio: its backtests from `portfolio.parquet`, and what drove its risk."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq

from stream.report.breaches import Breaches, losses_against_var
from stream.report.charts import BLUE, GREY, INK, Axis, Bars, Chart, Trace, short
from stream.report.files import Rows, Summary, read_groups, runs
from stream.report.timeline import Timeline
from stream.report.track import Record, Track, judge

MOST_BARS = 20
_COLUMNS = (
    *("start", "end", "horizon", "level", "var", "es", "loss"),
    *("status", "reason", "limit", "currency", "gross", "net"),
)


@dataclass(frozen=True, slots=True)
class PortfolioSection:
    """What the report shows of one portfolio."""

    currency: str
    last: dict[str, float]
    """The last bar's var, es, gross, net and limit."""
    last_start: int
    last_status: str
    last_reason: str
    records: list[Record]
    """By horizon, the next bar first."""
    breaches: Breaches
    bars: int
    over_limit: int
    notes: dict[str, str]
    """The holdings that were uncovered or had a stand-in in the last bar."""
    charts: list[Chart]


def portfolio_sections(folder: Path, summary: Summary, points: int) -> dict[str, PortfolioSection]:
    """Each portfolio's section, by its name."""
    zone, sections = summary.main_zone, {}
    for name, rows in read_groups(folder / "portfolio.parquet", "portfolio", _COLUMNS):
        horizons = {rows.text(rows["horizon"][own[0]]): own for own in runs(rows["horizon"])}
        tracks = [judge(rows, own, summary.alert_level(), horizon) for horizon, own in horizons.items()]
        tracks.sort(key=lambda track: track.record.order)
        lead = tracks[0].record
        bars = rows.take(rows.holds("horizon", lead.horizon) & (rows["level"] == lead.level))
        last = bars.take(np.array([-1]))
        currency = rows.text(last["currency"][0])
        holdings, children = (
            _last_rows(folder / file, name, last) for file in ("contributions.parquet", "children.parquet")
        )
        charts = [
            _losses(tracks[0], zone, currency, points) if len(tracks[0].rows) else None,
            _shares("Contributions by holding", holdings, "symbol", currency),
            _shares("Contributions by child", children, "child", currency),
        ]
        sections[name] = PortfolioSection(
            currency=currency,
            last={figure: float(last[figure][0]) for figure in ("var", "es", "gross", "net", "limit", "level")},
            last_start=int(last["start"][0]),
            last_status=rows.text(last["status"][0]),
            last_reason=rows.text(last["reason"][0]),
            records=[track.record for track in tracks],
            breaches=Breaches.of(name, tracks),
            bars=len(bars),
            over_limit=int(np.count_nonzero(bars["var"] > bars["limit"])),
            notes={row["symbol"]: row["note"] for row in holdings if row["note"]},
            charts=[chart for chart in charts if chart],
        )
    return dict(sorted(sections.items()))


def _last_rows(path: Path, portfolio: str, last: Rows) -> list[dict[str, Any]]:
    start = pc.scalar(np.datetime64(int(last["start"][0]), "ns")).cast(pq.read_schema(path).field("start").type)
    return pq.read_table(path, filters=(pc.field("portfolio") == portfolio) & (pc.field("start") == start)).to_pylist()


def _losses(track: Track, zone: str, currency: str, points: int) -> Chart:
    rows, timeline = track.rows, Timeline(track.rows["start"], zone)
    traces, thinned = losses_against_var(track, timeline, points, 1.0)
    if np.isfinite(rows["limit"]).any():
        traces.append(timeline.line("Limit", rows["limit"], INK, 4, dashed=True))
    caption = f"Each bar's loss on the holdings at its start, and their VaR, in {zone} time. Gains are below zero."
    return timeline.chart("Losses against VaR", caption + thinned, traces, Axis(currency or "money"), height=380)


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
