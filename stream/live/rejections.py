"""How much of the recent input has been turned away: in all, and for each symbol's trades and quotes."""

from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from estimators.arrays import Records
from operators.market.ticks import QUOTE, SECOND
from stream.runtime.reading.advice import EXPECTED_LOSSES

WINDOW, _HALF_LIFE, _FORGOTTEN_AFTER = 60 * SECOND, 10 * SECOND, 600 * SECOND
_LEAST_TICKS, _LEAST_OF_ONE, _MEMORY_TICKS = 20, 5, 10
KINDS = ("trades", "quotes")


class Loss(NamedTuple):
    """One symbol is losing most ticks of one kind."""

    code: int
    kind: str
    share: float
    reason: str


class Rejections:
    """Fading counts of the ticks read and lost."""

    def __init__(self) -> None:
        self._read, self._lost = np.zeros(0), np.zeros(0)
        """Fading counts. A symbol's trades are at twice its code, and its quotes next."""
        self._last: dict[int, tuple[int, str]] = {}
        """When each of those last lost one, and why."""
        self._faded = 0
        self._totals: deque[tuple[int, Counter[str]]] = deque()

    def note_read(self, ticks: Records) -> None:
        counts = np.bincount(2 * ticks["symbol"] + (ticks["kind"] == QUOTE))
        self._fit(len(counts))
        self._read[: len(counts)] += counts

    def note_lost(self, code: int, kind: int, reason: str, wall: int) -> None:
        place = 2 * code + (kind == QUOTE)
        self._fit(place + 1)
        self._lost[place] += 1
        self._last[place] = wall, reason

    def by_symbol(self, wall: int) -> list[Loss]:
        """Over the last half minute or so, or for a thin symbol its last few ticks."""
        by_time, self._faded = 0.5 ** (max(wall - self._faded, 0) / _HALF_LIFE), wall
        kept = np.maximum(by_time, np.minimum(_MEMORY_TICKS / np.maximum(self._read, 1), 1))
        self._read, self._lost = self._read * kept, self._lost * kept
        self._last = {place: last for place, last in self._last.items() if wall - last[0] < _FORGOTTEN_AFTER}
        return [
            Loss(place // 2, KINDS[place % 2], min(self._lost[place] / max(self._read[place], 1), 1.0), reason)
            for place, (_, reason) in sorted(self._last.items())
            if self._lost[place] >= _LEAST_OF_ONE and 2 * self._lost[place] > self._read[place]
        ]

    def in_all(self, wall: int, counts: Counter[str], market_open: bool) -> tuple[float, str]:
        """The share of the last minute's ticks that were rejected for a fault, and the commonest reason."""
        self._totals.append((wall, counts))
        if len(self._totals) == 1:
            self._totals.appendleft((wall, Counter()))
        while self._totals[1][0] < wall - WINDOW:
            self._totals.popleft()
        recent = counts - self._totals[0][1]
        # Ticks outside hours are a fault if the market ought to be trading, or if no other kind has ever come.
        excused = ("outside_hours",) if counts["accepted"] and not market_open else ()
        faults = Counter({why: n for why, n in recent.items() if why not in ("read", "accepted", "pending", *excused)})
        for reason in (*EXPECTED_LOSSES, "duplicate"):
            del faults[reason]
        judged = faults.total() + recent["accepted"] + recent["pending"]
        return (faults.total() / judged, faults.most_common(1)[0][0]) if faults and judged >= _LEAST_TICKS else (0, "")

    def _fit(self, size: int) -> None:
        if (short := size - len(self._read)) > 0:
            self._read, self._lost = np.pad(self._read, (0, short)), np.pad(self._lost, (0, short))
