"""Why ticks are lost in numbers, and what to do. Every command that reads ticks has the flags named here."""

from collections import Counter
from collections.abc import Collection

from operators.market.calendar import ALL_DAY, Calendar, parse_hours

MOST_REJECTED = 0.1
EXPECTED_LOSSES = ("other_exchange", "snapshot", "merged", "handed_over")
"""Reasons that say nothing bad of the input."""
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

_ADVICE = {
    "outside_hours": "unless those are extended hours, the time zone or the trading hours are probably wrong: "
    "check --timezone, --hours and --calendar",
    "late": "they come far out of order: look for a symbol that runs behind, or raise `grace` or `max_grace`",
    "future": "they are stamped ahead of the clock: check the time zone, the producer's clock and this machine's",
    "wrong_partition": 'the records are not keyed by symbol: set repartition = "auto"',
    "condition": "their sale conditions do not set the price, as with late or off-book prints: if the feed means "
    "something else by its codes, pass --no-condition-filter",
    "duplicate": "trades or bars come more than once, as from files that overlap: each counts once",
    "non_positive": "prices or sizes are zero or negative, as in snapshots with no new trade: if that is not so, "
    "check the columns with `tailwatch inspect`",
    "outlier": "prices jump back and forth, as when two instruments or units share a symbol: if the market is that "
    "rough, raise `outlier_floor`",
    "other_contract": "several contracts trade at once under one symbol: make the contract the symbol",
    "crossed": "the bid and ask may be swapped: check the columns with `tailwatch inspect`",
    "bad_bar": "the columns may be in another order, or only the close adjusted: check them with `tailwatch inspect`",
    "bad_time": "their times cannot be read: `tailwatch inspect` shows an example",
    "unknown_encoding": "they are Avro or Protobuf, which need `schema_registry` and the extra `avro` or `protobuf`, "
    "or MessagePack, which needs the extra `msgpack`",
    "unknown_schema": "their schemas cannot be had: check that `schema_registry` is the one that the producers use",
    "ambiguous": "reading them would take a guess: `tailwatch inspect` names the flag that settles it",
}


def weekday(day: int) -> int:
    """Of a date in days since 1970. Monday is 0."""
    return (day + WEEKDAYS.index("Thursday")) % 7


def advice_on(reason: str) -> str:
    """The likely cause of many rejections, and the remedy."""
    return _ADVICE.get(reason, "the format is probably wrong: look at it with `tailwatch inspect`")


def advice_on_days(calendar: Calendar, weekdays: Collection[int]) -> str:
    """The same, for ticks on days that the calendar takes to be closed. Monday is 0."""
    weekend = " and ".join(WEEKDAYS[day] for day in sorted(weekdays) if day >= WEEKDAYS.index("Saturday"))
    if calendar.exchange or not weekend:
        return "if the market was open, correct --calendar, --hours or --timezone, or list the date under special_days"
    if weekend == "Sunday" and calendar.hours == ALL_DAY:
        return (
            "this market's week seems to open on Sunday evening: for currencies, pass --hours 17:00-17:00 --timezone "
            "America/New_York (and if the stamps state no zone, set theirs as `timezone` under [input])"
        )
    night, *day = calendar.hours.split(",")
    if "Saturday" in weekend and day and parse_hours(calendar.hours)[0][0] < 0:
        return f"if the week ends with Friday's night, give the night last: --hours {','.join([*day, night])}"
    return f"if the market trades on {weekend}, add that to `weekdays` in the settings, or correct --hours"


def loud_warning(counts: Counter[str]) -> str | None:
    """What to say when a tenth of the ticks or more were turned away."""
    faults = Counter({why: n for why, n in counts.items() if why not in ("accepted", "pending", *EXPECTED_LOSSES)})
    share = faults.total() / max(faults.total() + counts["accepted"] + counts["pending"], 1)
    if share < MOST_REJECTED:
        return None
    reason = faults.most_common(1)[0][0]
    return f"{share:.0%} OF TICKS WERE REJECTED, most as {reason}: {advice_on(reason)}"
