"""The report's charts of a symbol's short side and horizons."""

from itertools import groupby

import numpy as np

from operators.market.horizons import BAR, SIDES, SIGNS
from stream.report.breaches import drawn, marks
from stream.report.charts import AMBER, BASIS_POINTS, BLUE, GREY, Axis, Chart, Line, Trace, short
from stream.report.timeline import Timeline
from stream.report.track import Track

_COLOURS = {"long": BLUE, "short": AMBER}


def horizon_charts(leading: list[Track], zone: str, points: int) -> list[Chart]:
    """From the headline's tracks, in their order. There are none for the long side's next bar alone."""
    made = (track for track in leading if len(track.rows))
    by_horizon = [list(own) for _, own in groupby(made, lambda track: track.record.horizon)]
    charts = [_losses(own, zone, points // 2) for own in by_horizon if not own[-1].record.is_plain]
    judged = [own for own in by_horizon if any(track.ready.any() for track in own)]
    return [_by_horizon(judged), *charts] if len(judged) > 1 else charts


def _by_horizon(by_horizon: list[list[Track]]) -> Chart:
    traces: list[Trace] = []
    records = [(x, track.record) for x, own in enumerate(by_horizon) for track in own]
    for side in SIDES:
        if points := [(x, record.mean_var) for x, record in records if record.side == side]:
            x, var = np.array(points).T
            traces.append(Line(side, x.astype(np.int64), short(BASIS_POINTS * var), _COLOURS[side], 2.2, dots=True))
    caption = "The mean of the ready forecasts. A horizon is cut at the close."
    axes = Axis(labels=[own[0].record.horizon for own in by_horizon]), (Axis("basis points", zero=True),)
    return Chart("VaR against the horizon", caption, traces, *axes, height=240, wide=True)


def _losses(sides: list[Track], zone: str, points: int) -> Chart:
    """Both sides on one axis, with a short position's losses below zero."""
    times = np.unique(np.concatenate([track.rows["start"] for track in sides]))
    timeline, loss, traces = Timeline(times, zone), np.full(len(times), np.nan), list[Trace]()
    for track in sides:
        side, rows, var = track.record.side, times.searchsorted(track.rows["start"]), np.full(len(times), np.nan)
        unit = BASIS_POINTS * SIGNS[side]
        loss[rows], var[rows] = unit * track.rows["loss"], unit * track.rows["var"]
        traces.append(timeline.line(f"VaR, {side}", var, _COLOURS[side], points, width=1.1))
        traces += marks(track, drawn(track, points // 2), timeline.x[rows], unit)
    name, level = sides[0].record.horizon, sides[0].record.level
    caption = f"Each fall in price against the {100 * level:g}% VaR given at its start. Rises are below zero."
    if any(track.breached.sum() > points // 2 for track in sides):
        caption += f" The {points // 2:,} worst breaches of each side are marked."
    traces = [timeline.line("Fall", loss, GREY, points, width=1), *traces]
    return timeline.chart(f"Horizon: {'the next bar' if name == BAR else name}", caption, traces, Axis("basis points"))
