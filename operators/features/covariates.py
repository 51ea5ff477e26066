"""GARCH-EVT's covariates: those of James, Leung, Leung and Prokhorov, Table 2, and values from outside the ticks.

The paper's are daily. Here each is taken over a trailing window of bars. Spreads are fractions of the mid. A variance
ratio is |long-horizon variance / the short horizons that it spans − 1|; with the default lengths the five compare
15 s with 5 s, 1 min with 15 s, 5 min with 1 min, 15 min with 5 min, and 30 min with 15 min.
"""

import bisect
import math
from itertools import pairwise

import numpy as np

from estimators.arrays import Floats32, Records
from estimators.jit import kernel
from operators.features.predictors import ratio
from operators.market.calendar import DAY

NAMES = (
    "sell_volume",
    "after_hours_volume",
    "quoted_spread",
    "bid_depth",
    "effective_spread",
    "trade_volatility",
    "quote_volatility",
    "abs_imbalance",
    "signed_imbalance",
    "kyle_lambda",
    "herfindahl",
    *(f"variance_ratio_{i}" for i in range(1, 6)),
)


@kernel
def compute(window: Records, x: Floats32) -> None:
    """Fill `x`, which comes in as NaN, from the trailing `window` of bars."""
    bought = sold = after_hours = trades = trade_squares = value = value_squares = 0.0
    quoted = spread = depth = effective = effective_size = 0.0
    five_seconds = fifteen_seconds = minute = five_minutes = 0.0
    for bar in window:
        bought, sold, after_hours = bought + bar.bought, sold + bar.sold, after_hours + bar.after_hours
        trades, trade_squares = trades + bar.trades, trade_squares + bar.trade_squares
        value, value_squares = value + bar.value, value_squares + bar.value**2
        quoted, spread, depth = quoted + bar.quoted_seconds, spread + bar.spread_seconds, depth + bar.depth_seconds
        effective, effective_size = effective + bar.effective_spread, effective_size + bar.effective_size
        five_seconds, fifteen_seconds = five_seconds + bar.sampled_squares[0], fifteen_seconds + bar.sampled_squares[1]
        minute, five_minutes = minute + bar.sampled_squares[2], five_minutes + bar.sampled_squares[3]
    if trades:
        x[0], x[1], x[5] = sold, after_hours, math.sqrt(trade_squares)
        imbalance = ratio(bought - sold, bought + sold)
        x[7], x[8], x[9] = abs(imbalance), imbalance, _kyle_lambda(window)
    if quoted:
        x[2], x[3], x[6] = spread / quoted, depth / quoted, math.sqrt(five_seconds)
    if effective_size:
        x[4] = effective / effective_size
    if value > 0:
        x[10] = value_squares / value**2
    if not window[-1].candles:
        x[11], x[12] = _departure(fifteen_seconds, five_seconds), _departure(minute, fifteen_seconds)
        x[13] = _departure(five_minutes, minute)
    if len(window) >= 6:
        one, three, six = _variance(window, 1.0), _variance(window, 3.0), _variance(window, 6.0)
        x[14], x[15] = _departure(three, one), _departure(six, three)


@kernel
def _departure(long: float, short: float) -> float:
    return abs(long / short - 1) if short > 1e-24 else 0.0


@kernel
def _variance(window: Records, span: float) -> float:
    """The mean square of overlapping returns over `span` bars, per bar."""
    bars, squares = int(span), 0.0
    for end in range(bars, len(window) + 1):
        total = 0.0
        for i in range(end - bars, end):
            total += window[i].loss
        squares += total * total
    return squares / (span * (len(window) - bars + 1))


@kernel
def _kyle_lambda(window: Records) -> float:
    """The slope of a bar's return on the signed square root of its net traded value."""
    flow = flow_squares = gain = product = 0.0
    for bar in window:
        root = math.copysign(math.sqrt(abs(bar.signed_value)), bar.signed_value)
        flow, flow_squares = flow + root, flow_squares + root * root
        gain, product = gain - bar.loss, product - bar.loss * root
    spread = flow_squares - flow * flow / len(window)
    return (product - flow * gain / len(window)) / spread if spread > 1e-12 * flow_squares else 0.0


class Outside:
    """Values such as the VIX, each with the time at which it became known. One without a symbol serves all."""

    KEPT = 100_000
    """Values kept for each name and symbol. Older ones are forgotten."""
    OVERDUE = 5 * DAY
    """A series has stopped when its last value is this old, and twice as old as its longest recent gap."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, str | None], list[tuple[int, float]]] = {}

    def add(self, name: str, ts: int, value: float, symbol: str | None = None) -> None:
        series = self._known.setdefault((name, symbol), [])
        bisect.insort(series, (ts, value), key=lambda point: point[0])
        if len(series) > 2 * self.KEPT:
            del series[: -self.KEPT]

    def for_each(self, name: str, symbols: list[str], time: int) -> list[float]:
        """`as_of` for many symbols."""
        shared = self.as_of(name, None, time)
        return [self.as_of(name, symbol, time) if (name, symbol) in self._known else shared for symbol in symbols]

    def as_of(self, name: str, symbol: str | None, time: int) -> float:
        """The latest value known at that time, or NaN."""
        for series in (self._known.get((name, symbol), []), self._known.get((name, None), [])):
            if count := bisect.bisect_right(series, time, key=lambda point: point[0]):
                return series[count - 1][1]
        return math.nan

    def stopped(self, time: int) -> list[str]:
        """A sentence for each name whose last value is long overdue at that time, though it still stands."""
        late: dict[str, list[tuple[int, str]]] = {}
        for (name, symbol), series in self._known.items():
            count = bisect.bisect_right(series, time, key=lambda point: point[0])
            if count and (age := time - (last := series[count - 1][0])) > self.OVERDUE:
                recent = series[max(count - 30, 0) : count]
                if all(age > 2 * (after - before) for (before, _), (after, _) in pairwise(recent)):
                    late.setdefault(name, []).append((last, f" for {symbol}" if symbol else ""))
        sentences = []
        for name, each in sorted(late.items()):
            (last, whose), others = min(each), f" and {len(each) - 1:,} more" if len(each) > 1 else ""
            day = np.datetime64(last // DAY, "D")
            sentences.append(
                f"The covariate {name} has had no value{whose}{others} since {day}, and its last still stands"
            )
        return sentences
