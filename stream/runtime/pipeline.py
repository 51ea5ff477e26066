"""Driving the core without a broker, as replay, the demo and a warm-up from history do."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

from estimators.arrays import Records
from operators.basket.monitor import BasketMonitor, member_bars
from operators.basket.tracker import Basket
from operators.events import BarBlock, Event, PriceMoves
from operators.features.covariates import Outside
from operators.monitor import Monitor, MonitorState
from operators.portfolio.holdings import Holding
from operators.portfolio.monitor import PortfolioMonitor, PortfolioState, reports
from operators.refits import Refits
from operators.tape.auctions import LONGEST_WAIT
from stream.inputs import Batch
from stream.runtime.pool import RefitPool
from stream.runtime.scout import Scout
from stream.settings.resolve import Plan

Emit = Callable[[Event], object]

TURN_SECONDS = 0.05
"""The longest that a burst of events keeps the event loop to itself."""
SCOUTED_TURN_SECONDS = 0.004
"""The same while workers have fits ahead of them, since each job takes several turns to hand over."""


async def drive(events: Iterator[Event], refits: Refits, pool: RefitPool | Scout, emit: Emit) -> None:
    """Pass on a core's events, and hand the fits that it asks for to the pool."""
    turn = SCOUTED_TURN_SECONDS if isinstance(pool, Scout) else TURN_SECONDS
    turn_ends = time.monotonic() + turn
    for event in events:
        emit(event)
        if time.monotonic() > turn_ends:
            pool.submit(refits)
            await asyncio.sleep(0)
            turn_ends = time.monotonic() + turn
    pool.submit(refits)


class Pipeline:
    """One monitor that sees every symbol, and the baskets and portfolios behind it."""

    def __init__(self, plan: Plan, pool: RefitPool, emit: Emit, outside: Outside | None = None) -> None:
        self._traced: set[str] = set()
        self.outside = outside = outside or Outside()
        state = MonitorState(plan.ordering(1))
        self.monitor = Monitor(
            state, plan.config, wait_for_fits=True, outside=outside, closing_wait=LONGEST_WAIT, traced=self._traced
        )
        self.portfolios: PortfolioMonitor | None = None
        self.baskets = {config.name: BasketMonitor(Basket(config)) for config in plan.baskets}
        self.read = 0
        self.undecoded: Counter[str] = Counter()
        self.emit = emit
        self.scout: Scout | None = None
        """If set, the monitor runs some way behind what it is fed, until `finish`."""
        self._pool, self._rules = pool, plan.portfolios

    def hold(self, holdings: Sequence[Holding]) -> PortfolioMonitor:
        """Follow portfolios too, even if there are no rows yet."""
        self.portfolios = self.portfolios or PortfolioMonitor(PortfolioState(), self._rules)
        self.portfolios.add_holdings(holdings)
        self._traced |= self._rules.needed(row.symbol for row in holdings)
        return self.portfolios

    def stop_waiting_for_fits(self) -> None:
        for core in self._cores():
            core.wait_for_fits = False

    async def feed(self, batch: Batch) -> None:
        self.read += batch.read
        self.undecoded.update(reject.reason for reject in batch.rejects)
        self.undecoded.update(batch.skipped)
        if self.scout:
            await drive(self.scout.explore(batch.ticks), Refits(), self.scout, lambda event: None)
        await self._run(self.scout.hand_on(everything=False) if self.scout else [batch.ticks])

    async def finish(self, close_bars: bool) -> None:
        if self.scout:
            await self._run(self.scout.hand_on(everything=True))
        self.monitor.end_input()
        await self._settle()
        if close_bars:
            self.monitor.end_bars()
            await self._settle()

    def counts(self) -> Counter[str]:
        """Ticks by verdict: `accepted`, `pending` or a reason."""
        return Counter(self.monitor.counts()) + self.undecoded

    def _cores(self) -> list[Monitor | BasketMonitor]:
        return [self.monitor, *self.baskets.values()]

    async def _run(self, batches: Iterable[Records]) -> None:
        for ticks in batches:
            self.monitor.push(0, ticks)
            await asyncio.sleep(0)  # The pool's turn, for when the core has no reason to wait for it.
            await self._settle()

    async def _settle(self) -> None:
        while True:
            self._pool.delivered.clear()
            await drive(self.monitor.advance(), self.monitor.refits, self.scout or self._pool, self._route)
            for basket in self.baskets.values():
                basket.complete_until = self.monitor.state.time
                await drive(basket.advance(), basket.refits, self._pool, self.emit)
            if self.portfolios:
                await drive(self.portfolios.advance(self.monitor.state.time), Refits(), self._pool, self.emit)
            if not any(core.blocked for core in self._cores()):
                return
            await self._pool.delivered.wait()

    def _route(self, event: Event) -> None:
        if type(event) is PriceMoves and self.portfolios:
            self.portfolios.add_moves(*event)
            return
        if type(event) is BarBlock:
            if self.portfolios:
                self.portfolios.add_bars(event.symbols, event.interval, reports(event))
            for monitor in self.baskets.values():
                for bar in member_bars(event, monitor.basket.config.members):
                    monitor.basket.add(bar)
        self.emit(event)
