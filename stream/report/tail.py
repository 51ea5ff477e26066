"""The tail models' forecasts in `risk.parquet`: their backtests and their ranking."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.backtests.battery import Battery, Forecasts, LevelResult, run_battery
from estimators.backtests.comparison import diebold_mariano
from estimators.backtests.scores import joint_score, quantile_score, score_ratio
from estimators.backtests.verdict import Verdict
from stream.report.files import Rows, read_groups

SHOWN_LEVEL = 0.99


@dataclass(frozen=True, slots=True)
class Track:
    """One model's record on one symbol: the bars that had both a forecast and a loss."""

    model: str
    start: Ints
    forecasts: Forecasts
    scale: Floats
    battery: Battery
    bars: int
    """All the bars with a loss, warming or not."""
    degraded: int

    @property
    def column(self) -> int:
        """Of the level that the report draws."""
        return int(np.argmin(np.abs(np.array(self.forecasts.levels) - SHOWN_LEVEL)))

    @property
    def result(self) -> LevelResult:
        return self.battery.levels[self.column]

    def scores(self, rows: Ints) -> tuple[Floats, Floats | None]:
        made, level = self.forecasts, self.result.level
        loss, var, es = made.loss[rows], made.var[rows, self.column], made.es[rows, self.column]
        return quantile_score(loss, var, level), joint_score(loss, var, es, level)


@dataclass(frozen=True, slots=True)
class Standing:
    """A model against the lead model, over the bars that both forecast. A ratio under one is better than the lead."""

    model: str
    observations: int
    result: LevelResult
    quantile_ratio: float | None
    joint_ratio: float | None
    difference: Verdict | None


def backtest(folder: Path) -> dict[str, dict[str, Any]]:
    """The battery of each symbol and model, as plain JSON values. A model that never left warming has no `levels`."""
    return {
        symbol: {track.model: track.battery.to_json() for track in tracks} for symbol, tracks in read_tracks(folder)
    }


def read_tracks(folder: Path) -> Iterator[tuple[str, list[Track]]]:
    """Each symbol in a replay's folder, with a track for each of its models."""
    names = ("model", "start", "level", "var", "es", "loss", "shape", "scale", "status")
    for symbol, rows in read_groups(folder / "risk.parquet", "symbol", names):
        yield symbol, [_track(model, own) for model, own in rows.split("model")]


def _track(model: str, rows: Rows) -> Track:
    levels = np.unique(rows["level"])
    grid = np.lexsort((rows["level"], rows["start"])).reshape(-1, len(levels))
    grid = grid[np.isfinite(rows["loss"][grid[:, 0]])]
    made = grid[np.isfinite(rows["var"][grid] + rows["es"][grid]).all(axis=1)]
    bars = rows.take(made[:, 0])
    forecasts = Forecasts(tuple(levels.tolist()), bars["loss"], rows["var"][made], rows["es"][made], bars["shape"])
    degraded = int(np.count_nonzero(bars.holds("status", "degraded")))
    return Track(model, bars["start"], forecasts, bars["scale"], run_battery(forecasts), len(grid), degraded)


def rank(tracks: list[Track], lead: Track) -> list[Standing]:
    """Best first, by the quantile score."""
    standings = []
    for track in tracks:
        _, ours, theirs = np.intersect1d(track.start, lead.start, assume_unique=True, return_indices=True)
        (quantile, joint), (lead_quantile, lead_joint) = track.scores(ours), lead.scores(theirs)
        ratios = score_ratio(quantile, lead_quantile), score_ratio(joint, lead_joint)
        difference = None if track is lead else diebold_mariano(quantile, lead_quantile)
        standings.append(Standing(track.model, len(track.start), track.result, *ratios, difference))
    return sorted(standings, key=lambda standing: (standing.quantile_ratio is None, standing.quantile_ratio))
