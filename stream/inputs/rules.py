"""The rules that look beyond one tick: duplicate trades, the best bid and offer, and trades that share a time.

They need ticks in their final order, so what they go by travels with each tick as a tag: a hash of a trade's id, or of
a quote's exchange. The tag sits in the field that only candles use, and is wiped here.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.arrays import Bools, Ints, Records
from estimators.jit import kernel
from estimators.stored import stored
from operators.market.ticks import CANDLE, QUOTE, SECOND, TRADE, Symbols
from stream.inputs.batch import Batch, pick

TAG = "open"
HASH_START, HASH_FACTOR = 0x4BF29CE484222325, 0x100000001B3  # after FNV-1a
TAG_FACTOR, TAG_MASK = 0x1E3779B97F4A7C15, 2**52 - 1  # a float holds 52 bits exactly

# Venues use their ids again, commonly each day.
_ID_LIFE = 3600 * SECOND
# Longer than a US session and shorter than its night, so that yesterday's quotes do not cross today's.
_QUOTE_LIFE = 7 * 3600 * SECOND
_VENUES = 32
_BIDS, _ASKS = np.arange(2)  # not literals, each of which would compile `_best` again
_SEEN = np.dtype([("tag", np.int64), ("ts", np.int64)])
_QUOTE = np.dtype([("venue", np.float64), ("ts", np.int64), ("price", np.float64, 2), ("size", np.float32, 2)])


def fingerprint(word: bytes) -> int:
    """A signed 64-bit hash that is the same in every process, and in the scanner."""
    value = HASH_START
    for byte in word:
        value = (value ^ byte) * HASH_FACTOR & 2**64 - 1
    return value - 2**64 if value >= 2**63 else value


def fingerprints(words: list[bytes]) -> Ints:
    """`fingerprint` of each."""
    lengths = np.fromiter(map(len, words), np.int64, len(words))
    _hash_each(np.frombuffer(b"".join(words), np.uint8), lengths)
    return lengths


def tag(name: Any, scope: Any) -> Any:
    """Two fingerprints, or arrays of them, as one tag."""
    return (name + scope * TAG_FACTOR) & TAG_MASK


@stored("decoder")
@dataclass
class DecoderState:
    """What a decoder remembers between records. Both parts stay empty until a feed needs them."""

    seen: Records = field(default_factory=lambda: np.zeros(0, _SEEN))
    """A ring of the latest trade ids."""
    trades: int = 0
    """How many have entered the ring."""
    quoted: list[str] = field(default_factory=list)
    books: Records = field(default_factory=lambda: np.zeros((0, _VENUES), _QUOTE))
    """Each exchange's latest quote, in a row for each of the `quoted` symbols."""


class Rules:
    """Applies the rules that need a memory of earlier ticks."""

    def __init__(self, state: DecoderState, symbols: Symbols, remembered_ids: int) -> None:
        self.state, self.symbols, self.remembered_ids = state, symbols, remembered_ids
        state.seen, state.books = state.seen.copy(), state.books.copy()
        if len(state.seen) != remembered_ids:
            state.seen, state.trades = state.seen[:0], 0
        self._book_rows = {name: row for row, name in enumerate(state.quoted)}
        self._index_ids()

    def apply(self, batch: Batch) -> Batch:
        ticks = batch.ticks
        kinds = ticks["kind"][~np.isnan(ticks[TAG])]
        if (kinds == QUOTE).any():
            self._build_best(ticks)
        if not (kinds == TRADE).any():
            return batch
        if not self.remembered_ids:
            ticks[TAG][ticks["kind"] != CANDLE] = np.nan
            return batch
        if not len(self.state.seen):
            self.state.seen = np.zeros(self.remembered_ids, _SEEN)
            self._index_ids()
        keep = np.ones(len(ticks), bool)
        self.state.trades = _find_duplicates(ticks, keep, self.state.seen, self.state.trades, *self._chains)
        if duplicates := len(keep) - int(np.count_nonzero(keep)):
            return batch._replace(ticks=pick(ticks, keep), skipped=batch.skipped | {"duplicate": duplicates})
        return batch

    def _index_ids(self) -> None:
        """Chain the ring's entries by tag, newest first. An entry that is overwritten just ends its chain."""
        seen, trades = self.state.seen, self.state.trades
        newest, earlier = np.full(1 << (4 * len(seen)).bit_length(), -1), np.full(len(seen), -1)
        tags = seen["tag"].tolist()
        for number in range(max(0, trades - len(seen)), trades):
            chain = tags[number % len(seen)] & len(newest) - 1
            earlier[number % len(seen)], newest[chain] = newest[chain], number
        self._chains = newest, earlier

    def _build_best(self, ticks: Records) -> None:
        state = self.state
        rows = np.zeros(len(self.symbols.names), np.int64)
        for code in dict.fromkeys(ticks["symbol"][(ticks["kind"] == QUOTE) & ~np.isnan(ticks[TAG])].tolist()):
            name = self.symbols.names[code]
            if name not in self._book_rows:
                self._book_rows[name] = len(state.quoted)
                state.quoted.append(name)
            rows[code] = self._book_rows[name]
        if (short := len(state.quoted) - len(state.books)) > 0:
            state.books = np.concatenate([state.books, np.zeros((short, _VENUES), _QUOTE)])
        _best_quotes(ticks, rows, state.books)


