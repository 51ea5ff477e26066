"""The fast path: plain trades and quotes in our own layout, read straight from the bytes of a poll.

The scanner never judges. Whatever it is not sure of (a new symbol, an escape, a negative number, any error) it leaves
to the general path, a whole record at a time, and tests hold the two to the same bits. scripts/benchmarks/decoding.py
shows why it exists: orjson alone takes longer than a tick may.

Each record is followed by a zero byte, which no token can hold, so no loop needs to check for the end. The readers
return the position after what they read, or 0 to give up.
"""

from collections.abc import Iterable

import numpy as np

from estimators.arrays import Bools, Ints, Records
from estimators.jit import kernel
from operators.ticks import QUOTE, SECOND, TICK, TRADE, Symbols
from stream.inputs.names import KNOWN, plain
from stream.inputs.options import InputOptions
from stream.inputs.rules import HASH_FACTOR, HASH_START, TAG_FACTOR, TAG_MASK, fingerprint
from stream.inputs.times import DAY, EARLIEST, EPOCH_UNITS, LATEST

_KEYS = ("price", "size", "bid", "ask", "bid_size", "ask_size", "symbol", "ts", "side", "id", "conditions")
PRICE, SIZE, BID, ASK, BID_SIZE, ASK_SIZE, SYMBOL, TS, SIDE, ID, CONDITIONS, IGNORED = range(1, 13)

# A hash table of the strings that we know, with what each means as a key, as a symbol and as a side.
_WORD = np.dtype(
    [("hash", "i8"), ("symbol", "i4"), ("key", "i1"), ("side", "i1"), ("length", "i2"), ("text", "u1", 48)], align=True
)
_MOST_IGNORED = 64
_SHORTEST_TICK = len('{"symbol":"A","ts":315532800,"bid":1}')
_TENS = 10.0 ** np.arange(23)
_UNITS = np.array(EPOCH_UNITS)
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_NULL = np.frombuffer(b"null", np.uint8).copy()
_STAMP = np.frombuffer(b"0000-00-00T00:00:00", np.uint8).copy()
_BLANK_ID, _ZERO_ID = fingerprint(b""), fingerprint(b"0")
MARK, COMMA, MINUS, POINT, ZERO, NINE, COLON, PLUS, ESCAPE, SPACE = b'",-.09:+\\ '
OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT, EXPONENT, ZULU, TAB, NEWLINE, RETURN = b"[]{}eZ\t\n\r"


class Scanner:
    def __init__(self, options: InputOptions, symbols: Symbols, dropped_conditions: Iterable[str]) -> None:
        self.options, self.symbols = options, symbols
        self._words = np.zeros(256, _WORD)
        self._count = self._symbols = self._ignored = 0
        self._suspect = np.zeros(256, bool)  # bytes that may be part of a dropped condition
        self._suspect[list("".join(dropped_conditions).encode())] = True
        for key, name in enumerate(_KEYS, 1):
            self._word(name)["key"] = key
        for name, side in {"buy": 1, "sell": -1, "BUY": 1, "SELL": -1, "B": 1, "S": -1}.items():
            self._word(name)["side"] = side

    def scan(self, values: list[bytes], offsets: Ints) -> tuple[Records, Ints | None, bool]:
        """The ticks; how many came from each record, unless every record gave some; and whether any has an id."""
        for name in self.symbols.names[self._symbols :]:
            if self._fits(name) and name == name.strip() and len(name) <= self.options.max_symbol_length:
                self._word(name)["symbol"] = self._symbols
            self._symbols += 1
        lengths = np.fromiter(map(len, values), np.int64, len(values))
        if len(joined := b"\0".join([*values, b""])) > self.options.max_record_bytes:
            lengths[lengths > self.options.max_record_bytes] *= -1
        ticks, counts = np.empty(len(joined) // _SHORTEST_TICK + 1, TICK), np.empty(len(values), np.int64)
        data, most = np.frombuffer(joined, np.uint8), self.options.max_record_events
        total, left, tagged = _scan(data, lengths, offsets, self._words, self._suspect, most, ticks, counts)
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
    data: Records, lengths: Ints, offsets: Ints, words: Records, suspect: Bools, most: int, ticks: Records, counts: Ints
) -> tuple[int, int, bool]:
    """A negative length marks a record that is too large."""
    total = left = start = 0
    tagged = False
    for record in range(len(lengths)):
        end, count = start + abs(lengths[record]), 0
        at = _space(data, start)
        in_array = data[at] == OPEN_ARRAY
        if in_array:
            at = _space(data, at + 1)
        done = False
        while lengths[record] > 0 and data[at] == OPEN_OBJECT and count < most:
            at = _tick(data, at, words, suspect, ticks, total + count)
            if at == 0:
                break
            tick = ticks[total + count]
            tick["offset"] = offsets[record]
            tagged |= not np.isnan(tick["open"])
            count += 1
            at = _space(data, at)
            if not in_array or data[at] != COMMA:
                done = data[at] == CLOSE_ARRAY and _space(data, at + 1) == end if in_array else at == end
                break
            at = _space(data, at + 1)
        counts[record] = count if done else 0
        total += counts[record]
        left += not done
        start = end + 1
    return total, left, tagged


