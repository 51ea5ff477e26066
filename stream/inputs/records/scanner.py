"""The fast path: plain trades and quotes in our own layout, read straight from the bytes of a poll.

The scanner never judges. Whatever it is not sure of (a new symbol, an escape, a negative number, any error) it leaves
to the general path, a whole record at a time, and tests hold the two to the same bits. scripts/benchmarks/decoding.py
shows why it exists: orjson alone takes longer than a tick may.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from estimators.arrays import Ints, Record, Records
from estimators.jit import kernel
from operators.market.ticks import QUOTE, TICK, TRADE, Symbols
from stream.inputs.cells.times import EARLIEST, EPOCH_UNITS, LATEST
from stream.inputs.formats.names import KNOWN, plain
from stream.inputs.formats.options import InputOptions
from stream.inputs.records.packed import Values
from stream.inputs.records.tokens import (
    MARK,
    SPACE,
    Bytes,
    nearest_float,
    pointer,
    read_decimal,
    read_string,
    read_time,
    skip_space,
)
from stream.inputs.rules import HASH_FACTOR, HASH_START, TAG_FACTOR, TAG_MASK, fingerprint

_KEYS = ("price", "size", "bid", "ask", "bid_size", "ask_size", "symbol", "side", "ts", "id", "conditions")
PRICE, SIZE, BID, ASK, BID_SIZE, ASK_SIZE, SYMBOL, SIDE, TS, ID, CONDITIONS, IGNORED = range(1, 13)

# A hash table of the strings that we know, with what each means as a key, as a symbol and as a side.
_WORD = np.dtype(
    [("hash", "i8"), ("symbol", "i4"), ("key", "i1"), ("side", "i1"), ("length", "i2"), ("text", "u1", 48)], align=True
)
_PACKED_KEYS = np.array([int.from_bytes(name.encode()) for name in _KEYS[:ID]])
_MOST_IGNORED = 64
_SHORTEST_TICK = len('{"symbol":"A","ts":315532800,"bid":1}')
_UNITS = np.array(EPOCH_UNITS)
_BLANK_ID, _ZERO_ID = fingerprint(b""), fingerprint(b"0")
_NULL = np.array(list(b"null"))
COMMA, COLON, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT = b",:[]{}"


class Scanner:
    """Reads JSON in our own layout straight from the bytes."""

    def __init__(self, options: InputOptions, symbols: Symbols, telling_conditions: Iterable[str]) -> None:
        self.options, self.symbols = options, symbols
        self._words = np.zeros(256, _WORD)
        self._count = self._symbols = self._ignored = 0
        self._suspect = np.zeros(256, np.uint8)  # bytes that may be part of a condition that matters
        self._suspect[list("".join(telling_conditions).encode())] = True
        for key, name in enumerate(_KEYS, 1):
            self._word(name)["key"] = key
        for name, side in {"buy": 1, "sell": -1, "BUY": 1, "SELL": -1, "B": 1, "S": -1}.items():
            self._word(name)["side"] = side

    def scan(self, values: Values, offsets: Ints) -> tuple[Records, Ints | None, bool]:
        """The ticks; how many came from each record, unless every record gave some; and whether any has an id."""
        for name in self.symbols.names[self._symbols :]:
            if self._fits(name) and name == name.strip() and len(name) <= self.options.max_symbol_length:
                self._word(name)["symbol"] = self._symbols
            self._symbols += 1
        if len(values.data) > self.options.max_record_bytes:
            values = values._replace(lengths=values.lengths * (values.lengths <= self.options.max_record_bytes))
        ticks, counts = np.empty(len(values.data) // _SHORTEST_TICK + 1, TICK), np.empty(len(offsets), np.int64)
        most = self.options.max_record_events
        total, left, tagged = _scan(*values, offsets, self._words, self._suspect, most, ticks, counts)
        return ticks[:total], counts if left else None, tagged

    def learn(self, keys: Iterable[str]) -> None:
        """Pass over these keys from now on, if they mean nothing to us."""
        for key in keys:
            if self._ignored < _MOST_IGNORED and self._fits(key) and plain(key) not in KNOWN and key[0] != "@":
                word = self._word(key)
                self._ignored += word["key"] != IGNORED
                word["key"] = IGNORED

    def _fits(self, name: str) -> bool:
        return name.isascii() and name.isprintable() and 0 < len(name) <= _WORD["text"].itemsize

    def _word(self, name: str) -> np.void:
        """The table's entry for a string, added if need be."""
        if 4 * self._count > len(self._words):
            old, self._words = self._words, np.zeros(4 * len(self._words), _WORD)
            for entry in old[old["length"] > 0]:
                self._words[self._slot(entry["text"][: entry["length"]].tobytes())] = entry
        text = name.encode()
        slot = self._slot(text)
        if not self._words[slot]["length"]:
            self._words[slot] = (fingerprint(text), -1, 0, 0, len(text), list(text.ljust(48, b"\0")))
            self._count += 1
        return self._words[slot]

    def _slot(self, text: bytes) -> int:
        slot = fingerprint(text) % len(self._words)
        while (word := self._words[slot])["length"] and word["text"][: word["length"]].tobytes() != text:
            slot = (slot + 1) % len(self._words)
        return slot


