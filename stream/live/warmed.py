"""What `--history` leaves behind. Every instance reads all of it, and shows only what is its own."""

from collections.abc import Callable
from dataclasses import dataclass, field

from operators.basket.monitor import BasketMonitor
from operators.monitor import Warmed
from operators.portfolio.holdings import Holding
from operators.portfolio.monitor import PortfolioState
from stream.live.portfolio_records import Entry
from stream.outputs.board import Board
from stream.outputs.freshness import Supply
from stream.outputs.publisher import Publisher

Owner = Callable[[str], Supply | None]
"""Gives the supply of the shard that has a name, if this instance holds it."""


@dataclass
class WarmedHistory:
    """The states that history has warmed, until their shards take them up."""

    symbols: dict[str, Warmed] = field(default_factory=dict)
    baskets: dict[str, BasketMonitor] = field(default_factory=dict)
    """Each waits here until a shard takes it up."""
    board: Board | None = None
    """The forecasts that it left standing."""
    portfolios: PortfolioState | None = None
    positions: list[Holding] = field(default_factory=list)
    """The rows that their topic had at the start."""
    stated: dict[Entry, float] = field(default_factory=dict)
    relayed: dict[int, tuple[int, int]] = field(default_factory=dict)
    """These two say which holdings the portfolios have had, as in their shard's state."""

    def show(self, publisher: Publisher, of_symbol: Owner, of_basket: Owner) -> None:
        """Of what still waits, publish whatever has become this instance's, and withdraw whatever is no longer."""
        if self.board is None:
            return
        owned = {name: of_symbol(name) for name in self.symbols} | {name: of_basket(name) for name in self.baskets}
        publisher.forget({name for name, own in owned.items() if not own})
        for supply in {id(own): own for own in owned.values() if own}.values():
            publisher.adopt(self.board, [name for name, own in owned.items() if own is supply], supply)
