"""A basket as a core of its own, driven like a monitor. It is fed closed bars, which may come from other instances."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field

from estimators.stored import stored
from operators.basket.tracker import Basket
from operators.events import BarBlock, Spillover
from operators.market.intervals import MemberBar
from operators.market.ticks import LONG_AGO
from operators.refits import FitReport, Refits


def member_bars(block: BarBlock, members: Container[str]) -> list[MemberBar]:
    """What baskets need of those of the closed bars that are their members'."""
    volatility, loss = block.bars["volatility"], block.bars["loss"]
    return [
        MemberBar(symbol, block.interval, float(volatility[i]), float(loss[i]))
        for i, symbol in enumerate(block.symbols)
        if symbol in members
    ]


@stored("basket.monitor")
@dataclass
class BasketMonitor:
    """The core of one basket: members' bars go in, and spillover events and fit requests come out."""

    basket: Basket
    refits: Refits = field(default_factory=Refits)
    complete_until: int = LONG_AGO
    """No more bars that end by this time will come, so a member that has not reported is missing."""
    wait_for_fits: bool = field(init=False, default=True)
    blocked: bool = field(init=False, default=False)

    def advance(self) -> Iterator[Spillover | FitReport]:
        time = max(self.complete_until, self.basket.ready_until())
        yield from self.basket.advance(time, self.refits, self.wait_for_fits)
        self.blocked = self.basket.pending(time)
