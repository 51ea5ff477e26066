"""The symbols that share their hours and tail models, from bar to bar: close all, step all, forecast all."""

import math
from collections.abc import Iterator

import numpy as np

from estimators.arrays import Floats, Floats32, Ints, Records
from estimators.jit import kernel
from estimators.tail.steps import OBSERVATION
from operators import news
from operators.config import SymbolConfig
from operators.events import BASIS, CLOSED, STATUSES, BarBlock, Breach, Event, RiskBlock, StatusChange
from operators.features import description
from operators.features.covariates import Outside
from operators.instrument import LATEST, Instrument
from operators.market.horizons import SIGNS
from operators.market.intervals import Interval
from operators.refits import Refits
from operators.table import Table
from operators.tail.ahead import Aheads
from operators.tail.first_day import FirstDay
from operators.tail.horizons import Horizons
from operators.tail.panel import TailPanel
from operators.tail.tail_window import TailWindow, TailWindows
from operators.tape import moves, tape

DORMANT_AFTER_DAYS = 5
"""A symbol with no price for this many trading days publishes nothing more until its next tick."""


class Cohort:
    """Each method takes the rows of some members whose bar is the same."""

    def __init__(self, config: SymbolConfig) -> None:
        self.config, self.names = config.bars, description.names(config.bars.outside)
        self.instruments: list[Instrument] = []
        self.table = table = Table()
        self.codes, self._symbols = table.column(np.int64), table.column(object)
        self._latest, self._basis = table.column(LATEST), table.column(BASIS)
        recent = description.blank_recent(config.bars)
        self._recent = table.column(recent.dtype, len(recent))
        self._bars, self._x = table.column(OBSERVATION), table.column(np.float32, len(self.names))
        self._windows = TailWindows(table, len(self.names))
        tail = config.tail
        self._sides = [TailPanel(table, tail, self._windows, side, self._bars) for side in tail.forecast_sides]
        self._watched = [panel for panel in self._sides if panel.side in tail.sides]
        self._aheads = Aheads(table)
        self._first_day = FirstDay(tail, self._aheads, self._windows.counts)
        self._horizons = Horizons(table, config.bars, tail, self._aheads, self._sides) if tail.horizons else None
        self._nights = self._horizons and self._horizons.nights
        self._unfinished: list[tuple[Ints, Interval, list[TailWindow]]] = []

    def add(self, code: int, instrument: Instrument) -> int:
        """Returns its row. It has no forecast until `open` or `restate`."""
        row, position = self.table.add_row(), instrument.config.position
        self.instruments.append(instrument)
        self.codes.rows[row], self._symbols.rows[row] = code, instrument.symbol
        self._basis.rows["position"][row] = math.nan if position is None else position
        self._latest.share(row, instrument, "latest")
        self._recent.share(row, instrument, "recent")
        self._windows.add(row, instrument.tail.window)
        for panel, tracker in zip(self._sides, instrument.trackers, strict=True):
            panel.add(row, tracker)
        assert instrument.ahead is not None
        self._aheads.add(row, instrument.ahead)
        if self._nights:
            self._nights.add(instrument.config.actions)
        return row

    def close(self, rows: Ints, closed: Records, tapes: Records, outside: Outside, refits: Refits) -> Iterator[Event]:
        """Take in the open bars' results. `closed` and `tapes` are by code. Call `finish` before the next."""
        risk, bars, x = self.risk(rows), self._bars.rows, self._x.rows
        interval, results, priced = risk.interval, np.zeros(len(rows), CLOSED), np.empty_like(rows)
        columns = self.codes.rows, self._latest.rows, self._recent.rows, bars, x
        count, unusual = _close(rows, closed, tapes, *columns, self.config.covariate_bars, results, priced)
        priced = priced[:count]
        for column, name in enumerate(self.config.outside, description.FIRST_OUTSIDE):
            x[priced, column] = outside.for_each(name, self._symbols.rows[priced].tolist(), interval.end)
        self._unfinished.append((priced, interval, self._windows.stage(priced, bars, x)))
        for panel in self._sides:
            panel.update(priced, x)

        block = BarBlock(risk.symbols, interval, results, self.names, x.take(rows, axis=0), risk)
        nights = list(self._nights.judge(rows, block)) if self._nights else []
        taught = results.copy() if unusual else results
        if unusual:
            taught["loss"] = bars["loss"][rows]
        self._aheads.update(rows, interval, taught)
        for i in np.flatnonzero(tapes["news"][self.codes.rows[rows]]).tolist() if unusual else ():
            own, code = self.instruments[rows[i]], self.codes.rows[rows[i]]
            yield from news.tell(own.symbol, interval, tapes[code], results[i], own.config.actions)
        yield from nights
        for panel in self._watched:
            loss = SIGNS[panel.side] * results["loss"]
            for i in (loss > panel.var.rows[rows, 0, panel.alert]).nonzero()[0].tolist():
                yield Breach(block.row(i), panel.side)
        yield block
        for panel in self._sides:
            yield from panel.install_fits(rows, interval.end, refits)

    def awake(self, rows: Ints, closed: Interval) -> Ints:
        """Those that have not gone dormant."""
        return rows[self._latest.rows["silent_bars"][rows] < DORMANT_AFTER_DAYS * closed.slots]

    def open(
        self, rows: Ints, interval: Interval, now: int, tapes: Records, spreads: Floats, explain: bool
    ) -> Iterator[RiskBlock | StatusChange]:
        """Open the bar `interval` on the tapes, and forecast it. `spreads` is the latest of each."""
        codes, latest, instruments, tail = self.codes.rows, self._latest.rows, self.instruments, self._sides[0]
        for row in rows.tolist():
            instruments[row].interval = interval
        span = interval.start, interval.end, interval.elapsed, interval.day, interval.slots
        _open(rows, codes, latest, spreads, span, self.config.max_gap_bars, tapes)
        self._forecast(rows, interval, now, explain)
        changed = np.empty_like(rows)
        for panel in self._watched:
            _watch(rows, codes, panel.var.rows, panel.alert, panel.side == "short", tapes)
        count = _note_status(rows, tail.tails.rows, latest, changed)
        yield self.risk(rows)
        for row in changed[:count].tolist():
            yield StatusChange(instruments[row].symbol, now, STATUSES[latest["status"][row]], tail.reasons.rows[row, 0])

    def restate(self, rows: Ints) -> None:
        """Work out again the forecasts of bars that were opened before their symbols joined."""
        interval = self.instruments[rows[0]].interval
        self._forecast(rows, interval, interval.start, explain=True)

    def finish(self, refits: Refits) -> None:
        """The part of closing bars that no forecast waits for."""
        while self._unfinished:
            rows, closed, full = self._unfinished.pop()
            for window in full:
                window.unstage()
            for panel in self._sides:
                panel.ask_for_fits(rows, closed, refits)

    def risk(self, rows: Ints) -> RiskBlock:
        """The forecasts that stand."""
        symbols, interval = self._symbols.rows.take(rows).tolist(), self.instruments[rows[0]].interval
        block = None
        for panel in reversed(self._sides):
            columns = self._basis, panel.var, panel.es, panel.tails, panel.reasons, panel.coverage, panel.drivers
            heading = symbols, interval, panel.config.levels, panel.alert, tuple(panel.config.models)
            arrays, horizons = [column.rows.take(rows, axis=0) for column in columns], None
            if panel.side == "short":
                arrays[0]["threshold"] = panel.bars.rows["threshold"][rows]
            elif self._horizons:
                horizons = self._horizons.standing(rows, interval)
            block = RiskBlock._make((*heading, *arrays, panel.driver_names, panel.side, block, horizons))
        assert block is not None
        return block

    def _forecast(self, rows: Ints, interval: Interval, now: int, explain: bool) -> None:
        latest, bars, halted = self._latest.rows, self._bars.rows, np.empty_like(rows)
        count = _look_out(rows, latest, interval.slot, self.config.max_gap_bars, bars, halted)
        for panel in self._sides:
            panel.forecast(rows)
            self._first_day.stand_in(rows, interval, panel)
            for row in halted[:count].tolist():
                silence, doubt = int(latest["silent_bars"][row]), int(latest["doubt"][row])
                if doubt == moves.BELOW_ZERO:
                    panel.mark_stale(row, news.DOUBTS[doubt])
                elif silence > self.config.max_gap_bars:
                    panel.mark_stale(row, f"no price in the last {silence} bars")
                else:
                    panel.mark_degraded(row, news.DOUBTS[doubt])
            if explain:
                panel.explain(rows)
        _set_basis(rows, latest, bars, now, self._basis.rows)
        if self._horizons:
            self._horizons.forecast(rows, interval)


