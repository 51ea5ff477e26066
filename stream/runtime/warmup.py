"""Compile the kernels before they are needed, by running a simulated market through the core and the pool.

Compiling on the event loop would cost the consumer its heartbeats. `python -m stream.warmup` does it ahead of time.
"""

import asyncio
import contextlib
import hashlib
import importlib
import logging
import os
from pathlib import Path
from types import SimpleNamespace
from typing import get_args

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name

from estimators.arrays import Records
from estimators.jit import cache_root
from estimators.portfolio import dependence
from estimators.portfolio.simulation import Scenarios, simulate
from estimators.tail.horizons import intraday
from operators.events import MOVE
from operators.market.calendar import DAY, Calendar
from operators.market.hours import sessions
from operators.market.ticks import SECOND
from operators.portfolio import members
from operators.portfolio.holdings import Holding
from operators.portfolio.monitor import PortfolioMonitor
from operators.portfolio.running import bar_prices, first_passing
from operators.tail.ahead import Ahead
from operators.timing.feed_clock import Arrival, FeedClock
from stream.inputs import Batch, Decoder, InputOptions, encode_ticks
from stream.kafka import batches
from stream.messages.render import bundle
from stream.runtime.pipeline import Pipeline
from stream.runtime.pool import RefitPool
from stream.runtime.simulator import BAR_NS, HISTORY_BARS, NAMES, Market
from stream.settings.resolve import Plan
from stream.settings.schema import BasketSettings, Settings, Weekday

_START = 1_700_000_000 * SECOND
_SHORT_BARS = 30
_DETECTOR_AFTER_SECONDS = 10
_HOURS_WITH_A_NIGHT = "22:50-22:45"
"""It lasts one bar, and comes within the short run."""
_BOOK = "book"


async def warm_up(plan: Plan, pool: RefitPool) -> None:
    """Once the fits' kernels are known to be on disk, a short run with no fits loads the rest."""
    settings = _rehearsal(plan)
    done = _marker(
        repr((settings.models, settings.spread_models, settings.sides, settings.horizons, sorted(settings.baskets)))
    )
    compiled = done is not None and done.exists()
    if not compiled:
        logging.info("Compiling the models. Later starts are quicker.")
    pipeline = Pipeline(Plan(settings), pool, lambda event: (found := bundle(event)) and found.bodies)
    batches.warm_up()
    symbols, portfolios = pipeline.monitor.symbols, pipeline.hold([Holding(_BOOK, NAMES[0], 1.0)])
    market = Market(symbols, _START, NAMES[: 2 if settings.baskets else 1], trades_per_bar=10)
    records = [
        SimpleNamespace(value=value, offset=0, timestamp=0, key=None, topic="")
        for value in encode_ticks(market.until(market.time + BAR_NS), symbols)
    ]
    await pipeline.feed(Decoder(InputOptions(), symbols, None).decode(records))
    await pipeline.feed(Batch(market.until(market.time + (_SHORT_BARS if compiled else HISTORY_BARS) * BAR_NS), [], {}))
    _rehearse_portfolios(portfolios)
    pool.forget(pipeline.monitor.refits)
    if not compiled:
        for each in pipeline.monitor.state.instruments.values():
            Ahead.of(each.tail, each.config.bars, each.interval)  # As for an older checkpoint.
    _time_a_feed(plan, market.until(market.time + BAR_NS))
    _touch(done)
    # Loading the drift detector would slow a restart now, and stall the loop when it is first needed.
    loop = asyncio.get_running_loop()
    loop.call_later(_DETECTOR_AFTER_SECONDS, lambda: loop.run_in_executor(None, importlib.import_module, "river.drift"))


def _time_a_feed(plan: Plan, ticks: Records) -> None:
    """As a live feed with a heartbeat, and then as an old one."""
    clock, end = FeedClock(), int(ticks["ts"][-1])
    hours = sessions(frozenset([Calendar()]), end)
    for heartbeat, wall in ((end + SECOND, end + SECOND), (end + 2 * SECOND, end + DAY)):
        clock.confirm(wall, plan.time)
        clock.take(Arrival(ticks, ticks["ts"].copy(), heartbeat, wall), end, hours, plan.time)
        clock.complete_until(end, hours, plan.time)
    clock.vouched = 0
    clock.silent_symbols(hours, plan.time)


def _rehearse_portfolios(monitor: PortfolioMonitor) -> None:
    """What a short run does not reach: the kernels that need a history, and those of horizons and nights."""
    z, columns = np.ones((1, 8), np.float32), np.zeros(1, np.int64)
    scenarios, filters, found = Scenarios(z, columns, np.arange(8)), monitor.state.panel.filters, np.ones(1)
    simulate(scenarios, found, np.zeros(9, np.int64), (0.99,), 0)
    dependence.combine(scenarios, found[None])
    members.later_bars(filters, columns + 2, 0, 2, 2, intraday.shape((0.99,)), found)
    members.nights(filters, columns + 2, 1, found)
    members.learn_nights(filters, columns[:0], 1, found[:0])
    first_passing(monitor.layout(_BOOK).stake, bar_prices(monitor.state.panel.members), np.zeros(0, MOVE), 1.0)


def _rehearsal(plan: Plan) -> Settings:
    """Every model, side and kind of horizon that the plan uses, on hours that suit the simulator."""
    configs = plan.configs()
    nightly = any(config.tail.horizons for config in configs)
    return Settings(
        sides=tuple(sorted({side for config in configs for side in config.tail.forecast_sides})),
        horizons=("close", "overnight") if nightly else (),
        hours=_HOURS_WITH_A_NIGHT if nightly else None,
        timezone="UTC",
        weekdays=get_args(Weekday),
        models=tuple(sorted({name for config in configs for name in config.tail.models})),
        spread_models=tuple(sorted({name for config in configs if config.spread for name in config.spread.models})),
        refit_every=100,
        baskets={basket.model: BasketSettings(members=NAMES[:2], model=basket.model) for basket in plan.baskets},
    )


def _marker(models: str) -> Path | None:
    """The file that says these models have been compiled from this very source, for this processor."""
    root, top = cache_root(), Path(__file__).parents[2]
    source = sorted(file for package in ("estimators", "operators", "stream") for file in (top / package).rglob("*.py"))
    processor = os.environ.get("NUMBA_CPU_NAME") or get_host_cpu_name()
    # numba's cache goes by each file's path and time, so this must too.
    facts = [models, numba.__version__, processor, *((file, file.stat().st_mtime) for file in source)]
    return root and root / f"{hashlib.sha256(repr(facts).encode()).hexdigest()[:16]}.compiled"


def _touch(marker: Path | None) -> None:
    if marker:
        with contextlib.suppress(OSError):
            marker.touch()


async def compile_defaults() -> None:
    """For the default models, with baskets and without."""
    for baskets in ({"all": BasketSettings(members=NAMES)}, {}):
        plan = Plan(Settings(baskets=baskets))
        async with RefitPool(plan.workers, plan.fit_timeout) as pool:
            await warm_up(plan, pool)
