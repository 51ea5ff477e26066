"""The core for one stream of ticks, be it a Kafka partition, a set of files or the simulator.

monitor.push(lane, ticks)          # check values, queue in event-time order
for event in monitor.advance():    # fold into bars and samples, run the filters
    ...
monitor.refits                     # requests out, results in
"""

from collections.abc import Callable, Collection, Generator, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimators.arrays import Bools, Ints, Records
from estimators.stored import stored
from operators.cohort import Cohort
from operators.cohorts import Cohorts
from operators.config import SymbolConfig
from operators.events import Crossing, Dropped, Event, RiskBlock
from operators.features.covariates import Outside
from operators.instrument import Instrument
from operators.market.intervals import SAMPLE, Interval
from operators.market.ticks import LONG_AGO, NEVER, Symbols, blank_ticks, join_ticks
from operators.refits import Flight, Key, Refits
from operators.spread.sampler import Sampler
from operators.tape import auctions, cleaning, reasons, tape
from operators.tape.ordering import Ordering, Run, merge
from operators.tracer import Tracer

FOLD_TICKS = 16_384
"""The most ticks folded in one call, which bounds the buffer of dropped ones."""


@stored("monitor")
@dataclass
class MonitorState:
    """All that a checkpoint holds of a monitor. It is whole between calls, once `advance` has run to its end."""

    ordering: Ordering
    symbols: Symbols = field(default_factory=Symbols)
    tapes: Records = field(default_factory=lambda: tape.blank_tapes(0))
    instruments: dict[int, Instrument] = field(default_factory=dict)
    refits: Refits = field(default_factory=Refits)
    tally: Ints = field(default_factory=lambda: np.zeros(tape.DROPPED + 1, np.int64))
    ready_ticks: Records = field(default_factory=lambda: blank_ticks(0))
    """Past the watermark, and held up by a fit or by the output."""
    ready_keys: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    time: int = LONG_AGO
    """Every bar and sample that ends by this time has been published."""


class Warmed(NamedTuple):
    """A symbol's state, on its way from the monitor that read its history to the one that gets its ticks."""

    instrument: Instrument
    tape: Records
    flights: dict[Key, Flight]


