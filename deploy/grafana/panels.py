"""The few kinds of panel that the dashboards are made of."""

from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, nodegraph, prometheus, stat, table, timeseries
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

Panel = Any
"""Each kind has a builder of its own, with no common base."""

SOURCE = style.DataSourceRef(type_val="prometheus", uid="tailwatch-prometheus")
BASIS_POINTS, TICKS = "suffix: bp", "suffix: ticks"


def board(name: str, title: str, panels: list[Panel]) -> dashboard.Dashboard:
    others = dashboard.DashboardLink("Tailwatch").type(model.DashboardLinkType.DASHBOARDS).tags(["tailwatch"])
    built = (
        dashboard.Dashboard(f"Tailwatch: {title}")
        .uid(f"tailwatch-{name}")
        .tags(["tailwatch"])
        .refresh("10s")
        .time("now-3h", "now")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.keep_time(True))
    )
    for number, panel in enumerate(panels, 1):
        built.with_panel(panel.id(number).datasource(SOURCE))
    return built


def choice(label: str, metric: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(label)
        .label(label.title())
        .datasource(SOURCE)
        .query(f"label_values({metric}, {label})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )


def figure(title: str, expression: str, unit: str = "none", red_from: float | None = None, text: str = "") -> Panel:
    """One current number, or the label named in `text`."""
    steps = [model.Threshold(color="text")]
    if red_from is not None:
        steps.append(model.Threshold(value=red_from, color="red"))
    return (
        stat.Panel()
        .title(title)
        .span(4)
        .height(4)
        .unit(unit)
        .graph_mode(style.BigValueGraphMode.NONE)
        .text_mode(style.BigValueTextMode.NAME if text else style.BigValueTextMode.VALUE)
        .reduce_options(common.ReduceDataOptions().calcs(["last"]))
        .thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        .with_target(_query("A", expression).instant().legend_format(text))
    )


def chart(title: str, lines: dict[str, str], unit: str = "short", span: int = 8, note: str = "") -> Panel:
    """`lines` gives the expression under each legend. They are drawn as steps, since a forecast holds for its bar."""
    panel = (
        timeseries.Panel()
        .title(title)
        .description(note)
        .span(span)
        .height(9)
        .unit(unit)
        .line_interpolation(style.LineInterpolation.STEP_AFTER)
        .show_points(style.VisibilityMode.NEVER)
        .tooltip(common.VizTooltipOptions().mode(style.TooltipDisplayMode.MULTI).sort(style.SortOrder.DESCENDING))
        .legend(common.VizLegendOptions().show_legend(True).placement(style.LegendPlacement.BOTTOM))
    )
    for number, (legend, expression) in enumerate(lines.items()):
        panel.with_target(_query(chr(ord("A") + number), expression).range().legend_format(legend))
    return panel


def listing(title: str, columns: dict[str, str], span: int = 12) -> Panel:
    """Current values joined on their labels, and sorted by the first column. A column named `_` gives only labels."""
    panel = table.Panel().title(title).span(span).height(9).filterable(True)
    for name, expression in columns.items():
        panel.with_target(_query(name, expression).instant().format(PromQueryFormat.TABLE))
    # Grafana names a value's column after its query only when there are several.
    fields = {name: f"Value #{name}" if len(columns) > 1 else "Value" for name in columns}
    hidden = dict.fromkeys(["Time", fields.pop("_", "Time")], True)
    renamed = {field: name for name, field in fields.items()}
    link = {"title": "In depth", "url": "/d/tailwatch-symbol?var-symbol=${__value.raw:percentencode}"}
    return (
        panel.with_transformation(_step("merge"))
        .with_transformation(_step("organize", excludeByName=hidden, renameByName=renamed))
        .sort_by([common.TableSortByFieldState().display_name(name).desc(True) for name in list(fields)[:1]])
        .override_by_name("symbol", [model.DynamicConfigValue(id_val="links", value=[link])])
    )


def network(title: str, links: str) -> Panel:
    """`links` has the labels `source` and `target`."""
    edges = _query("edges", f'label_join({links}, "id", " to ", "source", "target")')
    return (
        nodegraph.Panel()
        .title(title)
        .span(12)
        .height(9)
        .with_target(edges.instant().format(PromQueryFormat.TABLE))
        .with_transformation(_step("organize", excludeByName={"Time": True}, renameByName={"Value": "mainstat"}))
    )


def _query(name: str, expression: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().ref_id(name).datasource(SOURCE).expr(expression)


def _step(name: str, **options: object) -> model.DataTransformerConfig:
    return model.DataTransformerConfig(id_val=name, options=options)
