"""Bringing back a state whose time has run ahead of the wall clock. The windows and fits are kept."""

import numpy as np

from operators.basket.monitor import BasketMonitor
from operators.market.ticks import LONG_AGO
from operators.monitor import Monitor
from operators.portfolio.monitor import PortfolioState
from operators.refits import Refits
from operators.tape import reasons, tape


def rewind(monitor: Monitor, limit: int) -> bool:
    """Refuse the waiting ticks that are stamped after `limit`. If time has passed it, start time afresh, and say so.

    Every symbol then opens a new bar at its next tick, and measures its loss from that tick's price.
    """
    state, ordering = monitor.state, monitor.state.ordering
    monitor.refuse(monitor.withdraw(lambda ticks: ticks["ts"] > limit), reasons.FUTURE)
    if poisoned := ordering.watermark > limit:
        waiting = monitor.withdraw(lambda ticks: np.ones(len(ticks), np.bool_))
        ordering.watermark = state.time = LONG_AGO
        state.tapes[:] = tape.blank_tapes(len(state.tapes))
        for code, instrument in state.instruments.items():
            tape.configure(state.tapes, code, instrument.config)
            instrument.latest["silent_bars"] = 0
        for index in range(len(ordering.lanes)):
            ordering.queue(index, waiting[waiting["lane"] == index])
        _bring_forward(state.refits, limit)
        monitor.revision += 1
    for index, lane in enumerate(ordering.lanes):
        held, lane.held = lane.held, lane.held[:0]
        # A stamp in the future may have dragged the keys of the good ticks behind it along.
        dragged = lane.keys > limit
        good, lane.ticks, lane.keys = lane.ticks[dragged], lane.ticks[~dragged], lane.keys[~dragged]
        ordering.queue(index, np.concatenate([good, held]))
        if lane.latest > limit:
            lane.latest = int(lane.ticks["ts"].max(initial=ordering.watermark))
    return poisoned


def rewind_basket(monitor: BasketMonitor, limit: int) -> bool:
    """The same for a basket, which forgets the intervals that are open."""
    alignment = monitor.basket.alignment
    if poisoned := max([monitor.complete_until, *alignment.reported.values()]) > limit:
        monitor.complete_until, alignment.reported, alignment.spans, alignment.closed = LONG_AGO, {}, [], (LONG_AGO, 0)
        _bring_forward(monitor.refits, limit)
    return poisoned


def rewind_portfolios(state: PortfolioState, limit: int) -> bool:
    """The same for the portfolios, which start again at the next price or bar that comes."""
    if poisoned := state.time > limit:
        state.time, state.awake, state.bars, state.moves = LONG_AGO, False, {}, []
        state.panel.sleep()
        for tracker in state.trackers.values():
            tracker.rest()
    return poisoned


def _bring_forward(refits: Refits, limit: int) -> None:
    for flight in refits.flights.values():
        flight.request.due = min(flight.request.due, limit)
