"""One share of the symbols: their ticks are run through a monitor, and its events are published."""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estimators.arrays import Records
from estimators.stored import stored
from operators.basket.monitor import member_bars
from operators.events import BarBlock, Dropped, Event, PriceMoves
from operators.instrument import Instrument
from operators.market.ticks import CANDLE, LONG_AGO, NEVER, SECOND, join_ticks
from operators.monitor import Monitor, MonitorState
from operators.reconfigure import reconfigure
from operators.rewind import rewind
from operators.tape import reasons
from operators.tape.ordering import Lane
from operators.timing.feed_clock import Arrival, FeedClock
from stream.base.errors import InputError
from stream.inputs.batch import Batch, pick
from stream.inputs.rules import TAG, DecoderState, Rules
from stream.kafka.cursor import Cursor, Source
from stream.kafka.reader import Record
from stream.live import basket_records
from stream.live.dead_letters import dead_letter, describe, raw_record
from stream.live.fed_shard import MARK_SECONDS
from stream.live.feeds import Feeds
from stream.live.intake import Delivery
from stream.live.portfolio_sender import PortfolioSender
from stream.live.shard import Services, Shard
from stream.runtime.pipeline import drive

FULL_TICKS = 100_000
"""A partition with this many ticks waiting on another, or on a fit, is paused."""
AHEAD_TICKS = 10_000
"""So is one with this many, while another has as many records unread: ticks that wait are copied at each poll."""
EMPTY_TOPIC_WAIT = 3 * SECOND
"""In a deterministic run, a partition that has never had a tick is waited for this long once another has."""
_ANOTHERS, _UNSEEN = -1, -2


@stored("shard.ticks")
@dataclass
class TickState:
    """All that a checkpoint holds of a shard of ticks."""

    monitor: MonitorState
    partitions: int
    """Of each topic. With another count, symbols would be on other partitions."""
    offsets: dict[str, int] = field(default_factory=dict)
    decoders: dict[str, DecoderState] = field(default_factory=dict)
    """By lane, in the monitor's order."""
    last_records: dict[str, tuple[int, int]] = field(default_factory=dict)
    clocks: dict[str, FeedClock] = field(default_factory=dict)
    named_ids: dict[str, str] = field(default_factory=dict)
    marks: dict[int, dict[str, tuple[Any, ...]]] = field(default_factory=dict)
    relayed: dict[str, list[tuple[int, bytes, bytes]]] = field(default_factory=dict)
    """Both are for a run with no broker: see `stream.live.local`."""

    def checkpoint(self) -> list[Any]:
        """Each instrument as a part of its own, and then the rest."""
        return [*self.monitor.instruments.items(), replace(self, monitor=replace(self.monitor, instruments={}))]


