"""What `--history` leaves behind. Every instance reads all of it, and shows only what is its own."""

from collections.abc import Callable
from dataclasses import dataclass, field

from operators.basket.monitor import BasketMonitor
from operators.monitor import Warmed
from stream.outputs.board import Board
from stream.outputs.publisher import Publisher


@dataclass
class WarmedHistory:
    symbols: dict[str, Warmed] = field(default_factory=dict)
    baskets: dict[str, BasketMonitor] = field(default_factory=dict)
    """Each waits here until a shard takes it up."""
    board: Board | None = None
    """The forecasts that it left standing."""

    def show(
        self, publisher: Publisher, owns_symbol: Callable[[str], bool], owns_basket: Callable[[str], bool]
    ) -> None:
        """Of what still waits, publish whatever has become this instance's, and withdraw whatever is no longer."""
        if self.board is None:
            return
        owned = {name: owns_symbol(name) for name in self.symbols} | {name: owns_basket(name) for name in self.baskets}
        publisher.forget({name for name, own in owned.items() if not own})
        publisher.adopt(self.board, [name for name, own in owned.items() if own])