@kernel
def _tick(data: Records, at: int, words: Records, suspect: Bools, ticks: Records, row: int) -> int:
    price = size = bid = ask = bid_size = ask_size = np.nan
    symbol, symbol_hash, ts, side, id_hash, seen = -1, 0, 0, 0, _BLANK_ID, 0
    while True:
        start = _space(data, at + 1)
        at, hashed = _string(data, start)
        key = words[_find(data, start, at, hashed, words)]["key"] if at else 0
        at = _space(data, at)
        if key == 0 or data[at] != COLON or (key != IGNORED and seen >> key & 1):
            return 0
        seen |= 1 << key
        start = _space(data, at + 1)
        if data[start] == _NULL[0]:
            for k in range(4):
                if data[start + k] != _NULL[k]:
                    return 0
            at = start + 4
        elif key == CONDITIONS:
            at = _harmless(data, start, suspect)
        elif data[start] == MARK and key == TS:
            at, ts = _iso_time(data, start + 1)
        elif data[start] == MARK:
            at, hashed = _string(data, start)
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
            at, digits, decimals = _decimal(data, start)
            if key in (SYMBOL, SIDE) or (decimals >= 0 and key in (TS, ID)):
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
                value = _nearest(digits, max(decimals, 0))
                if np.isnan(value):
                    return 0
                price, size = value if key == PRICE else price, value if key == SIZE else size
                bid, ask = value if key == BID else bid, value if key == ASK else ask
                bid_size, ask_size = value if key == BID_SIZE else bid_size, value if key == ASK_SIZE else ask_size
        if at == 0:
            return 0
        at = _space(data, at)
        if data[at] != COMMA:
            break
    traded, quoted = not np.isnan(price), not (np.isnan(bid) and np.isnan(ask))
    if data[at] != CLOSE_OBJECT or symbol < 0 or not EARLIEST <= ts < LATEST or traded == quoted:
        return 0
    tick = ticks[row]
    tick["ts"], tick["symbol"], tick["kind"], tick["lane"] = ts, symbol, TRADE if traded else QUOTE, 0
    tick["price"], tick["size"], tick["side"] = price, size if traded else np.nan, side if traded else 0
    tick["bid"], tick["bid_size"] = bid, bid_size if quoted else np.nan
    tick["ask"], tick["ask_size"] = ask, ask_size if quoted else np.nan
    has_id = traded and id_hash != _BLANK_ID and id_hash != _ZERO_ID
    tick["open"] = (id_hash + symbol_hash * TAG_FACTOR) & TAG_MASK if has_id else np.nan
    return at + 1


@kernel
def _space(data: Records, at: int) -> int:
    while data[at] <= SPACE and data[at] in (SPACE, NEWLINE, RETURN, TAB):
        at += 1
    return at


@kernel
def _string(data: Records, at: int) -> tuple[int, int]:
    """Printable ASCII in quotation marks, and its fingerprint."""
    hashed = HASH_START
    if data[at] != MARK:
        return 0, 0
    at += 1
    while data[at] != MARK:
        if not SPACE <= data[at] < 127 or data[at] == ESCAPE:
            return 0, 0
        hashed = (hashed ^ data[at]) * HASH_FACTOR
        at += 1
    return at + 1, hashed


