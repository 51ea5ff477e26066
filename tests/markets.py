"""Ticks for tests, and a way to run them through the core with no pool and no event loop."""

import numpy as np
import orjson

from estimators.tail import tail_model
from operators.config import BarConfig, SymbolConfig, TailConfig
from operators.events import split
from operators.market.calendar import Calendar
from operators.market.ticks import QUOTE, SECOND, blank_ticks, join_ticks
from operators.monitor import Monitor, MonitorState
from operators.tape.ordering import Lane, Ordering
from stream.checkpoints import codec
from stream.runtime.worker import run_job
from tests.singles import messages

MINUTE = 60 * SECOND
BAR = 5 * MINUTE
MONDAY = int(np.datetime64("2024-03-04T00:00", "ns").astype(np.int64))
OPEN = MONDAY + 10 * 60 * MINUTE
"""10:00 UTC on that Monday."""
MORNINGS = Calendar(hours="10:00-12:00")


def trades(*rows, symbol=0):
    """From (seconds after OPEN, price), with perhaps a size."""
    ticks = blank_ticks(len(rows))
    for tick, (seconds, price, *size) in zip(ticks, rows, strict=True):
        tick["ts"], tick["price"], tick["size"] = OPEN + round(seconds * SECOND), price, size[0] if size else 100
    ticks["symbol"] = symbol
    return ticks


def quotes(*rows, symbol=0):
    """From (seconds after OPEN, bid, ask)."""
    ticks = blank_ticks(len(rows))
    for tick, (seconds, bid, ask) in zip(ticks, rows, strict=True):
        tick["ts"], tick["bid"], tick["ask"] = OPEN + round(seconds * SECOND), bid or np.nan, ask or np.nan
    ticks["symbol"], ticks["kind"] = symbol, QUOTE
    return ticks


def sessions(days, calendar=MORNINGS, seed=0):
    """Four trades in each bar of a random walk that has a gap after every break."""
    bars = [calendar.interval(MONDAY, BAR)]
    while len({bar.day for bar in bars}) <= days:
        bars.append(calendar.interval(bars[-1].end, BAR))
    starts = np.array([bar.start for bar in bars[:-1]])
    steps = 2e-4 * np.random.default_rng(seed).standard_normal((len(starts), 4))
    steps[np.diff(starts, prepend=0) > BAR, 0] *= 6
    ticks = blank_ticks(steps.size)
    ticks["ts"], ticks["size"] = (starts[:, None] + MINUTE * np.arange(4)).ravel(), 100
    ticks["price"] = 100 * np.exp(steps.cumsum())
    return ticks


def in_time_order(*parts):
    ticks = join_ticks(list(parts))
    return ticks[ticks["ts"].argsort(kind="stable")]


def config(models=("historical",), spread=None, bars=None, **tail):
    tail = TailConfig({name: tail_model(name) for name in models}, **({"threshold_after": 20} | tail))
    return SymbolConfig(BarConfig(**({"calendar": MORNINGS} | (bars or {}))), tail, spread)


class Rig:
    """A monitor whose fits are done on the spot, by the worker's own code."""

    def __init__(self, settings=None, lanes=1, names=("A", "B", "C"), fit=True, state=None, plan=None, **options):
        self.config, self.fit, self.events, self.blocks = settings or config(), fit, [], []
        state = state or MonitorState(Ordering([Lane() for _ in range(lanes)]))
        self.monitor = Monitor(state, plan.config if plan else lambda symbol: self.config, wait_for_fits=fit, **options)
        for name in names:
            self.monitor.symbols.code(name)

    def push(self, ticks, lane=0):
        self.monitor.push(lane, ticks.copy())
        return self.settle()

    def settle(self, core=None):
        """Run the monitor, or a basket's, as far as it can go."""
        core = core or self.monitor
        while True:
            self.blocks += (events := list(core.advance()))
            self.events += [each for event in events for each in split(event)]
            for request in core.refits.take_requests() if self.fit else ():
                core.refits.deliver(request, codec.decode(run_job(codec.encode(request.job))))
            if not core.blocked:
                return self

    def finish(self):
        self.monitor.end_input()
        self.settle()
        self.monitor.end_bars()
        return self.settle()

    def of(self, kind):
        return [event for event in self.events if type(event) is kind]

    @property
    def counts(self):
        return {verdict: count for verdict, count in self.monitor.counts().items() if count}

    def messages(self):
        """Each message's JSON, by id."""
        found = [message for event in self.events for message in messages(event)]
        return {message["id"]: orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY) for message in found}
