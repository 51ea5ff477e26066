"""The report that `tailwatch inspect` prints."""

import asyncio
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from estimators.arrays import Bools, Records
from operators.market.calendar import DAY, Calendar, within
from operators.market.tick_size import blank_grid, tick_at, tick_bands
from operators.market.ticks import CANDLE, LONG_AGO, NEVER, QUOTE, TRADE, Symbols
from operators.tape import auctions, cleaning, reasons
from stream.base.errors import InputError
from stream.inputs import Batch, Decoder, InputOptions
from stream.inputs.batch import Refusal, pick, rows_by_symbol
from stream.inputs.formats import formats
from stream.inputs.payloads.frames import Schemas
from stream.inputs.records.values import events_of
from stream.kafka.client import admin, connection, partition_counts, stop_client
from stream.kafka.registry import Registry
from stream.runtime.reading.audit import Audit
from stream.runtime.reading.files import Reading
from stream.settings.resolve import Plan
from stream.settings.schema import Settings

_LISTED = 20
_GRID_PRICES, _GRID_PRICES_A_BATCH = 1000, 200
_SKIPPED = {
    "condition": "sale conditions that do not set the price; --no-condition-filter keeps them",
    "duplicate": "trade ids seen before",
    "merged": "trades joined to another of the same time; --no-merge-trades keeps them apart",
    "other_exchange": "not on --exchange",
    "snapshot": "past trades that a feed sends on subscribing",
    "cancel": "cancelled trades, and notices of them",
    "correction": "corrected trades, and notices of them",
}


def inspect_files(paths: list[Path], settings: Settings, rows: int) -> str:
    """The text that says how the files are read, with `rows` of their ticks."""
    reading = Reading(paths, Plan(settings))
    try:
        reading.fit_bars()
    except InputError as error:
        reading.notes.append(f"`replay` would refuse this, since {error}")
    findings = Findings(reading.plan, rows)
    feed = reading.feed(findings.symbols)
    lines = []
    for file in feed.files[:_LISTED]:
        lines.append(f"{file.source}: {file.container}, format {file.format_name}")
        used = dict.fromkeys(pair for bound in file.layouts for pair in bound.columns.items())
        if renamed := [f"{name} from {column!r}" for name, column in used if name != column and column[0] != "@"]:
            lines.append("  " + ", ".join(renamed))
    if len(feed.files) > _LISTED:
        lines.append(f"and {len(feed.files) - _LISTED:,} more files")
    return "\n".join([*lines, *findings.report(feed, reading.notes)])


def inspect_topic(topic: str, count: int, settings: Settings, rows: int) -> str:
    """The text that says how a topic's latest `count` records are read, with `rows` of their ticks."""
    findings, options = Findings(Plan(settings), rows), settings.input
    partitions = asyncio.run(_latest_records(settings, topic, count))
    if not (records := [record for partition in partitions for record in partition]):
        raise InputError(f"the topic {topic} holds no records")
    lines = [f"Topic {topic}: the latest {len(records):,} records of {len(partitions)} partitions"]
    registry = Registry(settings)
    asyncio.run(registry.fetch(registry.missing(partitions)))
    marked = Counter(_vendor_of(record, options, registry.schemas) for record in records[:100])
    if formats.is_own(options) and (vendor := next((name for name, _ in marked.most_common() if name), None)):
        options = options.model_copy(update={"format": vendor})
        lines.append(f"  format {vendor}, by its look: `run` needs --format {vendor}")
    else:
        lines.append(f"  format {options.format}")
    kind = {settings.trades_topic: "trades", settings.quotes_topic: "quotes"}.get(topic)
    batches = (
        Decoder(options, findings.symbols, kind, None, registry.schemas).decode(partition) for partition in partitions
    )
    return "\n".join([*lines, *findings.report(batches)])


def _vendor_of(record: ConsumerRecord, options: InputOptions, schemas: Schemas) -> str | None:
    try:
        return formats.recognise_events(events_of(record, options, None, schemas))
    except Refusal:
        return None


