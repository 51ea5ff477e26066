"""The chain of upgrades from each checkpoint format to the next, applied to each file as it is read.

A step sees what one file holds before any of it is constructed, so the old classes need not exist. Within a step, an
object's contents are converted before the object is.

Frozen dataclasses and read-only arrays, such as fits, configs and the full chunks of windows, lie in packs. A pack is
upgraded by its own version, which may be older than that of the state that refers to it. So a step that converts a
state finds those values already constructed, in the current format. It may replace them, and must not change them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.arrays import Floats32, Records
from stream.checkpoints import codec
from stream.checkpoints.codec import Unbuilt


@dataclass(frozen=True)
class Step:
    """The conversions from one format to the next."""

    objects: Mapping[str, Callable[[Unbuilt], object]] = field(default_factory=dict)
    """By stored name. Each changes an object's `fields`, or its `name`, in place."""
    records: Callable[[Records], Records] | None = None
    """Is given every structured array. They have no stored name, so it tells them apart by their fields."""


def _lane_without_a_clock(lane: Unbuilt) -> None:
    del lane.fields["quiet_ns"]
    lane.fields["awaited"] = lane.fields.pop("patience_ns") > 0


def _staged_as_an_array(tracker: Unbuilt) -> None:
    tracker.fields["staged"] = np.array([tracker.fields["staged"]], np.int64)


def _instrument_as_a_row(instrument: Unbuilt) -> None:
    fields = instrument.fields
    fields["status"] = ("", "warming", "ready", "degraded", "stale").index(fields["status"]) - 1
    dtype = [(name, "f8") for name in ("reference", "last_price", "last_spread")]
    dtype += [(name, "i8") for name in ("described", "silent_bars", "status")]
    fields["latest"] = np.array((*(fields.pop(name) for name, _ in dtype), 0), [*dtype, ("doubt", "i8")])


def _tail_as_a_row(tail: Unbuilt) -> None:
    exceeded = tail.fields["drift"].fields["exceeded"]
    drift = np.dtype([("bars", "i8"), ("exceeded", "u1", 1000)], align=True)
    tail.fields["drift"] = np.array((len(exceeded), list(exceeded.ljust(1000, b"\0"))), drift)
    tail.fields["window"] = Unbuilt("tail.window", {"rows": tail.fields["window"]})


def _track_as_a_row(track: Unbuilt) -> None:
    columns = [("asked_bars", "i8"), ("asked_day", "i8"), ("days", "i8"), ("drifted", "?")]
    schedule, breaches = track.fields["schedule"].fields, track.fields.pop("breaches")
    track.fields["schedule"] = np.array(tuple(schedule[name] for name, _ in columns), np.dtype(columns, align=True))
    record = np.dtype([("judged", "i8"), ("hits", "i8"), ("repeats", "i8"), ("ring", "u1", 1000)], align=True)
    ring = np.frombuffer(breaches.ljust(1000, b"\0"), np.bool_)
    track.fields["record"] = np.array((len(breaches), ring.sum(), (ring[1:] & ring[:-1]).sum(), ring), record)


def _tapes_with_a_short_side(array: Records) -> Records:
    names = array.dtype.names or ()
    if "warning_price" not in names:
        return array
    fields, after = [(name, array.dtype[name]) for name in names], names.index("warning_price") + 1
    added = {"short_ratio": "f8", "short_warning": "i8", "short_warning_ts": "i8", "short_warning_price": "f8"}
    return recast(array, np.dtype([*fields[:after], *added.items(), *fields[after:]], align=True))


def _tapes_that_follow_market_events(array: Records) -> Records:
    names = array.dtype.names or ()
    if "level_price" not in names:
        return array
    fields, before = [(name, array.dtype[name]) for name in names], names.index("level_price")
    added = (
        "sized:? extended_ts:i8 undo:(5,)f8 last_price:f8 contract:f8 former_contract:f8 contract_ts:i8 rolled_ts:i8 "
        "negative:f8 declares_splits:? after_halt:? unseen:f8 day:i8 priced_day:i8 day_reference:f8 day_high:f8 "
        "day_low:f8 flat_bars:i8 last_span:f8 unproven:f8 doubt:i8 news:i8 restated:f8 taught:f8"
    )
    fields[before:before] = [(name, np.dtype(kind)) for name, kind in (each.split(":") for each in added.split())]
    bar = array["bar"]
    last_price = np.nan_to_num(np.where(bar["prices"] > 0, bar["close"], array["last_known"]))
    undo = np.stack([bar["high"], bar["low"], bar["volume"], bar["value"], array["reference"]], axis=-1)
    return recast(
        array, np.dtype(fields, align=True), sized=array["previous_trade"] > 0, last_price=last_price, undo=undo
    )


