"""`report.html`: the sections, their data, and the script that draws them, in one file."""

import base64
import dataclasses
import datetime as dt
import functools
import math
import zlib
from collections import Counter
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import jinja2
import orjson
from markupsafe import Markup

from estimators.backtests.verdict import SIGNIFICANCE
from stream.base.version import __version__
from stream.report.attention import findings
from stream.report.breaches import MOST_LISTED, Breaches
from stream.report.charts import Chart, Trace
from stream.report.files import Summary
from stream.report.overview import pools, rivals, spread_rivals
from stream.report.portfolio_section import portfolio_sections
from stream.report.scope import Scope
from stream.report.spillover_section import spillover_sections
from stream.report.spread_section import spread_sections
from stream.report.tail import backtests
from stream.report.tail_section import tail_sections

MOST_POINTS, FEWEST_POINTS, ALL_POINTS = 2400, 100, 40_000
"""The points on one line: at most, at least, and summed over the symbols. The portfolios share half as many."""
FEWEST_LISTED, ALL_LISTED = 10, 1_000
"""Likewise, the breaches in a symbol's or a portfolio's own list."""
PACK = 10
"""The symbols whose details are compressed together. Those of the first pack are left as they are."""


def write_report(folder: Path) -> None:
    """Write `report.html` from the replay's files in `folder`, for a reader to judge the models by.

    The page holds its own data, styles and scripts, so it opens with no network. One that is already there is replaced.
    """
    Report(folder, Summary.load(folder)).write()


class Report:
    """All that a replay's tables say. They are read and judged once, for both `summary.json` and the page."""

    def __init__(self, folder: Path, summary: Summary) -> None:
        self._folder, self._summary = folder, summary
        points = _share(ALL_POINTS, len(summary.timezones), FEWEST_POINTS, MOST_POINTS)
        self._tails, self._spreads = tail_sections(folder, summary, points), spread_sections(folder, summary, points)
        own_points = _share(ALL_POINTS // 2, summary.portfolios, FEWEST_POINTS, MOST_POINTS)
        self._portfolios = portfolio_sections(folder, summary, own_points)
        self._baskets = spillover_sections(folder, summary, points)
        self._scope = Scope.of(summary, list(self._tails.values()))
        self._pools = pools(tail.records for tail in self._tails.values())
        self._findings = findings(self._tails, self._portfolios, self._spreads)

    def verdicts(self) -> dict[str, Any]:
        """Its part of `summary.json`."""
        period = self._scope.period
        return {
            "period": period and {"start": _time(period[0]).isoformat(), "end": _time(period[1]).isoformat()},
            "attention": [
                {"light": each.light, "title": each.title, "cases": [case._asdict() for case in each.cases]}
                for each in self._findings
            ],
            "overall": [pool.to_json() for pool in self._pools],
            **backtests((symbol, tail.records) for symbol, tail in self._tails.items()),
            "portfolio_backtests": {
                name: {record.horizon: record.to_json() for record in section.records}
                for name, section in self._portfolios.items()
            },
        }

    def write(self) -> None:
        """Write `report.html`."""
        tails, symbols = self._tails, sorted({*self._summary.timezones, *self._tails, *self._spreads})
        named = {"portfolio": self._portfolios, "symbol": symbols, "basket": self._baskets}
        flags = Counter(
            (case.name, each.light) for each in self._findings for case in each.cases if case.kind == "symbol"
        )
        rates = {name: tail.lead.judged.rate for name, tail in tails.items() if tail.lead.judged.forecasts}
        symbols = sorted(symbols, key=lambda name: (-flags[name, "red"], -flags[name, "yellow"], -rates.get(name, -1)))
        page = _template().render(
            version=__version__,
            significance=SIGNIFICANCE,
            summary=self._summary,
            scope=self._scope,
            findings=self._findings,
            flags=flags,
            numbers={kind: {name: number for number, name in enumerate(names, 1)} for kind, names in named.items()},
            symbols=symbols,
            first=min(symbols, key=lambda name: name not in rates, default=None),
            pack=PACK,
            listed=_share(ALL_LISTED, len(symbols), FEWEST_LISTED, MOST_LISTED),
            listed_by_portfolio=_share(ALL_LISTED, len(self._portfolios), FEWEST_LISTED, MOST_LISTED),
            pools=self._pools,
            rivals=rivals(ranking for tail in tails.values() for ranking in tail.rankings),
            spread_rivals=spread_rivals(self._spreads.values()),
            breaches=Breaches.together(tail.breaches for tail in tails.values()),
            tails=tails,
            spreads=self._spreads,
            portfolios=self._portfolios,
            baskets=self._baskets,
        )
        (self._folder / "report.html").write_bytes(page.encode())


def _share(budget: int, symbols: int, least: int, most: int) -> int:
    return min(most, max(least, budget // max(1, symbols)))


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("stream.report", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # It takes longer than it saves.
    )
    environment.filters.update(figure=_figure, number=_number, clock=_clock, packed=_packed)
    return environment.get_template("report.html")


def _packed(markup: str) -> str:
    return base64.b64encode(zlib.compress(markup.encode(), 4)).decode()


def _time(nanoseconds: int) -> dt.datetime:
    return dt.datetime.fromtimestamp(nanoseconds // 10**9, dt.UTC)


def _clock(time: int | str, zone: str) -> str:
    """From nanoseconds or ISO text. Seconds show only where there are some."""
    local = (dt.datetime.fromisoformat(time) if isinstance(time, str) else _time(time)).astimezone(ZoneInfo(zone))
    return local.isoformat(" ")[: 19 if local.second else 16]


def _figure(chart: Chart) -> Markup:
    """JSON for a script element. With no "<" in it, nothing that a user named can end the element."""
    figure = orjson.dumps(chart, _plain, orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_PASSTHROUGH_DATACLASS)
    return Markup(figure.decode().replace("<", "\\u003c"))


def _plain(part: Any) -> dict[str, Any]:
    """A chart or a part of one, less the fields that are None or False."""
    fields = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
    kind = {"kind": type(part).__name__} if isinstance(part, Trace) else {}
    return kind | {name: value for name, value in fields.items() if value is not None and value is not False}


def _number(value: float | None, form: str = ",") -> str:
    return "–" if value is None or math.isnan(value) else format(value, form).replace("-", "−").replace("inf", "∞")
