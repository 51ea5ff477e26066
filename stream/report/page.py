"""`report.html`: the sections, their data, and the script that draws them, in one file."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import jinja2
import orjson
from markupsafe import Markup

from stream.report.charts import Chart, Trace
from stream.report.files import Summary
from stream.report.portfolio_section import portfolio_sections
from stream.report.spillover_section import spillover_sections
from stream.report.spread_section import spread_sections
from stream.report.tail_section import tail_sections

MOST_POINTS, FEWEST_POINTS, ALL_POINTS = 2400, 100, 60_000
"""The points on one line: at most, at least, and summed over the symbols."""


def write_report(folder: Path) -> None:
    """Write `report.html` from the replay's files in `folder`, for a reader to judge the models by.

    The page holds its own data, styles and scripts, so it opens with no network. One that is already there is replaced.
    """
    summary = Summary.load(folder)
    points = min(MOST_POINTS, max(FEWEST_POINTS, ALL_POINTS // max(1, len(summary.timezones))))
    tails, spreads = tail_sections(folder, summary, points), spread_sections(folder, summary, points)
    page = _template().render(
        summary=summary,
        symbols=sorted({*summary.timezones, *tails, *spreads}),
        opening=min(tails or spreads, default=None),
        tails=tails,
        spreads=spreads,
        portfolios=portfolio_sections(folder, summary, points),
        baskets=spillover_sections(folder, summary, points),
    )
    (folder / "report.html").write_bytes(page.encode())


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("stream.report", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(figure=_figure, number=_number)
    return environment.get_template("report.html")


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
    return "–" if value is None or math.isnan(value) else format(value, form).replace("-", "−")
