"""The tail models' forecasts in `risk.parquet`: their backtests and their ranking."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from estimators.arrays import Floats, Ints
from estimators.backtests.battery import Battery, Forecasts, LevelResult, run_battery
from estimators.backtests.comparison import diebold_mariano
from estimators.backtests.scores import joint_score, quantile_score, score_ratio
from estimators.backtests.verdict import Verdict
from operators.market.actions import LIKELY_SPLIT
from operators.market.horizons import BAR, OVERNIGHT, SIDES, Side
from stream.report.files import Rows, read_groups

SHOWN_LEVEL = 0.99


@dataclass(frozen=True, slots=True)
class Track:
    """One model's record on one symbol, side and horizon: the rows that had both a forecast and a loss."""

    model: str
    start: Ints
    forecasts: Forecasts
    scale: Floats
    battery: Battery
    bars: int
    """All the bars with a loss, warming or not."""
    degraded: int
    side: Side
    horizon: str
    splits: list[tuple[int, str]]
    """The end and the reason of each night that is left out for looking like a split."""

    @property
    def is_plain(self) -> bool:
        """It is of the long side's next bar."""
        return (self.side, self.horizon) == ("long", BAR)

    @property
    def mean_var(self) -> float:
        return float(self.forecasts.var[:, self.column].mean())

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
    return backtests(folder)["backtests"]


def backtests(folder: Path) -> dict[str, dict[str, dict[str, Any]]]:
    """The summary's `backtests`, and its `horizon_backtests`: all the others, by symbol, side, horizon and model."""
    plain: dict[str, dict[str, Any]] = {}
    others: dict[str, dict[str, Any]] = {}
    for symbol, tracks in read_tracks(folder):
        for track in tracks:
            place = (plain if track.is_plain else others).setdefault(symbol, {})
            if not track.is_plain:
                place = place.setdefault(track.side, {}).setdefault(track.horizon, {})
            place[track.model] = track.battery.to_json()
    return {"backtests": plain, "horizon_backtests": others}


def read_tracks(folder: Path) -> Iterator[tuple[str, list[Track]]]:
    """Each symbol's, for every model, side and horizon."""
    path, names = folder / "risk.parquet", ("model", "start", "level", "var", "es", "loss", "shape", "scale", "status")
    if not _has_others(path):
        for symbol, rows in read_groups(path, "symbol", names):
            yield symbol, [_track(model, own) for model, own in rows.split("model")]
        return
    for symbol, rows in read_groups(path, "symbol", (*names, "side", "horizon", "end", "reason")):
        parts = [(side, *part) for side in SIDES for part in rows.take(rows.holds("side", side)).split("horizon")]
        yield symbol, [_track(*own, side, horizon) for side, horizon, part in parts for own in part.split("model")]


def _has_others(path: Path) -> bool:
    """Whether any row is of the short side or a longer horizon, by the file's own statistics."""
    if not path.exists() or "side" not in (names := pq.read_schema(path).names):
        return False
    groups = pq.read_metadata(path)
    for name, usual in (("side", "long"), ("horizon", BAR)):
        for group in map(groups.row_group, range(groups.num_row_groups)):
            seen = group.column(names.index(name)).statistics
            if group.num_rows and not (seen and seen.min == seen.max == usual):
                return True
    return False


def _track(model: str, rows: Rows, side: Side = "long", horizon: str = BAR) -> Track:
    levels, splits, overlap = np.unique(rows["level"]), [], 1
    grid = np.lexsort((rows["level"], rows["start"])).reshape(-1, len(levels))
    grid = grid[np.isfinite(rows["loss"][grid[:, 0]])]
    if horizon == OVERNIGHT:
        reasons = [code for code, label in enumerate(rows.labels) if label.startswith(LIKELY_SPLIT)]
        split = np.isin(rows["reason"][grid[:, 0]], reasons)
        splits = [(int(rows["end"][row]), rows.labels[rows["reason"][row]]) for row in grid[split, 0]]
        grid = grid[~split]
    made = grid[np.isfinite(rows["var"][grid] + rows["es"][grid]).all(axis=1)]
    bars = rows.take(made[:, 0])
    if horizon != BAR:
        overlap = int((bars["start"].searchsorted(bars["end"]) - np.arange(len(bars))).max(initial=1))
    forecasts = Forecasts(
        tuple(levels.tolist()), bars["loss"], rows["var"][made], rows["es"][made], bars["shape"], overlap
    )
    degraded = int(np.count_nonzero(bars.holds("status", "degraded")))
    battery = run_battery(forecasts)
    return Track(model, bars["start"], forecasts, bars["scale"], battery, len(grid), degraded, side, horizon, splits)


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