@kernel
def _close(
    rows: Ints,
    closed: Records,
    tapes: Records,
    codes: Ints,
    latest: Records,
    recent: Records,
    bars: Records,
    x: Floats32,
    covariate_bars: int,
    results: Records,
    priced: Ints,
) -> tuple[int, bool]:
    """Fill in each one's OBSERVATION, its `x` and its CLOSED result.

    List and count the rows that the models are to learn from, and say whether any tape has news.
    """
    count, unusual = 0, False
    for i, row in enumerate(rows):
        bar, own, seen, out, flags = closed[codes[row]], latest[row], bars[row], results[i], tapes[codes[row]].news
        x[row], seen.loss, seen.span, seen.position = math.nan, bar.loss, math.nan, math.nan
        unusual |= flags != 0
        if math.isnan(bar.price):
            own.silent_bars += 1
        else:
            own.silent_bars, own.last_price = 0, bar.close
            seen.span = math.log(bar.high / bar.low)
            seen.position = (bar.close - bar.low) / (bar.high - bar.low) if bar.high > bar.low else 0.5
        if flags & moves.UNTAUGHT:
            seen.loss = math.nan
        elif flags & moves.BORNE_OUT:
            seen.loss = tapes[codes[row]].taught
        if not math.isnan(seen.loss):
            own.described = min(own.described + 1, recent.shape[1])
            description.describe(bar, recent[row], own.described, covariate_bars, x[row])
            description.place_in_book(bar, tapes[codes[row]], x[row])
            priced[count] = row
            count += 1
        out.price, out.loss, out.gap, out.median = bar.price, bar.loss, bar.gap, bar.median
        out.open, out.high, out.low, out.close = bar.open, bar.high, bar.low, bar.close
        out.volume, out.trades, out.prices, out.volatility = bar.volume, bar.trades, bar.prices, bar.volatility
        out.span, out.position, out.opening = seen.span, seen.position, seen.opening
    return count, unusual


