"""Writes the fixture of the current format version, from a simulated market. Released fixtures never change.

python -m tests.stream.checkpoints.make_fixture
"""

import asyncio
import shutil
import tempfile
from pathlib import Path

from estimators.spillover import MODELS as SPILLOVER_MODELS
from estimators.spread import MODELS as SPREAD_MODELS
from estimators.tail import MODELS as TAIL_MODELS
from operators.ticks import Symbols
from stream.checkpoints.archive import Archive
from stream.checkpoints.envelope import VERSION
from stream.checkpoints.folder import FolderStore
from stream.inputs import Batch, Decoder
from stream.kafka.basket_shard import BasketState
from stream.kafka.tick_shard import TickState
from stream.pipeline import Pipeline
from stream.refit.pool import RefitPool
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from stream.simulator import Market
from tests.markets import BAR, MONDAY

FIXTURES = Path(__file__).with_name("fixtures")
SETTINGS = Settings(
    models=tuple(TAIL_MODELS),
    spread_models=tuple(SPREAD_MODELS),
    sample="60s",
    window=420,
    refit_every=100,
    covariate_bars=6,
    threshold_weeks=1,
    symbols={"B": {"models": ["historical"], "spread_models": []}},
    baskets={name: {"members": "A,B", "model": name, "first_fit": 300, "window": 300} for name in SPILLOVER_MODELS},
)
STOP = MONDAY + 576 * BAR + BAR // 2
"""In mid-bar, just after a midnight, when the spread models' refits are in flight."""


def market():
    return Market(Symbols(), MONDAY, "AB", trades_per_bar=6)


async def write(folder):
    plan = Plan(SETTINGS)
    async with RefitPool(2, 600) as pool:
        pipeline = Pipeline(plan, pool, lambda event: None)
        symbols = pipeline.monitor.symbols
        for name in "AB":
            symbols.code(name)
        await pipeline.feed(Batch(market().until(STOP), [], {}))
        pool.forget(pipeline.monitor.refits)
    for flight in pipeline.monitor.refits.flights.values():
        flight.result = None
    ticks = TickState(pipeline.monitor.state, 1, {"ticks": 123}, {"ticks": Decoder(SETTINGS.input, symbols).state})
    baskets = BasketState({"baskets": 45}, pipeline.baskets, {"vmem": {0: STOP}})
    for name, parts in (("ticks-0", ticks.checkpoint()), ("baskets-0", [baskets])):
        archive = Archive(FolderStore(folder, name))
        await archive.restore(print)
        await archive.save(archive.snapshot(parts))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(write(Path(scratch)))
        shutil.make_archive(str(FIXTURES / f"v{VERSION}"), "xztar", scratch)
