"""The report's section on a symbol's spread forecasts, from `spread.parquet`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.backtests.comparison import diebold_mariano
from estimators.backtests.scores import score_ratio
from estimators.backtests.verdict import Verdict
from estimators.spread.evaluation import Losses, losses
from estimators.spread.execution import Saving, execution_saving
from stream.report.charts import BLUE, GREY, Axis, Chart, Line, Trace, colour_of, short
from stream.report.files import Rows, Summary, read_groups
from stream.report.timeline import Timeline

HEADLINE = "desk"


@dataclass(frozen=True, slots=True)
class SpreadStanding:
    """One spread model's row in the ranking."""

    model: str
    losses: Losses
    ratio: float | None
    """Its squared error over the random walk's, on the samples that all the models had ready."""
    difference: Verdict | None
    saving: Saving


@dataclass(frozen=True, slots=True)
class SpreadCount:
    """One model's samples by status. A `degraded` one comes from the old fit, after a refit has failed."""

    model: str
    ready: int
    warming: int
    degraded: int
    degraded_ratio: float | None
    """Their squared error over the random walk's."""


@dataclass(frozen=True, slots=True)
class SpreadSection:
    """What the report shows of one symbol's spreads."""

    standings: list[SpreadStanding]
    """Of the models that were ever ready, best first."""
    counts: list[SpreadCount]
    charts: list[Chart]


@dataclass(frozen=True, slots=True)
class _Track:
    """One model's samples. The errors are squared, and those of the walk are from forecasting the last spread."""

    model: str
    rows: Rows
    errors: Floats
    walk_errors: Floats

    def take(self, rows: Bools) -> "_Track":
        return _Track(self.model, self.rows.take(rows), self.errors[rows], self.walk_errors[rows])

    @property
    def ready(self) -> Bools:
        return ~np.isnan(self.errors) & ~self.rows.holds("status", "degraded")


def spread_sections(folder: Path, summary: Summary, points: int) -> dict[str, SpreadSection]:
    """For each symbol that had a valid sample."""
    names = ("model", "time", "forecast", "actual", "status", "action", "day", "slot", "bid", "ask")
    groups = read_groups(folder / "spread.parquet", "symbol", names)
    return {symbol: _section(dict(rows.split("model")), summary.zone(symbol), points) for symbol, rows in groups}


def _section(models: dict[str, Rows], zone: str, points: int) -> SpreadSection:
    """Every model has a row for every sample."""
    walk = models.get("random_walk")
    every = [_track(model, rows, walk) for model, rows in models.items()]
    counts, judged = list(map(_count, every)), [track for track in every if track.ready.any()]
    if not judged or not (shared := np.all([track.ready for track in judged], axis=0)).any():
        return SpreadSection([], counts, [])
    judged.sort(key=lambda track: (track.model != HEADLINE, track.model == "random_walk"))
    tracks = [track.take(shared) for track in judged]
    timeline = Timeline(tracks[0].rows["time"], zone)
    charts = [_path(tracks[0], timeline, points), _profile(tracks[0], timeline), _errors(tracks, timeline, points)]
    standings = sorted(map(_standing, tracks), key=lambda standing: (standing.ratio is None, standing.ratio))
    return SpreadSection(standings, counts, [chart for chart in charts if chart is not None])


def _track(model: str, rows: Rows, walk: Rows | None) -> _Track:
    """`random_walk` may not have run, or not yet. Then the last spread stands in, as it differs only at the open."""
    benchmark = np.concatenate([rows["actual"][:1], rows["actual"][:-1]])
    if walk is not None:
        benchmark = np.where(np.isnan(walk["forecast"]), benchmark, walk["forecast"])
    return _Track(model, rows, (rows["forecast"] - rows["actual"]) ** 2, (benchmark - rows["actual"]) ** 2)


def _count(track: _Track) -> SpreadCount:
    ready, warming = track.ready, np.isnan(track.errors)
    degraded = ~ready & ~warming
    ratio = score_ratio(track.errors[degraded], track.walk_errors[degraded])
    return SpreadCount(track.model, int(ready.sum()), int(warming.sum()), int(degraded.sum()), ratio)


def _standing(track: _Track) -> SpreadStanding:
    rows = track.rows
    return SpreadStanding(
        track.model,
        losses(rows["forecast"], rows["actual"]),
        score_ratio(track.errors, track.walk_errors),
        None if track.model == "random_walk" else diebold_mariano(track.errors, track.walk_errors),
        execution_saving(rows["day"], rows["slot"], rows["bid"], rows["ask"], rows.holds("action", "trade")),
    )


def _path(track: _Track, timeline: Timeline, points: int) -> Chart:
    traces: list[Trace] = [
        timeline.line("Actual", track.rows["actual"], GREY, points // 2, width=1),
        timeline.line("Forecast", track.rows["forecast"], BLUE, points // 2, width=1),
    ]
    caption = f"Each sample, and what {track.model} had forecast one sample earlier."
    if len(track.rows) > points // 2:
        caption += " The lines keep the highs and lows of each stretch."
    return timeline.chart("Spread against forecast", caption, traces, Axis("ticks", zero=True))


def _profile(track: _Track, timeline: Timeline) -> Chart:
    # A sample belongs to the time just before it, so the last is in the day's last quarter of an hour.
    labels, part = timeline.parts_of_day(15, shift=-1)
    actual, forecast = (np.bincount(part, track.rows[name]) / np.bincount(part) for name in ("actual", "forecast"))
    x = np.arange(len(labels))
    traces: list[Trace] = [
        Line("Actual", x, short(actual), GREY, 5),
        Line("Forecast", x, short(forecast), BLUE, dots=True),
    ]
    caption = "The mean in each quarter of an hour."
    return Chart("Spread by time of day", caption, traces, Axis(labels=labels), (Axis("ticks", zero=True),))


def _errors(tracks: list[_Track], timeline: Timeline, points: int) -> Chart | None:
    traces: list[Trace] = []
    shown: Ints = np.unique(np.linspace(0, len(timeline.x) - 1, points // 8).astype(np.int64))
    for index, track in enumerate(tracks):
        if track.model != "random_walk":
            saved = np.cumsum(track.walk_errors - track.errors)[shown]
            traces.append(Line(track.model, timeline.x[shown], short(saved), colour_of(index), 2))
    if not traces:
        return None
    caption = "The squared error saved so far. A line rises while its model is the better."
    return Chart("Errors against the random walk", caption, traces, timeline.axis(traces), (Axis("ticks²"),))