def _grids_with_finer_ticks(array: Records) -> Records:
    if array.dtype.names != ("bid", "ask", "zone", "zones", "prices", "rung", "misses"):
        return array
    misses = np.pad(array["misses"], ((0, 0), (0, 0), (0, 18)))
    fields = [(name, array.dtype[name]) for name in array.dtype.names[:-1]]
    return recast(array, np.dtype([*fields, ("misses", np.dtype(("f4", misses.shape[1:])))]), misses=misses)


def _tally_with_other_contracts(monitor: Unbuilt) -> None:
    monitor.fields["tally"] = np.insert(monitor.fields["tally"], -1, 0)


def _names_with_the_book(holder: Unbuilt) -> None:
    holder.fields["names"] = (*holder.fields["names"], "to_bid", "to_ask")


def _with_no_book(x: Floats32) -> Floats32:
    return np.pad(x, ((0, 0), (0, 2)), constant_values=np.nan)


def _staged_with_the_book(window: Unbuilt) -> None:
    if "staged_x" in window.fields:
        window.fields["staged_x"] = _with_no_book(window.fields["staged_x"])


def _bars_with_the_book(array: Records) -> Records:
    if array.dtype.names != ("loss", "threshold", "span", "position", "slot", "opening", "x"):
        return array
    fields, x = [(name, array.dtype[name]) for name in array.dtype.names[:-1]], _with_no_book(array["x"])
    return recast(array, np.dtype([*fields, ("x", np.dtype(("f4", x.shape[1:])))], align=True), x=x)


STEPS: dict[int, Step] = {
    1: Step(
        {
            "ordering.lane": _lane_without_a_clock,
            "spread.tracker": _staged_as_an_array,
            "instrument": _instrument_as_a_row,
            "monitor": _tally_with_other_contracts,
            "tail": _tail_as_a_row,
            "tail.track": _track_as_a_row,
        },
        lambda array: _grids_with_finer_ticks(_tapes_that_follow_market_events(_tapes_with_a_short_side(array))),
    ),
    2: Step(
        dict.fromkeys(("tail", "tail.short", "tail.job"), _names_with_the_book)
        | {"tail.window": _staged_with_the_book},
        _bars_with_the_book,
    ),
}
"""By the format that each upgrades from. There is one for every format before `envelope.VERSION`."""


def decode(data: bytes | memoryview, version: int, shared: Callable[[Any], Any] | None = None) -> Any:
    """`codec.decode`, for bytes in the format `version`."""
    steps = [STEPS[each] for each in sorted(STEPS) if each >= version]
    if not any(step.records or codec.holds_any(data, step.objects) for step in steps):
        return codec.decode(data, shared)
    packed: set[int] = set()

    def note(reference: Any) -> Any:
        assert shared is not None
        packed.add(id(value := shared(reference)))
        return value

    def upgrade(value: Any) -> Any:
        for step in steps:
            value = _apply(step, value, packed)
        return value

    return codec.decode(data, note if shared else None, upgrade)


def records(array: Records, version: int) -> Records:
    """A chunk in the format `version`, in the current one."""
    for each in sorted(STEPS):
        if each >= version:
            array = _apply(STEPS[each], array, set())
    return array


def recast(array: Records, dtype: np.dtype, **values: Any) -> Records:
    """`array` in another dtype. A field is taken from `values`, or else from the field of its name, or else is zero.

    Spell `dtype` out in the step, since the one in use may change again.
    """
    new = np.zeros(array.shape, dtype)
    if unknown := set(values) - set(dtype.names or ()):
        raise ValueError(f"the new dtype has no field {min(unknown)!r}")
    for name in dtype.names or ():
        if name in values:
            new[name] = values[name]
        elif name in (array.dtype.names or ()):
            new[name] = recast(array[name], dtype[name].base) if dtype[name].base.names else array[name]
    return new


def _apply(step: Step, value: Any, packed: set[int]) -> Any:
    if step.records and type(value) is np.ndarray and value.dtype.names and id(value) not in packed:
        converted = step.records(value)
        converted.setflags(write=value.flags.writeable)
        return converted
    value = codec.map_contents(value, lambda item: _apply(step, item, packed))
    if type(value) is Unbuilt and (convert := step.objects.get(value.name)):
        convert(value)
    return value