class Monitor:
    """Runs every symbol of one stream from ticks to events. All that lasts is in `state`."""

    def __init__(
        self,
        state: MonitorState,
        configure: Callable[[str], SymbolConfig],
        *,
        wait_for_fits: bool,
        outside: Outside | None = None,
        warmed: dict[str, Warmed] | None = None,
        claim: Callable[[str], bool] = lambda symbol: True,
        traced: Collection[str] | None = None,
        closing_wait: int = 0,
    ) -> None:
        """`claim` is asked once for each symbol, and says whether it is this monitor's and not another's.

        A session's last bar waits `closing_wait` nanoseconds for the closing auction.
        The prices of the symbols in `traced` are given out tick by tick. More may be added to it at any time.
        """
        self.state, self.refits, self.symbols = state, state.refits, state.symbols
        self.wait_for_fits, self._closing_wait, self._ended = wait_for_fits, closing_wait, False
        self._resuming: dict[int, int] = {}
        """For each symbol whose history has just been taken up, the time of its first live tick."""
        self.revision = 0
        """Rises whenever an instrument changes, which it does only at the end of a sample or a bar."""
        self.explains = True
        """Whether forecasts come with their drivers and coverage."""
        self.blocked = False
        """`advance` stopped short, because it was held or a fit that is due has not been delivered."""
        self._configure, self._outside = configure, outside or Outside()
        self._warmed = {} if warmed is None else warmed
        self._claim, self._claims = claim, np.array([0] * len(state.tapes) + [1], np.int8)  # The last is symbol −1's.
        self._tracer = Tracer(self.symbols, frozenset() if traced is None else traced, FOLD_TICKS)
        self._refused: list[Dropped] = []
        self._seated: Cohorts | None = None
        self._closed = np.zeros(0, tape.TAPE["bar"])
        self._drops = np.zeros(0, tape.DROP)
        self._samples, self._news = np.zeros((0, 0), SAMPLE), np.zeros((0, 3), np.int64)
        self._sampler = Sampler(state.instruments, state.refits)
        self._fit_scratch()
        self._ask_claims(list(state.instruments))
        state.tapes["end"][self._claims[:-1] < 0] = NEVER

    def push(self, lane: int, ticks: Records, future: Bools | None = None) -> None:
        """Queue a lane's next ticks. The array is taken over.

        On a live feed, `future` marks those that its clock has refused, and `advance` must be given the watermark.
        """
        if len(self.symbols.names) > len(self.state.tapes):
            self._add_tapes()
        ticks["lane"] = lane
        verdicts = np.empty(len(ticks), np.int64)
        failed = cleaning.check_values(ticks, verdicts)
        if future is not None and future.any():
            verdicts[future & (verdicts == reasons.ACCEPTED)], failed = reasons.FUTURE, True
        if self._claims.take(ticks["symbol"]).min(initial=1) < 1:
            valid = verdicts == reasons.ACCEPTED
            self._ask_claims(np.unique(ticks["symbol"][valid]).tolist())
            verdicts[valid & (self._claims[ticks["symbol"]] < 0)] = reasons.WRONG_PARTITION
            failed = int(np.count_nonzero(verdicts))
        if failed:
            bad = verdicts != reasons.ACCEPTED
            self.refuse(ticks[bad], verdicts[bad])
            ticks = ticks.take(np.flatnonzero(~bad))
        if future is None:
            self.refuse(self.state.ordering.push(lane, ticks), reasons.FUTURE)
        else:
            self.state.ordering.queue(lane, ticks)

    def advance(self, hold: Callable[[], bool] = lambda: False, watermark: int | None = None) -> Iterator[Event]:
        """Run up to the watermark, one bar boundary at a time. `hold` is asked before each, and can stop it short."""
        state = self.state
        while self._refused:
            yield self._refused.pop(0)
        waiting = Run(state.ready_ticks, state.ready_keys)
        state.ready_ticks, state.ready_keys = merge([waiting, state.ordering.release(watermark)])
        self.blocked = False
        while True:
            boundary = int(state.tapes["end"].min(initial=NEVER))
            until = min(boundary, state.ordering.watermark)
            if hold() or (self.wait_for_fits and self.refits.first_due() <= until):
                self.blocked = True
                yield from self._collect(LONG_AGO)
                return
            yield from self._fold(until)
            if len(state.ready_keys) and state.ready_keys[0] < until:
                yield from self._wake(int(state.ready_ticks["symbol"][0]), int(state.ready_keys[0]))
                continue
            if until < boundary:
                self._look_ahead(boundary)
            yield from self._collect(until)
            if until < boundary:
                state.time = until
                return
            if waits := self._cohorts.closing(boundary, state.tapes["end"], self._closing_wait):
                if state.ordering.watermark < boundary + max(wait for _, wait in waits) and not self._ended:
                    state.time = max(state.time, boundary - 1)
                    return
                for codes, wait in waits:
                    yield from self._take_auction(codes, boundary, wait)
            yield from self._turn(boundary)
            state.time = max(state.time, boundary)

    def standing(self) -> list[RiskBlock]:
        """The forecasts for the bars that are open, as after a restore."""
        blocks = self._cohorts.standing(np.flatnonzero(self.state.tapes["end"] != NEVER).tolist())
        for block in blocks:
            block.basis["time"] = np.minimum(block.basis["time"], self.state.time)
        return blocks

    def seat_spreads(self) -> None:
        """After a restore, do now what would otherwise hold up the first sample."""
        self._sampler.latest(np.array(list(self.state.instruments), np.int64))

    def end_input(self) -> None:
        """No more ticks will come: the next `advance` takes in all that wait."""
        self._ended = True
        self.refuse(self.state.ordering.finish(), reasons.FUTURE)

    def end_bars(self) -> None:
        """Let the next `advance` close the bars that have begun."""
        tapes, ordering = self.state.tapes, self.state.ordering
        begun = (tapes["start"] < ordering.watermark) & (tapes["end"] < NEVER)
        ordering.watermark = int(tapes["end"][begun].max(initial=ordering.watermark))

    def ends_on_candles(self) -> bool:
        return bool(self.state.tapes["bar"]["candles"].any())

    def hand_over(self) -> dict[str, Warmed]:
        """Each symbol's state, for other monitors to take up. This one is then spent."""
        flights: dict[str, dict[Key, Flight]] = {name: {} for name in self.symbols.names}
        for key, flight in self.refits.flights.items():
            flights[key[1]][key] = flight
        return {
            instrument.symbol: Warmed(instrument, self.state.tapes[code : code + 1], flights[instrument.symbol])
            for code, instrument in self.state.instruments.items()
        }

    def counts(self) -> dict[str, int]:
        """Ticks by verdict: `accepted` or a reason. Those that still wait for one are `pending`."""
        state = self.state
        pending = state.ordering.waiting() + len(state.ready_keys) + int(state.tapes["holding"].sum())
        return dict(zip(reasons.NAMES, state.tally.tolist(), strict=False)) | {"pending": pending}

    def refuse(self, ticks: Records, why: int | Ints) -> None:
        """Count these ticks under a reason, or one for each, and give them out at the next `advance`."""
        if len(ticks) and (own := ticks["symbol"] >= 0).any():
            codes = np.broadcast_to(why, len(ticks))[own]
            np.add.at(self.state.tally, codes, 1)
            self._refused.append(Dropped(ticks[own], codes.tolist()))

    def disown(self, code: int) -> None:
        """The symbol is another monitor's: forget it, and refuse its ticks that wait."""
        state, symbol = self.state, self.symbols.names[code]
        self.refuse(self.withdraw(lambda ticks: ticks["symbol"] == code), reasons.WRONG_PARTITION)
        state.tapes[code], self._claims[code] = tape.blank_tapes(1)[0], -1
        self._sampler.forget(code)
        if state.instruments.pop(code, None):
            self._seated = None
        self.refits.cancel(lambda key: key[1] == symbol)
        self.revision += 1

    def withdraw(self, unwanted: Callable[[Records], Bools]) -> Records:
        """Take out the ticks that `unwanted` picks, of all that await their verdict."""
        state = self.state
        ready, held = unwanted(state.ready_ticks), state.tapes["holding"] & unwanted(state.tapes["held"])
        taken = join_ticks([state.tapes["held"][held], state.ready_ticks[ready], state.ordering.withdraw(unwanted)])
        state.ready_ticks, state.ready_keys = state.ready_ticks[~ready], state.ready_keys[~ready]
        state.tapes["holding"][held], state.tapes["suspect"][held] = False, 0.0
        return taken

    @property
    def _cohorts(self) -> Cohorts:
        self._seated = self._seated or Cohorts(self.state.instruments)
        return self._seated

    def _fold(self, until: int) -> Iterator[Event]:
        state, taken = self.state, FOLD_TICKS
        while taken == FOLD_TICKS and len(state.ready_keys):
            ticks, keys = state.ready_ticks[:FOLD_TICKS], state.ready_keys[:FOLD_TICKS]
            outputs = self._samples, state.tally, self._drops, *self._tracer.buffers(len(state.tapes))
            taken, moved = tape.fold(ticks, keys, until, state.tapes, *outputs)
            state.ready_ticks, state.ready_keys = state.ready_ticks[taken:], state.ready_keys[taken:]
            if moved:
                yield self._tracer.take(moved)
            yield from self._take_drops()

    def _take_auction(self, codes: Ints, close: int, wait: int) -> Iterator[Event]:
        """Fold these symbols' closing prints into the bars that end at `close`, ahead of their turn."""
        state = self.state
        after = state.ready_ticks[: state.ready_keys.searchsorted(close + wait)]
        closing = auctions.closing_ticks(after, close, state.tapes["extended_ts"][after["symbol"]])
        if len(rows := np.flatnonzero(closing & np.isin(after["symbol"], codes))):
            prints, others = after.take(rows), np.delete(np.arange(len(state.ready_keys)), rows)
            prints["ts"] = close - 1
            rest = Run(state.ready_ticks.take(others), state.ready_keys[others])
            state.ready_ticks, state.ready_keys = merge([Run(prints, prints["ts"].copy()), rest])
            yield from self._fold(close)
            yield from self._collect(close)

    def _look_ahead(self, until: int) -> None:
        for lane in self.state.ordering.lanes:
            if len(lane.keys):
                tape.look_ahead(lane.ticks, lane.keys, until, self.state.tapes, np.zeros((len(self.state.tapes), 2)))

    def _collect(self, now: int) -> Iterator[Event]:
        """Warnings, and the samples up to `now` through the spread filters."""
        tapes = self.state.tapes
        if not (count := tape.sweep(tapes, self._samples, now, self._news)):
            return
        codes, counts, crossed = self._news[:count].T
        for code, risk in sorted(self._cohorts.risks(codes[crossed > 0].tolist()).items()):
            own = tapes[code]
            for side, (_, warning, time, price) in tape.WATCHES.items():
                if own[warning] == tape.CROSSED:
                    own[warning] = tape.WARNED
                    yield Crossing(risk.of_side(side), int(own[time]), float(own[price]), float(own["reference"]))
        if len(codes := codes[counts > 0]):
            self.revision += 1
            yield from self._sampler.step(codes, counts[counts > 0], tapes["start"][codes], self._samples)

    def _turn(self, now: int) -> Iterator[Event]:
        """Close the bars that end now, and open the next."""
        state, self.revision = self.state, self.revision + 1
        codes = (state.tapes["end"] == now).nonzero()[0]
        groups = self._cohorts.group(codes)
        tape.close_bars(state.tapes, codes, self._closed, state.tally, self._drops)
        yield from self._take_drops()
        for cohort, rows in groups:
            closed = cohort.instruments[rows[0]].interval
            yield from cohort.close(rows, self._closed, state.tapes, self._outside, self.refits)
            going_on = (yield from self._skip_gaps(cohort, rows)) if self._resuming else rows
            awake, interval = cohort.awake(going_on, closed), cohort.config.calendar.interval(now, cohort.config.bar_ns)
            if interval and len(awake):
                yield from self._open(cohort, awake, interval, now)
        for cohort, _ in groups:
            cohort.finish(self.refits)

    def _skip_gaps(self, cohort: Cohort, rows: Ints) -> Generator[Event, None, Ints]:
        """Move each symbol whose history ended long ago on to its first live tick. Returns the other rows."""
        others = []
        for row, code in zip(rows.tolist(), cohort.codes.rows[rows].tolist(), strict=True):
            if code in self._resuming and (gap := cohort.instruments[row].skip_to(self._resuming.pop(code))):
                yield gap
                yield from self._wake(code, gap.time)
            else:
                others.append(row)
        return np.array(others, np.int64)

    def _open(self, cohort: Cohort, rows: Ints, interval: Interval, now: int) -> Iterator[Event]:
        spreads = self._sampler.latest(cohort.codes.rows[rows])
        return cohort.open(rows, interval, now, self.state.tapes, spreads, self.explains)

    def _wake(self, code: int, now: int) -> Iterator[Event]:
        """Give a bar to a symbol that is new or was dormant."""
        state, symbol, cohorts = self.state, self.symbols.names[code], self._cohorts
        self.revision += 1
        if code not in state.instruments and (warmed := self._warmed.pop(symbol, None)):
            state.instruments[code], state.tapes[code] = warmed.instrument, warmed.tape[0]
            state.tapes["held"]["symbol"][code] = code
            if state.tapes["end"][code] <= now:
                self._resuming[code] = now
            cohorts.resume([code])
            self.refits.adopt(warmed.flights)
            self._fit_scratch()
            return
        config = state.instruments[code].config if code in state.instruments else self._configure(symbol)
        interval = config.bars.calendar.interval(now, config.bars.bar_ns)
        if interval is None:
            state.tally[reasons.OUTSIDE_HOURS] += 1
            state.ready_ticks, state.ready_keys = state.ready_ticks[1:], state.ready_keys[1:]
            return
        if code not in state.instruments:
            state.instruments[code] = Instrument.new(symbol, config, interval)
            cohorts.add([code])
            tape.configure(state.tapes, code, config)
            if _samples_per_bar(config) > self._samples.shape[1]:
                self._fit_scratch()
        yield from self._open(*cohorts.group(np.array([code]))[0], interval, now)

    def _ask_claims(self, codes: list[int]) -> None:
        """Note 1 for a symbol that is ours and −1 for one that is not."""
        for code in codes:
            if not self._claims[code]:
                self._claims[code] = 1 if self._claim(self.symbols.names[code]) else -1

    def _add_tapes(self) -> None:
        old = self.state.tapes
        self.state.tapes = tape.blank_tapes(max(len(self.symbols.names), len(old) * 5 // 4))
        self.state.tapes[: len(old)] = old
        self._claims = np.insert(self._claims, len(old), [0] * (len(self.state.tapes) - len(old)))
        self._fit_scratch()

    def _fit_scratch(self) -> None:
        """Size the buffers for the symbols, keeping the samples not yet collected."""
        width = max((_samples_per_bar(each.config) for each in self.state.instruments.values()), default=0)
        old = self._samples
        if old.shape != (len(self.state.tapes), width):
            self._samples = np.zeros((len(self.state.tapes), width), SAMPLE)
            self._samples[: old.shape[0], : old.shape[1]] = old
            self._news = np.zeros((len(self.state.tapes), 3), np.int64)
        if len(self._closed) <= len(self.state.tapes):
            self._closed = np.zeros(len(self.state.tapes) + 1, self._closed.dtype)
            self._drops = np.zeros(max(2 * FOLD_TICKS, len(self._closed)), tape.DROP)

    def _take_drops(self) -> Iterator[Dropped]:
        if count := self.state.tally[tape.DROPPED]:
            self.state.tally[tape.DROPPED] = 0
            yield Dropped(self._drops["tick"][:count].copy(), self._drops["reason"][:count].tolist())


def _samples_per_bar(config: SymbolConfig) -> int:
    return config.bars.bar_ns // config.bars.sample_ns
