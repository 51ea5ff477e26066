"""The portfolios' part of the terminal's picture."""

from rich.table import Column, Table
from rich.text import Text

from stream.messages.schema import Message, PortfolioAlert, PortfolioMessage
from stream.watch.text import STYLES, clock, money, one_line, plain

LARGEST_SHOWN = 3


class Portfolios:
    """Each one's latest forecast, and whether its running loss has passed its VaR."""

    def __init__(self) -> None:
        self.latest: dict[str, PortfolioMessage] = {}
        self._warned: dict[str, int] = {}
        """The start of the last bar in which it did."""

    def take(self, message: Message) -> None:
        if message["kind"] == "portfolio":
            self.latest[message["symbol"]] = message
        elif message["kind"] == "portfolio_warning":
            self._warned[message["symbol"]] = message["start"]

    def table(self, most: int | None, silent: bool, width: int) -> Table:
        """Those nearest to their limits, if not all fit. `silent` says that the monitor is."""
        names = sorted(self.latest, key=lambda name: (-(_use(self.latest[name]) or 0.0), name))[:most]
        more = f" ({len(names)} of {len(self.latest)})" if len(names) < len(self.latest) else ""
        table = Table(
            Column(f"Portfolio{more}", no_wrap=True, max_width=max(width // 4, 9)),
            Column("Status", no_wrap=True),
            *(Column(name, justify="right", no_wrap=True) for name in ("VaR", "ES", "Of limit", "Last loss")),
            Column("Largest parts of VaR", no_wrap=True, ratio=1),
            box=None,
            header_style="bold underline",
            pad_edge=False,
            expand=True,
        )
        for name in sorted(names, key=lambda name: name.split("/")):
            risk = self.latest[name]
            status, use, bar = "stale" if silent else risk["status"], _use(risk), risk["previous"]
            parts = sorted(risk["contributions"], key=lambda part: -abs(part["var"]))[:LARGEST_SHOWN]
            note = risk["reason"] or ", ".join(f"{part['symbol']} {money(part['var'])}" for part in parts)
            warning = "past VaR now  " if self._warned.get(name) == risk["start"] else ""
            table.add_row(
                Text(plain(name), "bold"),
                Text(plain(status), STYLES.get(status, "")),
                Text(f"{money(risk['var'])} {plain(risk['currency'] or '')}".strip(), "bold"),
                money(risk["es"]),
                Text("–" if use is None else f"{use:.0%}", STYLES["limit"] if use and use > 1 else ""),
                Text(money(bar["loss"] if bar else None), STYLES["breach"] if bar and bar["breach"] else ""),
                Text.assemble((warning, STYLES["warning"]), (plain(note), "dim")),
                style="dim" if status == "stale" else None,
            )
        return table


def portfolio_alert(alert: PortfolioAlert) -> Text:
    """One line for the list of recent alerts."""
    name = alert["kind"].removeprefix("portfolio_")
    if alert["kind"] == "limit":
        detail = f"VaR of {money(alert['var'])} is {'over' if alert['over'] else 'back under'} {money(alert['limit'])}"
    else:
        detail = f"loss of {money(alert['loss'])}, VaR {money(alert['var'])}"
    label = f"{name:8} ", "dim" if alert["replayed"] or alert.get("over") is False else STYLES[name]
    when, note = clock(alert["time"], "%d %b %H:%M:%S"), "(replayed) " if alert["replayed"] else ""
    return one_line((f"{when}  ", "dim"), label, (note, "dim"), (f"{plain(alert['symbol']):8} ", "bold"), detail)


def _use(risk: PortfolioMessage) -> float | None:
    return risk["var"] / risk["limit"] if risk["limit"] and risk["var"] is not None else None
