"""Gives out the prices of some symbols tick by tick, for the running losses of the portfolios that hold them."""

from collections.abc import Collection

import numpy as np

from estimators.arrays import Bools, Records
from operators.events import MOVE, PriceMoves
from operators.market.ticks import Symbols


class Tracer:
    """Keeps the buffers that `tape.fold` needs for it."""

    def __init__(self, symbols: Symbols, traced: Collection[str], most: int) -> None:
        """`traced` only ever grows. `most` is the most ticks in one fold."""
        self._symbols, self._traced = symbols, traced
        self._flags, self._moves = np.zeros(0, np.bool_), np.zeros(most, MOVE)
        self._sizes = (0, 0, 0)

    def buffers(self, tapes: int) -> tuple[Bools, Records]:
        """Whether each tape is traced, and the room for their moves."""
        names = self._symbols.names
        if self._sizes != (sizes := (tapes, len(names), len(self._traced))):
            self._sizes, self._flags = sizes, np.zeros(max(tapes, len(names)), np.bool_)
            self._flags[: len(names)] = [name in self._traced for name in names]
        return self._flags, self._moves

    def take(self, count: int) -> PriceMoves:
        moves = self._moves[:count].copy()
        codes, moves["symbol"] = np.unique(moves["symbol"], return_inverse=True)
        return PriceMoves([self._symbols.names[code] for code in codes.tolist()], moves)
