"""The report's section on a symbol's tail forecasts."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import betaincinv

from estimators.arrays import Ints
from operators.market.horizons import BAR, OVERNIGHT, SIDES
from stream.report.breaches import Breaches, losses_against_var
from stream.report.charts import BASIS_POINTS, BLUE, GREY, Axis, Band, Cells, Chart, Dots, Line, Trace, colour_of, short
from stream.report.files import Refit, Summary
from stream.report.horizon_section import horizon_charts
from stream.report.tail import Ranking, rank, read_tracks
from stream.report.timeline import Timeline
from stream.report.track import Record, Track, likely_splits

MOST_PREDICTORS = 25


@dataclass(frozen=True, slots=True)
class TailSection:
    """What the report shows of one symbol's tail risk."""

    records: list[Record]
    """By horizon, side and model."""
    period: tuple[int, int]
    judged_from: int | None
    closes: bool
    """Its market shut between some of its bars."""
    pauses: bool
    """Its prices stopped and came back within trading hours."""
    rankings: list[Ranking]
    """By side."""
    breaches: Breaches
    splits: list[tuple[int, str]]
    """The end and the reason of each night that looked like a split."""
    declined: Counter[tuple[str, str]]
    """Refits that were not taken up, by model and reason."""
    losses: Chart | None
    charts: list[Chart]
    horizon_charts: list[Chart]

    @property
    def lead(self) -> Record:
        """The headline's, of the long side's next bar."""
        return self.records[0]


def tail_sections(folder: Path, summary: Summary, points: int) -> dict[str, TailSection]:
    """For each symbol that had a bar."""
    every = read_tracks(folder, summary.alert_level)
    return {symbol: _section(symbol, tracks, summary, points) for symbol, tracks in every}


def _section(symbol: str, tracks: list[Track], summary: Summary, points: int) -> TailSection:
    lead, zone, refits = tracks[0], summary.zone(symbol), summary.refits_of("tail", symbol)
    leading = [track for track in tracks if track.record.model == lead.record.model]
    sides = [[track for track in tracks if (track.record.side, track.record.horizon) == (side, BAR)] for side in SIDES]
    nights = [track.rows for track in leading if track.record.horizon == OVERNIGHT][:1]
    splits = [
        (int(own["end"][i]), own.text(own["reason"][i])) for own in nights for i in np.flatnonzero(likely_splits(own))
    ]
    judged = [track for track in sides[0] if track.ready.any()]
    charts = [
        _time_of_day(judged, zone) if judged else None,
        _quantiles(judged, points),
        _parameters(sides[0], zone, points),
        *(_predictors(track.record.model, refits, points) for track in sides[0]),
    ]
    return TailSection(
        records=[track.record for track in tracks],
        period=lead.period,
        judged_from=int(lead.rows["start"][lead.ready.argmax()]) if lead.ready.any() else None,
        closes=lead.closes,
        pauses=lead.pauses,
        rankings=[ranking for side in sides if (ranking := rank(side))],
        breaches=Breaches.of(symbol, leading),
        splits=splits,
        declined=Counter((refit.model, refit.reason) for refit in refits if refit.reason),
        losses=_losses(lead, zone, points) if len(lead.rows) else None,
        charts=[chart for chart in charts if chart is not None],
        horizon_charts=horizon_charts(leading, zone, points),
    )


def _losses(track: Track, zone: str, points: int) -> Chart:
    timeline = Timeline(track.rows["start"], zone)
    traces, thinned = losses_against_var(track, timeline, points, BASIS_POINTS)
    caption = f"Each bar's loss, and the VaR that {track.record.model} gave at its start. Gains are below zero."
    return timeline.chart("Losses against VaR", caption + thinned, traces, Axis("basis points"), height=380)


def _time_of_day(tracks: list[Track], zone: str) -> Chart:
    parts = [Timeline(track.rows["start"][track.ready], zone).parts_of_day(30) for track in tracks]
    hours = sorted({label for labels, _ in parts for label in labels})
    traces: list[Trace] = []
    for index, (track, (labels, part)) in enumerate(zip(tracks, parts, strict=True)):
        breached = track.breached[track.ready]
        x, rate = np.searchsorted(hours, labels), short(100 * np.bincount(part, breached) / np.bincount(part))
        traces.append(Line(track.record.model, x, rate, colour_of(index), 1.3 if index else 2.6, dots=True))
    promised = 100 * (1 - tracks[0].record.level)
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
            traces.append(Dots(track.record.model, expected, short(residuals[ranks - 1]), colour_of(index)))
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
        " own tail. Points above the band are losses deeper than it allowed for."
    )
    return Chart("QQ plot of the tail", caption, [band, diagonal, *traces], Axis("expected"), (Axis("observed"),))


def _ranks(n: int, count: int) -> Ints:
    """About `count` of the ranks 1 to n, evenly spread on a QQ plot."""
    return np.arange(1, n + 1) if n <= count else np.unique(np.geomspace(1, n, count).round().astype(np.int64))


def _parameters(tracks: list[Track], zone: str, points: int) -> Chart | None:
    """For the first two models that have them: more would hide each other."""
    shaped = [(index, track) for index, track in enumerate(tracks) if np.isfinite(track.rows["scale"]).any()][:2]
    if not shaped:
        return None
    times = np.unique(np.concatenate([track.rows["start"][np.isfinite(track.rows["scale"])] for _, track in shaped]))
    timeline = Timeline(times, zone)
    traces: list[Trace] = []
    for index, track in shaped:
        known = np.isfinite(track.rows["scale"])
        shape, scale = np.full((2, len(times)), np.nan)
        rows = np.searchsorted(times, track.rows["start"][known])
        shape[rows], scale[rows] = track.rows["shape"][known], BASIS_POINTS * track.rows["scale"][known]
        for panel, values in enumerate((shape, scale)):
            line = timeline.line(track.record.model, values, colour_of(index), points // 2, width=1, panel=panel)
            traces.append(line)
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
