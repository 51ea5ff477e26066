"""Events to ticks, by a format's layouts. Tables and JSON both come here as columns."""

import re
import zlib
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.arrays import Bools, Floats, Ints, Records
from operators.market.ticks import CANDLE, CLOSING_PRINT, QUOTE, TRADE, Symbols, blank_ticks, join_ticks
from stream.inputs.batch import Batch, Faults, Refusal, Reject, pick
from stream.inputs.cells import columns, values
from stream.inputs.cells.columns import Column
from stream.inputs.cells.times import Style
from stream.inputs.formats.formats import Bound, stamped_at_end
from stream.inputs.formats.layout import PRICES, Format
from stream.inputs.formats.options import InputOptions
from stream.inputs.rules import TAG, fingerprint, fingerprints, tag

_KINDS = {"trade": TRADE, "quote": QUOTE, "bar": CANDLE}
_SIZES = {"trade": ("size",), "quote": ("bid_size", "ask_size"), "bar": ("volume",)}
_TICK_FIELDS = {"close": "price", "volume": "size", "low": "bid", "high": "ask"}
_MOST_CONDITIONS = 64
_MOST_MARKS = 2**24 - 1
_NAN_SIDE = Refusal("bad_number", "is NaN: a side that did not change is left out or null")


def dropped_conditions(format: Format, options: InputOptions) -> frozenset[str]:
    chosen = format.drop_conditions if options.drop_conditions is None else options.drop_conditions
    return frozenset(chosen if options.condition_filter else ())


def closing_conditions(format: Format, options: InputOptions) -> frozenset[str]:
    """The sale conditions of the closing auction's trades."""
    return frozenset(format.closing_conditions if options.closing_conditions is None else options.closing_conditions)


def builds_best_quotes(format: Format, options: InputOptions) -> bool:
    return format.per_exchange_quotes if options.per_exchange_quotes is None else options.per_exchange_quotes


