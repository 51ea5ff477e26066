"""Portfolios over a simulated market with a full window: their work at a bar, a what-if, and their latency on Kafka."""

import asyncio
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import orjson

from operators.market.ticks import SECOND
from operators.portfolio.holdings import Holding
from operators.portfolio.members import REPORT
from operators.portfolio.monitor import PortfolioMonitor, PortfolioState
from operators.portfolio.what_if import what_if
from scripts.benchmarks import latency
from scripts.benchmarks.bench import Bench
from scripts.benchmarks.measure import Row, cpu_seconds
from scripts.benchmarks.trees import working
from scripts.benchmarks.warm_market import NOW, WarmMarket
from stream.base.wire import to_json
from stream.checkpoints import codec
from stream.checkpoints.archive import Archive
from stream.checkpoints.folder import FolderStore
from stream.live.portfolio_shard import PortfolioShardState
from stream.messages.render import bundle
from stream.messages.what_if import answer_message, read_question
from stream.settings.resolve import Plan
from stream.settings.schema import Settings

PORTFOLIOS, HOLDINGS = 50, 50


class Books:
    """A portfolio monitor whose window ends at NOW, and the bars that follow."""

    def __init__(self, market: WarmMarket) -> None:
        plan = Plan(Settings(**market.settings))
        self.names, self._rules, self._rng = market.names, plan.portfolios, np.random.default_rng(0)
        self._bars, self._price = plan.config("").bars, 100.0
        per_day = self._bars.calendar.interval(NOW, self._bars.bar_ns).slots
        self._time = NOW - (self._rules.window // per_day + 1) * 86_400 * SECOND
        self.monitor = PortfolioMonitor(PortfolioState(), self._rules)
        while self._bars.calendar.interval(self._time, self._bars.bar_ns).end <= NOW:
            self.close()
        self._warm, self._start = codec.encode(self.monitor.state), self._time

    def hold(self, portfolios: int, holdings: int) -> PortfolioMonitor:
        """Start again from NOW, with long and short holdings drawn at random."""
        self.monitor, self._time = PortfolioMonitor(codec.decode(self._warm), self._rules), self._start
        self.monitor.add_holdings(
            Holding(f"P{number}", str(symbol), self._rng.normal(500, 1000))
            for number in range(portfolios)
            for symbol in self._rng.choice(self.names, holdings, replace=False)
        )
        list(self.monitor.advance(self._time))
        return self.monitor

    def close(self) -> list[bytes]:
        """One bar, and its messages."""
        interval = self._bars.calendar.interval(self._time, self._bars.bar_ns)
        bars, self._time = np.full(len(self.names), np.nan, REPORT), interval.end
        bars["price"], bars["loss"] = self._price, 1e-3 * (self._rng.standard_t(5, len(bars)) + self._rng.normal())
        self.monitor.add_bars(self.names, interval, bars)
        bundles = filter(None, map(bundle, self.monitor.advance(interval.end)))
        return [body for each in bundles for body in each.bodies]


def portfolios(bench: Bench) -> Iterator[Row]:
    """In this process."""
    books, count = Books(WarmMarket(bench.symbols)), bench.symbols

    def bar_seconds(portfolios: int, holdings: int) -> float:
        books.hold(portfolios, holdings)
        return cpu_seconds(books.close, repeats=9)

    yield Row(f"A bar of {count} symbols, with no portfolio", _ms(bar_seconds(0, 0)))
    few, many = bar_seconds(PORTFOLIOS, count // 10), bar_seconds(PORTFOLIOS, count)
    measure = f"A bar of {PORTFOLIOS} portfolios of {count} holdings, with its messages"
    yield Row(measure, _ms(many), f"{count // 10} holdings: {_ms(few)}", f"{many / few:.1f}×", "15×")

    monitor, trades = books.hold(1, count), [{"symbol": name, "quantity": 100} for name in books.names[:10]]
    body = orjson.dumps({"portfolio": "P0", "trades": trades, "shocks": {books.names[0]: -0.05}})

    def ask() -> bytes:
        question = read_question(body)
        return to_json(answer_message(what_if(monitor, question.portfolio, question.net_trades(), question.shocks)))

    yield Row(f"A what-if on {count} holdings, with trades and a shock", _ms(cpu_seconds(ask, 9)), target="20 ms")


def portfolio_latency(bench: Bench) -> Iterator[Row]:
    """As `latency`, with the portfolios on the same instance."""
    market = WarmMarket(bench.symbols, bar_ms=bench.bar_ms)
    state = PortfolioShardState(Books(market).hold(PORTFOLIOS, min(HOLDINGS, bench.symbols)).state)
    run = latency.run(
        bench,
        bench.rehearse(working()),
        market,
        latency.feed(bench, market),
        lambda folder: asyncio.run(_save(state, folder)),
    )
    ours, risks = run.delays["portfolio"], run.delays["risk"]
    ratio = np.quantile(ours, 0.99) / np.quantile(risks, 0.99)
    measure = f"A bar final to the last `portfolio`, of {PORTFOLIOS} with {HOLDINGS} holdings: p99"
    yield Row(measure, latency.summary(ours), f"The last `risk`: {latency.summary(risks)}", f"{ratio:.2f}×", "2×")


async def _save(state: PortfolioShardState, folder: Path) -> None:
    archive = Archive(FolderStore(folder, "portfolios-0"))
    await archive.restore(print, asyncio.Lock())
    (snapshot := archive.snapshot()).add(state)
    await archive.save(snapshot)
    await archive.store.close()


def _ms(seconds: float) -> str:
    return f"{1e3 * seconds:.1f} ms"
