"""Warming the models before the live ticks, from files or from an exchange's candles."""

import contextlib
import logging
from collections.abc import Iterator

from operators.portfolio.holdings import Holding
from stream.live.shard import Services
from stream.outputs.board import Board
from stream.runtime.pipeline import Pipeline


@contextlib.contextmanager
def warming(services: Services) -> Iterator[Pipeline]:
    """Gives a pipeline to feed and finish. Each symbol's state then waits for the shard that gets its ticks."""
    history = services.history
    history.board = history.board or Board(services.plan)
    pipeline = Pipeline(services.plan, services.pool, history.board.recall, services.outside)
    stated = services.stated
    if services.has_portfolios and history.portfolios is None:
        held = [Holding(portfolio, symbol, quantity, ts) for (portfolio, symbol, ts), quantity in stated.items()]
        pipeline.hold([*held, *history.positions]).watches_market = False
    yield pipeline
    if pipeline.portfolios:
        history.portfolios, history.stated, history.positions = pipeline.portfolios.state, stated, []
    services.pool.forget(pipeline.monitor.refits)
    history.symbols |= (warmed := pipeline.monitor.hand_over())
    history.baskets = pipeline.baskets | history.baskets
    logging.info("Warmed %d symbols on %s ticks of history", len(warmed), f"{pipeline.read:,}")
