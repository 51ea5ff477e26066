"""The tail models' forecasts in `risk.parquet`: their backtests and their ranking."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.backtests.comparison import diebold_mariano
from estimators.backtests.scores import joint_score, quantile_score, score_ratio
from estimators.backtests.verdict import Verdict
from operators.market.horizons import BAR, Side
from stream.report.files import USUAL_LEVEL, Summary, read_groups, runs
from stream.report.track import Record, Track, judge

_COLUMNS = (
    *("model", "side", "horizon", "start", "end", "level"),
    *("var", "es", "loss", "shape", "scale", "guarded", "status", "reason"),
)


@dataclass(frozen=True, slots=True)
class Standing:
    """A model against the benchmark, on the bars that all the models had ready. A ratio under one is better."""

    record: Record
    bars: int
    breaches: int
    quantile_ratio: float | None
    joint_ratio: float | None
    difference: Verdict | None
    with_lapses: float | None
    """The ratio of quantile scores on all the bars since every model was fitted."""


@dataclass(frozen=True, slots=True)
class Ranking:
    """The fitted models of one side."""

    benchmark: str
    standings: list[Standing]
    """Best first, with lapses: a model gains nothing by being degraded when it is wrong."""


def backtest(folder: Path) -> dict[str, dict[str, Any]]:
    """The battery of each symbol and model, as plain JSON values. A model that was never `ready` has no `levels`."""
    alert = Summary.load(folder).alert_level if (folder / "summary.json").exists() else lambda symbol: USUAL_LEVEL
    records = ((symbol, [track.record for track in tracks]) for symbol, tracks in read_tracks(folder, alert))
    return backtests(records)["backtests"]


def backtests(symbols: Iterable[tuple[str, list[Record]]]) -> dict[str, dict[str, dict[str, Any]]]:
    """The summary's `backtests`, and its `horizon_backtests`: all the others, by symbol, side, horizon and model."""
    plain: dict[str, dict[str, Any]] = {}
    others: dict[str, dict[str, Any]] = {}
    for symbol, records in symbols:
        for record in records:
            place = (plain if record.is_plain else others).setdefault(symbol, {})
            if not record.is_plain:
                place = place.setdefault(record.side, {}).setdefault(record.horizon, {})
            place[record.model] = record.to_json()
    return {"backtests": plain, "horizon_backtests": others}


def read_tracks(folder: Path, alert_level: Callable[[str], float]) -> Iterator[tuple[str, list[Track]]]:
    """Each symbol's, by horizon, side and model. The first is the headline's long side over the next bar."""
    for symbol, rows in read_groups(folder / "risk.parquet", "symbol", _COLUMNS):
        tracks = []
        for own in runs(rows["model"], rows["side"], rows["horizon"]):
            model, named, horizon = (rows.text(rows[name][own[0]]) for name in ("model", "side", "horizon"))
            side: Side = "short" if named == "short" else "long"
            tracks.append(judge(rows, own, alert_level(symbol), horizon or BAR, model, side))
        # Alerts follow `desk`, or else the symbol's first model.
        lead = "desk" if any(track.record.model == "desk" for track in tracks) else rows.text(rows["model"][0])
        yield symbol, sorted(tracks, key=lambda track: (track.record.order, track.record.model != lead))


def rank(tracks: list[Track]) -> Ranking | None:
    """Against the first that was fitted. None if none was."""
    if not (tracks := [track for track in tracks if track.fitted.any()]):
        return None
    ready = _shared([track.rows["start"][track.ready] for track in tracks])
    fitted = _shared([track.rows["start"][track.fitted] for track in tracks])
    scores = [(*_scores(track, ready), _scores(track, fitted)[0]) for track in tracks]
    standings, (lead_quantile, lead_joint, _, lead_whole) = [], scores[0]
    for track, (quantile, joint, breaches, whole) in zip(tracks, scores, strict=True):
        ratios = score_ratio(quantile, lead_quantile), score_ratio(joint, lead_joint)
        difference = None if track is tracks[0] else diebold_mariano(quantile, lead_quantile)
        with_lapses = score_ratio(whole, lead_whole)
        standings.append(Standing(track.record, len(ready), breaches, *ratios, difference, with_lapses))
    standings.sort(key=lambda standing: (standing.with_lapses is None, standing.with_lapses))
    return Ranking(tracks[0].record.model, standings)


def _shared(starts: list[Ints]) -> Ints:
    return functools.reduce(functools.partial(np.intersect1d, assume_unique=True), starts)


def _scores(track: Track, starts: Ints) -> tuple[Floats, Floats | None, int]:
    rows, level = track.rows["start"].searchsorted(starts), track.record.level
    loss, var, es = (track.rows[name][rows] for name in ("loss", "var", "es"))
    return quantile_score(loss, var, level), joint_score(loss, var, es, level), int(np.count_nonzero(loss > var))
