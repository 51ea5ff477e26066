"""The report's section on a symbol's tail forecasts."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import betaincinv

from estimators.arrays import Ints
from estimators.backtests.battery import Battery, LevelResult
from stream.report.charts import (
    AMBER,
    BASIS_POINTS,
    BLUE,
    GREY,
    RED,
    Chart,
    Plotly,
    Timeline,
    axis,
    colour_of,
    dots,
    line,
    short,
    text,
)
from stream.report.files import Refit, Summary
from stream.report.tail import Standing, Track, rank, read_tracks

MOST_PREDICTORS = 25


@dataclass(frozen=True, slots=True)
class TailSection:
    lead: str
    """The headline model, or if that never forecast, the model that forecast most."""
    bars: int
    degraded: int
    battery: Battery
    result: LevelResult
    standings: list[Standing]
    warming: list[str]
    """The models that never forecast."""
    declined: Counter[tuple[str, str]]
    """Refits that were not taken up, by model and reason."""
    charts: list[Chart]


def tail_sections(folder: Path, summary: Summary, points: int) -> dict[str, TailSection]:
    """For each symbol that left warming."""
    sections = {}
    for symbol, every in read_tracks(folder):
        tracks = [track for track in every if len(track.start)]
        if not tracks:
            continue
        tracks.sort(key=lambda track: (track.model != summary.headline, -len(track.start)))
        lead, zone, refits = tracks[0], summary.zone(symbol), summary.refits_of("tail", symbol)
        timelines = [Timeline(track.start, zone) for track in tracks]
        charts = [
            _losses(lead, timelines[0], points),
            _time_of_day(tracks, timelines),
            _quantiles(tracks, points),
            _parameters(tracks, zone, points),
            *(_predictors(track.model, refits, points) for track in tracks),
        ]
        sections[symbol] = TailSection(
            lead=lead.model,
            bars=lead.bars,
            degraded=lead.degraded,
            battery=lead.battery,
            result=lead.result,
            standings=rank(tracks, lead),
            warming=[track.model for track in every if not len(track.start)],
            declined=Counter((refit.model, refit.reason) for refit in refits if refit.reason),
            charts=[chart for chart in charts if chart is not None],
        )
    return sections


def _losses(track: Track, timeline: Timeline, points: int) -> Chart:
    made, level = track.forecasts, f"{100 * track.result.level:g}%"
    loss, var, es = (BASIS_POINTS * x for x in (made.loss, made.var[:, track.column], made.es[:, track.column]))
    breached = np.flatnonzero(made.loss > made.var[:, track.column])
    traces = [
        timeline.line("Loss", loss, GREY, points, breached, width=1),
        timeline.line(f"{level} ES", es, AMBER, points, width=1, visible="legendonly"),
        timeline.line(f"{level} VaR", var, BLUE, points, breached, width=1.1),
        dots("Breach", timeline.x[breached], loss[breached], RED),
    ]
    caption = f"Each bar's loss, and the VaR that {track.model} gave at its start. Gains are below zero."
    if len(loss) > points:
        caption += " The lines keep the highs and lows of each stretch; every breach is drawn."
    return timeline.chart("Losses against VaR", caption, traces, yaxis=axis("basis points"), height=380)


def _time_of_day(tracks: list[Track], timelines: list[Timeline]) -> Chart:
    traces, parts = [], set()
    for index, (track, timeline) in enumerate(zip(tracks, timelines, strict=True)):
        labels, part = timeline.parts_of_day(30)
        breached = track.forecasts.loss > track.forecasts.var[:, track.column]
        rate = 100 * np.bincount(part, breached) / np.bincount(part)
        traces.append(line(track.model, labels, rate, colour_of(index), 1.3 if index else 2.6, mode="lines+markers"))
        parts.update(labels)
    hours, promised = sorted(parts), 100 * (1 - tracks[0].result.level)
    traces.append(line("Promised", [hours[0], hours[-1]], [promised] * 2, GREY, dash="dash"))
    layout = {
        "xaxis": {"type": "category", "categoryarray": hours, "nticks": 8},
        "yaxis": axis("% of bars", rangemode="tozero"),
    }
    caption = "By half hour. A VaR that knows the shape of the day is breached equally often in each."
    return Chart("Breaches by time of day", caption, traces, layout)


def _quantiles(tracks: list[Track], points: int) -> Chart | None:
    traces, largest = [], 0
    for index, track in enumerate(tracks):
        residuals = np.sort(track.forecasts.tail_residuals())[::-1]
        if (n := len(residuals)) >= 5:
            ranks = _ranks(n, points // 8)
            traces.append(dots(track.model, short(-np.log(ranks / (n + 1))), residuals[ranks - 1], colour_of(index)))
            largest = max(largest, n)
    if not traces:
        return None
    ranks = _ranks(largest, 12)
    expected = short(-np.log(ranks / (largest + 1)))
    low, high = (-np.log(betaincinv(ranks, largest + 1 - ranks, chance)) for chance in (0.975, 0.025))
    band = line("95% band", np.r_[expected, expected[::-1]], np.r_[low, high[::-1]], GREY, width=0, fill="toself")
    band |= {"fillcolor": "#a9b2bf40", "hoverinfo": "skip"}
    diagonal = line("", expected, expected, GREY, dash="dash", showlegend=False, hoverinfo="skip")
    caption = (
        f"Losses beyond the {100 * tracks[0].forecasts.levels[0]:g}% VaR, put on an exponential scale by each model's"
        " own GPD. Points above the band are losses deeper than it allowed for."
    )
    layout = {"xaxis": axis("expected"), "yaxis": axis("observed"), "hovermode": "closest"}
    return Chart("QQ plot of the tail", caption, [band, diagonal, *traces], layout)


def _ranks(n: int, count: int) -> Ints:
    """About `count` of the ranks 1 to n, evenly spread on a QQ plot."""
    return np.arange(1, n + 1) if n <= count else np.unique(np.geomspace(1, n, count).round().astype(np.int64))


def _parameters(tracks: list[Track], zone: str, points: int) -> Chart | None:
    """For the first two models that have them: more would hide each other."""
    shaped = [(index, track) for index, track in enumerate(tracks) if np.isfinite(track.scale).any()][:2]
    if not shaped:
        return None
    times = np.unique(np.concatenate([track.start[np.isfinite(track.scale)] for _, track in shaped]))
    timeline, traces = Timeline(times, zone), []
    for index, track in shaped:
        known = np.isfinite(track.scale)
        shape, scale = np.full((2, len(times)), np.nan)
        rows = np.searchsorted(times, track.start[known])
        shape[rows], scale[rows] = np.asarray(track.forecasts.shape)[known], BASIS_POINTS * track.scale[known]
        style: Plotly = {"colour": colour_of(index), "points": points // 2, "width": 1, "legendgroup": str(index)}
        traces.append(timeline.line(track.model, scale, **style))
        traces.append(timeline.line(track.model, shape, yaxis="y2", showlegend=False, **style))
    return timeline.chart(
        "The tail's shape and scale",
        "k says how heavy the tail is, and σ how wide.",
        traces,
        yaxis=axis("σ, basis points", domain=[0, 0.56], type="log", dtick="D2"),
        yaxis2=axis("k", domain=[0.64, 1]),
        height=380,
    )


def _predictors(model: str, refits: list[Refit], points: int) -> Chart | None:
    fits = [refit for refit in refits if refit.model == model and not refit.reason]
    counts = Counter(name for fit in fits for name in fit.selected)
    if not counts:
        return None
    names = [name for name, _ in counts.most_common(MOST_PREDICTORS)]
    chosen = np.array([[name in fit.selected for fit in fits] for name in names], np.float64)
    columns = np.array_split(np.arange(len(fits)), min(len(fits), points // 10))
    trace = {
        "type": "heatmap",
        "x": [fits[column[0]].time[:16].replace("T", " ") for column in columns],
        "y": [text(name) for name in names],
        "z": np.stack([100 * chosen[:, column].mean(axis=1) for column in columns], axis=1).round().astype(np.int64),
    }
    caption = "A dark cell is a predictor that the penalty kept, at the refit of that time (UTC)."
    if len(columns) < len(fits):
        caption += f" The {len(fits):,} refits are grouped, and the shade is the share that kept it."
    if len(names) < len(counts):
        caption += f" These are the {len(names)} most often kept, of {len(counts)}."
    layout = {
        "xaxis": {"type": "category", "nticks": 6, "showgrid": False},
        "yaxis": {"type": "category", "autorange": "reversed", "dtick": 1, "showgrid": False},
        "height": 70 + 17 * len(names),
        "hovermode": "closest",
    }
    return Chart(f"Predictors chosen by {model}", caption, [trace], layout, wide=True)
