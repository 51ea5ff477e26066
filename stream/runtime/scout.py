"""Starting a replay's tail fits early.

A replay stops for each fit two bars after asking for it, which leaves all cores but one idle. Yet when a fit is asked
for, and on what window, depends on the ticks alone. So a second monitor runs ahead, waits for nothing, and has the
workers start on what it asks for. A result is used only for a request that is the same to the byte.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Records
from operators.events import Event
from operators.features.covariates import Outside
from operators.market.ticks import Symbols, join_ticks
from operators.monitor import Monitor, MonitorState
from operators.refits import FitRequest, FitResult, Key, Refits
from operators.tape.auctions import LONGEST_WAIT
from stream.checkpoints import codec
from stream.runtime.pool import RefitPool
from stream.settings.resolve import Plan

MOST_SYMBOLS = 100
"""With more, fits fall due together in any case, and a second set of windows would take much memory."""
MOST_TICKS_A_BAR = 1_000
"""With more, it is the ticks that take the time."""
LEAD_TICKS = 131_072


@dataclass(slots=True, eq=False)
class _Foreseen:
    """A fit that was started early. Its result goes to the `Refits` that claims it, whichever comes first."""

    request: FitRequest
    result: FitResult | None = None
    claimant: Refits | None = None

    def deliver(self, request: FitRequest, result: FitResult) -> None:
        self.result = result
        if self.claimant:
            self.claimant.deliver(request, result)


class Scout:
    """It stands between the monitor and its ticks, and between the monitor and the pool."""

    def __init__(self, plan: Plan, pool: RefitPool, symbols: Symbols, outside: Outside | None) -> None:
        self._monitor: Monitor | None = Monitor(
            MonitorState(plan.ordering(1), symbols),
            lambda symbol: replace(plan.config(symbol), spread=None),
            wait_for_fits=False,
            outside=outside,
            closing_wait=LONGEST_WAIT,
        )
        self._monitor.explains = False
        self._plan, self._pool = plan, pool
        self._foreseen: dict[tuple[Key, int], _Foreseen] = {}
        self._explored: deque[Records] = deque()
        self._lead = 0

    def explore(self, ticks: Records) -> Iterator[Event]:
        """Run through the ticks, unless scouting no longer pays. The events are of no use."""
        self._explored.append(ticks)
        self._lead += len(ticks)
        if self._monitor and (len(self._monitor.symbols.names) > MOST_SYMBOLS or self._is_dense(ticks)):
            self._monitor = None
        if monitor := self._monitor:
            monitor.push(0, join_ticks([ticks]))
            for event in monitor.advance():
                yield event
                self._start(monitor.refits)
            self._start(monitor.refits)

    def hand_on(self, everything: bool) -> Iterator[Records]:
        """The batches that it is far enough ahead of, in order."""
        while self._explored and (everything or not self._monitor or self._lead > LEAD_TICKS):
            self._lead -= len(self._explored[0])
            yield self._explored.popleft()

    def submit(self, refits: Refits) -> None:
        """As the pool's, but a fit that was foreseen is not made again."""
        for request in refits.take_requests():
            foreseen = self._foreseen.pop((request.key, request.asked), None)
            if foreseen and codec.encode(foreseen.request) == codec.encode(request):
                foreseen.claimant = refits
                if foreseen.result:
                    refits.deliver(request, foreseen.result)
                    self._pool.delivered.set()
            else:
                refits.unsent.append(request)
                if foreseen:  # It has strayed, and would only take the workers' time.
                    self._pool.forget(foreseen, *self._foreseen.values())
                    self._monitor, self._foreseen = None, {}
        self._pool.submit(refits)

    def _start(self, refits: Refits) -> None:
        for request in refits.take_requests():
            foreseen = self._foreseen[request.key, request.asked] = _Foreseen(request)
            self._pool.submit_early(foreseen, request)
            refits.deliver(request, FitResult(None, "declined"))

    def _is_dense(self, ticks: Records) -> bool:
        sample = ticks[: 20 * MOST_TICKS_A_BAR]
        bars = np.unique(sample["ts"] // self._plan.configs()[0].bars.bar_ns * MOST_SYMBOLS + sample["symbol"])
        return len(sample) > MOST_TICKS_A_BAR * len(bars)
