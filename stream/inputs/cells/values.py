"""One value at a time: text and numbers, as JSON and spreadsheets spell them."""

import re
import reprlib
import unicodedata
from collections.abc import Iterable
from typing import Any

from stream.inputs.batch import Refusal

_ABSENT = frozenset({"", "null", "none", "na"})
_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf|infinity)", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?:\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d*)?", re.ASCII),
}
_LONGEST_NUMBER = 100
_CODES = "usd|eur|gbp|gbx|jpy|chf|cad|aud|nzd|cny|rmb|hkd|sgd|inr|krw|brl|mxn|zar|aed|sar|sek|nok|dkk|pln|rs\\.?|kr|zł"
_CURRENCY = rf"(?:[a-z]{{0,2}}\$|[£¥€₹₩₽₺₪฿₿円元]|{_CODES})"
_MONEY = re.compile(rf"([-+(]?){_CURRENCY} ?([-+(]?[\d.].*)|(.*\d) ?{_CURRENCY}(\)?)")


def shown(value: Any) -> str:
    """A value for a message: short, and with nothing that a terminal would act on."""
    if isinstance(value, str):
        return repr(value if len(value) <= 48 else value[:45] + "...")
    return reprlib.repr(value)


def text(value: Any) -> str:
    """A name or a code. Absent is empty, and 7, 7.0 and "7" are the same."""
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            raise Refusal("ambiguous", f"{shown(value)} is not UTF-8: name its code page with --encoding") from None
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value).strip()


def symbol(value: Any, longest: int) -> str:
    if isinstance(value, bool | list | dict):
        raise Refusal("bad_symbol", f"{shown(value)} is not a name")
    name = text(value)
    if not name:
        raise Refusal("missing_field", "there is none: pass --symbol if the data names none")
    if len(name) > longest:
        raise Refusal("bad_symbol", f"{shown(name)} is longer than max_symbol_length, {longest}")
    if not name.isprintable():
        raise Refusal("bad_symbol", f"{shown(name)} holds a control character")
    return name


def number(value: Any, decimal: str | None = None) -> float | None:
    """None if absent. Thousands separators are read only once the decimal mark is settled."""
    if type(value) is float or value is None:
        return value
    if isinstance(value, bool | list | dict) or len(word := text(value)) > _LONGEST_NUMBER:
        raise Refusal("bad_number", f"{shown(value)} is not a number")
    word = _ascii(word).lower()
    if word in _ABSENT:
        return None
    if money := _MONEY.fullmatch(word):
        word = "".join(filter(None, money.groups()))
    if word[-1] == "-" or word[0] + word[-1] == "()":  # a negative, as accountants write it
        word = "-" + word[:-1].removeprefix("(")
    if decimal and _GROUPED[decimal].fullmatch(word):
        word = re.sub(rf"[^\d{decimal}+-]", "", word)
    if decimal == ",":
        word = word.translate({ord(","): ".", ord("."): ","})
    if _PLAIN.fullmatch(word):
        return float(word)
    if decimal is None and re.fullmatch(r"[+-]?[\d.]+,[\d.,]+", word):
        raise Refusal("ambiguous", f"{shown(text(value))} has a comma: name the decimal mark with --decimal")
    mark = f" with the decimal mark {decimal!r}" if decimal and re.fullmatch(r"[\d.,]+", word) else ""
    raise Refusal("bad_number", f"{shown(text(value))} is not a number{mark}")


def decimal_mark(cells: Iterable[str], points_may_group: bool) -> str | None:
    """The mark that these cells prove. 1,234 proves nothing, nor does 1.234 where points may group thousands."""
    votes = {".": 0, ",": 0}
    doubtful = None
    for cell in map(_ascii, cells):
        if "." in cell or "," in cell:
            marks = [mark for mark in votes if _reads(cell, mark)]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif marks and (points_may_group or "," in cell):
                doubtful = cell
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if doubtful:
        raise Refusal("ambiguous", f"{doubtful} may hold decimals or thousands: name the decimal mark with --decimal")
    return None


def _reads(cell: str, mark: str) -> bool:
    try:
        number(cell, mark)
    except Refusal:
        return False
    return True


def _ascii(word: str) -> str:
    """Full-width digits, no-break spaces and the typographic minus, as their plain forms."""
    return word if word.isascii() else unicodedata.normalize("NFKC", word).replace("−", "-")
