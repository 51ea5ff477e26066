"""How many symbols breached in the same bar. A bar is remembered long enough that no scrape can miss it."""

import math
import time
from dataclasses import dataclass, field

MEMORY_SECONDS = 300


@dataclass(slots=True)
class Tally:
    symbols: int = 0
    breaches: int = 0
    expected: float = 0.0
    begun: float = field(default_factory=time.monotonic)


class Breadth:
    def __init__(self) -> None:
        self._tallies: dict[tuple[int, int], Tally] = {}
        """By the bar's start and end, oldest first."""

    def note(self, start: int, end: int, loss: float, var: float, level: float) -> None:
        """Count one symbol's bar, if it could have been a breach."""
        if math.isnan(loss) or math.isnan(var):
            return
        if (start, end) not in self._tallies:
            self._expire()
            self._tallies[start, end] = Tally()
        tally = self._tallies[start, end]
        tally.symbols += 1
        tally.breaches += loss > var
        tally.expected += 1 - level

    def worst(self) -> Tally:
        self._expire()
        return max(self._tallies.values(), key=lambda tally: (tally.breaches, tally.symbols), default=Tally())

    def _expire(self) -> None:
        oldest = time.monotonic() - MEMORY_SECONDS
        while self._tallies and self._tallies[first := next(iter(self._tallies))].begun < oldest:
            del self._tallies[first]
