"""Both sides and four horizons beside the default: a bar boundary's latency, and the memory."""

import asyncio
import functools
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from operators.reconfigure import reconfigure
from scripts.benchmarks import latency, restart
from scripts.benchmarks.bench import Bench
from scripts.benchmarks.measure import Row
from scripts.benchmarks.trees import working
from scripts.benchmarks.warm_market import WarmMarket
from stream.checkpoints import codec
from stream.checkpoints.archive import Archive
from stream.checkpoints.folder import FolderStore
from stream.live.tick_shard import TickState
from stream.settings.resolve import Plan
from stream.settings.schema import Settings


@dataclass(frozen=True)
class Rewritten(WarmMarket):
    """The warm market in the present format. With `everything`, a copy of each long fit serves the short side."""

    folder: Path = Path()
    everything: bool = False

    @property
    def settings(self) -> dict[str, Any]:
        bar_ms = self.bar_ms or 300_000
        more = {"sides": "long,short", "horizons": f"{6 * bar_ms}ms,{12 * bar_ms}ms,close,overnight"}
        return super().settings | (more if self.everything else {})

    @functools.cached_property
    def checkpoint(self) -> Path:
        folder = self.folder / f"rewritten-{self.bar_ms}-{self.everything}"
        shutil.copytree(WarmMarket(self.symbols, bar_ms=self.bar_ms).checkpoint, folder, copy_function=os.link)
        asyncio.run(self._rewrite(Archive(FolderStore(folder, "ticks-0"))))
        return folder

    async def _rewrite(self, archive: Archive) -> None:
        *instruments, state = await archive.restore(print) or ()
        assert isinstance(state, TickState)
        state.monitor.instruments, plan = dict(instruments), Plan(Settings(**self.settings))
        for code, _ in instruments:
            reconfigure(state.monitor, code, plan.config)
            if (own := state.monitor.instruments[code]).short:
                own.short.tracks = codec.decode(codec.encode(own.tail.tracks))
        await archive.save(archive.snapshot(state.checkpoint()))


def horizons(bench: Bench) -> Iterator[Row]:
    """As `latency` and `restart` measure them, on the working tree alone."""
    tree, name = bench.rehearse(working()), "Both sides and four horizons"
    markets = [Rewritten(bench.symbols, 1, bench.bar_ms, bench.folder, everything) for everything in (True, False)]
    parcels = latency.feed(bench, WarmMarket(bench.symbols, bar_ms=bench.bar_ms))
    more, plain = (latency.run(bench, tree, market, parcels).delays["risk"] for market in markets)
    ratio = f"{np.quantile(more, 0.99) / np.quantile(plain, 0.99):.2f}×"
    yield Row(
        f"{name}: a bar final to its last `risk`, p99", *_beside(*map(latency.summary, (more, plain))), ratio, "2×"
    )
    markets = [Rewritten(bench.symbols, 1, None, bench.folder, everything) for everything in (True, False)]
    large, small = (restart.life(bench, tree, market).memory for market in markets)
    yield Row(f"{name}: resident memory", *_beside(f"{large:.2f} GB", f"{small:.2f} GB"), f"{large / small:.2f}×", "2×")


def _beside(more: str, plain: str) -> tuple[str, str]:
    return more, f"The default: {plain}"
