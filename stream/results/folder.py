"""A replay's folder: the Parquet tables as events come, then the summary and the report."""

import datetime as dt
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import orjson

from operators.events import (
    BarBlock,
    Breach,
    Crossing,
    Event,
    MarketEvent,
    Night,
    Outcome,
    PortfolioCrossing,
    Spillover,
    SpreadBlock,
)
from operators.features import description
from operators.refits import FitReport
from stream.messages.render import fit_message
from stream.report.files import Summary
from stream.report.page import Report
from stream.results.portfolio import children_table, contributions_table, portfolio_table
from stream.results.risk import RiskRows
from stream.results.spillover import spillover_table
from stream.results.spread import spread_table
from stream.results.tables import TableFile, bars_table


class ReplayFiles:
    """Writes a replay's events to its folder."""

    def __init__(self, folder: Path, outside: tuple[str, ...]) -> None:
        names = description.names(outside)
        self.folder = folder
        self._risk_rows = RiskRows()
        self._risk = TableFile(folder / "risk.parquet", self._risk_rows.table, weigh=_bars)
        self._tables: dict[type, list[TableFile]] = {
            BarBlock: [
                TableFile(folder / "bars.parquet", lambda bars: bars_table(bars, names), weigh=_bars),
                self._risk,
            ],
            Night: [self._risk],
            SpreadBlock: [
                TableFile(folder / "spread.parquet", spread_table, 65_536, lambda block: len(block.readings))
            ],
            Spillover: [TableFile(folder / "spillover.parquet", spillover_table)],
            Outcome: [
                TableFile(folder / "portfolio.parquet", portfolio_table, 65_536, _holdings),
                TableFile(folder / "contributions.parquet", contributions_table, 65_536, _holdings),
                TableFile(folder / "children.parquet", children_table, 65_536, _holdings),
            ],
        }
        self._market: list[MarketEvent] = []
        self._fits: list[dict[str, Any]] = []
        self._portfolios: dict[str, dict[str, int]] = defaultdict(lambda: {"warnings": 0, "breaches": 0})
        self._events: Counter[type] = Counter()
        # A run that fails must not leave an earlier run's verdict beside its own tables.
        for name in ("summary.json", "report.html"):
            (folder / name).unlink(missing_ok=True)

    def add(self, event: Event) -> None:
        self._events[type(event)] += _bars(event) if type(event) is BarBlock else 1
        for table in self._tables.get(type(event), ()):
            table.add(event)
        if type(event) is MarketEvent:
            self._market.append(event)
        if type(event) is PortfolioCrossing:
            self._portfolios[event.risk.portfolio]["warnings"] += 1
        elif type(event) is Outcome:
            self._portfolios[event.risk.portfolio]["breaches"] += event.is_breach
        if type(event) is FitReport:
            fit = {
                name: value
                for name, value in fit_message(event).items()
                if name not in ("v", "kind", "id", "age", "replayed")
            }
            self._fits.append(fit | {"asked": _iso(event.asked), "time": _iso(event.time)})

    def close(self, facts: dict[str, Any]) -> dict[str, Any]:
        """Finish the folder, and return the summary, which starts with `facts`."""
        for table in {table for tables in self._tables.values() for table in tables}:
            table.close(self._risk_rows.rest if table is self._risk else None)
        counts = {
            name: self._events[kind]
            for name, kind in (("bars", BarBlock), ("warnings", Crossing), ("breaches", Breach))
        }
        summary = {"v": 1, **facts, **counts, "portfolios": dict(sorted(self._portfolios.items())), "fits": self._fits}
        summary["market_events"] = [event._asdict() | {"time": _iso(event.time)} for event in self._market]
        report = Report(self.folder, Summary.of(summary))
        summary |= report.verdicts()
        (self.folder / "summary.json").write_bytes(
            orjson.dumps(summary, option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY)
        )
        report.write()
        return summary


def _bars(event: BarBlock | Night) -> int:
    return len(event.symbols) if isinstance(event, BarBlock) else 1


def _holdings(outcome: Outcome) -> int:
    return len(outcome.risk.symbols) + 4


def _iso(time: int) -> str:
    return dt.datetime.fromtimestamp(time / 1e9, dt.UTC).isoformat()
