"""The shard that holds every portfolio. It hears of all symbols through Kafka, wherever those are running.

Changes of holdings go round through the same topic, so that each has one place among the bars.
"""

import itertools
import math
import secrets
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from estimators.stored import stored
from operators.market.ticks import LONG_AGO, SECOND
from operators.portfolio.coverage import listed
from operators.portfolio.holdings import Holding
from operators.portfolio.monitor import PortfolioMonitor, PortfolioState
from operators.refits import Refits
from operators.rewind import rewind_portfolios
from stream.inputs.holdings import decode_holdings
from stream.kafka.cursor import Cursor, Source
from stream.kafka.reader import Record
from stream.live import portfolio_records
from stream.live.fed_shard import MARK_SECONDS, SILENT_SECONDS, FedShard
from stream.live.portfolio_records import Amendment, Begin, Content, Entry, Progress, Relayed
from stream.live.shard import Services
from stream.outputs.freshness import SLACK, Partial
from stream.runtime.pipeline import drive

ROWS_IN_A_RECORD = 500
ANSWER_SECONDS = 60.0
"""What we sent ourselves and has not come back by then is sent again."""
TURN_SECONDS = 1.0
"""A backlog is worked off this much at a time, so that reading goes on."""


@stored("shard.portfolios")
@dataclass
class PortfolioShardState:
    """All of it follows from the records that have been read, in their order."""

    portfolios: PortfolioState
    offsets: dict[str, int] = field(default_factory=dict)
    last_records: dict[str, tuple[int, int]] = field(default_factory=dict)
    marks: dict[int, int] = field(default_factory=dict)
    begun: bool = False
    reached: int = LONG_AGO
    """The time that all partitions have passed."""
    stated: dict[Entry, float] = field(default_factory=dict)
    """The rows of the settings and the file."""
    amending: Amendment | None = None
    relayed: dict[int, tuple[int, int]] = field(default_factory=dict)
    """By partition of the positions, the offset and the time of the last record whose rows have been taken."""


