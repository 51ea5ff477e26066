"""New settings on restored state. The windows are kept, and whatever depended on a changed setting starts afresh."""

import dataclasses
from collections.abc import Callable

from operators import tape
from operators.config import SymbolConfig, TailConfig
from operators.instrument import Instrument, blank_recent
from operators.monitor import MonitorState
from operators.refits import Refits
from operators.spread import SpreadTracker
from operators.tail import TailTracker, Track

FIXED = {"bar_ns": "bar", "sample_ns": "sample", "price": "price", "outside": "covariates"}
"""The settings that give the stored bars their meaning, by the names that users know."""


def reconfigure(state: MonitorState, code: int, configure: Callable[[str], SymbolConfig]) -> list[str]:
    """Returns the parts whose settings changed. Raises ValueError where the stored bars would no longer fit."""
    instrument = state.instruments[code]
    old, new = instrument.config, configure(instrument.symbol)
    if old == new and list(old.tail.models) == list(new.tail.models):
        return []
    for field, name in FIXED.items():
        if getattr(old.bars, field) != getattr(new.bars, field):
            raise ValueError(f"the checkpoint of {instrument.symbol!r} was made with another `{name}` setting")
    if dataclasses.replace(old.bars.calendar, overrides=new.bars.calendar.overrides) != new.bars.calendar:
        raise ValueError(f"the checkpoint of {instrument.symbol!r} was made with other trading hours")

    spread, recent = instrument.spread, blank_recent(new)
    if old.spread != new.spread:
        spread = SpreadTracker(instrument.symbol, new.spread) if new.spread else None
        state.refits.cancel(lambda key: key[:2] == ("spread", instrument.symbol))
    kept = min(len(recent), instrument.described)
    recent[len(recent) - kept :] = instrument.recent[len(instrument.recent) - kept :]
    tail = _retune(instrument, new.tail, state.refits)
    state.instruments[code] = dataclasses.replace(
        instrument, config=new, tail=tail, spread=spread, recent=recent, described=kept
    )
    tape.configure(state.tapes, code, new)
    return [part for part in ("bars", "tail", "spread", "position") if getattr(old, part) != getattr(new, part)] or [
        "tail"
    ]


def _retune(instrument: Instrument, new: TailConfig, refits: Refits) -> TailTracker:
    tail, old = instrument.tail, instrument.config.tail
    same = {name for name, model in new.models.items() if old.models.get(name) == model and old.levels == new.levels}
    refits.cancel(lambda key: key[:2] == ("tail", tail.symbol) and key[2] not in same)
    tracks = {name: tail.tracks[name] if name in same else Track() for name in new.models}
    if old.alert_level != new.alert_level:
        for track in tracks.values():
            track.breaches = b""
    threshold_bars = max(tail.threshold_bars // old.threshold_weeks * new.threshold_weeks, new.threshold_after)
    tail.window.size = max(new.window, threshold_bars)
    return dataclasses.replace(tail, config=new, threshold_bars=threshold_bars, tracks=tracks)
