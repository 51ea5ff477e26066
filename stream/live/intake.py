"""Records to ticks, once for all the shards of an instance."""

import asyncio
import logging
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from estimators.arrays import Ints
from operators.market.ticks import LONG_AGO, Symbols, blank_ticks
from stream.inputs import Batch
from stream.inputs.records.packed import offsets_of, timestamps_of
from stream.inputs.records.reader import RecordReader
from stream.kafka.cursor import Source
from stream.kafka.reader import Record
from stream.kafka.registry import Registry, RegistryDown
from stream.settings.schema import Settings

RETRY_SECONDS = 1.0


class Delivery(NamedTuple):
    """What one poll brought from one partition. Its ticks' symbols are the intake's."""

    source: Source
    records: Sequence[Record]
    end: int
    """The offset to read on from."""
    wall: int
    batch: Batch
    tagged: bool
    """Some ticks may be tagged for the rules that need a memory."""
    written: Ints
    """The time of each tick's record."""
    heartbeat: int


class Intake:
    """Decodes each partition's records once, whichever shards want them."""

    def __init__(self, settings: Settings) -> None:
        self.symbols = Symbols()
        self.registry = Registry(settings)
        self.named_ids: dict[str, str] = {}
        """The symbols that a feed's messages have given to its ids, on any topic. Each shard keeps them."""
        self._settings = settings
        self._readers: dict[str, RecordReader] = {}

    async def fetch_schemas(self, polls: Iterable[Sequence[Record]], problems: dict[str, str], of: str) -> None:
        """Those that these records need, however long the registry is down. Meanwhile that is among the problems."""
        missing, subject = self.registry.missing(polls), f"registry {of}"
        try:
            while missing:
                try:
                    await self.registry.fetch(missing)
                    break
                except RegistryDown as error:
                    if problems.get(subject) != (text := f"Reading {of} is paused: {error}"):
                        logging.warning("%s", text)
                    problems[subject] = text
                await asyncio.sleep(RETRY_SECONDS)
            if subject in problems:
                logging.info("The schema registry has answered, and reading goes on")
        finally:
            problems.pop(subject, None)

    def decode(self, source: Source, records: Sequence[Record], end: int, wall: int) -> Delivery:
        if not records:
            nothing = Batch(blank_ticks(0), [], {})
            return Delivery(source, records, end, wall, nothing, False, np.zeros(0, np.int64), LONG_AGO)
        reader = self._reader(source.topic)
        batch, tagged = reader.read(records)
        offsets, written = offsets_of(records), timestamps_of(records)
        # A record may have no time, or any at all.
        written = np.where((written > 0) & (written <= wall // 10**6), written * 10**6, wall)
        if offsets[-1] - offsets[0] == len(records) - 1:
            places = batch.ticks["offset"] - offsets[0]
        else:
            places = np.searchsorted(offsets, batch.ticks["offset"])
        return Delivery(source, records, end, wall, batch, tagged, written[places], reader.heartbeat)

    def _reader(self, topic: str) -> RecordReader:
        if topic not in self._readers:
            s = self._settings
            kinds = {} if s.trades_topic == s.quotes_topic else {s.trades_topic: "trades", s.quotes_topic: "quotes"}
            self._readers[topic] = RecordReader(s.input, self.symbols, kinds.get(topic), self.registry.schemas)
            self._readers[topic].named_ids = self.named_ids
        return self._readers[topic]
