"""Every portfolio as one core, driven like a monitor. It is fed closed bars and prices, which may come from anywhere.

monitor.add_bars(symbols, interval, reports)
monitor.add_moves(symbols, moves)
monitor.add_holdings(rows)
for event in monitor.advance(until):    # once every bar that ends by `until`, and every price before it, is in
    ...

At any one time, the bars close first, then the holdings change, then the forecasts are made, and then prices move.
"""

import bisect
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators.arrays import Ints, Records
from estimators.stored import stored
from operators.events import MOVE, BarBlock, Event, PortfolioCrossing, PortfolioRisk
from operators.market.intervals import Interval
from operators.market.ticks import LONG_AGO, NEVER
from operators.portfolio import running, sell_off
from operators.portfolio.holdings import Holding, Holdings
from operators.portfolio.layout import Layout
from operators.portfolio.members import REPORT
from operators.portfolio.panel import UNKNOWN, Panel
from operators.portfolio.rules import Rules
from operators.portfolio.tracker import Tracker


def reports(block: BarBlock) -> Records:
    """What portfolios need of these closed bars: a REPORT for each."""
    return np.column_stack([block.bars[name] for name in REPORT.names or ()]).view(REPORT)[:, 0]


@stored("portfolio.monitor")
@dataclass
class PortfolioState:
    """All that a checkpoint holds of the portfolios. It is whole between calls, once `advance` has run to its end."""

    panel: Panel = field(default_factory=Panel)
    holdings: Holdings = field(default_factory=Holdings)
    trackers: dict[str, Tracker] = field(default_factory=dict)
    bars: dict[int, list[tuple[list[str], Interval, Records]]] = field(default_factory=dict)
    """Those that wait, by their end."""
    moves: list[tuple[int, list[str], Records]] = field(default_factory=list)
    """Those that wait, in lots that are in order of their first time."""
    time: int = LONG_AGO
    """Everything up to this time has been published."""
    awake: bool = False
    """Bars are coming. Until they do, and after every symbol has gone dormant, nothing is forecast."""


