"""`tailwatch run`: the live monitor on Kafka."""

import asyncio
import logging
from pathlib import Path

from operators.features.covariates import Outside
from operators.market.ticks import Symbols
from stream.base.service import helpers, serve
from stream.inputs import Decoder, InputOptions, read_files
from stream.kafka.client import connection
from stream.kafka.outbox import Outbox
from stream.live.covariates import follow_covariates
from stream.live.outputs import live_outputs
from stream.live.runner import Runner, prepare_topics
from stream.live.shard import Services
from stream.live.warmed import WarmedHistory
from stream.outputs.board import Board
from stream.runtime.history import feed_files, load_outside, loud_warning
from stream.runtime.pipeline import Pipeline
from stream.runtime.pool import RefitPool
from stream.runtime.warmup import warm_up
from stream.settings.resolve import Plan
from stream.settings.schema import Settings


def run(settings: Settings, history: list[Path], history_format: str, covariate_files: list[Path]) -> None:
    """Monitor Kafka until stopped, once the models are warm on any `history`."""
    outside, names = load_outside(covariate_files, settings.input)
    plan = Plan(settings, names)
    options = settings.input.model_copy(update={"format": history_format or InputOptions().format})
    # Whatever is wrong with the format or the files is said now, and not after the models have compiled.
    Decoder(settings.input, Symbols())
    if history:
        read_files(history, options, Symbols())
    serve(lambda: _run(plan, outside, history, options))


async def _run(plan: Plan, outside: Outside, history: list[Path], options: InputOptions) -> None:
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
                await _read_history(services, history, options)
            publisher.vitals.progress()
            await Runner(services, brokers, partitions).run()


async def _read_history(services: Services, files: list[Path], options: InputOptions) -> None:
    """Warm the models. Each symbol's state then waits for the partition on which its ticks turn up."""
    plan, board = services.plan, Board(services.plan)
    pipeline = Pipeline(plan, services.pool, board.recall, services.outside)
    await feed_files(pipeline, read_files(files, options, pipeline.monitor.symbols), plan, "Reading history")
    # A bar of ticks stays open for the live feed to finish. A candle is whole already.
    await pipeline.finish(close_bars=pipeline.monitor.ends_on_candles())
    services.pool.forget(pipeline.monitor.refits)
    services.history = WarmedHistory(pipeline.monitor.hand_over(), pipeline.baskets, board)
    logging.info("Warmed %d symbols on %s ticks of history", len(services.history.symbols), f"{pipeline.read:,}")
    if warning := loud_warning(pipeline.counts()):
        logging.warning("In the history, %s", warning)
