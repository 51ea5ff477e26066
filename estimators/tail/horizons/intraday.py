"""VaR and ES over the next h bars of the day, on either side, and over the next bar before any model is fitted.

    own_h  = t × unit × ratio(h) × exp(bias(h, side, level)) × √(Σ_{j<h} size_j²)
    VaR_h² = VaR_1² + max(own_h² − own_1², 0),    and ES likewise

VaR_1 is the headline model's, so a horizon that the close has cut to one bar is that bar's forecast. The sizes are the
running scale's, and t is the quantile of Student's t(5) with unit variance. `unit` is a bar's root mean square loss
over its size. `ratio` is the same for h bars, over `unit`: under 1 where prices bounce, and over 1 where they trend.
`bias` follows the breaches at 95% and 99%, as `desk`'s calibration does.

They are learned on a ladder of 1, 4, 16, 64 and 256 bars, and interpolated in log h, so no horizon's forecast depends
on which others are asked for. Each rung keeps four overlapping trials, and learns from one only when it has ended.
"""

import functools
import math

import numpy as np

from estimators.arrays import Floats, Record, Records
from estimators.jit import kernel
from estimators.tail.horizons import running_scale
from estimators.tail.horizons.running_scale import is_asleep, is_known, squares
from estimators.tail.student import student_tail

LONG, SHORT = range(2)

_FREEDOM = 5.0
_RUNGS, _TRIALS = 5, 4
_FIRST_UNIT = 0.68
"""A Brownian bar's deviation is 0.63 of its mean range, and more where few prices trace the range."""
_PRIORS, _MEMORY = (40.0, 40.0, 80.0, 600.0, 1500.0), 1000.0
"""By rung, in independent losses. Prices bounce over a few bars, and over many they are close to a random walk."""
_LARGEST_LESSON = 4.5
_TAILS, _GAINS, _BOUND = (0.01, 0.05), (0.02, 0.01), math.log(2.0)
_DAYS_BIAS = 0.15
"""Where the bias at 99% starts for 24 hours of trading, in which the volatility itself may jump."""
_VAR, _ES, _BLEND = range(3)

STATE = np.dtype(
    [
        *running_scale.FIELDS,
        ("ratios", "f8", _RUNGS),  # the unit, and then each rung over the one below
        ("lessons", "f8", _RUNGS),
        ("bias", "f8", (_RUNGS, 2, len(_TAILS))),
        ("trial_size", "f8", (_RUNGS, _TRIALS)),  # 0 where none is open
        ("trial_loss", "f8", (_RUNGS, _TRIALS)),
        ("trial_end", "i8", (_RUNGS, _TRIALS)),  # its last slot
    ]
)


def start(slots: int, bar_minutes: float, closes: bool) -> Records:
    """One STATE before any bar, for a market whose usual day has this many slots."""
    states = np.zeros(1, STATE)
    running_scale.prepare(states, slots, bar_minutes, closes)
    states["ratios"] = [_FIRST_UNIT] + [1.0] * (_RUNGS - 1)
    days = np.minimum(4.0 ** np.arange(_RUNGS), slots) * bar_minutes / 1440
    states["bias"][..., 0] = _DAYS_BIAS * days[:, None] ** 2
    return states


@functools.lru_cache(maxsize=64)
def shape(levels: tuple[float, ...]) -> Floats:
    """By level: VaR and ES in deviations, and how much of the bias is the one learned at 95%."""
    blend = np.log((1.0 - np.array(levels)) / _TAILS[0]) / math.log(_TAILS[1] / _TAILS[0])
    return np.vstack([student_tail(levels, _FREEDOM) * math.sqrt(1 - 2 / _FREEDOM), blend.clip(0.0, 1.0)])


_QUANTILES = tuple(shape(tuple(1 - tail for tail in _TAILS))[_VAR].tolist())


@kernel
def first_bar(state: Record, slot: int, slots: int, side: int, shape: Floats, var: Floats, es: Floats) -> None:
    """The bar's own VaR and ES from the running scale alone, or NaN if that is not yet known."""
    size = math.sqrt(squares(state, slot, slots, 0, 1)) if is_known(state) else math.nan
    for k in range(len(var)):
        scale = size * _deviation(state, 1, side, shape[_BLEND, k])
        var[k], es[k] = scale * shape[_VAR, k], scale * shape[_ES, k]
    _order(var, es)