class Draft:
    """A batch in the making. Offsets are the events' numbers, and ticks still carry their tags for the rules."""

    def __init__(self, format: Format, options: InputOptions, style: Style, symbols: Symbols) -> None:
        self.format, self.options, self.style, self.symbols = format, options, style, symbols
        self.parts: list[Records] = []
        self.rejects: list[Reject] = []
        self.skipped: Counter[str] = Counter()
        self.control = 0
        # Until the events are back in order, a new symbol has the code -1 - (its code here).
        self.newcomers = Symbols()

    def add(self, layouts: list[Bound], column: Callable[[str], Column], numbers: Ints) -> None:
        """Take in events that share their columns."""
        free = np.ones(len(numbers), bool)
        read, priceless = ~free, ~free
        for bound in layouts:
            fits = free.copy()
            for name, allowed in bound.when:
                fits &= _is_among(column(name), allowed)
            kind = bound.layout.kind
            if kind not in _KINDS:
                fits &= ~(read | priceless)
                self._count(kind, fits)
            elif fits.any():
                priceless |= fits
                rows = slice(None) if fits.all() else np.flatnonzero(fits)
                fields = {field: column(name) for field, name in bound.columns.items()}
                if not isinstance(rows, slice):
                    fields = {field: columns.take(found, rows) for field, found in fields.items()}
                fits[rows] = self._add_ticks(bound, fields, numbers[rows])
            read |= fits
            if not bound.layout.also:
                free &= ~fits
        for row in np.flatnonzero(~read).tolist():
            if priceless[row]:
                self.reject(numbers[row], Refusal("missing_field", "has no price"))
            else:
                marks = {name: columns.take(column(name), np.array([row])) for b in layouts for name, _ in b.when}
                seen = "".join(f", {name} {values.shown(columns.distinct(c)[0][0])}" for name, c in marks.items())
                self.reject(numbers[row], Refusal("unknown_layout", f"is no trade, quote or bar of this format{seen}"))

    def reject(self, number: int, refusal: Refusal) -> None:
        self.rejects.append(Reject(refusal.reason, refusal.detail, int(number)))

    def finish(self) -> Batch:
        ticks = self.parts[0] if len(self.parts) == 1 else join_ticks([blank_ticks(0), *self.parts])
        if len(self.parts) > 1:
            ticks = pick(ticks, np.argsort(ticks["offset"], kind="stable"))
        if self.newcomers.names:
            ticks = self._admit(ticks)
        return Batch(ticks, sorted(self.rejects, key=lambda reject: reject.offset), dict(self.skipped), self.control)

    def _count(self, reason: str, rows: Bools) -> None:
        if reason == "control":
            self.control += int(rows.sum())
        elif rows.any():
            self.skipped[reason] += int(rows.sum())

    def _add_ticks(self, bound: Bound, fields: dict[str, Column], numbers: Ints) -> Bools:
        """Returns which events were of this layout: those that have a price, good or bad."""
        kind, count = bound.layout.kind, len(numbers)
        ticks = blank_ticks(count)
        ticks["offset"] = numbers
        if kind != "trade":
            ticks["kind"] = _KINDS[kind]
        faults: dict[str, Faults] = {}
        priced = self._read_numbers(ticks, kind, fields, faults)
        if kind == "quote" and self.format.withdrawn_by:
            priced |= self._withdraw(ticks, bound)
        for required in ("ts", "symbol"):
            if required not in fields:
                fields[required] = [None] * count
        try:
            style = self.style.under(bound.columns.get("date"), bound.columns.get("ts"))
        except Refusal as refusal:
            faults["ts"] = dict.fromkeys(range(count), refusal)
        else:
            found = columns.times(fields["ts"], fields.get("date"), style)
            ticks["ts"], faults["ts"] = columns.instants(found, style.zone)
        if stamped_at_end(self.format, self.options, bound):
            ticks["ts"] -= 1  # Its last instant puts a bar in the right place, however long it is.
        if "symbol_suffix" in fields:
            fields["symbol"] = _joined(fields["symbol"], fields["symbol_suffix"])
        ticks["symbol"], faults["symbol"] = columns.convert(fields["symbol"], self._code, np.int32)
        if "side" in fields:
            buy, sell = (_is_among(fields["side"], words) for words in (bound.layout.buy, bound.layout.sell))
            ticks["side"] = buy.astype(np.int8) - sell
        self._tag(ticks, kind, fields)
        self._mark(ticks, kind, fields)

        keep = priced.copy()
        for field, found_faults in faults.items():
            for row, fault in found_faults.items():
                if keep[row]:
                    keep[row] = False
                    name = bound.columns.get(field, field)
                    self.reject(
                        numbers[row], Refusal(fault.reason, f"{field if name[0] == '@' else name}: {fault.detail}")
                    )
        for reason, dropped in self._filters(fields).items():
            self._count(reason, keep & dropped)
            keep &= ~dropped
        self.parts.append(ticks if keep.all() else pick(ticks, keep))
        return priced

    def _read_numbers(self, ticks: Records, kind: str, fields: dict[str, Column], faults: dict[str, Faults]) -> Bools:
        """Fill in prices and sizes. Returns which events state a price."""
        stated = {}
        for field in (*PRICES[kind], *_SIZES[kind]):
            if field not in fields:
                continue
            found, nans, faults[field] = columns.numbers(fields[field], self.style.decimal)
            if field == "size" and "size_otherwise" in fields:
                other = columns.numbers(fields["size_otherwise"], self.style.decimal).values
                found = np.where(np.isnan(found), other, found)
            if advice := self.format.unless_whole:
                odd = (found > np.floor(found)) | ((found == 0) & (field == "volume"))
                faults[field] |= dict.fromkeys(np.flatnonzero(odd).tolist(), Refusal("ambiguous", advice))
            if field in PRICES[kind]:
                found = self._in_currency(found, fields[field])
                stated[field] = found == found
                stated[field][[*nans, *faults[field]]] = True
                if kind == "quote":
                    faults[field] |= dict.fromkeys(nans.tolist(), _NAN_SIDE)
            with np.errstate(over="ignore"):
                lots = field in _SIZES["quote"] and self.options.lot_size != 1
                ticks[_TICK_FIELDS.get(field, field)] = found * self.options.lot_size if lots else found
        if kind == "bar":
            for field, present in stated.items():
                faults[field] |= dict.fromkeys(np.flatnonzero(~present).tolist(), Refusal("missing_field", "is empty"))
        elif kind == "quote" and self.format.no_price:
            for side in stated:
                ticks[f"{side}_size"][~stated[side]] = np.nan
        return np.logical_or.reduce([np.zeros(len(ticks), bool), *stated.values()])

    def _withdraw(self, ticks: Records, bound: Bound) -> bool:
        """Give each side that has no orders a price and a size of zero. Returns whether every event is a quote."""
        has_book = not bound.layout.also or not bound.columns.keys().isdisjoint(PRICES["quote"])
        by_zero, by_absence = "zero" in self.format.withdrawn_by, has_book and "absence" in self.format.withdrawn_by
        for side in PRICES["quote"]:
            if getattr(bound.layout, side):
                gone = (by_zero & (ticks[side] == 0)) | (by_absence & np.isnan(ticks[side]))
                ticks[side][gone] = ticks[f"{side}_size"][gone] = 0
        return by_absence

    def _in_currency(self, prices: Floats, column: Column) -> Floats:
        if self.format.no_price:
            prices = np.where(np.isin(prices, self.format.no_price), np.nan, prices)
        if self.format.price_divisor == 1:
            return prices
        if self.format.divide_decimals:
            return prices / self.format.price_divisor
        whole = _test(column, lambda value: not isinstance(value, float) and not re.search("[.,]", values.text(value)))
        return np.where(whole, prices / self.format.price_divisor, prices)

    def _code(self, value: Any) -> int:
        name = values.symbol(value, self.options.max_symbol_length)
        return self.symbols.codes[name] if name in self.symbols.codes else -1 - self.newcomers.code(name)

    def _admit(self, ticks: Records) -> Records:
        """Give new symbols their codes in order of appearance, while there is room."""
        rows = np.flatnonzero(ticks["symbol"] < 0)
        places = -1 - ticks["symbol"][rows]
        codes = np.full(len(self.newcomers.names), -1, np.int32)
        for place in dict.fromkeys(places.tolist()):
            if len(self.symbols.names) < self.options.max_symbols:
                codes[place] = self.symbols.code(self.newcomers.names[place])
        ticks["symbol"][rows] = codes[places]
        refused = codes[places] < 0
        for number, place in zip(ticks["offset"][rows[refused]], places[refused], strict=True):
            detail = f"{values.shown(self.newcomers.names[place])} is past max_symbols, {self.options.max_symbols}"
            self.reject(number, Refusal("too_many_symbols", detail))
        return pick(ticks, ticks["symbol"] >= 0) if refused.any() else ticks

    def _tag(self, ticks: Records, kind: str, fields: dict[str, Column]) -> None:
        if "id" in fields:
            names = ("id", "symbol", "exchange", "id_scope")
            ids, symbol, *scopes = (_fingerprints(fields[name]) for name in names if name in fields)
            # Some venues send the same blank or zero id with every trade.
            known = (ids != fingerprint(b"")) & (ids != fingerprint(b"0"))
            scope = sum((found * (2 * place + 3) for place, found in enumerate(scopes)), symbol)
            ticks[TAG] = np.where(known, tag(ids, scope), np.nan)
        elif kind == "quote" and "exchange" in fields and builds_best_quotes(self.format, self.options):
            venues = _fingerprints(fields["exchange"])
            ticks[TAG] = np.where(venues != fingerprint(b""), tag(venues, 0), np.nan)

    def _mark(self, ticks: Records, kind: str, fields: dict[str, Column]) -> None:
        """Note closing prints and contracts, in fields that the tick has no other use for."""
        if "conditions" in fields and (closing := closing_conditions(self.format, self.options)):
            ticks["bid_size"][self._has_any(fields["conditions"], closing)] = CLOSING_PRINT
        if "contract" in fields:
            marks = columns.convert(fields["contract"], _contract_mark, np.float64, np.nan)[0]
            if only := self.format.continuous:
                marks = np.where(
                    _test(fields["symbol"], lambda name: bool(only.search(values.text(name)))), marks, np.nan
                )
            ticks["size" if kind == "quote" else "ask_size"] = marks

    def _has_any(self, conditions: Column, codes: frozenset[str]) -> Bools:
        return _test(conditions, lambda value: not codes.isdisjoint(_conditions(value, self.format.condition_style)))

    def _filters(self, fields: dict[str, Column]) -> dict[str, Bools]:
        filters = {}
        if self.options.exchanges and "exchange" in fields:
            filters["other_exchange"] = ~_is_among(fields["exchange"], (*self.options.exchanges, ""))
        if "conditions" in fields and (dropped := dropped_conditions(self.format, self.options)):
            filters["condition"] = self._has_any(fields["conditions"], dropped)
        return filters


