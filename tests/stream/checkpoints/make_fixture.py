"""Writes a fixture in the current format from a simulated market, and beside it what an unbroken run gives next.

python -m tests.stream.checkpoints.make_fixture [SUFFIX]

The fixture is `vVERSION`, or `vVERSION-SUFFIX`. One that exists is left alone, since released fixtures never change.
"""

import asyncio
import json
import lzma
import shutil
import sys
import tempfile
from pathlib import Path

from estimators.spillover import MODELS as SPILLOVER_MODELS
from estimators.spread import MODELS as SPREAD_MODELS
from estimators.tail import MODELS as TAIL_MODELS
from operators.basket.monitor import BasketMonitor
from operators.basket.tracker import Basket
from operators.market.ticks import Symbols
from operators.monitor import MonitorState
from operators.portfolio.holdings import Holding
from operators.portfolio.monitor import PortfolioMonitor, PortfolioState
from operators.timing.feed_clock import FeedClock
from stream.checkpoints.archive import Archive
from stream.checkpoints.envelope import VERSION
from stream.checkpoints.folder import FolderStore
from stream.inputs import DecoderState, encode_ticks
from stream.live.basket_shard import BasketState
from stream.live.portfolio_shard import PortfolioShardState
from stream.live.tick_shard import TickState
from stream.runtime.simulator import Market
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from tests.markets import BAR, MONDAY
from tests.stream.checkpoints.carry_on import FIXTURES, carry_on, flights, sequel_path

NAMES = ["BK", "B"]
"""The first one's name puts its tail refits in the day's first bar."""
SETTINGS = {
    "models": list(TAIL_MODELS),
    "spread_models": list(SPREAD_MODELS),
    "sample": "60s",
    "window": 420,
    "covariate_bars": 6,
    "threshold_weeks": 1,
    "drift": False,
    "position": -100,
    "horizons": "30m,close",
    "portfolio_window": 1000,
    "input": {"remembered_ids": 64},
    "symbols": {"B": {"models": ["historical"], "spread_models": []}},
    "baskets": {name: {"members": NAMES, "model": name, "first_fit": 250, "window": 300} for name in SPILLOVER_MODELS},
}
STOP = MONDAY + 577 * BAR + BAR // 2
"""In the middle of a day's second bar, when every model has a fit standing and another in flight."""
UNFINISHED = {"gjr_t", "seasonal", "sharp", "mem"}
"""Their fits are run again after a restore. The others' results are stored, and so can be held to more digits."""


def records():
    """By topic, before the stop and after it. Those after come out right only if the decoders remember."""
    symbols = Symbols()
    market = Market(symbols, MONDAY, NAMES, trades_per_bar=6)
    past = [json.loads(record) for record in encode_ticks(market.until(STOP), symbols)]
    market.plan_sell_offs()
    coming = [json.loads(record) for record in encode_ticks(market.until(STOP + 6 * BAR), symbols)]
    for number, tick in enumerate(past + coming):
        tick |= {"exchange": "X"} if "bid" in tick else {"id": number}
    # A second exchange's quote is the best for a while after the stop, and the last trade is sent again.
    quote = [tick for tick in past if "bid" in tick and tick["symbol"] == NAMES[0]][-1] | {"exchange": "Y"}
    past.append(quote)
    for tick in coming:
        if "bid" in tick and tick["symbol"] == NAMES[0] and tick["ts"] < STOP + BAR // 4:
            tick |= {"bid": 1, "ask": 1000}
    coming += [[tick for tick in past if "id" in tick][-1], quote | {"ts": STOP + BAR // 2, "bid": 1, "ask": 1000}]
    return by_topic(past), by_topic(coming)


def by_topic(ticks):
    ticks = sorted(ticks, key=lambda tick: tick["ts"])
    marks = {"quotes": "bid", "trades": "price"}
    return {topic: [json.dumps(tick) for tick in ticks if mark in tick] for topic, mark in marks.items()}


async def save(folder, shard, parts):
    archive = Archive(FolderStore(folder, shard))
    await archive.restore(print)
    await archive.save(archive.snapshot(parts))


def write_sequel(name, settings, coming, ticks, baskets, portfolios):
    outcome = carry_on(ticks, baskets, Plan(Settings(**settings)), coming, portfolios=portfolios)
    text = json.dumps({"settings": settings, "records": coming, "outcome": outcome}, indent=1)
    sequel_path(name).write_bytes(lzma.compress(text.encode()))


def write(name):
    plan, (past, coming) = Plan(Settings(**SETTINGS)), records()
    decoders = {topic: DecoderState() for topic in past}
    ticks = TickState(MonitorState(plan.ordering(len(past))), 1, dict.fromkeys(past, 0), decoders)
    monitors = {config.name: BasketMonitor(Basket(config)) for config in plan.baskets}
    baskets = BasketState({"baskets": 45}, monitors, {"vmem": {0: STOP}})
    portfolios = PortfolioShardState(PortfolioState(), {"portfolios": 7}, marks={0: STOP}, begun=True)
    holdings = [Holding("a/long", NAMES[0], 100), Holding("a/short", NAMES[1], -60)]
    PortfolioMonitor(portfolios.portfolios, plan.portfolios).add_holdings(holdings)
    carry_on(ticks, baskets, plan, past, portfolios=portfolios)
    ticks.clocks["trades"] = FeedClock(STOP, delays=[1, 2])
    ticks.offsets |= {topic: len(values) for topic, values in past.items()}
    for (_, _, model), flight in flights(ticks, baskets).items():
        if model in UNFINISHED:
            flight.result = None
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(save(Path(scratch), "ticks-0", ticks.checkpoint()))
        asyncio.run(save(Path(scratch), "baskets-0", [baskets]))
        asyncio.run(save(Path(scratch), "portfolios-0", [portfolios]))
        shutil.make_archive(str(FIXTURES / name), "xztar", scratch)
        # The windows now lie in that folder.
        for core in (ticks.monitor, *monitors.values()):
            core.refits.unsent = [flight.request for flight in core.refits.flights.values() if flight.result is None]
        write_sequel(name, SETTINGS, coming, ticks, baskets, portfolios)


if __name__ == "__main__":
    name = "-".join([f"v{VERSION}", *sys.argv[1:]])
    if (FIXTURES / f"{name}.tar.xz").exists():
        sys.exit(f"{name}.tar.xz exists: give a suffix, or delete it if it has not been released")
    write(name)
