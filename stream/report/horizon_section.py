"""The report's section on a symbol's short side and horizons."""

from dataclasses import dataclass

import numpy as np

from operators.market.horizons import BAR, OVERNIGHT, SIDES, SIGNS
from stream.report.charts import AMBER, BASIS_POINTS, BLUE, GREY, RED, Axis, Chart, Dots, Line, Trace, short
from stream.report.tail import Track
from stream.report.timeline import Timeline

_COLOURS = {"long": BLUE, "short": AMBER}


@dataclass(frozen=True, slots=True)
class HorizonSection:
    """What the report shows beyond the long side's next bar."""

    tracks: list[Track]
    """By horizon and side: the lead model's, and the other models' of the short side."""
    splits: list[tuple[str, str]]
    """The date and the reason of each night that looked like a split."""
    charts: list[Chart]


def horizon_section(every: list[Track], lead: Track, zone: str, points: int) -> HorizonSection | None:
    """None unless another side or horizon was forecast."""
    names = list(dict.fromkeys(track.horizon for track in every))
    names.sort(key=lambda name: (name != BAR, name == OVERNIGHT))
    tracks = [track for track in every if len(track.start) and (track is lead or not track.is_plain)]
    tracks.sort(key=lambda track: (names.index(track.horizon), track.side, track.model != lead.model))
    if len(tracks) < 2:
        return None
    leading = [track for track in tracks if track.model == lead.model]
    by_horizon = [own for name in names if (own := [track for track in leading if track.horizon == name])]
    charts = [_losses(own, zone, points // 2) for own in by_horizon if not own[-1].is_plain]
    splits = dict.fromkeys(split for track in every for split in track.splits)
    dated = [(str(np.datetime64(end, "ns").astype("datetime64[m]")).replace("T", " "), why) for end, why in splits]
    return HorizonSection(tracks, dated, [*([_by_horizon(by_horizon)] if len(by_horizon) > 1 else []), *charts])


def _by_horizon(by_horizon: list[list[Track]]) -> Chart:
    traces: list[Trace] = []
    for side in SIDES:
        if points := [(x, track.mean_var) for x, own in enumerate(by_horizon) for track in own if track.side == side]:
            x, var = np.array(points).T
            traces.append(Line(side, x.astype(np.int64), short(BASIS_POINTS * var), _COLOURS[side], 2.2, dots=True))
    labels, caption = [own[0].horizon for own in by_horizon], "The mean over the replay. A horizon is cut at the close."
    axes = Axis(labels=labels), (Axis("basis points", zero=True),)
    return Chart("VaR against the horizon", caption, traces, *axes, height=240, wide=True)


def _losses(sides: list[Track], zone: str, points: int) -> Chart:
    """Both sides on one axis, with a short position's losses below zero."""
    times = np.unique(np.concatenate([track.start for track in sides]))
    timeline, loss, traces = Timeline(times, zone), np.full(len(times), np.nan), list[Trace]()
    for track in sides:
        made, rows, unit = track.forecasts, times.searchsorted(track.start), BASIS_POINTS * SIGNS[track.side]
        var = np.full(len(times), np.nan)
        loss[rows], var[rows] = unit * made.loss, unit * made.var[:, track.column]
        breached = rows[made.loss > made.var[:, track.column]]
        traces.append(timeline.line(f"VaR, {track.side}", var, _COLOURS[track.side], points, width=1.1))
        traces.append(Dots("Breach", timeline.x[breached], short(loss[breached]), RED))
    name = sides[0].horizon
    caption = (
        f"Each fall in price against the {100 * sides[0].result.level:g}% VaR given at its start. Rises are below zero."
    )
    traces = [timeline.line("Fall", loss, GREY, points, width=1), *traces]
    return timeline.chart(f"Horizon: {'the next bar' if name == BAR else name}", caption, traces, Axis("basis points"))
