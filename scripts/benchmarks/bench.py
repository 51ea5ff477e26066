"""What the benchmarks of `tailwatch run` share: their sizes, a broker, and a way to run either tree on it."""

import contextlib
import functools
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from aiokafka.admin import NewTopic

from scripts.benchmarks.trees import CACHE, PEERS, RELEASE, Tree
from scripts.benchmarks.warm_market import WarmMarket, count, send
from scripts.broker import Broker
from tests.live import Service, Site, wait_until

TICKS_A_SYMBOL = 100
"""Each second, so 50,000 at 500 symbols."""


class Poll(NamedTuple):
    """When the reader returned and when its records were done with, on the monotonic clock, and where time then was."""

    read: float
    done: float
    records: int
    watermark: int
    latest_trade: int
    processor_ns: int


class Bench(contextlib.ExitStack):
    """The broker starts when it is first wanted, and stops with the block."""

    def __init__(self, symbols: int, boundaries: int, bar_ms: int) -> None:
        super().__init__()
        self.symbols, self.boundaries, self.bar_ms = symbols, boundaries, bar_ms
        self._rehearsed: set[Tree] = set()

    @functools.cached_property
    def folder(self) -> Path:
        """Beside the warm checkpoints, so that their files can be linked and not copied."""
        CACHE.mkdir(parents=True, exist_ok=True)
        return Path(self.enter_context(tempfile.TemporaryDirectory(dir=CACHE)))

    @functools.cached_property
    def bootstrap(self) -> str:
        broker = Broker(self.folder / "kafka")
        self.callback(broker.stop)
        broker.start()
        return broker.bootstrap

    @contextlib.contextmanager
    def site(self, market: WarmMarket, **settings: object) -> Iterator[Site]:
        """Empty topics, and the market's checkpoint."""
        text = "".join(f"{name} = {json.dumps(value)}\n" for name, value in (market.settings | settings).items())
        site = Site(self.bootstrap, Path(tempfile.mkdtemp(dir=self.folder)), "workers = 1\n" + text, market.partitions)
        stamped = {"message.timestamp.type": "LogAppendTime"}  # The batches were built long before they are sent.
        topics = [NewTopic(name, market.partitions, 1, topic_configs=stamped) for name in (site.trades, site.quotes)]
        site.administer(lambda admin: admin.create_topics(topics))
        shutil.copytree(market.checkpoint, site.folder / "state" / f"group-{site.name}", copy_function=os.link)
        try:
            yield site
        finally:
            site.close()
            shutil.rmtree(site.folder)

    def start(self, tree: Tree, site: Site) -> Service:
        """With a log of its polls."""
        if tree.name == RELEASE:  # It has no such setting.
            site.config.write_text(re.sub(r"positions_topic = .*\n", "", site.config.read_text()))
        env = tree.env | {"POLL_LOG": str(site.folder / "polls")}
        return site.run(env=env, program=tree.python(PEERS / "timed_run.py"))

    def rehearse(self, tree: Tree) -> Tree:
        """A short run that is not measured, in which the kernels that only a feed or a restart needs are compiled."""
        if tree not in self._rehearsed:
            self._rehearsed.add(tree)
            market = WarmMarket(4)
            with self.site(market) as site:
                send(site, parcels := market.parcels(market.ticks(400, 30), 100, "lz4"))
                wait_to_read(service := self.start(tree, site), site, count(parcels))
                service.stop()
                self.start(tree, site).wait_ready()
        return tree


def polls(site: Site) -> list[Poll]:
    """Those of the site's latest run, so far."""
    path = site.folder / "polls"
    lines = map(str.split, path.read_text().split("\n")[:-1] if path.exists() else [])
    return [Poll(float(read), float(done), *map(int, rest)) for read, done, *rest in lines]


def wait_to_read(service: Service, site: Site, records: int, ticks: int | None = None) -> float:
    """The seconds from asking for these records to being done with the last. Their ticks must have been used."""

    def finished() -> bool:
        assert service.process.poll() is None, service.log
        return sum(poll.records for poll in polls(site)) >= records

    wait_until(finished, "the backlog to be read", seconds=900)
    ticks = ticks or records
    wait_until(lambda: service.metric("ticks_read_total") == ticks, "every tick to be counted")
    assert service.metric("ticks_rejected_total") < ticks / 100, service.log
    log = polls(site)
    busy = [index for index, poll in enumerate(log) if poll.records]
    return log[busy[-1]].done - (log[busy[0] - 1].done if busy[0] else log[0].read)