def merge_trades(batch: Batch) -> Batch:
    """A symbol's valid trades with one time become one, of their total size at their median price.

    This is rule T3 of Barndorff-Nielsen, Hansen, Lunde and Shephard, "Realized kernels in practice". It needs all the
    ticks of a time in one batch, which files can promise and a live feed cannot.
    """
    ticks = batch.ticks
    valid = (np.minimum(ticks["price"], ticks["size"]) > 0) & (np.maximum(ticks["price"], ticks["size"]) < np.inf)
    rows = np.flatnonzero(valid & (ticks["kind"] == TRADE))
    rows = rows[np.lexsort([ticks[name][rows] for name in ("price", "symbol", "ts")])]
    trades = pick(ticks, rows)
    starts = np.flatnonzero(np.diff(trades["ts"], prepend=-1) | np.diff(trades["symbol"], prepend=-1))
    if len(starts) == len(rows):
        return batch
    ends, first = np.append(starts[1:], len(rows)), np.minimum.reduceat(rows, starts)
    ticks["price"][first] = (trades["price"][(starts + ends - 1) // 2] + trades["price"][(starts + ends) // 2]) / 2
    ticks["size"][first] = np.add.reduceat(trades["size"], starts)
    ticks["side"][first] = np.sign(np.add.reduceat(trades["side"] * trades["size"], starts))
    keep = np.ones(len(ticks), bool)
    keep[rows], keep[first] = False, True
    return batch._replace(ticks=pick(ticks, keep), skipped=batch.skipped | {"merged": len(rows) - len(starts)})


@kernel
def _hash_each(data: Records, lengths: Ints) -> None:
    """Replace each word's length by its fingerprint."""
    start = 0
    for i in range(len(lengths)):
        value = HASH_START
        for at in range(start, start + lengths[i]):
            value = (value ^ data[at]) * HASH_FACTOR
        start += lengths[i]
        lengths[i] = value


@kernel
def _find_duplicates(ticks: Records, keep: Bools, seen: Records, trades: int, newest: Ints, earlier: Ints) -> int:
    for i in range(len(ticks)):
        tick = ticks[i]
        if tick["kind"] != TRADE or np.isnan(tick["open"]):
            continue
        key = np.int64(tick["open"])
        tick["open"] = np.nan
        chain = key & len(newest) - 1
        number = newest[chain]
        while number >= 0 and number >= trades - len(seen) and keep[i]:
            slot = number % len(seen)
            keep[i] = seen[slot]["tag"] != key or abs(seen[slot]["ts"] - tick["ts"]) > _ID_LIFE
            number = earlier[slot]
        # A garbled copy must not shut out the good one.
        if keep[i] and 0 < tick["price"] < np.inf and not tick["size"] <= 0:
            slot = trades % len(seen)
            seen[slot]["tag"], seen[slot]["ts"] = key, tick["ts"]
            earlier[slot], newest[chain] = newest[chain], trades
            trades += 1
    return trades


@kernel
def _best_quotes(ticks: Records, rows: Ints, books: Records) -> None:
    """Replace each exchange's quote by the best across exchanges, with the sizes at that price added up."""
    for i in range(len(ticks)):
        tick = ticks[i]
        if tick["kind"] != QUOTE or np.isnan(tick["open"]):
            continue
        venue, ts, row = tick["open"], tick["ts"], rows[tick["symbol"]]
        tick["open"] = np.nan
        # A quote that is wrong in itself stays out of the book, and goes on as it is for the core to count.
        bid, ask = tick["bid"], tick["ask"]
        if bid < 0 or ask < 0 or bid == np.inf or ask == np.inf or bid > ask > 0:
            continue
        place = 0
        for j in range(_VENUES):
            if books[row, j]["venue"] == venue:
                place = j
                break
            if books[row, j]["ts"] < books[row, place]["ts"]:
                place = j
        own = books[row, place]
        if own["venue"] != venue or abs(ts - own["ts"]) > _QUOTE_LIFE:
            own["venue"], own["price"][0], own["price"][1] = venue, 0.0, 0.0
        own["ts"] = ts
        if not np.isnan(bid):
            own["price"][0], own["size"][0] = bid, tick["bid_size"]
        if not np.isnan(ask):
            own["price"][1], own["size"][1] = ask, tick["ask_size"]
        alone = True
        for j in range(_VENUES):
            other = books[row, j]
            if j != place and other["ts"]:
                alone = False
                # A quote that a newer one crosses has been traded away or withdrawn, and we missed the news.
                if abs(ts - other["ts"]) > _QUOTE_LIFE or other["price"][0] > ask > 0:
                    other["price"][0] = 0.0
                if abs(ts - other["ts"]) > _QUOTE_LIFE or other["price"][1] < bid:
                    other["price"][1] = 0.0
        if bid == 0:
            tick["bid_size"] = 0
        if ask == 0:
            tick["ask_size"] = 0
        if not alone:
            best, size = _best(books, row, _BIDS)
            if best > 0:
                tick["bid"], tick["bid_size"] = best, size
            best, size = _best(books, row, _ASKS)
            if best > 0:
                tick["ask"], tick["ask_size"] = best, size


@kernel
def _best(books: Records, row: int, side: Any) -> tuple[float, float]:
    """The highest bid or the lowest ask, and the size there. A price of zero is a withdrawn side."""
    best, size = 0.0, 0.0
    for j in range(_VENUES):
        price = books[row, j]["price"][side]
        if price == best:
            size += books[row, j]["size"][side]
        elif price > 0 and (best == 0 or (price > best) == (side == _BIDS)):
            best, size = price, books[row, j]["size"][side]
    return best, size
