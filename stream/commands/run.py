"""`tailwatch run`: the live monitor on Kafka, or on an exchange's feed."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from functools import partial
from pathlib import Path

from operators.features.covariates import Outside
from operators.market.ticks import Symbols
from stream.base.errors import InputError
from stream.base.service import helpers, serve
from stream.feeds.exchange import Exchange
from stream.feeds.exchanges import choose
from stream.feeds.past import Past
from stream.feeds.web import Web
from stream.inputs import Decoder, InputOptions
from stream.kafka.client import connection
from stream.kafka.cursor import Source
from stream.kafka.outbox import Outbox
from stream.live.feed_runner import FeedRunner, without_kafka
from stream.live.followers import follow, take_covariates, take_positions
from stream.live.local import Relay
from stream.live.outputs import live_outputs
from stream.live.runner import Runner, prepare_topics
from stream.live.shard import Outlet, Services
from stream.live.statement import Statement
from stream.live.warming import warming
from stream.runtime.history import feed_files, load_actions, load_outside
from stream.runtime.pool import RefitPool
from stream.runtime.reading.files import Reading
from stream.runtime.warmup import warm_up
from stream.settings.resolve import Plan
from stream.settings.schema import Settings


def run(
    settings: Settings, history: list[Path], history_format: str, symbol: str | None, covariate_files: list[Path]
) -> None:
    """Monitor Kafka or a feed until stopped, once the models are warm on any `history`, which may lack its `symbol`."""
    outside, names = load_outside(covariate_files, settings.input)
    name, _, symbols = (settings.feed or "").partition(":")
    exchange = choose(name, [symbols]) if settings.feed else None
    plan = Plan(without_kafka(settings, exchange.name) if exchange else settings, names, load_actions(settings))
    own = {"format": history_format or InputOptions().format, "symbol": symbol or settings.input.symbol}
    # Whatever is wrong with the format or the files is said now, and not after the models have compiled.
    Decoder(settings.input, Symbols())
    if not plan.portfolios_topic and (settings.positions or settings.portfolios):
        raise InputError("portfolios need portfolios_topic, which is set to be empty")
    if reading := Reading(history, plan, settings.input.model_copy(update=own)) if history else None:
        reading.fit_bars(may_realign=False)
    serve(lambda: _run_on_feed(plan, exchange, outside, reading) if exchange else _run_on_kafka(plan, outside, reading))


async def _run_on_kafka(plan: Plan, outside: Outside, history: Reading | None) -> None:
    settings, brokers = plan.settings, connection(plan.settings)
    partitions = await prepare_topics(plan)
    outbox = Outbox(brokers, partitions, lambda text: services.publisher.incident("output_retried", text))
    async with _services(plan, outbox, outside) as services, helpers() as start:
        services.publisher.vitals.output_backlog = lambda: outbox.size
        if settings.events_topic:
            services.publisher.archive = lambda symbol, body: outbox.put(settings.events_topic, symbol.encode(), body)
        start(outbox.deliver())
        services.has_portfolios = plan.portfolios_topic in partitions
        positions, caught_up = settings.positions_topic, asyncio.Event()
        services.positions = [Source(positions, number) for number in range(partitions.get(positions, 0))]
        for topic, take, event in (
            (settings.covariates_topic, partial(take_covariates, services), asyncio.Event()),
            (positions, partial(take_positions, services, lambda: bool(history) and not caught_up.is_set()), caught_up),
        ):
            if topic in partitions:
                start(follow(brokers, topic, partitions[topic], take, event))
                await event.wait()
        await _read_history(services, history)
        services.publisher.vitals.progress()
        await Runner(services, brokers, partitions).run()


async def _run_on_feed(plan: Plan, exchange: Exchange, outside: Outside, history: Reading | None) -> None:
    relay = Relay()
    async with Web(exchange, plan.settings) as web:
        await Past(exchange, web).check_symbols()
        async with _services(plan, relay, outside) as services:
            services.has_portfolios = bool(plan.portfolios_topic)
            await _read_history(services, history)
            await FeedRunner(services, relay, exchange, web).run()


@contextlib.asynccontextmanager
async def _services(plan: Plan, outlet: Outlet, outside: Outside) -> AsyncIterator[Services]:
    """With the outputs bound, the kernels compiled and the holdings' file followed."""
    pool = RefitPool(plan.workers, plan.fit_timeout, from_disk=not plan.settings.state_topic)
    async with live_outputs(plan) as publisher, pool, helpers() as start:
        logging.info("Serving %s and %s", publisher.page, publisher.fanout.address)
        publisher.vitals.refit_backlog = lambda: pool.backlog
        services = Services(plan, pool, publisher, outlet, outside)
        statement = Statement(services)
        await warm_up(plan, pool)
        start(statement.follow())
        yield services


async def _read_history(services: Services, history: Reading | None) -> None:
    if history:
        with warming(services) as pipeline:
            losses = await feed_files(pipeline, history, "Reading history", to_go_live=True)
        for warning in losses.warnings:
            logging.warning("In the history: %s", warning)
