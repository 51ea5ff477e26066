"""What the page asks for every second. These run on the event loop, so they hold only what it shows."""

import heapq
import itertools
from typing import Any

from stream.messages.schema import alert_name
from stream.outputs.board import Board, Row
from stream.outputs.http import in_turns
from stream.outputs.vitals import Vitals

View = dict[str, Any]

ALERTS_SHOWN, LINKS_SHOWN = 60, 40
PARTS_SHOWN = 20
_LONG_FIELDS = ("contributions", "children", "notes", "uncovered")
_ALERT_FIELDS = (
    "id",
    "symbol",
    "time",
    "replayed",
    "loss",
    "var",
    "actual",
    "forecast",
    "likely_split",
    "status",
    "move",
    "reason",
)


async def overview(board: Board, vitals: Vitals) -> View:
    """The page's front: the service, its feeds, each symbol's headline and the latest alerts."""
    rows = in_turns(board.rows.items())
    symbols = [_headline(board, name, row) async for name, row in rows if "risk" in row.entries]
    alerts = itertools.islice(reversed(board.alerts), ALERTS_SHOWN)
    return {
        "service": vitals.summary(),
        "symbols": symbols,
        "feeds": [feed._asdict() for feed in vitals.feeds],
        "ages": vitals.ages(),
        "baskets": list(board.baskets),
        "portfolios": [
            _portfolio_line(board, name) for name in sorted(board.portfolios.rows, key=lambda n: n.split("/"))
        ],
        "alerts": [
            dict(zip(("kind", "side"), alert_name(alert), strict=True))
            | {name: alert.get(name) for name in _ALERT_FIELDS}
            for alert in alerts
        ],
    }


def symbol(board: Board, name: str) -> View | None:
    """One symbol in detail, or None if it has no forecast."""
    row = board.rows.get(name)
    if row is None or "risk" not in row.entries:
        return None
    latest = row.latest
    return {
        "headline": _headline(board, name, row),
        "risk": latest["risk"],
        "spread": latest.get("spread"),
        "bars": [point._asdict() for point in row.bars],
        "spreads": [{"time": time, "actual": actual, "forecast": forecast} for time, actual, forecast in row.spreads],
    }


def basket(board: Board, name: str) -> View | None:
    """A basket's latest message with only its strongest links, or None if it has none."""
    message = board.baskets.get(name)
    return {**message, "links": message["links"][:LINKS_SHOWN]} if message else None


def portfolio(board: Board, name: str) -> View | None:
    """One portfolio in depth, with only its largest parts, and the latest alerts of all."""
    if (row := board.portfolios.rows.get(name)) is None:
        return None
    risk = row.message
    return {
        "headline": _portfolio_line(board, name),
        "risk": {field: value for field, value in risk.items() if field not in _LONG_FIELDS},
        "holdings": len(risk["contributions"]),
        "contributions": heapq.nlargest(PARTS_SHOWN, risk["contributions"], key=lambda part: abs(part["var"])),
        "children": heapq.nlargest(PARTS_SHOWN, risk["children"], key=lambda child: abs(child["var"])),
        "notes": list(itertools.islice(risk["notes"].items(), PARTS_SHOWN)),
        "bars": list(row.bars),
        "alerts": list(itertools.islice(reversed(board.portfolios.alerts), ALERTS_SHOWN)),
    }


def _portfolio_line(board: Board, name: str) -> View:
    risk = board.portfolios.rows[name].message
    figures = {field: risk.get(field) for field in ("portfolio", "status", "reason", "var", "limit")}
    return figures | {"loss": board.portfolios.running_loss(name)}


def _headline(board: Board, name: str, row: Row) -> View:
    risk, spread, last = row.entries["risk"], row.entries.get("spread"), row.bars[-1] if row.bars else None
    warned = "warning" in row.entries and row.entries["warning"].get("start") == risk.get("start")
    return {
        "symbol": name,
        "status": risk.get("status"),
        "reason": risk.get("reason"),
        "closed": board.present() < risk.get("start"),
        "alert": "breach" if last and any(map(last.breached, row.config.tail.sides)) else "warning" if warned else None,
        "var": risk.get("var"),
        "es": risk.get("es"),
        "loss": last and last.loss,
        "spread": spread.get("actual") if spread and spread.get("status") != "stale" else None,
    }
