"""One partition of the tick topics: records are decoded, run through a monitor, and published."""

import logging
import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from estimators.stored import stored
from operators import reasons
from operators.events import Bar, Dropped
from operators.instrument import Instrument
from operators.monitor import Event, Monitor, MonitorState
from operators.ordering import YIELD_AFTER_NS, Lane
from operators.reconfigure import reconfigure
from operators.spillover import member_bar
from operators.ticks import LONG_AGO, NEVER
from stream.errors import InputError
from stream.inputs import Decoder, DecoderState
from stream.live import basket_records
from stream.live.dead_letters import dead_letter, describe, raw_record
from stream.live.shard import Services, Shard
from stream.pipeline import drive

FULL_TICKS = 100_000
"""A topic with this many ticks waiting on another topic, or on a fit, is paused."""
EMPTY_TOPIC_SECONDS = 3.0
"""With no idle clock, a topic that has never had a tick is waited for this long once another has."""
MARK_SECONDS = 5.0


@stored("shard.ticks")
@dataclass
class TickState:
    monitor: MonitorState
    partitions: int
    """Of each topic. With another count, symbols would be on other partitions."""
    offsets: dict[str, int] = field(default_factory=dict)
    decoders: dict[str, DecoderState] = field(default_factory=dict)
    """By topic, in the order of the monitor's lanes."""

    def checkpoint(self) -> list[Any]:
        """Each instrument as a part of its own, and then the rest."""
        return [*self.monitor.instruments.items(), replace(self, monitor=replace(self.monitor, instruments={}))]