@kernel
def stretch(
    state: Record, slot: int, slots: int, bars: int, side: int, shape: Floats,
    bar_var: Floats, bar_es: Floats, var: Floats, es: Floats,
) -> None:  # fmt: skip
    """From the forecast for the bar at `slot` to that for `bars` bars, which must not pass the close."""
    first = squares(state, slot, slots, 0, 1)
    whole = first + squares(state, slot, slots, 1, bars)
    for k in range(len(var)):
        if bars == 1:
            var[k], es[k] = bar_var[k], bar_es[k]
        elif math.isnan(bar_var[k]) or not is_known(state):
            var[k] = es[k] = math.nan
        else:
            blend = shape[_BLEND, k]
            rest = whole * _deviation(state, bars, side, blend) ** 2 - first * _deviation(state, 1, side, blend) ** 2
            var[k] = math.sqrt(max(bar_var[k], 0.0) ** 2 + max(rest, 0.0) * shape[_VAR, k] ** 2)
            es[k] = math.sqrt(max(bar_es[k], 0.0) ** 2 + max(rest, 0.0) * shape[_ES, k] ** 2)
    _order(var, es)


@kernel
def update(state: Record, slot: int, slots: int, new_day: bool, loss: float, gap: float, true_range: float) -> float:
    """Take in a bar that had a price. `gap` is the loss over a break or halt before it in the same day, or 0.

    Returns its size as the running scale counted it.
    """
    known = is_known(state) and not is_asleep(state)
    for rung in range(_RUNGS):
        for trial in range(_TRIALS):
            state.trial_size[rung, trial] *= not new_day
            state.trial_loss[rung, trial] += gap
        bars = 4**rung
        every = max(bars // _TRIALS, 1)
        if known and slot % every == 0 and 2 * (slots - slot) > bars:
            trial, bars = slot // every % _TRIALS, min(bars, slots - slot)
            state.trial_size[rung, trial] = math.sqrt(squares(state, slot, slots, 0, bars))
            state.trial_loss[rung, trial], state.trial_end[rung, trial] = 0.0, slot + bars - 1
        for trial in range(_TRIALS):
            state.trial_loss[rung, trial] += loss
            if state.trial_size[rung, trial] > 0.0 and slot >= state.trial_end[rung, trial]:
                _learn(state, rung, state.trial_loss[rung, trial] / state.trial_size[rung, trial])
                state.trial_size[rung, trial] = 0.0
    return running_scale.update(state, slot, slots, true_range + abs(gap))


@kernel
def true_range(loss: float, span: float, position: float) -> float:
    """A bar's range, reaching back to the price before it. With no high and low, it is the absolute loss."""
    if math.isfinite(span) and math.isfinite(position):
        return max((1.0 - position) * span, loss) + max(position * span, -loss)
    return abs(loss)


@kernel
def _learn(state: Record, rung: int, loss: float) -> None:
    """From a trial's loss over its size. In the ratios, four that overlap weigh as one."""
    weight = 1.0 / _TRIALS if rung else 1.0
    deviations = loss / (state.ratios[0] * _ratio(state, rung))
    for side in (LONG, SHORT):
        for i in range(len(_TAILS)):
            bias = state.bias[rung, side, i]
            breach = (1 - 2 * side) * deviations > _QUANTILES[i] * _doubt(state) * math.exp(bias)
            bias += math.sqrt(weight) * _GAINS[i] * (breach - _TAILS[i])
            state.bias[rung, side, i] = min(max(bias, -_BOUND), _BOUND)
    state.lessons[rung] = min(state.lessons[rung] + weight, _MEMORY)
    surprise = min(abs(deviations), _LARGEST_LESSON) ** 2 - 1.0
    state.ratios[rung] *= math.sqrt(1.0 + weight * surprise / (state.lessons[rung] + _PRIORS[rung]))


@kernel
def _deviation(state: Record, bars: int, side: int, blend: float) -> float:
    """Of the loss over `bars` bars, in units of their size."""
    height = min(0.5 * math.log2(bars), _RUNGS - 1.0)
    low = min(int(height), _RUNGS - 2)
    up = height - low
    deviation = _doubt(state) * state.ratios[0] * ((1 - up) * _ratio(state, low) + up * _ratio(state, low + 1))
    far = (1 - up) * state.bias[low, side, 0] + up * state.bias[low + 1, side, 0]
    near = (1 - up) * state.bias[low, side, 1] + up * state.bias[low + 1, side, 1]
    return float(deviation * math.exp(far + blend * (near - far)))


@kernel
def _order(var: Floats, es: Floats) -> None:
    """Levels are calibrated apart, so they might cross."""
    for k in range(1, len(var)):
        if var[k] < var[k - 1]:
            var[k] = var[k - 1]
        if es[k] < es[k - 1]:
            es[k] = es[k - 1]


@kernel
def _ratio(state: Record, rung: int) -> float:
    ratio = 1.0
    for step in range(1, rung + 1):
        ratio *= state.ratios[step]
    return ratio


@kernel
def _doubt(state: Record) -> float:
    """A scale that rests on few bars may be too small, which fattens the tail."""
    return float(1.0 + 1.0 / max(state.bars, 1))
