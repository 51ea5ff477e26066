"""Time zones as files name them: after a time, or in the header of a column of times."""

import datetime as dt
import functools
import re
from zoneinfo import ZoneInfo, available_timezones

from stream.inputs.batch import Refusal

_HOMES = {
    "EST EDT ET": "America/New_York",
    "CDT CT": "America/Chicago",
    "MST MDT": "America/Denver",
    "PST PDT PT": "America/Los_Angeles",
    "BRT BRST": "America/Sao_Paulo",
    "BST": "Europe/London",
    "WET WEST": "Europe/Lisbon",
    "CET CEST MET MEZ MESZ": "Europe/Berlin",
    "EET EEST": "Europe/Athens",
    "MSK": "Europe/Moscow",
    "SAST": "Africa/Johannesburg",
    "GST": "Asia/Dubai",
    "HKT": "Asia/Hong_Kong",
    "SGT": "Asia/Singapore",
    "JST": "Asia/Tokyo",
    "KST": "Asia/Seoul",
    "AEST AEDT": "Australia/Sydney",
    "NZST NZDT": "Pacific/Auckland",
    "CST": "America/Chicago Asia/Shanghai",
    "IST": "Asia/Kolkata Asia/Jerusalem",
}
_LETTERS = {letters: homes.split() for group, homes in _HOMES.items() for letters in group.split()}
_WINTER_AND_SUMMER = (dt.datetime(2025, 1, 15), dt.datetime(2025, 7, 15))
_UTC = r"(?:UTC|GMT)(?: ?([+-])([01]?\d)(?::?([0-5]\d))?)?"
NAME = r"[a-z]+(?:/[a-z][\w+-]*){1,2}"
"""A pattern for names such as US/Eastern."""
_IN_HEADER = re.compile(rf"(?<![a-z])(?:{NAME}|{_UTC}|{'|'.join(_LETTERS)})(?![a-z])", re.IGNORECASE)


def offset_of(local: dt.datetime, word: str, given: str | None) -> dt.timedelta:
    """How far `local` is ahead of UTC, in the zone that follows it. Raises ValueError if `word` is no zone."""
    letters = word.upper()
    if letters in _LETTERS:
        zone = _of_letters(letters, given)
        home = None if zone == given else zone
    elif word.casefold() in _names():
        zone, home = _names()[word.casefold()], None
    elif given and letters in _letters_of(given):
        zone, home = given, None
    else:
        raise ValueError
    readings = [local.replace(tzinfo=rules_of(zone), fold=fold) for fold in (0, 1)]
    named = [reading for reading in readings if reading.tzname() == letters]
    # People write EST all year, both for New York's clock and for one that never changes.
    if home and not named and readings[0].dst() and letters not in ("ET", "CT", "PT", "MET", "MESZ", "BRST"):
        raise Refusal("ambiguous", f"{word} is not what {home} keeps in summer: pass --timezone {home} if it is meant")
    offsets = {reading.utcoffset() or dt.timedelta() for reading in named or readings}
    if len(offsets) > 1:
        raise Refusal("ambiguous", f"is skipped or repeated when the clocks change in {zone}")
    return offsets.pop()


@functools.lru_cache(256)
def in_header(column: str, given: str | None) -> str | None:
    """The zone that a column's name states, as `Gmt time` and `Time (EET)` do, or else the one that was given."""
    if not (found := _find(column)):
        return given
    if found[0].upper() in _LETTERS:
        return _of_letters(found[0].upper(), given)
    if "/" in found[0]:
        return _names()[found[0].casefold()]
    sign, hours, minutes = found.groups()
    return f"{sign}{int(hours):02}{minutes or '00'}" if sign else "UTC"


def without_zone(column: str) -> str | None:
    """What is left of a column's name, if it states a zone."""
    return column.replace(found[0], "") if (found := _find(column)) else None


def rules_of(zone: str) -> dt.tzinfo | None:
    """From a name, or an offset such as +0530."""
    return dt.datetime.strptime(zone, "%z").tzinfo if zone[0] in "+-" else ZoneInfo(zone)


def _find(column: str) -> re.Match[str] | None:
    spaced = re.sub(r"(?<=[a-z])(?=UTC|GMT|Utc|Gmt)", " ", column[:200])
    found = _IN_HEADER.finditer(spaced)
    return next((each for each in found if "/" not in each[0] or each[0].casefold() in _names()), None)


@functools.lru_cache(256)
def _of_letters(letters: str, given: str | None) -> str:
    """The given zone if it could be the one meant, or else the only one that is."""
    homes = _LETTERS[letters]
    if given and letters in _letters_of(given):
        return given
    for home in homes:
        # A clock that never changes can keep EST, but not EDT or ET.
        standard = letters == _seasons(home)[0].tzname()
        if given and (_offsets(given) == _offsets(home) or (standard and _offsets(given)[0] == _offsets(home)[0])):
            return given
    if len(homes) > 1:
        raise Refusal("ambiguous", f"{letters} may be {' or '.join(homes)}: say which with --timezone")
    return homes[0]


def _seasons(zone: str) -> list[dt.datetime]:
    """A moment of standard time, and one of summer time if there is any."""
    moments = (moment.replace(tzinfo=rules_of(zone)) for moment in _WINTER_AND_SUMMER)
    return sorted(moments, key=lambda moment: moment.utcoffset() or dt.timedelta())


def _offsets(zone: str) -> list[dt.timedelta | None]:
    return [moment.utcoffset() for moment in _seasons(zone)]


def _letters_of(zone: str) -> list[str | None]:
    return [moment.tzname() for moment in _seasons(zone)]


@functools.cache
def _names() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}
