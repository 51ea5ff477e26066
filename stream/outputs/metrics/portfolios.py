"""The metrics of portfolios, and of the equal-weighted book. A forecast that is stale has no sample."""

import heapq
from collections.abc import Iterator

from stream.messages.schema import PortfolioMessage
from stream.outputs.metrics.exposition import Family, counter, gauge
from stream.outputs.portfolios import PortfolioBoard, PortfolioRow

HOLDINGS_SHOWN = 10


def families(board: PortfolioBoard) -> Iterator[Family]:
    """All of them."""
    rows = list(board.rows.items())
    statuses = [(name, row.message["status"], 1) for name, row in rows]
    yield gauge("portfolio_status", "1 for the portfolio's status.", "portfolio status", statuses)
    limits = [(name, row.message["limit"]) for name, row in rows]
    yield gauge("portfolio_limit", "The most that its VaR should be.", "portfolio", limits)
    uncovered = [(name, len(row.message["uncovered"])) for name, row in rows]
    yield gauge("portfolio_uncovered", "The holdings that its VaR leaves out.", "portfolio", uncovered)
    current = [(name, row.message) for name, row in rows if row.message["status"] != "stale"]
    yield from _forecasts(current)
    running = [(name, board.running_loss(name)) for name, _ in current]
    yield gauge("portfolio_running_loss", "Its loss since the bar began.", "portfolio", running)
    yield from _events(rows)
    yield counter("holdings_rejected", "Rows of holdings that could not be read.", "", [(board.rejected_rows,)])

    worst = board.worst_market()
    for name, text, value in (
        ("loss", "The loss of an equal-weighted book of all symbols, in its worst live bar of five minutes.", "loss"),
        ("var", "The 99% quantile of that book's losses in the window before.", "var"),
        ("symbols", "The symbols in that book.", "symbols"),
    ):
        yield gauge(f"equal_weighted_{name}", text, "", [(getattr(worst, value, None),)])


def _forecasts(current: list[tuple[str, PortfolioMessage]]) -> Iterator[Family]:
    for field, text in (
        ("var", "Its VaR for the coming bar at the alert level, in its currency."),
        ("es", "Its ES, likewise."),
        ("gross", "The sum of its holdings' absolute values."),
        ("net", "The sum of their values."),
    ):
        yield gauge(f"portfolio_{field}", text, "portfolio", [(name, message.get(field)) for name, message in current])
    for field in ("var", "es"):
        further = [(name, horizon, own.get(field)) for name, m in current for horizon, own in m["horizons"].items()]
        yield gauge(f"portfolio_horizon_{field}", "The same beyond the bar.", "portfolio horizon", further)
    parts = [
        (name, part["symbol"], part["var"])
        for name, message in current
        for part in heapq.nlargest(HOLDINGS_SHOWN, message["contributions"], key=lambda part: abs(part["var"]))
    ]
    text = f"A holding's part of its VaR, for the {HOLDINGS_SHOWN} largest."
    yield gauge("portfolio_contribution", text, "portfolio holding", parts)
    children = [(name, child["portfolio"], child["var"]) for name, message in current for child in message["children"]]
    yield gauge("portfolio_child_contribution", "A child's part of its VaR.", "portfolio child", children)


def _events(rows: list[tuple[str, PortfolioRow]]) -> Iterator[Family]:
    for kind, plural in (("warning", "warnings"), ("breach", "breaches")):
        event = f"portfolio_{kind}"
        counts = [(name, str(old).lower(), row.counts[event, old]) for name, row in rows for old in (False, True)]
        yield counter(f"portfolio_{plural}", f"Each {event}, by whether it was old.", "portfolio replayed", counts)
        times = [(name, row.last_alert.get(event)) for name, row in rows]
        yield gauge(f"portfolio_last_{kind}_timestamp_seconds", "When the last live one was sent.", "portfolio", times)
    ratios = [(name, row.last_breach_ratio) for name, row in rows]
    yield gauge("portfolio_last_breach_ratio", "The last live breach's loss over its VaR.", "portfolio", ratios)
    losses = [(name, row.bars[-1]["loss"]) for name, row in rows if row.bars]
    yield gauge("portfolio_bar_loss", "Its loss in the last closed bar.", "portfolio", losses)
