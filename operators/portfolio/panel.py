"""Every symbol's price, filters and recent losses, held or not, so that a new holding's history is already known.

Each symbol has a column. Symbols with the same hours and bar length form a *market*.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from estimators.arrays import Floats, Ints, Records
from estimators.portfolio.simulation import part_of_day
from estimators.stored import stored
from estimators.tail.horizons import intraday, overnight
from operators.market import actions
from operators.market.calendar import Calendar
from operators.market.horizons import never_closes, night_after, usual_slots
from operators.market.intervals import Interval
from operators.market.ticks import LONG_AGO, NEVER, SECOND
from operators.portfolio import members
from operators.portfolio.history import SHUT, History
from operators.portfolio.members import FILTERS, FORGOTTEN_AFTER, MEMBER
from operators.portfolio.rules import Rules
from operators.portfolio.sell_off import FEWEST_SYMBOLS

ONE, UNKNOWN = range(2)
"""The first two columns: a price that is always 1, and one that is never known."""
NO_MARKET = -1
DAYS_KEPT = 250
_CHANGE_OF_UNIT = math.log(20)


@stored("portfolio.market")
@dataclass(slots=True)
class Market:
    """The bars that some symbols share."""

    calendar: Calendar
    bar_ns: int
    closes: bool
    interval: Interval | None = None
    """The bar in progress, or the next."""
    heard: bool = True
    """Some symbol reported the bar before."""
    losses: Floats = field(default_factory=lambda: np.zeros(0))
    """Of an equal-weighted book of its symbols, over the window."""

    @property
    def part(self) -> int:
        return part_of_day(self.interval.slot, self.interval.slots, self.closes) if self.interval else SHUT


def _blank_members(count: int) -> Records:
    blank = np.zeros(count, MEMBER)
    blank["market"], blank["day"], blank["split_day"] = NO_MARKET, LONG_AGO, LONG_AGO
    for name in ("price", "scale", "reference", "latest", "opened"):
        blank[name] = math.nan
    return blank


def _first_members() -> Records:
    first = _blank_members(2)
    first["price"][ONE] = first["opened"][ONE] = 1.0
    first["scale"][ONE] = 0.0
    return first


@stored("portfolio.panel")
@dataclass
class Panel:
    """Arrays have a row for each column."""

    names: list[str] = field(default_factory=lambda: ["", ""])
    members: Records = field(default_factory=_first_members)
    filters: Records = field(default_factory=lambda: np.zeros(2, FILTERS))
    markets: list[Market] = field(default_factory=list)
    history: History = field(default_factory=History)
    days: dict[int, Floats] = field(default_factory=dict)
    """By trading date, each column's log loss from the close before. Those of past days are read-only."""
    columns: dict[str, int] = field(init=False)

    def __post_init__(self) -> None:
        self.columns = {name: column for column, name in enumerate(self.names) if column > UNKNOWN}
        # A restored dtype is equal but not the same, which slows numba.
        self.members, self.filters = self.members.view(MEMBER), self.filters.view(FILTERS)

    def next_end(self) -> int:
        """When the next bar of any market ends."""
        return min((market.interval.end for market in self.markets if market.interval), default=NEVER)

    def admit(self, symbols: list[str], interval: Interval, rules: Rules) -> None:
        """Give a column to each of these that has none. `interval` is their first bar."""
        if not (new := sorted(set(symbols) - self.columns.keys())):
            return
        blank, filters, started = _blank_members(len(new)), np.zeros(len(new), FILTERS), {}
        for i, symbol in enumerate(new):
            bars = rules.terms(symbol).bars
            if (grid := (bars.calendar, bars.bar_ns)) not in started:
                number, slots = self._market(*grid, interval), usual_slots(bars.calendar, interval, bars.bar_ns)
                minutes = bars.bar_ns / (60 * SECOND)
                started[grid] = number, members.start_filters(slots, minutes, self.markets[number].closes)[0]
            blank["market"][i], filters[i] = started[grid]
            blank["patience"][i], self.columns[symbol] = bars.max_gap_bars, len(self.names) + i
        self.names += new
        self.history.widen(len(self.names))
        self.members, self.filters = np.concatenate([self.members, blank]), np.concatenate([self.filters, filters])

    def close(self, end: int, columns: Ints, bars: Records, rules: Rules) -> dict[int, int]:
        """Close the bars that end now. These columns have reported them, each with a REPORT.

        Returns the count of symbols in each market whose equal-weighted book has a loss for it.
        """
        own, parts, counts = self.members, [SHUT] * len(self.markets), {}
        losses, z = np.zeros((2, len(own)))
        own["opened"] = own["price"]
        for number, market in enumerate(self.markets):
            if (interval := market.interval) and interval.end == end:
                inside, reported = own["market"] == number, own["market"][columns] == number
                market.heard, priced = bool(reported.any()), reported & (bars["price"] > 0)
                own["latest"][inside] = math.nan  # A tick that the bar left out is no price.
                self._note_silence(inside, columns[reported], columns[priced])
                if (sunk := reported & (bars["price"] <= 0)).any():
                    self._sink(columns[sunk], bars[sunk])
                if priced.any():
                    parts[number] = market.part
                    self._take(market, interval, columns[priced], bars[priced], rules, losses, z)
                    own["seen"] += inside
                    unscaled = inside & ~(own["scale"] > 0)
                    own["since"][unscaled], own["seen"][unscaled] = self.history.total + 1, 0
                if (count := int(priced.sum())) >= FEWEST_SYMBOLS:
                    counts[number] = count
                    market.losses = np.append(market.losses[-rules.window :], losses[columns[priced]].mean())
        if max(parts) > SHUT:
            self.history.append(end, parts, losses, z, rules.window)
        return counts

    def look_ahead(self, now: int, rules: Rules) -> None:
        """Move each market whose bar has ended on to the next, and set its members' scales for it."""
        own, quantile = self.members, intraday.shape(rules.levels)[0, rules.alert]
        for number, market in enumerate(self.markets):
            if market.interval is None or market.interval.end <= now:
                market.interval, inside = market.calendar.interval(now, market.bar_ns), own["market"] == number
                own["reference"][inside] = own["latest"][inside] = math.nan
                if interval := market.interval:
                    members.look_ahead(own, self.filters, number, interval.slot, interval.slots, quantile)

    def sleep(self) -> None:
        """Stop following the markets' bars, until some are heard of again."""
        for market in self.markets:
            market.interval = None

    def _market(self, calendar: Calendar, bar_ns: int, interval: Interval) -> int:
        grids = [(market.calendar, market.bar_ns) for market in self.markets]
        if (calendar, bar_ns) not in grids:
            self.markets.append(Market(calendar, bar_ns, not never_closes(calendar), interval))
        return [*grids, (calendar, bar_ns)].index((calendar, bar_ns))

    def _note_silence(self, inside: Records, reported: Ints, priced: Ints) -> None:
        """A symbol that has not even reported an empty bar is stale at once."""
        own, missing = self.members, inside.copy()
        missing[reported] = False
        own["silent"] += inside
        own["silent"][missing] = np.maximum(own["silent"], own["patience"] + 1)[missing]
        if len(back := priced[own["silent"][priced] > FORGOTTEN_AFTER]):
            own["since"][back], own["seen"][back] = self.history.total, 0

    def _sink(self, columns: Ints, bars: Records) -> None:
        """A fall through zero is a plain fraction. It counts in the bar's loss, and the symbol is then stale."""
        own = self.members
        with np.errstate(invalid="ignore", divide="ignore"):
            references = np.where(bars["price"] < 0, bars["price"] / (1.0 - bars["loss"]), own["price"][columns])
        own["reference"][columns], own["latest"][columns] = references, bars["price"]
        own["silent"][columns] = own["patience"][columns] + 1

    def _take(
        self, market: Market, interval: Interval, columns: Ints, bars: Records, rules: Rules, losses: Floats, z: Floats
    ) -> None:
        own, references = self.members, bars["price"] * np.exp(bars["loss"])
        gaps = np.where(own["price"][columns] > 0, bars["gap"], math.nan)
        # A roll or a change of unit is in neither the gap nor the loss. After a large one, quantities may mean less.
        steps = np.log(own["price"][columns] / references) - np.nan_to_num(gaps)
        own["split_day"][columns[np.abs(steps) > _CHANGE_OF_UNIT]] = interval.day
        if (mornings := (own["day"][columns] != interval.day) & (gaps == gaps)).any():
            gaps[mornings] = self._overnight(market, interval, columns[mornings], gaps[mornings], rules)
        own["opened"][columns] *= np.exp(-np.nan_to_num(gaps))
        own["reference"][columns], own["latest"][columns] = references, bars["price"]
        splits = own["split_day"][columns] == interval.day
        self._today(interval.day)[columns] += bars["loss"] + np.where((gaps == gaps) & ~(splits & mornings), gaps, 0.0)
        quantile, tail = intraday.shape(rules.levels)[0, rules.alert], 1.0 - rules.alert_level
        when = interval.day, interval.slot, interval.slots
        members.close(own, self.filters, columns, bars, *when, quantile, tail, losses, z)

    def _overnight(self, market: Market, interval: Interval, columns: Ints, gaps: Floats, rules: Rules) -> Floats:
        """What these gaps cost a holder. The filters learn them, apart from those of splits."""
        own, last_day = self.members, int(self.members["day"][columns].max())
        night, usual = night_after(market.calendar, last_day), np.empty(len(columns))
        members.nights(self.filters, columns, night.days if night else 0, usual)
        usual *= overnight.shape((0.99,))[0, 0]
        for i, (column, gap) in enumerate(zip(columns.tolist(), gaps.tolist(), strict=True)):
            declared = actions.between(rules.terms(self.names[column]).actions, own["day"][column], interval.day)
            if declared:
                gaps[i] = actions.holder_loss(gap, own["price"][column] * math.exp(-gap), declared)
            if any(action.split != 1 for action in declared) or actions.likely_split(gaps[i], usual[i]):
                own["split_day"][column] = interval.day
        if night:
            sound = (own["split_day"][columns] != interval.day) & (own["day"][columns] == last_day)
            members.learn_nights(self.filters, columns[sound], night.days, gaps[sound])
        return gaps

    def _today(self, day: int) -> Floats:
        losses = self.days.get(day)
        if losses is None or len(losses) < len(self.names) or not losses.flags.writeable:
            self.days[day] = np.zeros(len(self.names))
            if losses is not None:
                self.days[day][: len(losses)] = losses
            self.days = dict(sorted(self.days.items())[-DAYS_KEPT:])
            for past, old in self.days.items():
                old.flags.writeable &= past >= day - 1
        return self.days.setdefault(day, np.zeros(len(self.names)))
