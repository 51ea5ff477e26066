"""The work around the spread models: counting a sample's ticks before them, and marking their forecasts after."""

import math
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Ints, Record, Records
from estimators.jit import kernel
from estimators.spread.execution import should_trade
from estimators.spread.model import AHEAD, EXPECTED, HORIZON, WIDTH
from operators.market.intervals import VALID
from operators.market.tick_size import TOLERANCE, tick_at

READING = np.dtype(
    [
        ("symbol", np.int64),  # its index among the block's symbols
        ("day", np.int64),
        ("time", np.int64),
        ("slot", np.int64),
        ("state", np.int64),
        ("quote_time", np.int64),
        # The rest is set only where the sample is VALID.
        ("bid", np.float64),
        ("ask", np.float64),
        ("tick_size", np.float64),
        ("actual", np.float64),  # the whole spread, in ticks
        ("upper", np.float64),  # the headline's upper quantile for the next sample, in ticks
        ("wide", np.int64),  # 1 where an episode of wide spreads begins
    ]
)

# The columns that follow a model's own.
MSE, TRADE, COLUMNS = range(WIDTH, WIDTH + 3)

ERROR_MEMORY = 720
"""Samples in the rolling error's exponential average: an hour at five seconds."""
_QUANTILE_STEP = 0.05
_TINY = 1e-30
"""Keeps a decaying average out of the subnormal numbers, which are very slow."""
_MOST_TICKS = 1e12
_WIDE_DEVIATIONS, _WIDE_TICKS, _CALM_SAMPLES = 6.0, 4.0, 60

WATCH = np.dtype(
    [
        ("spread", np.float64),  # the latest valid one, in price
        ("tick_size", np.float64),
        ("day", np.int64),
        ("quantile", np.float64),
        ("wide_ratio", np.float64),
        ("dispersion", np.float64),  # the headline's rolling squared error over its forecast
        ("margin", np.float64),  # standard deviations from the forecast to the upper quantile
        # An episode of wide spreads: the width that was reported, the limit that it passed, and samples left to run.
        ("reported", np.float64),
        ("limit", np.float64),
        ("calm_needed", np.int64),
    ]
)


PLACE = np.dtype(
    [
        ("code", np.int64),
        ("bands", np.int64),  # how many bands of tick size it has
        # Of the bar that it was last sampled in:
        ("bar", np.int64),  # the start
        ("day", np.int64),
        ("closing", np.int64),  # a sample after this time is the day's last
    ]
)


class Places(NamedTuple):
    """What the kernels keep of many symbols, with a row for each. `SpreadTracker` tells of all but `facts`."""

    facts: Records
    """A PLACE for each."""
    bands: Floats
    grids: Records
    staging: Records
    staged: Ints
    errors: Floats
    watches: Records


def blank_watch(quantile: float, wide_ratio: float) -> Records:
    return np.array([(math.nan, math.nan, 0, quantile, wide_ratio, 0, 2, 0, 0, 0)], WATCH)


@kernel
def read_samples(
    samples: Records, places: Ints, counts: Ints, arrays: Places, readings: Records, rows: Records, spans: Ints
) -> int:
    """Write a READING for each sample, and an OBSERVATION for each valid one, which is also staged for the history.

    Returns how many were valid. Each symbol's span is its place, and its first and end among `rows`.
    """
    facts, grids, staging, staged = arrays.facts, arrays.grids, arrays.staging, arrays.staged
    taken = valid = 0
    for symbol, place in enumerate(places):
        own, first = facts[place], valid
        bands = arrays.bands[place, : own.bands]
        for i in range(counts[symbol]):
            sample, reading = samples[own.code, i], readings[taken]
            reading.symbol, reading.day, reading.state = symbol, own.day, sample.state
            reading.time, reading.slot, reading.quote_time = sample.time, sample.slot, sample.quote_time
            taken += 1
            if sample.state == VALID:
                _count_ticks(sample, tick_at(bands, grids[place], sample.bid, sample.ask), reading, rows[valid])
                staging[place, staged[place]] = rows[valid]
                staged[place] += 1
                valid += 1
        spans[symbol, 0], spans[symbol, 1], spans[symbol, 2] = place, first, valid
    return valid


