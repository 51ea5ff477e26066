"""`tailwatch run`: the live monitor on Kafka."""

import asyncio
import logging
from pathlib import Path

from operators.features.covariates import Outside
from operators.market.ticks import Symbols
from stream.base.service import helpers, serve
from stream.inputs import Decoder, InputOptions
from stream.kafka.client import connection
from stream.kafka.outbox import Outbox
from stream.live.covariates import follow_covariates
from stream.live.outputs import live_outputs
from stream.live.runner import Runner, prepare_topics
from stream.live.shard import Services
from stream.live.warmed import WarmedHistory
from stream.outputs.board import Board
from stream.runtime.history import feed_files, load_actions, load_outside
from stream.runtime.pipeline import Pipeline
from stream.runtime.pool import RefitPool
from stream.runtime.reading.files import Reading
from stream.runtime.warmup import warm_up
from stream.settings.resolve import Plan
from stream.settings.schema import Settings


def run(
    settings: Settings, history: list[Path], history_format: str, symbol: str | None, covariate_files: list[Path]
) -> None:
    """Monitor Kafka until stopped, once the models are warm on any `history`, which may lack its `symbol`."""
    outside, names = load_outside(covariate_files, settings.input)
    plan = Plan(settings, names, load_actions(settings))
    own = {"format": history_format or InputOptions().format, "symbol": symbol or settings.input.symbol}
    # Whatever is wrong with the format or the files is said now, and not after the models have compiled.
    Decoder(settings.input, Symbols())
    if reading := Reading(history, plan, settings.input.model_copy(update=own)) if history else None:
        reading.fit_bars(may_realign=False)
    serve(lambda: _run(plan, outside, reading))


async def _run(plan: Plan, outside: Outside, history: Reading | None) -> None:
    settings, brokers = plan.settings, connection(plan.settings)
    partitions = await prepare_topics(plan)
    pool = RefitPool(plan.workers, plan.fit_timeout, from_disk=not settings.state_topic)
    async with live_outputs(plan) as publisher, pool:
        logging.info("Serving %s and %s", publisher.page, publisher.fanout.address)
        outbox = Outbox(brokers, partitions, lambda text: publisher.incident("output_retried", text))
        services = Services(plan, pool, publisher, outbox, outside)
        publisher.vitals.refit_backlog, publisher.vitals.output_backlog = lambda: pool.backlog, lambda: outbox.size
        if settings.events_topic:
            publisher.archive = lambda symbol, body: outbox.put(settings.events_topic, symbol.encode(), body)
        await warm_up(plan, pool)

        async with helpers() as start:
            start(outbox.deliver())
            if settings.covariates and settings.covariates_topic:
                caught_up = asyncio.Event()
                start(follow_covariates(services, brokers, partitions[settings.covariates_topic], caught_up))
                await caught_up.wait()
            if history:
                await _read_history(services, history)
            publisher.vitals.progress()
            await Runner(services, brokers, partitions).run()


async def _read_history(services: Services, history: Reading) -> None:
    """Warm the models. Each symbol's state then waits for the partition on which its ticks turn up."""
    plan, board = services.plan, Board(services.plan)
    pipeline = Pipeline(plan, services.pool, board.recall, services.outside)
    losses = await feed_files(pipeline, history, "Reading history", to_go_live=True)
    services.pool.forget(pipeline.monitor.refits)
    services.history = WarmedHistory(pipeline.monitor.hand_over(), pipeline.baskets, board)
    logging.info("Warmed %d symbols on %s ticks of history", len(services.history.symbols), f"{pipeline.read:,}")
    for warning in losses.warnings:
        logging.warning("In the history: %s", warning)