def _contract_mark(value: Any) -> float:
    """A number that a float32 holds. Such a number is its own mark, so that `produce` can pass it on."""
    if not (word := values.text(value)):
        return np.nan
    own = word.isdecimal() and len(word) < 9 and 0 < int(word) <= _MOST_MARKS
    return int(word) if own else zlib.crc32(word.encode(errors="replace")) % _MOST_MARKS + 1


def _conditions(value: Any, style: str) -> list[str]:
    if isinstance(value, list):
        return [code for item in value[:_MOST_CONDITIONS] for code in _conditions(item, style)]
    word = values.text(value)
    if style == "letters":
        return list(word)
    if style == "hex_bits":
        bits = int(word, 16) if re.fullmatch(r"[0-9a-fA-F]{1,16}", word) else 0
        return [str(bit) for bit in range(bits.bit_length()) if bits >> bit & 1]
    return re.findall(r"""[^\s,;|\[\]'"]+""", word)


def _test(column: Column, test: Callable[[Any], bool]) -> Bools:
    return columns.convert(column, test, bool, False)[0]


def _is_among(column: Column, words: tuple[str, ...]) -> Bools:
    wanted = set(map(_code_word, words))
    starts = tuple(word[:-1] for word in wanted if word.endswith("*"))
    return _test(
        column, lambda value: (word := _code_word(value)) in wanted or (word != "" and word.startswith(starts))
    )


def _code_word(value: Any) -> str:
    """TRADE is trade, and 08 is 8."""
    word = values.text(value).casefold()
    return (word.lstrip("0") or "0") if word.isdigit() else word


def _fingerprints(column: Column) -> Ints:
    found, index = columns.distinct(column)
    words = [word.strip() if isinstance(word, bytes) else values.text(word).encode(errors="replace") for word in found]
    return fingerprints(words)[index]


def _joined(roots: Column, suffixes: Column) -> list[str]:
    parts = (columns.convert(column, values.text, object, "")[0] for column in (roots, suffixes))
    return [f"{root}.{suffix}" if root and suffix else root for root, suffix in zip(*parts, strict=True)]
