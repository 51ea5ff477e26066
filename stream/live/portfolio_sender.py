"""What a shard of ticks tells the portfolios: all its closed bars, the prices of what is held, and its progress."""

import math

from operators.events import BarBlock, PriceMoves
from operators.market.ticks import LONG_AGO
from operators.monitor import Monitor
from operators.portfolio.monitor import reports
from stream.live import portfolio_records
from stream.live.fed_shard import MARK_SECONDS
from stream.live.portfolio_records import Progress
from stream.live.shard import Services
from stream.outputs.freshness import Supply

TRACING_MARK_SECONDS = 0.1
"""A warning waits for every partition to pass its tick, so marks come often once anything is held."""
_MOST_ROWS = 4_000


class PortfolioSender:
    """Nothing waits here from one `advance` of the monitor to the next, so none of it is in a checkpoint."""

    def __init__(self, services: Services, monitor: Monitor, partition: int, partitions: int) -> None:
        self._services, self._monitor, self._place = services, monitor, (partition, partitions)
        self._coming, self._last = (Progress(*self._place, LONG_AGO, [], []) for _ in range(2))
        self._rows, self._sent = 0, -math.inf

    def add(self, event: BarBlock | PriceMoves) -> None:
        if isinstance(event, BarBlock):
            self._coming.bars.append((event.symbols, event.interval, reports(event)))
            self._rows += len(event.symbols) + 8
        else:
            self._coming.moves.append((event.symbols, event.moves))
            self._rows += len(event.moves) + 8
        if self._rows > _MOST_ROWS:
            self._send()

    def mark(self, now: float, supply: Supply) -> None:
        """Send what has been added. With nothing new, still say now and then how far time has come."""
        traced, bar = self._services.traced, self._services.plan.configs()[0].bars.bar_ns
        until, waited = self._monitor.state.time, now - self._sent
        if not (
            self._rows
            or waited > (TRACING_MARK_SECONDS if traced else MARK_SECONDS)
            or until // bar != self._last.until // bar
        ):
            return
        coming, last = self._coming, self._last
        coming.latency, coming.stall = supply.latency, supply.doubts.get("risk")
        silent = [symbol for kind, symbol in supply.own_doubts if kind == "risk"]
        if coming.stall:
            silent = [each.symbol for each in self._monitor.state.instruments.values()]
        coming.doubted = tuple(symbol for symbol in silent if symbol in traced)
        if (
            self._rows
            or waited > MARK_SECONDS
            or (until, coming.stall, coming.doubted) != (last.until, last.stall, last.doubted)
        ):
            self._sent = now
            self._send()

    def _send(self) -> None:
        last, services = self._coming, self._services
        last.until = self._monitor.state.time
        services.outbox.put(services.plan.portfolios_topic, b"", portfolio_records.write(last))
        if last.bars and services.traced:
            services.outbox.hurry()
        self._coming = Progress(*self._place, last.until, [], [], last.latency, last.stall, last.doubted)
        self._last, self._rows = last, 0