@kernel
def _count_ticks(sample: Record, tick: float, reading: Record, row: Record) -> None:
    ticks = min((sample.ask - sample.bid) / tick, _MOST_TICKS)
    if ticks > 0.5 and abs(ticks - np.rint(ticks)) < 2 * TOLERANCE:
        ticks = np.rint(ticks)
    reading.bid, reading.ask, reading.tick_size, reading.actual = sample.bid, sample.ask, tick, ticks
    row.day, row.slot, row.count = reading.day, sample.slot, max(ticks - 1, 0.0)
    between = sample.mean_spread / tick
    row.between = math.nan if math.isnan(between) else min(max(between - 1, 0.0), _MOST_TICKS)


@kernel
def mark_forecasts(
    readings: Records, rows: Records, spans: Ints, all_errors: Floats, watches: Records, forecasts: Floats
) -> int:
    """Score and apply each model's forecasts, and turn them from S to the whole spread. Returns the wide episodes.

    `all_errors` holds the rolling squared error and its count, by place and model. The first model is the headline.
    """
    t, episodes = np.int64(0), 0
    for i in range(len(readings)):
        reading = readings[i]
        if reading.state != VALID:
            continue
        place = spans[reading.symbol, 0]
        errors, watch = all_errors[place], watches[place]
        for model in range(len(forecasts)):
            forecasts[model, t, TRADE] = should_trade(np.float64(rows[t].count), reading.slot, forecasts[model], t)
            for h in range(HORIZON):
                forecasts[model, t, AHEAD + h] += 1
            forecasts[model, t, EXPECTED] += 1
            error = reading.actual - forecasts[model, t, EXPECTED]
            if not math.isnan(error):
                errors[model, 1] = min(errors[model, 1] + 1, ERROR_MEMORY)
                errors[model, 0] += (error * error + _TINY - errors[model, 0]) / errors[model, 1]
            forecasts[model, t, MSE] = errors[model, 0] if errors[model, 1] else math.nan
        expected, following = forecasts[0, t, EXPECTED], forecasts[0, t, AHEAD]
        if rows[t].day != watch.day:
            watch.day, watch.calm_needed = rows[t].day, 0
        if not math.isnan(expected):
            # A forecast made in one tick size says nothing of a spread counted in another.
            if errors[0, 1] > HORIZON and reading.tick_size == watch.tick_size:
                reading.wide = _begins_episode(watch, expected, reading.actual)
                episodes += reading.wide
            missed = reading.actual > _upper(watch, expected)
            watch.margin = max(watch.margin + _QUANTILE_STEP * (missed - (1 - watch.quantile)), 0.0)
            # Capped, so that one stub quote does not widen the quantile for hours.
            surprise = min((reading.actual - expected) ** 2 / expected, 50 * (1 + watch.dispersion))
            watch.dispersion += (surprise + _TINY - watch.dispersion) / errors[0, 1]
        reading.upper = _upper(watch, following)
        watch.spread, watch.tick_size = reading.ask - reading.bid, reading.tick_size
        t += 1
    return episodes


@kernel
def _upper(watch: Record, forecast: float) -> float:
    return np.rint(forecast + watch.margin * math.sqrt(watch.dispersion * forecast))


@kernel
def _begins_episode(watch: Record, expected: float, actual: float) -> bool:
    """The forecast soon catches up with a wide spread, so an episode is judged by the limit that began it."""
    deviations = _WIDE_DEVIATIONS * math.sqrt(watch.dispersion * expected)
    limit = max(watch.wide_ratio * expected, expected + max(deviations, _WIDE_TICKS))
    if actual >= (watch.wide_ratio * watch.reported if watch.calm_needed else limit):
        watch.limit = watch.limit if watch.calm_needed else limit
        watch.reported, watch.calm_needed = actual, _CALM_SAMPLES
        return True
    if watch.calm_needed:
        watch.calm_needed = _CALM_SAMPLES if actual >= watch.limit else watch.calm_needed - 1
    return False
