"""Prometheus metrics, read from the board at each scrape. docs/metrics.md lists them."""

from collections.abc import Iterator
from dataclasses import dataclass

from stream.outputs.board import Board
from stream.outputs.metrics import market, service
from stream.outputs.metrics.exposition import Family, expose
from stream.outputs.vitals import Vitals


@dataclass
class Collector:
    board: Board
    vitals: Vitals

    def collect(self) -> Iterator[Family]:
        yield from market.families(self.board)
        yield from service.families(self.board, self.vitals)


async def render(collector: Collector) -> bytes:
    return await expose(collector.collect())