async def _latest_records(settings: Settings, topic: str, count: int) -> list[list[ConsumerRecord]]:
    """About `count` records from the ends of the partitions. It joins no group and creates no topic."""
    async with admin(settings) as client:
        topics = await partition_counts(client)
        if topic not in topics:
            known = ", ".join(sorted(name for name in topics if not name.startswith("__"))[:_LISTED]) or "none"
            raise InputError(f"there is no topic {topic}: the topics are {known}")
        consumer = AIOKafkaConsumer(
            **connection(settings), isolation_level="read_committed", auto_offset_reset="earliest"
        )
        try:
            await consumer.start()
            found: dict[TopicPartition, list[ConsumerRecord]] = {
                TopicPartition(topic, n): [] for n in range(topics[topic])
            }
            consumer.assign(list(found))
            firsts, ends = await consumer.beginning_offsets(list(found)), await consumer.end_offsets(list(found))
            share = -(-count // max(1, sum(ends[partition] > firsts[partition] for partition in found)))
            for partition in found:
                consumer.seek(partition, max(firsts[partition], ends[partition] - share))
            for partition, records in found.items():
                while await consumer.position(partition) < ends[partition]:
                    polled = (await consumer.getmany(partition, timeout_ms=200)).get(partition, [])
                    records += [record for record in polled if record.offset < ends[partition]]
            return list(found.values())
        finally:
            await stop_client(consumer)


@dataclass
class SymbolSummary:
    """What one symbol's ticks have shown: their kinds, their span of time and their price grid."""

    kinds: Counter[int] = field(default_factory=Counter)
    first: int = NEVER
    last: int = LONG_AGO
    # Trades may fall between the ticks, so their grid counts only where there are no quotes.
    grids: tuple[Records, Records] = field(default_factory=lambda: (blank_grid(), blank_grid()))
    steps: tuple[Counter[float], Counter[float]] = field(default_factory=lambda: (Counter(), Counter()))
    sized: bool = False

    def sizeless(self, ticks: Records) -> Bools:
        """The trades of no size that follow a tick with one."""
        sized = np.logical_or.accumulate((ticks["kind"] != QUOTE) & (ticks["size"] > 0)) | self.sized
        self.sized = bool(sized[-1])
        return sized & (ticks["kind"] == TRADE) & (ticks["size"] == 0)

    def add(self, ticks: Records) -> None:
        self.kinds.update(dict(enumerate(np.bincount(ticks["kind"]).tolist())))
        self.first, self.last = min(self.first, int(ticks["ts"].min())), max(self.last, int(ticks["ts"].max()))
        quotes = ticks["kind"] == QUOTE
        prices = np.where(ticks["bid"] > 0, ticks["bid"], ticks["ask"])[quotes], ticks["price"][~quotes]
        for grid, steps, found in zip(self.grids, self.steps, prices, strict=True):
            if steps.total() < _GRID_PRICES:
                inferred = tick_bands(None)
                steps.update(
                    tick_at(inferred, grid[0], price, price) for price in found[:_GRID_PRICES_A_BATCH].tolist()
                )

    def row(self) -> list[str]:
        step = (self.steps[0] or self.steps[1]).most_common(1)[0][0]
        counts = [f"{self.kinds[kind]:,}" for kind in (TRADE, QUOTE, CANDLE)]
        return [*counts, _time(self.first), _time(self.last), f"{step:g}"]


class Findings:
    """Applies the core's checks of values and hours. Its outlier filter needs a replay."""

    def __init__(self, plan: Plan, rows: int) -> None:
        self.plan, self.rows, self.symbols = plan, rows, Symbols()
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self.summaries: dict[str, SymbolSummary] = {}
        self.shown: list[str] = []
        self.control = 0
        self._audit = Audit(plan, self.symbols)

    def report(self, batches: Iterable[Batch], notes: Iterable[str] = ()) -> list[str]:
        for batch in batches:
            self._add(batch)
        heading = ["symbol", "trades", "quotes", "bars", "first (UTC)", "last (UTC)", "tick size"]
        names = sorted(self.summaries)
        lines = ["", *_table([heading, *([name, *self.summaries[name].row()] for name in names[:_LISTED])])]
        if len(names) > _LISTED:
            lines.append(f"and {len(names) - _LISTED:,} more symbols")
        if self.shown:
            lines += ["", *self.shown]
        control = f", and {self.control:,} control messages" if self.control else ""
        lines += ["", f"Read {self.counts.total():,} ticks{control}. {self.counts['accepted']:,} pass."]
        lines += _table(
            [
                [f"  {reason}", f"{count:,}", _SKIPPED.get(reason) or f"such as {self.examples[reason]}"]
                for reason, count in self.counts.most_common()
                if reason != "accepted"
            ]
        )
        warnings = [f"WARNING: {warning}" for warning in (*self._audit.warnings(self.counts), *notes)]
        return [*lines, "", *warnings] if warnings else lines

    def _add(self, batch: Batch) -> None:
        ticks = batch.ticks
        self.control += batch.control
        self.counts.update(batch.skipped)
        for reject in batch.rejects:
            self.counts[reject.reason] += 1
            self.examples.setdefault(reject.reason, reject.detail)
        self.shown += [self._describe(tick) for tick in ticks[: self.rows - len(self.shown)]]
        verdicts = np.zeros(len(ticks), np.int64)
        cleaning.check_values(ticks, verdicts)
        negative = np.where(ticks["kind"] == QUOTE, ticks["bid"], ticks["price"]) < 0
        verdicts[(verdicts == reasons.ACCEPTED) & negative] = reasons.NON_POSITIVE
        valid = np.flatnonzero(verdicts == reasons.ACCEPTED)
        for code, among_valid in rows_by_symbol(pick(ticks, valid)):
            rows = valid[among_valid]
            own, name = pick(ticks, rows), self.symbols.names[code]
            summary = self.summaries.setdefault(name, SymbolSummary())
            sizeless = summary.sizeless(own)
            summary.add(own)
            verdicts[rows[~_in_hours(self.plan.config(name).bars.calendar, own)]] = reasons.OUTSIDE_HOURS
            verdicts[rows[sizeless]] = reasons.NON_POSITIVE
        self._audit.note_read(ticks)
        self._audit.note_dropped(ticks[verdicts != reasons.ACCEPTED], verdicts[verdicts != reasons.ACCEPTED])
        for code, first, count in zip(*np.unique(verdicts, return_index=True, return_counts=True), strict=True):
            self.counts[reasons.NAMES[code]] += int(count)
            self.examples.setdefault(reasons.NAMES[code], self._describe(ticks[first]))

    def _describe(self, tick: np.void) -> str:
        def amount(price: str, size: str) -> str:
            return f"{tick[price]:.12g}" + ("" if np.isnan(tick[size]) else f" x {tick[size]:.7g}")

        if tick["kind"] == TRADE:
            what = f"trade {amount('price', 'size')}" + {1: " buy", -1: " sell", 0: ""}[int(tick["side"])]
        elif tick["kind"] == QUOTE:
            sides = [side for side in ("bid", "ask") if not np.isnan(tick[side])]
            what = "  ".join(f"{side} {amount(side, f'{side}_size')}" for side in sides)
        else:
            what = f"open {tick['open']:.12g}  high {tick['ask']:.12g}  low {tick['bid']:.12g}"
            what += f"  close {amount('price', 'size')}"
        return f"{_time(int(tick['ts']))}  {self.symbols.names[tick['symbol']]}  {what}"


def _in_hours(calendar: Calendar, ticks: Records) -> Bools:
    """With the closing auction's."""
    stamps = ticks["ts"]
    days = np.unique(stamps // DAY).tolist()
    sessions = np.unique(np.concatenate([calendar.sessions(day * DAY, day * DAY) for day in days]), axis=0)
    inside = within(sessions, stamps)
    for close in sessions[:, 1].tolist() if not inside.all() else ():
        after = np.flatnonzero(~inside & (stamps >= close) & (stamps < close + auctions.LONGEST_WAIT))
        inside[after] = auctions.closing_ticks(ticks[after], close, np.zeros(len(after), np.int64))
    return inside


def _time(ns: int) -> str:
    return str(np.datetime64(ns, "ns")).rstrip("0").removesuffix(".") + "Z"


def _table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
