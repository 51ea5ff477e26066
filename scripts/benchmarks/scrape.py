"""A Prometheus scrape of 500 symbols, each a copy of one from the simulated market."""

import asyncio
import copy
import dataclasses
import time
from collections.abc import Iterator
from types import SimpleNamespace

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric

from operators.events import Event
from scripts.benchmarks.measure import Row, cpu_seconds, show
from stream.base.service import loading
from stream.inputs import Batch
from stream.messages.bundle import Bundle, each
from stream.messages.render import bundle
from stream.outputs.board import Board
from stream.outputs.metrics import Collector, render
from stream.outputs.vitals import Vitals
from stream.runtime.pipeline import Pipeline
from stream.runtime.pool import RefitPool
from stream.runtime.simulator import BAR_NS, HISTORY_BARS, NAMES, Market
from stream.settings.resolve import Plan
from stream.settings.schema import Settings

SYMBOLS = 500


def run() -> list[Row]:
    with loading():
        board = asyncio.run(_board())
    collector = Collector(board, Vitals(30))
    samples = sum(not line.startswith(b"#") for line in asyncio.run(render(collector)).splitlines())
    ours = cpu_seconds(lambda: asyncio.run(render(collector)))
    peer = cpu_seconds(lambda: generate_latest(SimpleNamespace(collect=lambda: _for_the_client(collector))))
    hold = sorted(asyncio.run(_longest_turn(collector)) for _ in range(5))[2]
    measure = f"Scrape of {SYMBOLS} symbols, {samples:,} samples"
    return [
        Row(measure, f"{1e3 * ours:.0f} ms", f"prometheus-client {1e3 * peer:.0f} ms", f"{peer / ours:.1f}×"),
        Row("Its longest hold on the event loop", f"{1e3 * hold:.1f} ms"),
    ]


async def _board() -> Board:
    plan = Plan(Settings(refit_every=100, position=100))
    board = Board(plan)

    def note(event: Event) -> None:
        if found := bundle(event):
            board.note(found)

    async with RefitPool(1, plan.fit_timeout) as pool:
        pipeline = Pipeline(plan, pool, note)
        market = Market(pipeline.monitor.symbols, time.time_ns() - HISTORY_BARS * BAR_NS, NAMES[:1])
        await pipeline.feed(Batch(market.until(market.time + HISTORY_BARS * BAR_NS), [], {}))
    (row,) = board.rows.values()
    names = [f"S{number}" for number in range(SYMBOLS)]
    board.rows = {name: dataclasses.replace(row, entries={}, bars=copy.copy(row.bars)) for name in names}
    for entry in row.entries.values():
        board.show(Bundle(entry.bundle.take([entry.row] * SYMBOLS).form | {"symbol": each(names)}, SYMBOLS))
    return board


def _for_the_client(collector: Collector) -> Iterator[Metric]:
    for family in asyncio.run(collector.collect()):
        metric = GaugeMetricFamily(family.name, family.text, labels=family.labels.split())
        for *labels, value in family.samples:
            if value is not None and value == value:
                metric.add_metric(list(map(str, labels)), value)
        yield metric


async def _longest_turn(collector: Collector) -> float:
    scrape, longest = asyncio.create_task(render(collector)), 0.0
    while not scrape.done():
        start = time.process_time()
        await asyncio.sleep(0)
        longest = max(longest, time.process_time() - start)
    return longest


if __name__ == "__main__":
    show(run())
