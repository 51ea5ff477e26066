"""Prometheus metrics, read from the board at each scrape. docs/metrics.md lists them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from stream.outputs.board import Board
from stream.outputs.metrics import market, portfolios, service
from stream.outputs.metrics.exposition import Family, expose
from stream.outputs.metrics.survey import Survey
from stream.outputs.vitals import Vitals


@dataclass
class Collector:
    board: Board
    vitals: Vitals

    async def collect(self) -> Iterator[Family]:
        survey = await Survey.of(self.board)
        return itertools.chain(
            market.families(self.board, survey),
            portfolios.families(self.board.portfolios),
            service.families(self.board, self.vitals),
        )


async def render(collector: Collector) -> bytes:
    return await expose(await collector.collect())
