"""New settings on restored state.

The windows are kept. So is every fit, standing or in flight, unless the change leaves it meaningless. Under other
options it serves until a refit, which is asked for at once.
"""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

from operators.basket.monitor import BasketMonitor
from operators.basket.tracker import BasketConfig
from operators.config import SpreadConfig, SymbolConfig, TailConfig
from operators.features.description import blank_recent
from operators.instrument import Instrument
from operators.monitor import MonitorState
from operators.refits import Refits
from operators.spread.tracker import SpreadTracker
from operators.tail.schedule import bring_forward
from operators.tail.tracker import TailTracker, Track
from operators.tape import tape

Tracker = TypeVar("Tracker", bound=TailTracker)

FIXED = {"bar_ns": "bar", "sample_ns": "sample", "price": "price", "outside": "covariates"}
"""The settings that give the stored bars their meaning, by the names that users know."""


def reconfigure(state: MonitorState, code: int, configure: Callable[[str], SymbolConfig]) -> list[str]:
    """Returns the parts whose settings changed. Raises ValueError where the stored bars would no longer fit."""
    instrument = state.instruments[code]
    old, new = instrument.config, configure(instrument.symbol)
    changed = {
        "bars": old.bars != new.bars,
        "tail": old.tail != new.tail or list(old.tail.models) != list(new.tail.models),
        "spread": old.spread != new.spread or bool(instrument.spread and instrument.spread.has_old_defaults()),
        "position": old.position != new.position,
        "actions": old.actions != new.actions,
    }
    if not any(changed.values()):
        return []
    for field, name in FIXED.items():
        if getattr(old.bars, field) != getattr(new.bars, field):
            raise ValueError(f"the checkpoint of {instrument.symbol!r} was made with another `{name}` setting")
    if dataclasses.replace(old.bars.calendar, overrides=new.bars.calendar.overrides) != new.bars.calendar:
        raise ValueError(f"the checkpoint of {instrument.symbol!r} was made with other trading hours")

    spread, recent = instrument.spread, blank_recent(new.bars)
    if changed["spread"]:
        spread = _retune_spread(instrument, new.spread, state)
    instrument.latest["described"] = kept = min(len(recent), int(instrument.latest["described"]))
    recent[len(recent) - kept :] = instrument.recent[len(instrument.recent) - kept :]
    tail = _retune_tail(instrument.tail, new.tail, state.refits)
    short = instrument.short and _retune_tail(instrument.short, new.tail, state.refits)
    if instrument.ahead and not new.tail.has_nights:
        instrument.ahead.forget_night()
    kept_short = short if "short" in new.tail.sides else None
    state.instruments[code] = dataclasses.replace(
        instrument, config=new, tail=tail, short=kept_short, spread=spread, recent=recent
    )
    tape.configure(state.tapes, code, new)
    return [part for part, differs in changed.items() if differs]


def reconfigure_basket(monitor: BasketMonitor, new: BasketConfig | None) -> bool:
    """Returns False, and changes nothing, where the stored basket is of no use under the new settings."""
    basket, old = monitor.basket, monitor.basket.config
    if new is None or (old.members, old.model, old.every) != (new.members, new.model, new.every):
        return False
    basket.config, basket.history.size = new, new.window
    refit = (old.options, old.window) != (new.options, new.window)
    basket.days_to_refit = 0 if refit else min(basket.days_to_refit, new.refit_days)
    return True


def _retune_spread(instrument: Instrument, new: SpreadConfig | None, state: MonitorState) -> SpreadTracker | None:
    symbol, spread = instrument.symbol, instrument.spread
    if spread and new and spread.config.tick_size == new.tick_size:
        state.refits.cancel(lambda key: key[:2] == ("spread", symbol) and key[2] not in new.models)
        return spread.retuned(new, state.time, state.refits)
    state.refits.cancel(lambda key: key[:2] == ("spread", symbol))
    return SpreadTracker(symbol, new) if new else None


def _retune_tail(tail: Tracker, new: TailConfig, refits: Refits) -> Tracker:
    old = tail.config
    models = new.models if old.levels == new.levels and tail.side in new.forecast_sides else {}
    same = {name for name, model in models.items() if type(old.models.get(name)) is type(model)}
    refits.cancel({tail.key(name) for name in old.models if name not in same}.__contains__)
    tracks = {name: tail.tracks[name] if name in same else Track() for name in new.models}
    for name in same:
        if (old.models[name], old.window) != (new.models[name], new.window):
            bring_forward(tracks[name].schedule, new)
    if old.alert_level != new.alert_level:
        for track in tracks.values():
            track.record = Track().record
    threshold_bars = max(tail.threshold_bars // old.threshold_weeks * new.threshold_weeks, new.threshold_after)
    tail.window.resize(max(new.window, threshold_bars))
    return dataclasses.replace(tail, config=new, threshold_bars=threshold_bars, tracks=tracks)
