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
    Axis,
    Band,
    Cells,
    Chart,
    Dots,
    Line,
    Trace,
    colour_of,
    short,
)
from stream.report.files import Refit, Summary
from stream.report.horizon_section import HorizonSection, horizon_section
from stream.report.tail import Standing, Track, rank, read_tracks
from stream.report.timeline import Timeline

MOST_PREDICTORS = 25


@dataclass(frozen=True, slots=True)
class TailSection:
    """What the report shows of one symbol's tail risk."""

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
    beyond: HorizonSection | None


def tail_sections(folder: Path, summary: Summary, points: int) -> dict[str, TailSection]:
    """For each symbol that left warming."""
    sections = {}
    for symbol, every in read_tracks(folder):
        tracks = [track for track in every if len(track.start) and track.is_plain]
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
            warming=[track.model for track in every if not len(track.start) and track.is_plain],
            declined=Counter((refit.model, refit.reason) for refit in refits if refit.reason),
            charts=[chart for chart in charts if chart is not None],
            beyond=horizon_section(every, lead, zone, points),
        )
    return sections


def _losses(track: Track, timeline: Timeline, points: int) -> Chart:
    made, level = track.forecasts, f"{100 * track.result.level:g}%"
    loss, var, es = (BASIS_POINTS * x for x in (made.loss, made.var[:, track.column], made.es[:, track.column]))
    breached = np.flatnonzero(made.loss > made.var[:, track.column])
    traces: list[Trace] = [
        timeline.line("Loss", loss, GREY, points, breached, width=1),
        timeline.line(f"{level} ES", es, AMBER, points, width=1, hidden=True),
        timeline.line(f"{level} VaR", var, BLUE, points, breached, width=1.1),
        Dots("Breach", timeline.x[breached], short(loss[breached]), RED),
    ]
    caption = f"Each bar's loss, and the VaR that {track.model} gave at its start. Gains are below zero."
    if len(loss) > points:
        caption += " The lines keep the highs and lows of each stretch; every breach is drawn."
    return timeline.chart("Losses against VaR", caption, traces, Axis("basis points"), height=380)


def _time_of_day(tracks: list[Track], timelines: list[Timeline]) -> Chart:
    parts = [timeline.parts_of_day(30) for timeline in timelines]
    hours = sorted({label for labels, _ in parts for label in labels})
    traces: list[Trace] = []
    for index, (track, (labels, part)) in enumerate(zip(tracks, parts, strict=True)):
        breached = track.forecasts.loss > track.forecasts.var[:, track.column]
        x, rate = np.searchsorted(hours, labels), short(100 * np.bincount(part, breached) / np.bincount(part))
        traces.append(Line(track.model, x, rate, colour_of(index), 1.3 if index else 2.6, dots=True))
    promised = 100 * (1 - tracks[0].result.level)
    traces.append(Line("Promised", np.array([0, len(hours) - 1]), short([promised] * 2), GREY, dashed=True))
    caption = "By half hour. A VaR that knows the shape of the day is breached equally often in each."
    return Chart("Breaches by time of day", caption, traces, Axis(labels=hours), (Axis("% of bars", zero=True),))


def _quantiles(tracks: list[Track], points: int) -> Chart | None:
    traces, largest = [], 0
    for index, track in enumerate(tracks):
        residuals = np.sort(track.forecasts.tail_residuals())[::-1]
        if (n := len(residuals)) >= 5:
            ranks = _ranks(n, points // 8)
            expected = short(-np.log(ranks / (n + 1)))
            traces.append(Dots(track.model, expected, short(residuals[ranks - 1]), colour_of(index)))
            largest = max(largest, n)
    if not traces:
        return None
    ranks = _ranks(largest, 12)
    expected = short(-np.log(ranks / (largest + 1)))
    low, high = (-np.log(betaincinv(ranks, largest + 1 - ranks, chance)) for chance in (0.975, 0.025))
    band = Band("95% band", np.r_[expected, expected[::-1]], short(np.r_[low, high[::-1]]), GREY)
    diagonal = Line("", expected, expected, GREY, dashed=True)
    caption = (
        f"Losses beyond the {100 * tracks[0].forecasts.levels[0]:g}% VaR, put on an exponential scale by each model's"
        " own GPD. Points above the band are losses deeper than it allowed for."
    )
    return Chart("QQ plot of the tail", caption, [band, diagonal, *traces], Axis("expected"), (Axis("observed"),))


def _ranks(n: int, count: int) -> Ints:
    """About `count` of the ranks 1 to n, evenly spread on a QQ plot."""
    return np.arange(1, n + 1) if n <= count else np.unique(np.geomspace(1, n, count).round().astype(np.int64))


def _parameters(tracks: list[Track], zone: str, points: int) -> Chart | None:
    """For the first two models that have them: more would hide each other."""
    shaped = [(index, track) for index, track in enumerate(tracks) if np.isfinite(track.scale).any()][:2]
    if not shaped:
        return None
    times = np.unique(np.concatenate([track.start[np.isfinite(track.scale)] for _, track in shaped]))
    timeline = Timeline(times, zone)
    traces: list[Trace] = []
    for index, track in shaped:
        known = np.isfinite(track.scale)
        shape, scale = np.full((2, len(times)), np.nan)
        rows = np.searchsorted(times, track.start[known])
        shape[rows], scale[rows] = np.asarray(track.forecasts.shape)[known], BASIS_POINTS * track.scale[known]
        for panel, values in enumerate((shape, scale)):
            traces.append(timeline.line(track.model, values, colour_of(index), points // 2, width=1, panel=panel))
    return timeline.chart(
        "The tail's shape and scale",
        "k says how heavy the tail is, and σ how wide.",
        traces,
        Axis("k", share=0.65),
        Axis("σ, basis points", log=True),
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
    times = [fits[column[0]].time[:16].replace("T", " ") for column in columns]
    kept = np.stack([100 * chosen[:, column].mean(axis=1) for column in columns], axis=1).round().astype(np.int64)
    cells = Cells("", np.arange(len(times)), np.arange(len(names)), BLUE, kept, "kept by")
    caption = "A dark cell is a predictor that the penalty kept, at the refit of that time (UTC)."
    if len(columns) < len(fits):
        caption += f" The {len(fits):,} refits are grouped, and the shade is the share that kept it."
    if len(names) < len(counts):
        caption += f" These are the {len(names)} most often kept, of {len(counts)}."
    title, height = f"Predictors chosen by {model}", 40 + 17 * len(names)
    return Chart(title, caption, [cells], Axis(labels=times), (Axis(labels=names),), height, wide=True)