class TickShard(Shard):
    """A monitor with its offsets, its feeds' clocks and its dead letters."""

    def __init__(self, services: Services, partition: int, partitions: int, parts: list[Any] | None) -> None:
        plan = services.plan
        self.state = self._restore(services, parts) if parts else TickState(MonitorState(plan.ordering(0)), partitions)
        super().__init__(services, partition, self.state.offsets, self.state.last_records)
        if partitions != self.state.partitions:
            raise InputError(count_has_changed(self.state.partitions, partitions))
        self.monitor = Monitor(
            self.state.monitor,
            plan.config,
            wait_for_fits=True,
            outside=services.outside,
            warmed=services.history.symbols,
            claim=self._claim,
            closing_wait=plan.closing_wait,
            traced=services.traced,
        )
        self._sender = (
            PortfolioSender(services, self.monitor, partition, partitions) if services.has_portfolios else None
        )
        self.feeds = Feeds(plan, self.state.monitor, self.state.clocks)
        self._live = not plan.settings.deterministic
        self._lanes: dict[Source, tuple[int, Rules]] = {}
        self._codes = np.zeros(0, np.int32)
        """By the intake's code, our own."""
        self._polled: dict[Source, Sequence[Record]] = {}
        self._counts = Counter({verdict: -count for verdict, count in self.monitor.counts().items()})
        self._counts["read"] = -self._counts.pop("pending")
        self._baskets: dict[str, list[bytes]] = {}
        for basket in plan.baskets:
            for member in basket.members:
                self._baskets.setdefault(member, []).append(basket.name.encode())
        self._first_tick, self._marked, self._marked_bar, self._wall = NEVER, -math.inf, 0, self.supply.heard
        for symbol in self.monitor.symbols.names:
            services.intake.symbols.code(symbol)
        services.intake.named_ids |= self.state.named_ids | services.intake.named_ids
        self.state.named_ids = services.intake.named_ids
        if self._live:
            self._rewind()

    @property
    def reads_others(self) -> bool:
        """Its state holds ticks from other partitions than its own."""
        return any("/" in lane for lane in self.state.decoders)

    def follow(self, cursors: dict[Source, Cursor], wall: int) -> None:
        """Quotes come first among these, so that a trade meets the book of its own instant."""
        state, ordering = self.state, self.state.monitor.ordering
        self.cursors, self._lanes = cursors, {}
        for source in cursors:
            if (lane := self.lane(source)) not in state.decoders:
                ordering.lanes.append(Lane())
                state.decoders[lane], self._first_tick = DecoderState(), NEVER
            rules = Rules(state.decoders[lane], self.monitor.symbols, self.services.plan.settings.input.remembered_ids)
            self._lanes[source] = list(state.decoders).index(lane), rules
        read = [index for index, _ in self._lanes.values()]
        ordering.precedence = [*read, *(index for index in range(len(ordering.lanes)) if index not in read)]
        for index in ordering.precedence[len(read) :]:
            ordering.lanes[index].awaited = False
        self.feeds.follow({source: ordering.lanes[index].latest for source, (index, _) in self._lanes.items()}, wall)

    def bars_by_symbol(self) -> dict[str, int]:
        """How much it knows of each symbol that it has met: −1 where that is only the name."""
        known = {each.symbol: each.tail.window.total for each in self.state.monitor.instruments.values()}
        return dict.fromkeys(self.monitor.symbols.names, -1) | known

    def give_up_others(self) -> None:
        """Once the group has repartitioned, forget any symbol of which another shard knows more."""
        for code, symbol in enumerate(self.monitor.symbols.names[: len(self.state.monitor.tapes)]):
            if self.services.directory.owner(symbol) != self.partition:
                if code in self.state.monitor.instruments:
                    self.services.publisher.forget({symbol})
                self.monitor.disown(code)
        self._codes = self._codes[:0]

    def announce(self) -> None:
        """Publish the forecasts that stood at the checkpoint."""
        state, publisher = self.state.monitor, self.services.publisher
        for block in self.monitor.standing():
            publisher.publish(block, self.supply)
        publisher.flush()
        for code, instrument in state.instruments.items():
            self.services.history.symbols.pop(instrument.symbol, None)
            if state.tapes["end"][code] != NEVER:
                publisher.board.restore(instrument)
        self.monitor.seat_spreads()

    def counts(self) -> Counter[str]:
        """Ticks by verdict since this instance took the shard."""
        counts = Counter(self.monitor.counts())
        counts.update(self._counts)
        return counts

    @property
    def blocked(self) -> bool:
        return self.monitor.blocked

    def feed(self, delivery: Delivery) -> None:
        """Take a partition's next records, less any that it has had: shards that share a reader may differ."""
        source, (lane, rules), (ticks, rejects, skipped, _) = (
            delivery.source,
            self._lanes[delivery.source],
            delivery.batch,
        )
        start = self.offsets[self.lane(source)]
        self.note_read(source, delivery.records, delivery.end)
        if not delivery.records or delivery.records[-1].offset < start:
            return
        self._polled[source], self._wall = delivery.records, delivery.wall
        if source.partition == self.partition:
            self._count_undecoded(source, Batch(ticks[:0], [each for each in rejects if each.offset >= start], skipped))
        first = int(np.count_nonzero(ticks["offset"] < start)) if delivery.records[0].offset < start else 0
        ticks = self._own_copy(ticks[first:])
        offsets = ticks["offset"].copy()
        ticks["offset"] = np.arange(len(ticks))  # So that what the rules keep can find its record's time.
        if delivery.tagged:
            ticks, _, skipped, _ = rules.apply(Batch(ticks, [], {}))
            self._counts.update(skipped)
        written, ticks["offset"] = delivery.written[first:][ticks["offset"]], offsets[ticks["offset"]]
        future, reached = self.feeds.take(source, Arrival(ticks, written, delivery.heartbeat, delivery.wall))
        self.monitor.push(lane, ticks, future if self._live else None)
        if self._live:
            self.state.monitor.ordering.lanes[lane].latest = reached

    async def advance(self, now: float, wall: int) -> None:
        ordering, self._wall = self.state.monitor.ordering, wall
        if self._live and ordering.watermark > wall + self.services.plan.time.max_lead:
            self._rewind()
            self.state.clocks.clear()
            self.follow(self.cursors, wall)
        if self._first_tick == NEVER and any(lane.latest != LONG_AGO for lane in ordering.lanes):
            self._first_tick = wall
        watermark = self.feeds.watermark(self.cursors, wall)
        if self._live:
            self.feeds.judge(self.supply, wall)
        else:
            self._pass_over_empty_lanes()
        self.monitor.wait_for_fits = self.wait_for_fits
        # A few sparse ticks can close many bars, so the output can hold the monitor as well as the reading.
        events = self.monitor.advance(lambda: self.services.outbox.full, watermark if self._live else None)
        await drive(events, self.monitor.refits, self.services.pool, self._emit)
        self._polled.clear()
        if self._first_tick != NEVER or any(cursor.lag for cursor in self.cursors.values()):
            if self._baskets:
                self._mark_progress(now)
            if self._sender:
                self._sender.mark(now, self.supply)

    def is_full(self, source: Source) -> bool:
        state = self.state.monitor
        ordering, lane = state.ordering, state.ordering.lanes[self._lanes[source][0]]
        if self.cursors[source].offset < self.offsets[self.lane(source)]:
            return False  # Another shard is catching up with this one.
        if len(state.ready_keys) > FULL_TICKS:
            return True
        if len(lane.keys) <= AHEAD_TICKS:
            return False
        others = (cursor for other, cursor in self.cursors.items() if other != source and not cursor.paused)
        if len(lane.keys) <= FULL_TICKS and not any(cursor.lag > AHEAD_TICKS for cursor in others):
            return False
        return self.feeds.is_ahead(source) if self._live else lane.latest - ordering.grace_ns > ordering.watermark

    def parts(self) -> Iterator[Any]:
        return iter(self.state.checkpoint()[:-1])

    def head(self) -> Any:
        return self.state.checkpoint()[-1]

    @property
    def revision(self) -> int:
        return self.monitor.revision

    def release(self) -> None:
        self.services.publisher.forget({each.symbol for each in self.state.monitor.instruments.values()})
        self.services.pool.forget(self.monitor.refits)

    @staticmethod
    def _restore(services: Services, parts: list[Any]) -> TickState:
        state: TickState = parts[-1]
        instruments: dict[int, Instrument] = dict(parts[:-1])
        monitor, rules = state.monitor, services.plan.time
        monitor.instruments = instruments
        monitor.ordering.grace_ns, monitor.ordering.max_jump_ns = rules.grace, rules.max_jump
        try:
            changed = {name for code in instruments for name in reconfigure(monitor, code, services.plan.config)}
        except ValueError as error:
            raise InputError(f"{error}: set it back, or start under a new --group with --history") from None
        if changed:
            text = f"The checkpoint has other settings for {', '.join(sorted(changed))}. The new ones now apply."
            services.publisher.incident("settings_changed", text)
        return state

    def _claim(self, symbol: str) -> bool:
        directory = self.services.directory
        if directory.cause or not directory.claim(self.partition, [symbol]):
            return True  # Until the group has agreed, and `give_up_others` acts on it.
        if (owner := directory.owner(symbol)) != self.partition:
            logging.error(
                "%r is on partition %d, and its ticks on partition %d are rejected: key every record by its symbol",
                *(symbol, owner, self.partition),
            )
        return owner == self.partition

    def _rewind(self) -> None:
        if rewind(self.monitor, self._wall + self.services.plan.time.max_lead):
            text = f"Time on partition {self.partition} had run ahead of the clock, and is set back. The models stand."
            self.services.publisher.incident("time_rewound", text)
            self.services.publisher.forget({each.symbol for each in self.state.monitor.instruments.values()})

    def _own_copy(self, ticks: Records) -> Records:
        """With our codes for our symbols, and none for the others'. Counts ours as read."""
        names, directory = self.services.intake.symbols.names, self.services.directory
        if len(names) > len(self._codes):
            self._codes = np.pad(self._codes, (0, len(names) - len(self._codes)), constant_values=_UNSEEN)
        if (codes := self._codes.take(ticks["symbol"])).min(initial=0) == _UNSEEN:
            for code in np.unique(ticks["symbol"][codes == _UNSEEN]).tolist():
                own = not directory.repartitioned or directory.owner(names[code]) == self.partition
                self._codes[code] = self.monitor.symbols.code(names[code]) if own else _ANOTHERS
            codes = self._codes.take(ticks["symbol"])
        ours = ticks
        if directory.repartitioned:
            ours, ticks = pick(ticks, codes >= 0), join_ticks([ticks])
            ticks[TAG][(codes < 0) & (ticks["kind"] != CANDLE)] = np.nan
        self._counts["read"] += len(ours)
        self.services.rejections.note_read(ours)
        ticks["symbol"] = codes
        return ticks

    def _count_undecoded(self, source: Source, batch: Batch) -> None:
        self._counts["read"] += batch.read
        self._counts.update(batch.skipped)
        for reject in batch.rejects:
            self._counts[reject.reason] += 1
            self._reject(b"", dead_letter(reject.reason, reject.detail, *source, reject.offset, reject.raw))

    def _pass_over_empty_lanes(self) -> None:
        ordering = self.state.monitor.ordering
        for source, (index, _) in self._lanes.items():
            if self.cursors[source].lag:
                ordering.lanes[index].awaited = True
            elif self.cursors[source].answered - self._first_tick > EMPTY_TOPIC_WAIT:
                ordering.pass_over(index)

    def _emit(self, event: Event) -> None:
        if type(event) is Dropped:
            self._drop(event)
            return
        if self._sender and (type(event) is BarBlock or type(event) is PriceMoves):
            self._sender.add(event)
        self.services.publisher.publish(event, self.supply)
        if type(event) is BarBlock and self._baskets:
            for bar in member_bars(event, self._baskets):
                for basket in self._baskets[bar.symbol]:
                    self._to_basket(basket, basket_records.write_bar(bar, self.catching_up))

    def _drop(self, dropped: Dropped) -> None:
        lanes, names, codes = list(self.state.decoders), self.monitor.symbols.names, self.services.intake.symbols.codes
        for tick, code in zip(dropped.ticks, dropped.reasons, strict=True):
            topic, _, other = lanes[tick["lane"]].partition("/")
            source, offset = Source(topic, int(other or self.partition)), int(tick["offset"])
            symbol, reason = names[tick["symbol"]], reasons.NAMES[code]
            raw, details = raw_record(self._polled.get(source, ()), offset), describe(tick, symbol)
            self._reject(
                symbol.encode(), dead_letter(reason, reasons.MEANINGS[reason], *source, offset, raw, tick=details)
            )
            self.services.rejections.note_lost(codes[symbol], int(tick["kind"]), reason, self._wall)

    def _reject(self, key: bytes, letter: bytes) -> None:
        if topic := self.services.plan.settings.rejected_topic:
            self.services.outbox.put(topic, key, letter)

    def _mark_progress(self, now: float) -> None:
        """Tell the baskets how far this partition has published: at each bar, and every few seconds besides."""
        until, plan = self.state.monitor.time, self.services.plan
        bar = until // plan.configs()[0].bars.bar_ns
        if bar != self._marked_bar or now - self._marked > MARK_SECONDS:
            self._marked, self._marked_bar = now, bar
            for basket in plan.baskets:
                self._to_basket(basket.name.encode(), basket_records.write_mark(self.partition, until))

    def _to_basket(self, basket: bytes, record: bytes) -> None:
        self.services.outbox.put(self.services.plan.baskets_topic, basket, record)


def count_has_changed(before: int, now: int) -> str:
    return (
        f"the topics had {before} partitions at the last checkpoint and now have {now}, "
        "so symbols have moved: start under a new --group, with --history to warm the models"
    )