@kernel
def _open(
    rows: Ints, codes: Ints, latest: Records, spreads: Floats, span: tape.When, max_gap: int, tapes: Records
) -> None:
    for i, row in enumerate(rows):
        own = latest[row]
        own.reference = tape.open_bar(tapes, codes[row], span, own.silent_bars > max_gap)
        own.last_spread, own.doubt = spreads[i], tapes[codes[row]].doubt


@kernel
def _look_out(rows: Ints, latest: Records, slot: int, max_gap: int, bars: Records, halted: Ints) -> int:
    """Note what is known of the bars to come. List and count the rows that are in doubt, or silent for too long."""
    count = 0
    for row in rows:
        bars[row].slot, bars[row].opening = slot, math.isnan(latest[row].reference)
        if latest[row].silent_bars > max_gap or latest[row].doubt:
            halted[count] = row
            count += 1
    return count


@kernel
def _set_basis(rows: Ints, latest: Records, bars: Records, now: int, basis: Records) -> None:
    for row in rows:
        own, out = latest[row], basis[row]
        out.reference, out.last_price, out.spread = own.reference, own.last_price, own.last_spread
        out.threshold, out.time = bars[row].threshold, now


@kernel
def _watch(rows: Ints, codes: Ints, var: Floats, alert: int, short: bool, tapes: Records) -> None:
    """Have the tapes watch one side's headline VaR."""
    for row in rows:
        if short:
            tapes[codes[row]].short_ratio = math.exp(-var[row, 0, alert])
        else:
            tapes[codes[row]].var_ratio = math.exp(-var[row, 0, alert])


@kernel
def _note_status(rows: Ints, tails: Records, latest: Records, changed: Ints) -> int:
    """List and count the rows where the headline's status has changed."""
    count = 0
    for row in rows:
        if latest[row].status != tails[row, 0].status:
            latest[row].status, changed[count] = tails[row, 0].status, row
            count += 1
    return count
