"""The 42 liquidity and volatility predictors of Hambuckers, Sun and Trapin, Tables 3 and 4.

P is a bar's median price and R its log change. Changes never span a break: an opening bar's is taken from its first
price. Windows count bars that have a price, and run on across days. Variances divide by the count. A ratio with
nothing to divide by is 0. NaN marks a predictor that the input cannot supply, or whose window is not yet full.
"""

import math

from estimators.arrays import Floats32, Record, Records
from estimators.jit import kernel

_WITHIN = ("tv", "tq", "am", "mtvv", "eam", "mtqv", "mrv", "mnrv", "dur")
_ACROSS = ("ami", "vr", "rv", "mnrv2rv", "mrv2rv")
_LONG = ("roll", "roll_neg", "rollmod", "rollmod_neg", "tvv", "tqv", "rtvv", "rtqv", "rac")
ACROSS_WINDOWS, LONG_WINDOWS = (2, 6, 12), (6, 12)

NAMES = (
    *_WITHIN,
    *(f"{name}_{window}" for window in ACROSS_WINDOWS for name in _ACROSS),
    *(f"{name}_{window}" for window in LONG_WINDOWS for name in _LONG),
    "hl",  # log(high / low), which stands in for mrv and mnrv in OHLC bars
)
BARS_NEEDED = 13

_FIRST_ACROSS = len(_WITHIN)
_FIRST_LONG = _FIRST_ACROSS + len(_ACROSS) * len(ACROSS_WINDOWS)
_ACROSS_COUNT, _LONG_COUNT, _HL = len(_ACROSS), len(_LONG), len(NAMES) - 1


@kernel
def compute(recent: Records, x: Floats32) -> None:
    """Fill `x`, which comes in as NaN, for the last of the `recent` bars."""
    bar = recent[-1]
    if _has_volume(bar):
        x[0], x[1], x[4] = bar.value, bar.volume, ratio(bar.high - bar.low, bar.value)
    if bar.candles:
        x[_HL] = math.log(bar.high / bar.low)
    else:
        x[6], x[7] = bar.volatility, bar.dispersion
    if bar.trades and not bar.candles:
        x[2] = bar.amihud / bar.trades
        x[3], x[5] = math.sqrt(bar.value_m2 / bar.trades), math.sqrt(bar.size_m2 / bar.trades)
        x[8] = (bar.last_trade - bar.first_trade) / (bar.trades - 1) if bar.trades > 1 else bar.seconds
    for i, window in enumerate(ACROSS_WINDOWS):
        if len(recent) >= window:
            _across(recent[-window:], x[_FIRST_ACROSS + i * _ACROSS_COUNT :])
    for i, window in enumerate(LONG_WINDOWS):
        out = x[_FIRST_LONG + i * _LONG_COUNT :]
        if len(recent) >= window and _has_volume(bar):
            _volume_volatility(recent[-window:], out)
        if len(recent) > window:
            _autocovariance(recent[-window - 1 :], out)


@kernel
def ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else 0.0


@kernel
def _has_volume(bar: Record) -> bool:
    return bar.trades > 0 or (bar.candles > 0 and not math.isnan(bar.volume))


@kernel
def _across(window: Records, out: Floats32) -> None:
    bar, count = window[-1], len(window)
    illiquidity = mean = squares = deviations = 0.0
    for past in window:
        illiquidity += ratio(abs(past.median_return), past.value) / count
        mean += past.median_return / count
        squares += past.median_return**2
    for past in window:
        deviations += (past.median_return - mean) ** 2
    rv = math.sqrt(squares)
    if _has_volume(bar):
        out[0] = illiquidity
    out[2] = rv
    if bar.candles:
        out[4] = ratio(math.log(bar.high / bar.low), rv)
    else:
        out[1] = ratio(count * bar.log_variance, bar.prices * _unless_rounding(deviations, squares) / count)
        out[3], out[4] = ratio(bar.dispersion, rv), ratio(bar.volatility, rv)


@kernel
def _volume_volatility(window: Records, out: Floats32) -> None:
    count = len(window)
    value = volume = value_m2 = volume_m2 = 0.0
    for past in window:
        value, volume = value + past.value, volume + past.volume
    value, volume = value / count, volume / count
    for past in window:
        value_m2, volume_m2 = value_m2 + (past.value - value) ** 2, volume_m2 + (past.volume - volume) ** 2
    tvv, tqv = math.sqrt(value_m2 / count), math.sqrt(volume_m2 / count)
    out[4], out[5], out[6], out[7] = tvv, tqv, ratio(tvv, value), ratio(tqv, volume)


@kernel
def _autocovariance(window: Records, out: Floats32) -> None:
    """Roll's covariance of price changes and the correlation of returns, each with itself one bar before."""
    count = len(window) - 1
    change = change_before = now = before = 0.0
    for i in range(count):
        change, change_before = change + window[i + 1].change / count, change_before + window[i].change / count
        now, before = now + window[i + 1].median_return / count, before + window[i].median_return / count
    roll = product = now_m2 = before_m2 = 0.0
    for i in range(count):
        roll += (window[i + 1].change - change) * (window[i].change - change_before) / count
        a, b = window[i + 1].median_return - now, window[i].median_return - before
        product, now_m2, before_m2 = product + a * b, now_m2 + a * a, before_m2 + b * b
    price = window[-1].median
    out[0], out[1], out[2], out[3] = roll, min(roll, 0.0), roll / price, min(roll, 0.0) / price
    out[8] = ratio(product, math.sqrt(_unless_rounding(now_m2, now * now) * _unless_rounding(before_m2, before**2)))


@kernel
def _unless_rounding(deviations: float, squares: float) -> float:
    """Equal returns leave a variance of pure rounding error, which must not become a denominator."""
    return deviations if deviations > 1e-12 * squares else 0.0