class PortfolioMonitor:
    """Bars, prices and holdings go in, and the portfolios' events come out."""

    def __init__(self, state: PortfolioState, rules: Rules) -> None:
        self.state, self.rules = state, rules
        self.watches_market = True
        """Whether it reports the equal-weighted book's loss."""
        self._layouts: dict[str, Layout] = {}

    def add_bars(self, symbols: list[str], interval: Interval, bars: Records) -> None:
        """Queue a REPORT for each symbol. A repeat does no harm, and one for a time that has passed is left out."""
        if interval.end > self.state.time:
            if interval.end not in self.state.bars and interval.end < next(reversed(self.state.bars), LONG_AGO):
                self.state.bars = dict(sorted({**self.state.bars, interval.end: []}.items()))
            self.state.bars.setdefault(interval.end, []).append((symbols, interval, bars))

    def add_moves(self, symbols: list[str], moves: Records) -> None:
        """Queue MOVEs, which are in order of time and give each symbol as its place in `symbols`."""
        if len(moves := moves[moves["time"].searchsorted(self.state.time) :]):
            bisect.insort(self.state.moves, (int(moves["time"][0]), symbols, moves), key=_first_time)

    def add_holdings(self, rows: Iterable[Holding]) -> None:
        self.state.holdings.add(rows, self.state.time)

    def advance(self, until: int, hold: Callable[[], bool] = lambda: False) -> Iterator[Event]:
        """`hold` is asked after each step, and can stop it short."""
        state = self.state
        until = max(until, state.time)
        while True:
            if not state.awake:
                if (start := self._stir(until)) is None:
                    break
                yield from self._wake(start)
            boundary = min(state.panel.next_end(), next(iter(state.bars), NEVER))
            now = min(boundary, state.holdings.next_change())
            yield from self._watch(min(now, until))
            if now > until:
                break
            yield from self._turn(now) if now == boundary else self._forecast(now, self._change_holdings(now))
            if hold() and now >= state.time:
                until = now
        state.time = until

    def standing(self) -> list[PortfolioRisk]:
        """The latest forecasts for the bars that are open, as after a restore."""
        return [tracker.latest for _, tracker in sorted(self.state.trackers.items()) if tracker.latest]

    def layout(self, portfolio: str) -> Layout:
        if portfolio not in self._layouts:
            held = self.state.holdings.by_child(portfolio)
            self._layouts[portfolio] = Layout.of(portfolio, held, self.state.panel, self.rules)
        return self._layouts[portfolio]

    def _stir(self, until: int) -> int | None:
        """The start of the first bar to show itself by `until`: by a known symbol's price, or else by its report."""
        state, panel = self.state, self.state.panel
        end = next(iter(state.bars), NEVER)
        firsts = []
        for _, symbols, moves in state.moves if panel.markets else ():
            places, rows = np.unique(moves["symbol"], return_index=True)
            for place, time in zip(places.tolist(), moves["time"][rows].tolist(), strict=True):
                if time < min(end, until) and symbols[place] in panel.columns:
                    firsts.append((time, int(panel.members["market"][panel.columns[symbols[place]]])))
        for time, number in sorted(firsts):
            market = panel.markets[number]
            if (interval := market.calendar.interval(time, market.bar_ns)) and interval.start <= time:
                market.heard = True
                return interval.start
        if end > until:
            return None
        self._admit(end)
        return min(interval.start for _, interval, _ in state.bars[end])

    def _wake(self, now: int) -> Iterator[Event]:
        """Open a bar that is already under way or over, as of its start."""
        self.state.awake = True
        self.state.panel.look_ahead(now, self.rules)
        self._change_holdings(now)
        yield from self._forecast(now, self.state.trackers)

    def _turn(self, now: int) -> Iterator[Event]:
        """Close the bars that end now, and open the next."""
        state, panel = self.state, self.state.panel
        self._admit(now)
        columns, bars = self._reports(state.bars.pop(now, []))
        counts = panel.close(now, columns, bars, self.rules)
        prices = running.bar_prices(panel.members)
        outcomes = [each for name in sorted(state.trackers) for each in state.trackers[name].close(panel, now, prices)]
        state.awake = any(market.heard and market.interval for market in panel.markets)
        panel.look_ahead(now, self.rules)
        yield from outcomes
        if state.awake:
            closed = {name for name, tracker in state.trackers.items() if tracker.latest is None}
            yield from self._forecast(now, closed | self._change_holdings(now))
        else:
            panel.sleep()
            for tracker in state.trackers.values():
                tracker.rest()
        for number, symbols in counts.items() if self.watches_market else ():
            if loss := sell_off.market_loss(panel.markets[number].losses, now, symbols):
                yield loss

    def _admit(self, end: int) -> None:
        panel, count = self.state.panel, len(self.state.panel.names)
        for symbols, interval, _ in sorted(self.state.bars.get(end, ()), key=lambda lot: min(lot[0])):
            panel.admit(symbols, interval, self.rules)
        if len(panel.names) > count:
            self._layouts.clear()

    def _reports(self, lots: Sequence[tuple[list[str], Interval, Records]]) -> tuple[Ints, Records]:
        """As one for each column."""
        known = self.state.panel.columns
        columns = np.array([known[symbol] for symbols, _, _ in lots for symbol in symbols], np.int64)
        columns, firsts = np.unique(columns, return_index=True)
        return columns, np.frombuffer(b"".join(bars.tobytes() for _, _, bars in lots), REPORT).take(firsts)

    def _change_holdings(self, now: int) -> set[str]:
        changed = self.state.holdings.take_effect(now)
        for name in sorted(changed):
            self._layouts.pop(name, None)
            self.state.trackers.setdefault(name, Tracker(name))
        return changed

    def _forecast(self, now: int, portfolios: Iterable[str]) -> Iterator[Event]:
        for name in sorted(portfolios):
            yield from self.state.trackers[name].forecast(self.layout(name), self.state.panel, self.rules, now)

    def _watch(self, until: int) -> list[PortfolioCrossing]:
        """Take in the prices from before `until`."""
        state, columns, lots = self.state, self.state.panel.columns, []
        if not (count := bisect.bisect_left(state.moves, until, key=_first_time)):
            return []
        due, state.moves[:count] = state.moves[:count], []
        for _, symbols, moves in due:
            lots.append(lot := moves[: moves["time"].searchsorted(until)].copy())
            lot["symbol"] = np.array([columns.get(symbol, UNKNOWN) for symbol in symbols])[lot["symbol"]]
        for (_, symbols, moves), lot in reversed(list(zip(due, lots, strict=True))):
            if len(rest := moves[len(lot) :]):
                bisect.insort_left(state.moves, (int(rest["time"][0]), symbols, rest), key=_first_time)
        moves = np.frombuffer(b"".join(lot.tobytes() for lot in lots), MOVE)
        moves = moves.take((order := moves["time"].argsort(kind="stable"))[moves["symbol"][order] != UNKNOWN])
        prices = running.bar_prices(state.panel.members)
        crossings = [state.trackers[name].watch(prices, moves) for name in sorted(state.trackers)]
        running.note_moves(state.panel.members, moves)
        return sorted(filter(None, crossings), key=lambda crossing: crossing.time)


def _first_time(lot: tuple[int, list[str], Records]) -> int:
    return lot[0]
