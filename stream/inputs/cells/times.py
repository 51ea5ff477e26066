"""One time at a time, straight to integer nanoseconds: a float cannot hold them."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from operators.market.ticks import SECOND
from stream.inputs.batch import Refusal
from stream.inputs.cells import zones
from stream.inputs.cells.values import shown, text

HOUR = 3600 * SECOND
DAY = 24 * HOUR
EARLIEST = 365 * DAY  # 1971
LATEST = 84_006 * DAY  # 2200
# A count's unit shows in its size. Coarser units than nanoseconds start in 1980, which keeps them apart from
# milliseconds since midnight and from dates like 201310080930.
EPOCH_UNITS = (*((3652 * DAY // unit, LATEST // unit, unit) for unit in (SECOND, 10**6, 10**3)), (EARLIEST, LATEST, 1))

# What a time states: an instant, a date and time with no zone, only a date, or only a time of day.
INSTANT, NAIVE, DATE, CLOCK = range(4)


class Style(NamedTuple):
    """How a file or a feed writes its values. None is "not known", which refuses whatever would need it."""

    zone: str | None = None
    date_order: str | None = None
    time_of_day: str | None = None
    decimal: str | None = None

    def under(self, *columns: str | None) -> "Style":
        """With the zone that the names of these columns of times state, if any does."""
        zone = self.zone
        for column in filter(None, columns):
            zone = zones.in_header(column, zone)
        return self._replace(zone=zone)


_NUMBER = re.compile(r"\d+(?:[.,]\d*)?(?:e\+?\d\d?)?", re.ASCII | re.IGNORECASE)
# Up to 17 digits in a row, such a date is no epoch count in any unit.
_COMPACT = re.compile(r"(?!\d{18})((?:19|20|21)\d{6})(?:[ T_-]?(\d\d)(\d\d)(?:(\d\d)[. ]?(\d{3,9})?)?)?(Z?)", re.ASCII)
_DATE = (
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ]?[a-z]{3,9}[- ]?\d{4}|[a-z]{3,9}\.? \d\d?,? \d{4}|\d{8}|\d{4}-\d\d"
    r"|\d\d?-[a-z]{3}-\d\d|\d{4}年\d\d?月\d\d?日"
)
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?(?: ?([ap])m)?"
_ZONE = rf" ?(z|utc|gmt)?(?:([+-])([01]\d|2[0-3]|\d$)(?::?([0-5]\d))?)?(?: ?[\[(]?({zones.NAME}|[a-z]{{2,9}})[\])]?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_STAMP = re.compile(rf"{_WEEKDAY}({_DATE})?(?:(?:^|[td_-]|,? +){_CLOCK}{_ZONE})?", re.ASCII | re.IGNORECASE)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]\d{4}(?!\d)", re.ASCII)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DAY_ZERO = dt.date(1970, 1, 1).toordinal()


def parse_time(value: Any, date_order: str | None = None, zone: str | None = None) -> tuple[int, int]:
    """Nanoseconds, and which of INSTANT, NAIVE, DATE and CLOCK they are. `zone` settles what letters like CST mean."""
    word = text(value)
    if not word:
        raise Refusal("missing_field", "there is none")
    try:
        if len(word) > 80:
            raise ValueError
        if found := _COMPACT.fullmatch(word.removesuffix(".0")):
            day, hour, minute, second, fraction, zulu = found.groups()
            ns = _day(day, date_order) + _clock(hour or "0", minute or "0", second, fraction)
            return ns, INSTANT if zulu else NAIVE if hour else DATE
        if _NUMBER.fullmatch(word):
            return _epoch(Decimal(word.replace(",", "."))), INSTANT
        if found := _STAMP.fullmatch(word):
            return _stamp(found, date_order, zone)
    except ValueError:
        pass
    raise Refusal("bad_time", f"{shown(word)} is not a time that can be read: use ISO 8601 or an epoch count")


def parse_hhmmss(value: Any, date_order: str | None = None, zone: str | None = None) -> tuple[int, int]:
    """As `parse_time`, but digits are a time of day such as 093000, 93000250 or 093000250000000."""
    word = text(value)
    if not (word.isascii() and word.isdigit() and len(word) <= 15):
        return parse_time(value, date_order, zone)
    word = word.zfill(max(6, -(-len(word) // 3) * 3))
    try:
        return _clock(word[:2], word[2:4], word[4:6], word[6:]), CLOCK
    except ValueError:
        raise Refusal("bad_time", f"{word} is not a time of day in the form hhmmss") from None


def proven_order(cells: Iterable[str]) -> str | None:
    """dmy or mdy, if a day past the 12th shows which."""
    orders = {}
    for cell in cells:
        if (found := _YEAR_LAST.match(cell)) and min(map(int, found.groups())) <= 12 < max(map(int, found.groups())):
            orders["dmy" if int(found[1]) > 12 else "mdy"] = found[0]
    if len(orders) > 1:
        raise Refusal("ambiguous", f"has both {' and '.join(orders.values())}: say which is right with --date-order")
    return next(iter(orders), None)


def has_year_last(cells: Iterable[str]) -> bool:
    return any(map(_YEAR_LAST.match, cells))


def refuse_open_order(cells: Iterable[str]) -> None:
    """Refuse the first date that could be read either way."""
    for cell in cells:
        if (found := _YEAR_LAST.match(cell)) and int(found[1]) != int(found[2]):
            raise _open_order(found[0])


def refuse_rounded(cells: Sequence[str]) -> None:
    """Refuse epoch counts that a spreadsheet has cut to a few digits. `cells` are some rows, repeats and all."""
    try:
        stamps = {_epoch(Decimal(cell.replace(",", "."))) for cell in set(cells) if _NUMBER.fullmatch(cell)}
    except Refusal:
        return
    scientific = [cell for cell in cells if _NUMBER.fullmatch(cell) and "e" in cell.lower()]
    grain = math.gcd(*stamps) // SECOND
    # Bars are stamped on whole minutes, which an exact float also writes with few digits.
    if 2 * len(scientific) > len(cells):
        short = max(len(cell.lower().partition("e")[0]) for cell in scientific) <= len("1.70968")
        rounded = grain % 100 == 0 and (grain % 60 != 0 or (short and len(stamps) < len(cells) / 20))
    else:
        rounded = grain % 10_000 == 0 and grain % 3600 != 0 and 1 < len(stamps) < len(cells) / 20
    if rounded and grain:
        raise Refusal(
            "bad_time",
            f"its times, such as {shown(cells[0])}, have been rounded, as a spreadsheet does to long numbers: "
            "go back to the original file",
        )


def _open_order(word: str) -> Refusal:
    return Refusal("ambiguous", f"{word} leaves the order of day and month open: pass --date-order dmy or mdy")


def _epoch(count: Decimal) -> int:
    for low, high, unit in EPOCH_UNITS:
        if low <= count < high:
            return int(count * unit)
    hint = " A spreadsheet's serial date must be saved as text; a time of day needs a date and --time-of-day."
    raise Refusal("bad_time", f"{count} is no epoch time up to 2200.{hint if count < 10**9 else ''}".rstrip("."))


def _stamp(found: re.Match[str], date_order: str | None, zone: str | None) -> tuple[int, int]:
    day, hour, minute, second, fraction, half, zulu, sign, zone_hours, zone_minutes, zone_name = found.groups()
    if hour is None:
        return _day(day, date_order), DATE
    if half:
        if not 1 <= int(hour) <= 12:
            raise ValueError
        hour = str(int(hour) % 12 + 12 * (half in "pP"))
    ns = _clock(hour, minute, second, fraction)
    if day is None:
        if zulu or sign or zone_name:
            raise ValueError
        return ns, CLOCK
    ns += _day(day, date_order)
    if sign:
        ns -= int(sign + "1") * (int(zone_hours) * 60 + int(zone_minutes or 0)) * 60 * SECOND
    elif zone_name and not zulu:
        local = dt.datetime(1970, 1, 1) + dt.timedelta(seconds=ns // SECOND)
        ns -= int(zones.offset_of(local, zone_name, zone).total_seconds()) * SECOND
    return ns, INSTANT if zulu or sign or zone_name else NAIVE


def _clock(hour: str, minute: str, second: str | None, fraction: str | None) -> int:
    h, m, s = int(hour), int(minute), int(second or 0)
    if h > 23 or m > 59 or s > 59:
        raise ValueError
    return ((h * 60 + m) * 60 + s) * SECOND + int((fraction or "")[:9].ljust(9, "0"))


def _day(word: str, order: str | None) -> int:
    parts = [word[:4], word[4:6], word[6:]] if word.isdigit() else re.findall(r"\d+|[a-z]+", word.lower())
    if names := [part for part in parts if part.isalpha()]:
        day, year = (part for part in parts if part.isdigit())
        month = str(_MONTHS.index(names[0][:3]) + 1)
    elif len(parts[0]) == 4:
        year, month, day = [*parts, "1"][:3]
    elif len(parts[2]) == 4 and order in (None, "ymd") and int(parts[0]) == int(parts[1]):
        day, month, year = parts
    elif order is None or (order == "ymd" and len(parts[2]) == 4):
        raise _open_order(word)
    else:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) == 2:
        year = ("19" if year >= "70" else "20") + year
    if not 1700 <= int(year) < 2250:
        raise ValueError
    return (dt.date(int(year), int(month), int(day)).toordinal() - _DAY_ZERO) * DAY
