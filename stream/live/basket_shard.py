"""One partition of the baskets topic. Its baskets hear from their members through Kafka, wherever those are running.

An interval closes when every member has reported it, or every partition of the ticks has passed it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from estimators.stored import stored
from operators.basket.monitor import BasketMonitor
from operators.basket.tracker import Basket
from operators.market.ticks import LONG_AGO
from operators.reconfigure import reconfigure_basket
from operators.rewind import rewind_basket
from stream.kafka.cursor import Cursor, Source
from stream.kafka.reader import Record
from stream.live import basket_records
from stream.live.basket_records import Mark
from stream.live.fed_shard import FedShard
from stream.live.shard import Services
from stream.runtime.pipeline import drive


@stored("shard.baskets")
@dataclass
class BasketState:
    """All that a checkpoint holds of a shard of baskets."""

    offsets: dict[str, int] = field(default_factory=dict)
    monitors: dict[str, BasketMonitor] = field(default_factory=dict)
    marks: dict[str, dict[int, int]] = field(default_factory=dict)
    """By basket and partition."""
    last_records: dict[str, tuple[int, int]] = field(default_factory=dict)


class BasketShard(FedShard):
    """Runs the baskets of one partition on the bars that the shards of ticks send."""

    def __init__(self, services: Services, partition: int, parts: list[Any] | None) -> None:
        self.state: BasketState = parts[-1] if parts else BasketState()
        super().__init__(services, partition, self.state.offsets, self.state.last_records)
        self._configs = {config.name: config for config in services.plan.baskets}
        for name, monitor in list(self.state.monitors.items()):
            if monitor.basket.config != self._configs.get(name):
                if not (kept := reconfigure_basket(monitor, self._configs.get(name))):
                    del self.state.monitors[name]
                outcome = "keeps its fit until the next" if kept else "warms afresh"
                services.publisher.incident("settings_changed", f"The basket {name!r} has changed, and {outcome}.")
        for name in self.state.monitors:
            services.history.baskets.pop(name, None)
        self._old_news: dict[str, bool] = {}

    @property
    def blocked(self) -> bool:
        return any(monitor.blocked for monitor in self.state.monitors.values())

    def follow(self, cursors: dict[Source, Cursor], wall: int) -> None:
        self.cursors, limit = cursors, self._limit(wall)
        for name, monitor in self.state.monitors.items():
            if rewind_basket(monitor, limit):
                text = f"Time in the basket {name!r} had run ahead of the clock, and is set back. The model stands."
                self.services.publisher.incident("time_rewound", text)
        for name, marks in self.state.marks.items():
            self.state.marks[name] = {partition: until for partition, until in marks.items() if until <= limit}

    def feed(self, source: Source, records: Sequence[Record], wall: int) -> None:
        self.note_read(source, records, self.cursors[source].offset)
        limit = self._limit(wall)
        for record in records:
            name, content = (record.key or b"").decode(errors="replace"), basket_records.read(record.value)
            if content is None:
                self._reject("malformed", "neither a bar nor a mark", source, record.offset, record.value)
            if content is None or name not in self._configs:
                continue
            if (content.until if isinstance(content, Mark) else content.bar.interval.end) > limit:
                continue
            if isinstance(content, Mark):
                marks = self.state.marks.setdefault(name, {})
                marks[content.partition] = max(marks.get(content.partition, LONG_AGO), content.until)
                self._marked.add(content.partition)
                if self.services.plan.settings.feed and name in self.services.history.baskets:
                    self._monitor(name)  # Into the checkpoint with its members, whose candles no restart reads again.
            elif content.bar.symbol in self._configs[name].members:
                self._monitor(name).basket.add(content.bar)
                self._old_news[name] = content.replayed or self._old_news.get(name, False)

    async def advance(self, now: float, wall: int) -> None:
        self._listen(now)
        for name, monitor in self.state.monitors.items():
            monitor.complete_until = max(
                monitor.complete_until, self._complete_until(self.state.marks.get(name, {}), now)
            )
            old = self.catching_up or self._old_news.get(name, False)
            monitor.wait_for_fits = self.wait_for_fits or old
            publish = partial(self.services.publisher.publish, supply=self.supply)
            await drive(monitor.advance(), monitor.refits, self.services.pool, publish)
            self._old_news[name] = old and monitor.basket.pending()

    def is_full(self, source: Source) -> bool:
        return self.blocked

    def head(self) -> Any:
        return self.state

    def release(self) -> None:
        self.services.publisher.forget(set(self.state.monitors))
        for monitor in self.state.monitors.values():
            self.services.pool.forget(monitor.refits)

    def _monitor(self, name: str) -> BasketMonitor:
        if name not in self.state.monitors:
            warmed = self.services.history.baskets.pop(name, None)
            self.state.monitors[name] = warmed or BasketMonitor(Basket(self._configs[name]))
        return self.state.monitors[name]
