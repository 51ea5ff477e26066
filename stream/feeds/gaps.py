"""Filling one symbol's gap: with its trades if they can be had, or else with the candles that lie wholly in it."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from operators.market.ticks import SECOND
from stream.feeds.items import Candle, Mark, Trade
from stream.feeds.past import SETTLED, Past

LONG_GAP = 1800 * SECOND
"""Beyond this, candles fill a gap where they may."""
LAG_SECONDS = (0.5, 1.0)
"""The pauses before asking again for trades that are known to exist. The REST API may be behind the socket."""


@dataclass
class Gap:
    """What one symbol may have missed between `since` and `until`, on the exchange's clock."""

    symbol: str
    mark: Mark
    since: int
    until: int
    last_id: Callable[[], int | None]
    """That of the last trade that will not come by the socket, as far as its waiting messages show."""
    step: int | None
    """The length of the candles that may stand in for trades."""
    before: list[Trade] = field(default_factory=list)
    candles: list[Candle] = field(default_factory=list)
    after: list[Trade] = field(default_factory=list)
    """With candles, the trades that follow them. Without, all are `before`."""
    resumes: int | None = None
    """Where the candles end."""
    wanted: int | None = None
    """`last_id`, as it was last asked for."""
    fault: str | None = None

    async def fill(self, past: Past, patience: float) -> None:
        """Fetch all that can be had in about twice `patience` seconds."""
        step, deadline = self.step, time.monotonic() + patience
        if step and self.until - self.since > max(LONG_GAP, 2 * step):
            haul = await past.trades(self.symbol, self.mark, self._next_candle(step), deadline)
            self.before, self.fault, short = haul.trades, haul.fault, True
        else:
            self.before = await self._trades(past, self.mark, deadline)
            short = self.fault is not None
        if step and short:
            await self._use_candles(past, step, time.monotonic() + patience)

    async def _trades(self, past: Past, mark: Mark, deadline: float) -> list[Trade]:
        found: list[Trade] = []
        for pause in (0, *LAG_SECONDS):
            await asyncio.sleep(pause)
            if not self._lacks(mark, unless_known=not pause):
                break
            haul = await past.trades(self.symbol, mark, self.until, deadline, self.wanted)
            found += haul.trades
            mark = Mark(found[-1].ts, found[-1].last_id) if found else mark
            if haul.fault or not self._lacks(mark, unless_known=False):
                self.fault = haul.fault or self.fault
                break
        else:
            self.fault = "its REST API does not have them"
        return found

    def _lacks(self, mark: Mark, unless_known: bool) -> bool:
        """Whether the ids show trades to be missing after the mark. Where they show nothing, `unless_known`."""
        self.wanted = self.last_id()
        return unless_known if self.wanted is None or mark.id is None else mark.id < self.wanted

    async def _use_candles(self, past: Past, step: int, deadline: float) -> None:
        start, end = self._next_candle(step), (self.until - SETTLED) // step * step
        if start >= end:
            return
        if (earliest := end - past.most_candles * step) > start:
            self.fault = f"only its latest {past.most_candles:,} candles can be had"
        haul = await past.candles(self.symbol, step, range(max(start, earliest), end), deadline)
        self.candles, self.resumes, self.fault = haul.candles, end, haul.fault or self.fault
        self.after = await self._trades(past, Mark(end), deadline)

    def _next_candle(self, step: int) -> int:
        """The start of the first candle of which nothing has been had."""
        had = self.before[-1].ts + 1 if self.before else self.mark.ts + (self.mark.id is not None)
        return -(-max(had, self.since) // step) * step