@kernel
def _scan(
    joined: Records,
    starts: Ints,
    lengths: Ints,
    offsets: Ints,
    words: Records,
    risky: Records,
    most: int,
    ticks: Records,
    counts: Ints,
) -> tuple[int, int, bool]:
    data, suspect = pointer(joined), pointer(risky)
    total = left = 0
    tagged = False
    for record in range(len(lengths)):
        end, count = starts[record] + lengths[record], 0
        at = skip_space(data, starts[record])
        in_array = data[at] == OPEN_ARRAY
        if in_array:
            at = skip_space(data, at + 1)
        done = False
        while lengths[record] > 0 and data[at] == OPEN_OBJECT and count < most:
            tick = ticks[total + count]
            at = _tick(data, at, words, suspect, tick)
            if at == 0:
                break
            tick["offset"] = offsets[record]
            tagged |= not np.isnan(tick["open"])
            count += 1
            at = skip_space(data, at)
            if not in_array or data[at] != COMMA:
                done = data[at] == CLOSE_ARRAY and skip_space(data, at + 1) == end if in_array else at == end
                break
            at = skip_space(data, at + 1)
        counts[record] = count if done else 0
        total += counts[record]
        left += not done
    return total, left, tagged


@kernel
def _tick(data: Bytes, at: int, words: Records, suspect: Bytes, tick: Record) -> int:
    price = size = bid = ask = bid_size = ask_size = np.nan
    symbol, symbol_hash, ts, side, id_hash, seen = -1, 0, 0, 0, _BLANK_ID, 0
    while True:
        start = skip_space(data, at + 1)
        at, key = _own_key(data, start)
        if at == 0:
            at, hashed = read_string(data, start)
            key = np.int64(words[_find(data, start, at, hashed, words)]["key"]) if at else 0
        at = skip_space(data, at)
        if key == 0 or data[at] != COLON or (key != IGNORED and seen >> key & 1):
            return 0
        seen |= 1 << key
        start = skip_space(data, at + 1)
        if data[start] == _NULL[0]:
            for k in range(4):
                if data[start + k] != _NULL[k]:
                    return 0
            at = start + 4
        elif key == CONDITIONS:
            at = _harmless(data, start, suspect)
        elif data[start] == MARK and key == TS:
            at, ts = read_time(data, start + 1)
        elif data[start] == MARK:
            at, hashed = read_string(data, start)
            if at == 0 or key < SYMBOL:
                return 0
            if key == ID:
                id_hash = hashed
                if data[start + 1] == SPACE or data[at - 2] == SPACE:
                    return 0
            elif key != IGNORED:
                word = words[_find(data, start, at, hashed, words)]
                if key == SYMBOL and word["length"]:
                    symbol, symbol_hash = word["symbol"], hashed
                elif key == SIDE and word["side"]:
                    side = word["side"]
                else:
                    return 0
        else:
            at, digits, decimals = read_decimal(data, start)
            if SYMBOL <= key <= ID and (key < TS or decimals >= 0):  # of these, only times and ids are integers
                return 0
            if key == TS:
                for k in range(len(_UNITS)):
                    if _UNITS[k, 0] <= digits < _UNITS[k, 1]:
                        ts = digits * _UNITS[k, 2]
            elif key == ID:
                id_hash = HASH_START
                for k in range(start, at):
                    id_hash = (id_hash ^ data[k]) * HASH_FACTOR
            elif key != IGNORED:
                value = nearest_float(digits, max(decimals, 0))
                if np.isnan(value):
                    return 0
                price, size = value if key == PRICE else price, value if key == SIZE else size
                bid, ask = value if key == BID else bid, value if key == ASK else ask
                bid_size, ask_size = value if key == BID_SIZE else bid_size, value if key == ASK_SIZE else ask_size
        if at == 0:
            return 0
        at = skip_space(data, at)
        if data[at] != COMMA:
            break
    traded, quoted = not np.isnan(price), not (np.isnan(bid) and np.isnan(ask))
    if data[at] != CLOSE_OBJECT or symbol < 0 or not EARLIEST <= ts < LATEST or traded == quoted:
        return 0
    tick["ts"], tick["symbol"], tick["kind"], tick["lane"] = ts, symbol, TRADE if traded else QUOTE, 0
    tick["price"], tick["size"], tick["side"] = price, size if traded else np.nan, side if traded else 0
    tick["bid"], tick["bid_size"] = bid, bid_size if quoted else np.nan
    tick["ask"], tick["ask_size"] = ask, ask_size if quoted else np.nan
    has_id = traded and id_hash != _BLANK_ID and id_hash != _ZERO_ID
    tick["open"] = (id_hash + symbol_hash * TAG_FACTOR) & TAG_MASK if has_id else np.nan
    return at + 1


