"""Opening a fixture, and running its shards on records with no broker and no pool."""

import asyncio
import json
import lzma
import tarfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from operators.events import Bar, BarBlock, split
from operators.market.intervals import MemberBar
from operators.portfolio.monitor import PortfolioMonitor, reports
from stream.checkpoints.archive import Archive
from stream.checkpoints.folder import FolderStore
from stream.inputs import Decoder
from stream.live.basket_shard import BasketState
from stream.live.portfolio_shard import PortfolioShardState
from stream.live.tick_shard import TickState
from tests.markets import Rig

FIXTURES = Path(__file__).with_name("fixtures")


def sequel_path(name):
    return FIXTURES / f"{name}.next.json.xz"


def sequel(name):
    """A fixture's `settings`, the `records` that follow it by topic, and the `outcome` that its writer got of them."""
    return json.loads(lzma.decompress(sequel_path(name).read_bytes()))


def restore(name, folder):
    """The states of the fixture's shard of ticks and its shard of baskets."""
    with tarfile.open(FIXTURES / f"{name}.tar.xz") as fixture:
        fixture.extractall(folder, filter="data")
    parts = []

    async def read():
        # Not returned, since `asyncio.run` can spend seconds on the repr of its result.
        for shard in ("ticks-0", "baskets-0"):
            parts.extend(await Archive(FolderStore(folder, shard)).restore(pytest.fail))

    asyncio.run(read())
    *instruments, ticks, baskets = parts
    assert (type(ticks), type(baskets)) == (TickState, BasketState)
    ticks.monitor.instruments = dict(instruments)
    return ticks, baskets


def restore_portfolios(folder):
    """From a fixture that `restore` has unpacked. Those of format 1 have none."""
    parts = asyncio.run(Archive(FolderStore(folder, "portfolios-0")).restore(pytest.fail))
    assert not parts or type(parts[-1]) is PortfolioShardState
    return parts[-1] if parts else None


def carry_on(ticks, baskets, plan, records, fit=True, portfolios=None):
    """The forecasts that stand and all that the records bring, as messages, and then the shards' counts and places."""
    rig = Rig(plan=plan, state=ticks.monitor, names=(), fit=fit)
    rig.events += [risk for block in rig.monitor.standing() for risk in split(block)]
    for lane, (topic, state) in enumerate(ticks.decoders.items()):
        decoder = Decoder(plan.settings.input, ticks.monitor.symbols, None, state)
        values = enumerate(records.get(topic, []), ticks.offsets[topic])
        batch = decoder.decode([SimpleNamespace(value=value.encode(), offset=offset) for offset, value in values])
        assert not batch.rejects
        rig.monitor.push(lane, batch.ticks)
    closed = [MemberBar(bar.symbol, bar.interval, bar.volatility, bar.loss) for bar in rig.settle().of(Bar)]
    for monitor in baskets.monitors.values():
        for bar in closed:
            monitor.basket.add(bar)
        monitor.wait_for_fits = fit
        rig.settle(monitor)
    if portfolios:
        monitor = PortfolioMonitor(portfolios.portfolios, plan.portfolios)
        rig.events += monitor.standing()
        for block in (event for event in rig.blocks if type(event) is BarBlock):
            monitor.add_bars(block.symbols, block.interval, reports(block))
        rig.events += monitor.advance(ticks.monitor.time)
    return {
        "messages": [json.loads(body) for body in rig.messages().values()],
        "counts": rig.counts,
        "offsets": ticks.offsets | baskets.offsets,
        "marks": {name: sorted(map(list, marks.items())) for name, marks in baskets.marks.items()},
    }


def flights(ticks, baskets):
    """By family, symbol and model."""
    cores = [ticks.monitor, *baskets.monitors.values()]
    return {key: flight for core in cores for key, flight in core.refits.flights.items()}
