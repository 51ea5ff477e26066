"""The breaches of a symbol or a portfolio: the worst in a list, and in a chart beside the VaR."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Ints
from stream.report.charts import AMBER, BLUE, GREY, RED, VIOLET, Dots, Trace, short
from stream.report.timeline import Timeline
from stream.report.track import Track

MOST_LISTED = 100


class Breach(NamedTuple):
    """One loss beyond its VaR. They sort by their first fields."""

    fitted: bool
    """It came after the warm-up, whose rough forecasts would otherwise fill the list."""
    ratio: float
    """The loss over the VaR."""
    name: str
    """Of the symbol or the portfolio."""
    start: int
    side: str
    horizon: str
    loss: float
    var: float
    es: float
    status: str
    reason: str
    rows: int
    """The overlapping breaches that it is the worst of."""


@dataclass(frozen=True, slots=True)
class Breaches:
    """The worst, in order, and the counts of all."""

    worst: list[Breach]
    judged: int
    others: int

    @classmethod
    def of(cls, name: str, tracks: list[Track]) -> "Breaches":
        """Of one model's sides and horizons."""
        return cls.together(
            cls(list(_worst(name, track)), track.record.judged.breaches, track.record.others.breaches)
            for track in tracks
        )

    @classmethod
    def together(cls, parts: Iterable["Breaches"]) -> "Breaches":
        parts = list(parts)
        worst = heapq.nlargest(MOST_LISTED, (breach for part in parts for breach in part.worst))
        return cls(worst, sum(part.judged for part in parts), sum(part.others for part in parts))


def _worst(name: str, track: Track) -> Iterator[Breach]:
    """One move breaches every horizon that spans it, so breaches that overlap are listed once."""
    rows, record = track.rows.take(track.breached), track.record
    if not len(rows):
        return
    ratios, run = _ratios(rows["loss"], rows["var"]), np.r_[0, np.cumsum(rows["start"][1:] >= rows["end"][:-1])]
    fitted = track.fitted[track.breached]
    order = np.lexsort((-ratios, ~fitted))
    chosen = order[np.sort(np.unique(run[order], return_index=True)[1])[:MOST_LISTED]]
    columns = (rows[column][chosen].tolist() for column in ("start", "loss", "var", "es", "status", "reason"))
    found = fitted[chosen].tolist(), ratios[chosen].tolist(), np.bincount(run)[run[chosen]].tolist()
    for is_fitted, ratio, size, start, loss, var, es, status, why in zip(*found, *columns, strict=True):
        said = rows.text(status), rows.text(why)
        yield Breach(is_fitted, ratio, name, start, record.side, record.horizon, loss, var, es, *said, size)


def _ratios(loss: Floats, var: Floats) -> Floats:
    return np.divide(loss, var, out=np.full(len(loss), np.inf), where=var > 0)


def drawn(track: Track, most: int) -> Ints:
    """The rows of the breaches that a chart marks: the `most` furthest beyond their VaR."""
    rows = np.flatnonzero(track.breached)
    return np.sort(rows[np.argsort(-_ratios(track.rows["loss"][rows], track.rows["var"][rows]))[:most]])


def marks(track: Track, rows: Ints, x: Ints, unit: float) -> list[Trace]:
    """Dots for these breaches. `x` has the place of each of the track's rows."""
    kinds = (("Breach", RED, rows[track.ready[rows]]), ("Breach, not judged", VIOLET, rows[~track.ready[rows]]))
    loss = track.rows["loss"]
    return [Dots(name, x[own], short(unit * loss[own]), colour) for name, colour, own in kinds if len(own)]


def losses_against_var(track: Track, timeline: Timeline, points: int, unit: float) -> tuple[list[Trace], str]:
    """The traces, and what a caption must say of their thinning."""
    loss, var, es = (unit * track.rows[name] for name in ("loss", "var", "es"))
    level, marked = f"{100 * track.record.level:g}%", drawn(track, points)
    traces: list[Trace] = [
        timeline.line("Loss", loss, GREY, points, marked, width=1),
        timeline.line(f"{level} ES", es, AMBER, points, width=1, hidden=True),
    ]
    for name, colour, own in ((f"{level} VaR", BLUE, track.ready), ("VaR, not ready", VIOLET, ~track.ready)):
        if own.any():
            traces.append(timeline.line(name, np.where(own, var, np.nan), colour, points, marked, width=1.1))
    note, count = "", int(track.breached.sum())
    if len(loss) > points:
        shown = "every breach is" if count == len(marked) else f"the {len(marked):,} worst of {count:,} breaches are"
        note = f" The lines keep the highs and lows of each stretch, and {shown} marked."
    return [*traces, *marks(track, marked, timeline.x, unit)], note