class PortfolioShard(FedShard):
    """There is one in a group."""

    def __init__(self, services: Services, parts: list[Any] | None) -> None:
        history, warmed = services.history, services.history.portfolios
        fresh = PortfolioShardState(warmed, stated=history.stated, relayed=history.relayed) if warmed else None
        self.state: PortfolioShardState = parts[-1] if parts else fresh or PortfolioShardState(PortfolioState())
        history.portfolios = None
        super().__init__(services, 0, self.state.offsets, self.state.last_records)
        self.monitor = PortfolioMonitor(self.state.portfolios, services.plan.portfolios)
        self._news: deque[Content] = deque()
        self._senders: dict[int, Progress] = {}
        self._doubts: object = None
        self._agreed: object = None
        """The statement that the state was last found to agree with."""
        self._amended = self._began = -math.inf
        """When we sent each of those, while it has not come back."""
        self._token, self._held_up = "", False
        if warmed and not parts and services.history.board:
            services.publisher.board.portfolios.rows = services.history.board.portfolios.rows

    def announce(self) -> None:
        """Publish the forecasts that stood at the checkpoint, or at the end of the history."""
        self.services.publisher.board.portfolios.monitor = self.monitor
        for risk in self.monitor.standing():
            self.services.publisher.publish(risk, self.supply)
        self.services.publisher.flush()

    @property
    def blocked(self) -> bool:
        return self._held_up

    def follow(self, cursors: dict[Source, Cursor], wall: int) -> None:
        self.cursors, state, limit = cursors, self.state, self._limit(wall)
        if rewind_portfolios(state.portfolios, limit):
            text = "Time in the portfolios had run ahead of the clock, and is set back. Their history stands."
            self.services.publisher.incident("time_rewound", text)
        state.marks = {partition: until for partition, until in state.marks.items() if until <= limit}
        state.reached = state.reached if state.reached <= limit else LONG_AGO
        if not state.begun:  # The rows of the file go before those of the topic.
            self._amend(time.monotonic())

    def feed(self, source: Source, records: Sequence[Record], wall: int) -> None:
        self.note_read(source, records, self.cursors[source].offset)
        if source.topic != self.services.plan.portfolios_topic:
            return self._relay(source, records) if records else None
        for record in records:
            if (content := portfolio_records.read(record.value)) is None:
                self._reject("malformed", "not a record of ours", source, record.offset, record.value)
            elif not (isinstance(content, Progress) and content.until > self._limit(wall)):
                self._news.append(content)

    async def advance(self, now: float, wall: int) -> None:
        state = self.state
        while self._news:
            if isinstance(content := self._news.popleft(), Progress):
                self._take_progress(content)
                continue
            # On both sides of a change, so that its figure is the same however the records were batched.
            await self._publish(math.inf)
            self._take_change(content)
            await self._publish(math.inf)
        self._listen(now)
        if state.begun:
            state.reached = max(state.reached, self._complete_until(state.marks, now))
        self._judge(wall)
        await self._publish(TURN_SECONDS)
        if not any(cursor.lag for cursor in self.cursors.values()):
            self._amend(now)
            self._begin(now)

    def is_full(self, source: Source) -> bool:
        return self.blocked

    def head(self) -> Any:
        return self.state

    def release(self) -> None:
        self.services.publisher.forget_portfolios()

    async def _publish(self, seconds: float) -> None:
        ends, publish = time.monotonic() + seconds, partial(self.services.publisher.publish, supply=self.supply)
        events = self.monitor.advance(self.state.reached, hold=lambda: time.monotonic() > ends)
        await drive(events, Refits(), self.services.pool, publish)
        self._held_up = self.state.portfolios.time < self.state.reached

    def _take_progress(self, progress: Progress) -> None:
        state = self.state
        for bars in progress.bars:
            self.monitor.add_bars(*bars)
        for moves in progress.moves:
            self.monitor.add_moves(*moves)
        state.marks[progress.partition] = max(state.marks.get(progress.partition, LONG_AGO), progress.until)
        self._senders[progress.partition] = progress
        self._marked.add(progress.partition)
        if state.begun:
            state.reached = max(state.reached, min(state.marks.values()))

    def _take_change(self, change: Relayed | Amendment | Begin) -> None:
        state = self.state
        if isinstance(change, Begin):
            state.begun, state.reached = True, max(state.reached, min(state.marks.values(), default=LONG_AGO))
        elif isinstance(change, Relayed):
            # A record's time tells a topic that has been made afresh from one that is being read again.
            offset, written = state.relayed.get(change.partition, (-1, -1))
            if new := [row for row in change.rows if row[0] > offset or row[1] > written]:
                state.relayed[change.partition] = new[-1][0], max(written, *(row[1] for row in new))
                self._add([Holding(*row[2]) for row in new])
        else:
            if state.amending and state.amending.token == change.token:
                change.entries = state.amending.entries | change.entries
            state.amending = change if change.more else None
            if not change.more:
                self._amended = -math.inf if change.token == self._token else self._amended
                self._restate(change.entries)

    def _restate(self, entries: dict[Entry, float | None]) -> None:
        """Each holding whose rows have changed starts from nothing, and goes through them all again."""
        state, self._agreed = self.state, None
        changed = {entry[:2] for entry, quantity in entries.items() if state.stated.get(entry) != quantity}
        old = {entry for entry in state.stated if entry[:2] in changed}
        cleared = [Holding(*key, 0.0) for key in sorted({e[:2] for e in old if e[2] <= state.portfolios.time})]
        state.stated = {entry: held for entry, held in (state.stated | entries).items() if held is not None}
        rows = sorted((entry[2], *entry[:2], held) for entry, held in state.stated.items() if entry[:2] in changed)
        state.portfolios.holdings.withdraw(old)
        self._add([*cleared, *(Holding(portfolio, symbol, held, ts) for ts, portfolio, symbol, held in rows)])

    def _add(self, rows: list[Holding]) -> None:
        self.services.traced |= self.monitor.rules.needed(row.symbol for row in rows)
        self.monitor.add_holdings(rows)

    def _relay(self, source: Source, records: Sequence[Record]) -> None:
        """The rows of one record stay together, so that both legs of a trade take effect at once."""
        services, publisher = self.services, self.services.publisher
        found = decode_holdings(records, services.plan.settings.input, services.intake.registry.schemas)
        for reject in found.rejects:
            self._reject(reject.reason, reject.detail, source, reject.offset, reject.raw)
        if found.rejects:
            publisher.board.portfolios.rejected_rows += len(found.rejects)
            first, more = found.rejects[0], f", and {len(found.rejects) - 1:,} more" * (len(found.rejects) > 1)
            text = f"A row of holdings was rejected{more}: {source}, offset {first.offset}: {first.detail}"
            publisher.incident("holdings_rejected", text)
        written = {record.offset: record.timestamp for record in records}
        rows: list[tuple[int, int, tuple[str, str, float, int]]] = []
        for offset, own in itertools.groupby(zip(found.offsets, found.holdings, strict=True), key=lambda row: row[0]):
            if len(rows) >= ROWS_IN_A_RECORD:
                self._send(Relayed(source.partition, rows))
                rows = []
            rows += [(offset, written[offset], (row.portfolio, row.symbol, row.quantity, row.ts)) for _, row in own]
        if rows:
            self._send(Relayed(source.partition, rows))

    def _amend(self, now: float) -> None:
        wanted, stated = self.services.stated, self.state.stated
        if wanted is self._agreed or now - self._amended < ANSWER_SECONDS:
            return
        entries = [(entry, wanted.get(entry)) for entry in stated | wanted if wanted.get(entry) != stated.get(entry)]
        if not entries:
            self._agreed = wanted
            return
        self._amended, self._token = now, secrets.token_hex(8)
        for first in range(0, len(entries), ROWS_IN_A_RECORD):
            last = first + ROWS_IN_A_RECORD
            self._send(Amendment(self._token, dict(entries[first:last]), more=last < len(entries)))

    def _begin(self, now: float) -> None:
        if not self.state.begun and self._senders and now - self._began > ANSWER_SECONDS:
            everyone = len(self.state.marks) >= next(iter(self._senders.values())).partitions
            if everyone or self._has_listened(now):
                self._began = now
                self._send(Begin())

    def _send(self, content: Content) -> None:
        self.services.outbox.put(self.services.plan.portfolios_topic, b"", portfolio_records.write(content))
        self.services.outbox.hurry()

    def _judge(self, wall: int) -> None:
        """Say which forecasts the feeds cannot bear out now, by what their partitions have said."""
        supply, state, senders = self.supply, self.state.portfolios, self._senders.values()
        supply.latency = max((sender.latency for sender in senders), default=0) + SECOND
        overdue = wall - self.services.plan.time.feed_delay - supply.latency - SLACK
        stalls = (sender.stall for sender in senders if sender.stall and sender.until < overdue)
        silent = [
            sender.partition for sender in senders if sender.until < overdue and self._is_silent(sender.partition)
        ]
        reason = next(stalls, None) or (silent and f"nothing has been heard of partition {silent[0]} of the ticks")
        supply.doubts = {"portfolio": reason} if reason else {}

        doubted = {symbol for sender in senders for symbol in sender.doubted}
        latest = [(name, tracker.latest) for name, tracker in state.trackers.items() if doubted and tracker.latest]
        if self._doubts != (key := (doubted, [(name, risk.time) for name, risk in latest])):
            self._doubts, supply.own_doubts = key, {}
            for name, _ in latest:
                factors = self.monitor.layout(name).factors.tolist()
                needed = {state.panel.names[column] for column in factors} - {""}
                if missing := sorted(needed & doubted):
                    text = f"no current price: {listed(missing)}"
                    supply.own_doubts["portfolio", name] = text if needed <= doubted else Partial(text)

    def _is_silent(self, partition: int) -> bool:
        """It has missed two marks, and is still being waited for."""
        quiet = time.monotonic() - self._heard.get(partition, math.inf)
        return 2 * MARK_SECONDS < quiet < SILENT_SECONDS
