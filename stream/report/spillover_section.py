"""The report's section on a basket: its network at the last fit, and μ over time from `spillover.parquet`."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimators.arrays import Bools
from estimators.spillover.network import Link, Network
from estimators.spillover.rolling import Rolling
from stream.report.charts import (
    AMBER,
    BASIS_POINTS,
    BLUE,
    INK,
    RED,
    Arrow,
    Axis,
    Bars,
    Chart,
    Nodes,
    Trace,
    colour_of,
    short,
)
from stream.report.files import Refit, Rows, Summary, read_groups
from stream.report.timeline import Timeline
from stream.report.track import by_reason

MOST_LINKS = 60


class Accuracy(NamedTuple):
    """How the members' forecasts of one status and reason fared."""

    status: str
    reason: str
    rows: int
    scored: int
    """Those with both a μ and a volatility."""
    ratio: float | None
    """The mean of volatility over μ."""
    qlike: float | None


@dataclass(frozen=True, slots=True)
class SpilloverSection:
    """What the report shows of one basket."""

    note: str | None
    accuracy: list[Accuracy]
    """The ready forecasts first, and then the commonest."""
    links: list[tuple[Link, float]]
    """The strongest at the last fit, each with its entry of A."""
    charts: list[Chart]


def spillover_sections(folder: Path, summary: Summary, points: int) -> dict[str, SpilloverSection]:
    """Each basket's section, by its name."""
    sections, names = {}, ("symbol", "start", "mu", "actual", "status", "reason")
    for basket, rows in read_groups(folder / "spillover.parquet", "basket", names):
        members, refits = dict(rows.split("symbol")), summary.refits_of("spillover", basket)
        fits = [refit for refit in refits if not refit.reason]
        if fits and np.isfinite(rows["mu"]).any():
            network, zone = _network(tuple(members), fits[-1]), summary.zone(next(iter(members)))
            balance = [_balance(network)] if network.links else []
            charts = [_picture(network, fits[-1]), *balance, _expectations(members, zone, points)]
            links = [(link, _entry(fits[-1], "A", link.source, link.target)) for link in network.links[:MOST_LINKS]]
            sections[basket] = SpilloverSection(None, _accuracy(rows), links, charts)
        else:
            cause = f"The last fit failed: {refits[-1].reason}." if refits and not fits else "Replay a longer period."
            sections[basket] = SpilloverSection(f"The basket never left warming. {cause}", [], [], [])
    return dict(sorted(sections.items()))


def _accuracy(rows: Rows) -> list[Accuracy]:
    def fared(status: str, reason: str, own: Bools) -> Accuracy:
        scored = own & (rows["mu"] > 0) & (rows["actual"] > 0)
        made = Rolling(rows["mu"][scored], rows["actual"][scored], ())
        means = [float(each.mean()) if len(each) else None for each in (made.actual / made.forecast, made.qlike)]
        return Accuracy(status, reason, int(own.sum()), int(scored.sum()), *means)

    ready = rows.holds("status", "ready")
    others = sorted((fared(*group) for group in by_reason(rows, ~ready)), key=lambda group: -group.rows)
    return [fared("ready", "", ready), *others]


def _entry(fit: Refit, matrix: str, source: str, target: str) -> float:
    return fit.coefficients.get(f"{matrix}[{source} -> {target}]", 0.0)


def _network(members: tuple[str, ...], fit: Refit) -> Network:
    weights = [[sum(_entry(fit, name, source, target) for name in "AB") for source in members] for target in members]
    return Network.of(members, np.array(weights), np.zeros(len(members)))


def _picture(network: Network, fit: Refit) -> Chart:
    """Members stand on a circle in the complex plane, clockwise from the top."""
    around = 1j * np.exp(-2j * np.pi * np.arange(len(network.members)) / len(network.members))
    places = dict(zip(network.members, around.tolist(), strict=True))
    arrows = [_arrow(link, places, abs(network.links[0].weight), fit) for link in network.links[:MOST_LINKS]]
    radii = short(6 + 7 * network.sending / (network.sending.max() or 1))
    nodes = Nodes("", short(around.real.round(3)), short(around.imag.round(3)), INK, network.members, radii)
    caption = f"At the fit of {fit.time[:10]}. "
    if not network.links:
        caption += "It found no links."
    else:
        caption += "An arrow points the way that volatility travels: blue raises its target's, and red lowers it."
    if len(network.links) > MOST_LINKS:
        caption += f" These are the {MOST_LINKS} strongest of {len(network.links)}."
    return Chart("The network", caption, [*arrows, nodes], height=420, reach=1.25)


def _arrow(link: Link, places: dict[str, complex], strongest: float, fit: Refit) -> Arrow:
    """It bows to its left, so that the two directions of a pair stay apart, and stops short of the dots."""
    start, end = places[link.source], places[link.target]
    gap = min(0.1 / abs(end - start), 0.3)
    along = np.linspace(gap, 1 - gap, 13)
    path = start + (end - start) * (along + 0.3j * along * (1 - along))
    share, colour = abs(link.weight) / strongest, BLUE if link.weight > 0 else RED
    note = f"{link.source} → {link.target}: {link.weight:.3f}"
    if (response := fit.coefficients.get(f"A[{link.source} -> {link.target}]", 0.0)) != link.weight:
        note += f" (A alone: {response:.3f})"
    return Arrow("", short(path.real), short(path.imag), colour, round(1 + 3.5 * share, 1), note)


def _balance(network: Network) -> Chart:
    order = np.argsort(network.receiving - network.sending, kind="stable")
    names, rows = [network.members[index] for index in order], np.arange(len(order))
    traces: list[Trace] = [
        Bars("Sends", short(network.sending[order]), rows, BLUE),
        Bars("Receives", short(network.receiving[order]), rows, AMBER),
    ]
    caption = "The absolute weights of A + B, summed over each member's links."
    return Chart("Senders and receivers", caption, traces, Axis(zero=True), (Axis(labels=names),), height=400)


def _expectations(members: dict[str, Rows], zone: str, points: int) -> Chart:
    """Every member has a row for every interval."""
    mu = BASIS_POINTS * np.array([rows["mu"] for rows in members.values()])
    forecast = np.isfinite(mu).any(axis=0)
    timeline = Timeline(next(iter(members.values()))["start"][forecast], zone)
    traces: list[Trace] = [
        timeline.line(member, mu[index, forecast], colour_of(index), max(50, points // len(members)), width=1)
        for index, member in enumerate(members)
    ]
    caption = f"μ of each member over one interval, in {zone} time. Double-click a name to see it alone."
    return timeline.chart("Expected volatility", caption, traces, Axis("basis points", zero=True))