@kernel
def _find(data: Records, start: int, end: int, hashed: int, words: Records) -> int:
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
def _harmless(data: Records, at: int, suspect: Bools) -> int:
    """Conditions, as a string or an array of strings, of which none can be one that is dropped."""
    in_array = data[at] == OPEN_ARRAY
    if in_array:
        at = _space(data, at + 1)
        if data[at] == CLOSE_ARRAY:
            return at + 1
    while True:
        end, _ = _string(data, at)
        for k in range(at + 1, end - 1):
            if suspect[data[k]]:
                return 0
        if end == 0 or not in_array:
            return end
        at = _space(data, end)
        if data[at] != COMMA:
            return at + 1 if data[at] == CLOSE_ARRAY else 0
        at = _space(data, at + 1)


@kernel
def _digits(data: Records, at: int, value: int) -> tuple[int, int]:
    """Append digits to `value`. It stops short of overflowing, at a digit that no caller accepts next."""
    while ZERO <= data[at] <= NINE and value < 9 * 10**17:
        value = value * 10 + (data[at] - ZERO)
        at += 1
    return at, value


@kernel
def _decimal(data: Records, start: int) -> tuple[int, int, int]:
    """A JSON number of no sign, as its digits and how many of them are decimals: -1 for an integer."""
    at, digits = _digits(data, start, np.int64(0))
    decimals = -1
    if at == start or (data[start] == ZERO and at > start + 1):
        return 0, 0, 0
    if data[at] == POINT:
        start = at + 1
        at, digits = _digits(data, start, digits)
        decimals = at - start
    if decimals != 0 and data[at] == EXPONENT and data[at + 1] == MINUS:
        start = at + 2
        at, power = _digits(data, start, np.int64(0))
        decimals = max(decimals, 0) + power if at > start else 0
    return (at, digits, decimals) if decimals != 0 and decimals < len(_TENS) else (0, 0, 0)


@kernel
def _nearest(digits: int, decimals: int) -> float:
    """The float nearest to digits / 10^decimals, or NaN if that is too close to call."""
    top, scale = float(digits), _TENS[decimals]
    guess = top / scale
    if digits <= 2**53:
        return guess  # one correctly rounded division of exact numbers
    # Dekker's product gives the remainder of the division exactly.
    a, b = guess * 134217729.0, scale * 134217729.0
    a, b = a - (a - guess), b - (b - scale)
    product = guess * scale
    error = ((a * b - product) + a * (scale - b) + (guess - a) * b) + (guess - a) * (scale - b)
    step = (((top - product) - error) + (digits - np.int64(top))) / scale
    low, high = guess + step * (1 - 1e-9), guess + step * (1 + 1e-9)
    return low if low == high else np.nan


@kernel
def _iso_time(data: Records, at: int) -> tuple[int, int]:
    """2013-10-07T13:30:00, any fraction, then Z or +00:00, and the closing quotation mark."""
    packed = 0
    for k in range(len(_STAMP)):
        if _STAMP[k] == ZERO and ZERO <= data[at + k] <= NINE:
            packed = packed * 10 + (data[at + k] - ZERO)
        elif data[at + k] != _STAMP[k]:
            return 0, 0
    year, month, day = packed // 10**10, packed // 10**8 % 100, packed // 10**6 % 100
    hour, minute, second = packed // 10**4 % 100, packed // 100 % 100, packed % 100
    if not (1971 <= year < 2100 and 1 <= month <= 12 and hour < 24 and minute < 60 and second < 60):
        return 0, 0
    leap = year % 4 == 0
    if not 1 <= day <= _DAYS_BEFORE[month] - _DAYS_BEFORE[month - 1] + (leap and month == 2):
        return 0, 0
    days = 365 * (year - 1970) + (year - 1969) // 4 + _DAYS_BEFORE[month - 1] + (leap and month > 2) + day - 1
    ns = days * DAY + ((hour * 60 + minute) * 60 + second) * SECOND
    at += len(_STAMP)
    if data[at] == POINT:
        start = at + 1
        at, fraction = _digits(data, start, np.int64(0))
        if not 0 < at - start <= 9:
            return 0, 0
        ns += fraction * np.int64(_TENS[9 - (at - start)])
    if data[at] != ZULU:
        for k, expected in enumerate((PLUS, ZERO, ZERO, COLON, ZERO, ZERO)):
            if data[at + k] != expected:
                return 0, 0
        at += 5
    return (at + 2, ns) if data[at + 1] == MARK else (0, 0)