@kernel
def _own_key(data: Bytes, at: int) -> tuple[int, Any]:
    """One of our own keys in quotation marks, found with no hashing: its end, or 0, and its number."""
    if data[at] != MARK:
        return 0, 0
    packed, end = 0, at + 1
    while end <= at + 8 and data[end] > MARK:
        packed, end = packed << 8 | data[end], end + 1
    if data[end] == MARK:
        for key in range(len(_PACKED_KEYS)):
            if packed == _PACKED_KEYS[key]:
                return end + 1, key + 1
    return 0, 0


@kernel
def _find(data: Bytes, start: int, end: int, hashed: int, words: Records) -> int:
    """The slot of the quoted string data[start:end], or an empty one."""
    slot = hashed & len(words) - 1
    while words[slot]["length"]:
        same = words[slot]["hash"] == hashed and words[slot]["length"] == end - start - 2
        for k in range(end - start - 2 if same else 0):
            same &= words[slot]["text"][k] == data[start + 1 + k]
        if same:
            break
        slot = (slot + 1) & len(words) - 1
    return slot


@kernel
def _harmless(data: Bytes, at: int, suspect: Bytes) -> int:
    """Conditions, as a string or an array of strings, of which none can be one that is dropped."""
    in_array = data[at] == OPEN_ARRAY
    if in_array:
        at = skip_space(data, at + 1)
        if data[at] == CLOSE_ARRAY:
            return at + 1
    while True:
        end, _ = read_string(data, at)
        for k in range(at + 1, end - 1):
            if suspect[data[k]]:
                return 0
        if end == 0 or not in_array:
            return end
        at = skip_space(data, end)
        if data[at] != COMMA:
            return at + 1 if data[at] == CLOSE_ARRAY else 0
        at = skip_space(data, at + 1)