class TickShard(Shard):
    def __init__(self, services: Services, partition: int, partitions: int, parts: list[Any] | None) -> None:
        plan = services.plan
        self.state = self._restore(services, parts) if parts else TickState(MonitorState(plan.ordering(0)), partitions)
        super().__init__(services, partition, self.state.offsets)
        self.monitor = Monitor(
            self.state.monitor,
            plan.config,
            wait_for_fits=True,
            outside=services.outside,
            warmed=services.warmed,
            claim=self._claim,
        )
        self._lanes: dict[str, tuple[int, Decoder]] = {}
        self._polled: dict[str, Sequence[Any]] = {}
        self._counts = Counter({verdict: -count for verdict, count in self.monitor.counts().items()})
        self._counts["read"] = -self._counts.pop("pending")
        self._baskets: dict[str, list[bytes]] = {}
        for basket in plan.baskets:
            for member in basket.members:
                self._baskets.setdefault(member, []).append(basket.name.encode())
        self._first_tick, self._marked, self._marked_bar = math.inf, -math.inf, 0

    def read_topics(self, topics: list[str], partitions: int) -> None:
        """Quotes come first among these, so that a trade meets the book of its own instant."""
        if partitions != self.state.partitions:
            raise InputError(
                f"the topics had {self.state.partitions} partitions at the last checkpoint and now have {partitions}, "
                "so symbols have moved: start under a new --group, with --history to warm the models"
            )
        settings, state = self.services.plan.settings, self.state
        kinds = (
            {}
            if settings.trades_topic == settings.quotes_topic
            else {settings.trades_topic: "trades", settings.quotes_topic: "quotes"}
        )
        self._lanes = {}
        for topic in topics:
            if topic not in state.decoders:
                state.monitor.ordering.lanes.append(Lane())
            decoder = Decoder(settings.input, state.monitor.symbols, kinds.get(topic), state.decoders.get(topic))
            state.decoders[topic] = decoder.state
            self._lanes[topic] = list(state.decoders).index(topic), decoder

    def announce(self) -> None:
        """Publish the forecasts that stood at the checkpoint."""
        state, publisher = self.state.monitor, self.services.publisher
        for code, instrument in state.instruments.items():
            self.services.warmed.pop(instrument.symbol, None)
            if state.tapes["end"][code] != NEVER:
                publisher.publish(instrument.risk, replayed=True)
                publisher.flush()
                publisher.board.restore(instrument, state.time)

    def counts(self) -> Counter[str]:
        """Ticks by verdict since this instance took the shard."""
        counts = Counter(self.monitor.counts())
        counts.update(self._counts)
        return counts

    @property
    def blocked(self) -> bool:
        return self.monitor.blocked

    def feed(self, topic: str, records: Sequence[Any]) -> None:
        lane, decoder = self._lanes[topic]
        batch = decoder.decode(records)
        self._counts["read"] += batch.read
        self._counts.update(batch.skipped)
        for reject in batch.rejects:
            self._counts[reject.reason] += 1
            self._reject(
                b"", dead_letter(reject.reason, reject.detail, topic, self.partition, reject.offset, reject.raw)
            )
        self._polled[topic] = records
        self.monitor.push(lane, batch.ticks)

    async def advance(self, now: float) -> None:
        self._pass_time(now)
        self.monitor.wait_for_fits = self.wait_for_fits
        # A few sparse ticks can close many bars, so the output can hold the monitor as well as the reading.
        events = self.monitor.advance(hold=lambda: self.services.outbox.full)
        await drive(events, self.monitor.refits, self.services.pool, self._emit)
        self._polled.clear()
        if self._baskets:
            self._mark_progress(now)

    def is_full(self, topic: str) -> bool:
        state = self.state.monitor
        ordering, lane = state.ordering, state.ordering.lanes[self._lanes[topic][0]]
        ahead = len(lane.keys) > FULL_TICKS and lane.latest - ordering.grace_ns > ordering.watermark
        return ahead or len(state.ready_keys) > FULL_TICKS

    def parts(self) -> Iterator[Any]:
        return iter(self.state.checkpoint()[:-1])

    def head(self) -> Any:
        return self.state.checkpoint()[-1]

    @property
    def revision(self) -> int:
        return self.monitor.revision

    def release(self) -> None:
        owners = self.services.owners
        symbols = {symbol for symbol in self.monitor.symbols.names if owners.get(symbol) == self.partition}
        for symbol in symbols:
            del owners[symbol]
        self.services.publisher.forget(symbols)
        self.services.pool.forget(self.monitor.refits)

    @staticmethod
    def _restore(services: Services, parts: list[Any]) -> TickState:
        state: TickState = parts[-1]
        instruments: dict[int, Instrument] = dict(parts[:-1])
        monitor, fresh = state.monitor, services.plan.ordering(0)
        monitor.instruments = instruments
        monitor.ordering.grace_ns, monitor.ordering.max_jump_ns = fresh.grace_ns, fresh.max_jump_ns
        try:
            changed = {name for code in instruments for name in reconfigure(monitor, code, services.plan.config)}
        except ValueError as error:
            raise InputError(f"{error}: set it back, or start under a new --group with --history") from None
        if changed:
            text = f"The checkpoint has other settings for {', '.join(sorted(changed))}. The new ones now apply."
            services.publisher.incident("settings_changed", text)
        return state

    def _claim(self, symbol: str) -> bool:
        owner = self.services.owners.setdefault(symbol, self.partition)
        if owner != self.partition:
            logging.error(
                "%r is on partition %d, and its ticks on partition %d are rejected: key every record by its symbol",
                *(symbol, owner, self.partition),
            )
        return owner == self.partition

    def _pass_time(self, now: float) -> None:
        """Let the quiet topics' clocks run, as far as the broker has vouched for their silence."""
        ordering, deterministic = self.state.monitor.ordering, self.services.plan.settings.deterministic
        if self._first_tick > now and any(lane.latest != LONG_AGO for lane in ordering.lanes):
            self._first_tick = now
        for index, topic in enumerate(self.state.decoders):
            position = self.positions.get(topic)
            if position is None:
                ordering.lanes[index].patience_ns = 0
            elif position.lag:
                ordering.lanes[index].patience_ns = YIELD_AFTER_NS
            elif position.quiet_seconds and not deterministic:
                ordering.idle(index, int(position.quiet_seconds * 1e9), time.time_ns())
            elif position.quiet_seconds and now - self._first_tick > EMPTY_TOPIC_SECONDS:
                ordering.pass_over(index)

    def _emit(self, event: Event) -> None:
        if type(event) is Dropped:
            self._drop(event)
            return
        old = self.replaying or self.monitor.finishing_history
        self.services.publisher.publish(event, old)
        if type(event) is Bar:
            for basket in self._baskets.get(event.symbol, ()):
                self._to_basket(basket, basket_records.write_bar(member_bar(event), old))

    def _drop(self, dropped: Dropped) -> None:
        topics, names = list(self.state.decoders), self.monitor.symbols.names
        for tick, code in zip(dropped.ticks, dropped.reasons, strict=True):
            topic, offset, symbol = topics[tick["lane"]], int(tick["offset"]), names[tick["symbol"]]
            raw = raw_record(self._polled.get(topic, ()), offset)
            reason, detail = reasons.NAMES[code], reasons.MEANINGS[reasons.NAMES[code]]
            self._reject(
                symbol.encode(),
                dead_letter(reason, detail, topic, self.partition, offset, raw, tick=describe(tick, symbol)),
            )

    def _reject(self, key: bytes, letter: bytes) -> None:
        if topic := self.services.plan.settings.rejected_topic:
            self.services.outbox.put(topic, key, letter)

    def _mark_progress(self, now: float) -> None:
        """Tell the baskets how far this partition has published: at each bar, and every few seconds besides."""
        until, plan = self.state.monitor.time, self.services.plan
        bar = until // plan.configs()[0].bars.bar_ns
        has_ticks = self._first_tick <= now or any(position.lag for position in self.positions.values())
        if has_ticks and (bar != self._marked_bar or now - self._marked > MARK_SECONDS):
            self._marked, self._marked_bar = now, bar
            for basket in plan.baskets:
                self._to_basket(basket.name.encode(), basket_records.write_mark(self.partition, until))

    def _to_basket(self, basket: bytes, record: bytes) -> None:
        self.services.outbox.put(self.services.plan.baskets_topic, basket, record)
