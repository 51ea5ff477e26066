"""Which of a portfolio's holdings can be measured in the coming bar, and how well. None ever counts as free of risk.

| A factor with                                 | is         |
|-----------------------------------------------|------------|
| no price, no scale, or bars out of step       | uncovered, with every holding that rests on it |
| a short history, or no price for a long while | a stand-in |
| no price in its last few bars                 | measured, at its last price, and stale |
"""

from typing import NamedTuple, Self

import numpy as np

from estimators.arrays import Bools, Floats, Records
from estimators.portfolio.simulation import Scenarios
from operators.market.intervals import Interval, Status
from operators.portfolio.layout import Layout
from operators.portfolio.panel import ONE, Panel

FEWEST_BARS, FULL_BARS = 200, 1_000
"""Of history: to be measured with the others, and for that to be `ready`."""
LONGEST_SILENCE = 100
FEWEST_SHARED, _NAMES_SHOWN = 100, 5


class Coverage(NamedTuple):
    """How a portfolio stands for one bar."""

    members: Records
    """The factors'."""
    values: Floats
    """Of each holding, or NaN."""
    covered: Bools
    """By holding."""
    exposure: Floats
    """By factor, from the covered holdings."""
    trading: Bools
    """By factor: its market is open in this bar."""
    standing_in: Bools
    """By factor."""
    notes: dict[str, str]
    """By symbol, why it is uncovered or has a stand-in."""

    @classmethod
    def of(cls, layout: Layout, panel: Panel, interval: Interval) -> Self:
        members, values = panel.members.take(layout.factors), layout.stake.values(panel.members["price"])
        bars = [market.interval for market in panel.markets]
        same = [bar is not None and (bar.start, bar.end) == (interval.start, interval.end) for bar in bars]
        later = [bar is None or bar.start >= interval.end for bar in bars]
        trading, shut = np.array([*same, False])[members["market"]], np.array([*later, True])[members["market"]]
        usable = (members["scale"] >= 0) & (trading | shut)
        short = (members["seen"] < FEWEST_BARS) | (members["silent"] >= LONGEST_SILENCE)
        standing_in, covered = usable & short & (layout.factors != ONE), usable[layout.places].all(axis=1)
        notes = {}
        for i in (~covered | standing_in[layout.places].any(axis=1)).nonzero()[0].tolist():
            if layout.quantities[i]:
                place = next(at for at in layout.places[i] if (standing_in[at] if covered[i] else not usable[at]))
                whose = "it" if place == layout.places[i, 0] else f"its rate, {panel.names[layout.factors[place]]},"
                notes[layout.symbols[i]] = layout.faults.get(i) or f"{whose} {_fault(members[place], usable[place])}"
        exposure = layout.by_factor(np.where(covered, values, 0.0))
        exposure[0] = 0.0  # Nothing rides on the price that is always 1, whose empty name sorts first.
        return cls(members, values, covered, exposure, trading, standing_in, notes)

    def scenarios(self, layout: Layout, panel: Panel, wanted: Bools, window: int) -> Scenarios | None:
        """The bars in which all the `wanted` factors have a history, if there are enough."""
        if not wanted.any():
            return None
        markets = list(dict.fromkeys(self.members["market"][wanted].tolist()))
        bars = panel.history.rows(int(self.members["since"][wanted].max()), markets, window)
        return Scenarios(panel.history.table.z, layout.factors, bars) if len(bars) >= FEWEST_SHARED else None

    def uncovered(self, layout: Layout) -> tuple[str, ...]:
        return tuple(layout.symbols[i] for i in (~self.covered).nonzero()[0].tolist() if layout.quantities[i])

    def status(self, layout: Layout, panel: Panel, day: int, bars: int | None) -> tuple[Status, str | None]:
        """`bars` is the count of scenarios: 0 where the members share too few, and None where none was needed."""
        uncovered, at_risk = self.uncovered(layout), self.exposure != 0
        stale, split = self.members["silent"] > self.members["patience"], self.members["split_day"] == day
        faults = (
            ("left out of the total", list(uncovered)),
            ("measured by a cautious stand-in", [name for name in self.notes if name not in uncovered]),
            ("no recent price", [panel.names[column] for column in layout.factors[stale & at_risk]]),
            (
                "check the quantity after a split or a change of unit",
                [panel.names[column] for column in layout.factors[split & at_risk]],
            ),
        )
        reasons = [f"{fault}: {listed(names)}" for fault, names in faults if names]
        if bars == 0:
            reasons.append("the members share too few bars, so their own VaRs are added up")
        elif bars is not None and bars < FULL_BARS:
            reasons.append(f"only {bars} of the {FULL_BARS} bars of shared history that it needs")
        if uncovered and not (self.covered & (layout.quantities != 0)).any():
            return "warming", f"no holding can be measured yet: {listed(list(uncovered))}"
        if at_risk.any() and stale[at_risk].all():
            return "stale", "; ".join(reasons)
        return ("degraded", "; ".join(reasons)) if reasons else ("ready", None)


def _fault(member: Records, usable: bool) -> str:
    if usable and member["silent"] >= LONGEST_SILENCE:
        return f"has had no price for {member['silent']} bars"
    if usable:
        return f"has {member['seen']} of the {FEWEST_BARS} bars of history that it needs"
    if not member["price"] > 0:
        return "has no price"
    return "has bars that are out of step with the portfolio's" if member["scale"] > 0 else "has too little history"


def listed(names: list[str]) -> str:
    """The first few, and a count of the rest."""
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
