"""Which shard has each symbol. The instances agree on it through a log that they all read: the symbols topic.

While every symbol keeps to one partition, each shard reads only its own. It says which symbols it has `seen`, and
takes their ticks once the log shows that it was the first.

When one turns up on a second partition, the group *repartitions*, for good. Each shard says which symbols it `holds`,
and then from which offsets its partition is `open` to the others. Once all have, every shard reads every partition and
keeps its own symbols' ticks. No state moves: a symbol stays where it has the most bars, and a new one goes by its hash.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import orjson

from stream.base.wire import to_json
from stream.kafka.client import partition_of
from stream.kafka.cursor import Source

_SYMBOLS_A_RECORD = 400


class Directory:
    """The symbols topic as far as it has been read, and this instance's part in writing it."""

    def __init__(self, partitions: int, write: Callable[[bytes], None] | None, shares_claims: bool = True) -> None:
        """Without `shares_claims`, or a log to `write` to, a symbol is the first claimant's among this instance's."""
        self.partitions = partitions
        self.revision = 0
        self.cause: str | None = None
        """Why the group is repartitioning, if it is."""
        self.starts: dict[Source, int] = {}
        """Before these offsets, a partition has only its own shard's symbols."""
        self._write, self._shares_claims = write, shares_claims and write is not None
        self._first: dict[str, int] = {}
        self._holders: dict[str, tuple[int, int]] = {}
        self._opened: set[int] = set()
        self._said: set[tuple[int, str | None]] = set()

    @property
    def repartitioned(self) -> bool:
        return len(self._opened) == self.partitions > 0

    @property
    def used(self) -> set[int]:
        """The shards that have a symbol."""
        return {self.owner(symbol) for symbol in self._first.keys() | self._holders.keys()}

    def owner(self, symbol: str) -> int:
        """For a symbol that nobody has seen yet, this is where Kafka's own partitioner would put it."""
        if self.repartitioned:
            known = self._holders[symbol][1] if symbol in self._holders else None
        else:
            known = self._first.get(symbol)
        return partition_of(symbol.encode(), self.partitions) if known is None else known

    def claim(self, partition: int, symbols: Iterable[str]) -> bool:
        """Say that these were seen on this partition. Returns whether the shard may go ahead with their ticks."""
        if not self._shares_claims:
            self._see(partition, [symbol for symbol in symbols if symbol not in self._first])
            return True
        unknown = [symbol for symbol in symbols if self._first.get(symbol) != partition]
        unsaid = [symbol for symbol in unknown if (partition, symbol) not in self._said]
        self._said.update((partition, symbol) for symbol in unsaid)
        for start in range(0, len(unsaid), _SYMBOLS_A_RECORD):
            self._say("seen", partition, unsaid[start : start + _SYMBOLS_A_RECORD])
        return not unknown

    def open(self, partition: int, bars: Mapping[str, int], offsets: Mapping[str, int]) -> None:
        """Do a shard's part in repartitioning, unless it has. It gives its symbols' bars, and its offsets by topic."""
        if partition not in self._opened and (partition, None) not in self._said:
            self._said.add((partition, None))
            held = list(bars.items())
            for start in range(0, len(held), _SYMBOLS_A_RECORD):
                self._say("holds", partition, dict(held[start : start + _SYMBOLS_A_RECORD]))
            self._say("open", partition, dict(offsets))

    def read(self, value: bytes | None) -> None:
        """Take the log's next record. One that we did not write, or wrote for other topics, is passed over."""
        try:
            record = orjson.loads(value or b"")
        except orjson.JSONDecodeError:
            return
        match record:
            case {"v": 1, "kind": kind, "partition": int(number), "of": self.partitions, "items": items}:
                if 0 <= number < self.partitions and number not in self._opened:
                    self._take(kind, number, items)

    def _take(self, kind: Any, partition: int, items: Any) -> None:
        if kind == "seen" and self._shares_claims and isinstance(items, list):
            self._see(partition, [symbol for symbol in items if isinstance(symbol, str)])
        elif not (isinstance(items, dict) and all(type(number) is int for number in items.values())):
            return
        elif kind == "holds":
            for symbol, bars in items.items():
                self._holders[symbol] = max(self._holders.get(symbol, (bars, partition)), (bars, partition))
        elif kind == "open":
            self.starts |= {Source(topic, partition): offset for topic, offset in items.items()}
            self._opened.add(partition)
            self.cause, self.revision = self.cause or "the group has done so before", self.revision + 1

    def _see(self, partition: int, symbols: list[str]) -> None:
        self.revision += bool(symbols)
        for symbol in symbols:
            if (first := self._first.setdefault(symbol, partition)) != partition:
                self.cause = self.cause or f"{symbol!r} is on partitions {first} and {partition}"

    def _say(self, kind: str, partition: int, items: object) -> None:
        assert self._write is not None
        self._write(to_json({"v": 1, "kind": kind, "partition": partition, "of": self.partitions, "items": items}))
