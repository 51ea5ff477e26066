"""VaR and ES of a portfolio by filtered historical simulation, as in Barone-Adesi, Giannopoulos and Vosper.

    p_t = Σ_j e_j·z_jt,    u_t = p_t / scale_t,    VaR = scale_now × the quantile of u

z_jt is member j's past loss over the scale that it had then, and e_j is the money in it times its scale now. So p is
what today's holdings would have lost in each past bar, at today's volatilities. Its own scale is a second filter, which
follows what the members' cannot: correlation, which rises in a sell-off and is low at the open.

    scale_t = part of day_t × Σ share × (a constant, averages of |p| and p², the recent fall and rise, the last shock)

Nothing is fitted and nothing is kept, so changed holdings and a what-if are measured just as old ones are, and the work
is members × window. Losses are positive, and in money.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Floats32, Ints
from estimators.jit import kernel
from estimators.tail.student import student_tail

PARTS_OF_DAY = 8
Mood = tuple[float, float, float, float, float, float, float]
"""The second scale's state: three averages of |p|, one of p², its trend, the members' trend, and the last shock."""
CALM: Mood = (1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 0.0)

_CONSTANT, _QUICK, _MEDIUM, _SLOW, _SQUARES = 0.22, 0.08, 0.14, 0.22, 0.14
_FALL, _RISE, _MARKET_FALL, _SHOCK = 0.018, 0.014, 0.01, 0.18
_QUICK_GAIN, _SQUARES_GAIN, _MEDIUM_GAIN, _SLOW_GAIN = (1 - 0.5 ** (1 / half_life) for half_life in (4, 6, 24, 150))
_TREND_KEPT, _LARGEST_SURPRISE, _PART_PRIOR = 0.84, 12.0, 15.0
_OTHER_SIDE = 0.25
"""The weight of the gains' tail, which steadies that of the losses."""
_PRIOR_FREEDOM, _PRIOR_TAIL_POINTS = 4.0, 3.0
"""Student's t, whose mean absolute value is then 1, stands in for the tail that a short history lacks."""


class Scenarios(NamedTuple):
    """The past bars that a portfolio is tried on."""

    z: Floats32
    """By symbol and bar."""
    columns: Ints
    """The members' places in `z`."""
    bars: Ints
    """The bars' places, ascending."""


class Simulated(NamedTuple):
    """A portfolio's tail by level, and what a unit of each member's exposure adds at one of the levels."""

    var: Floats
    es: Floats
    marginal_var: Floats
    marginal_es: Floats


def part_of_day(slot: int, slots: int, closes: bool) -> int:
    """Which of PARTS_OF_DAY a bar is in. They are short at the open and at the close, where correlation moves most.

    >>> [part_of_day(slot, 78, closes=True) for slot in (0, 1, 2, 3, 7, 40, 70, 77)]
    [0, 1, 1, 2, 3, 5, 6, 7]
    """
    if not closes:
        return 5
    left = slots - slot
    return 7 if left <= 2 < slot else 6 if left <= 12 < slot else min((slot + 1).bit_length() - 1, 5)


def simulate(scenarios: Scenarios, exposure: Floats, parts: Ints, levels: tuple[float, ...], alert: int) -> Simulated:
    """`parts` holds the part of the day of each past bar, and then of the coming one.

    Times `exposure`, the marginals sum to the VaR and ES at `levels[alert]`.
    """
    found = Simulated(*np.zeros((2, len(levels))), *np.zeros((2, len(exposure))))
    residuals, scales = np.empty(len(scenarios.bars)), np.empty(len(parts))
    if _filter(*scenarios, exposure, parts, residuals, scales):
        ordered, prior = np.sort(residuals), _prior(levels)
        _tail(ordered, prior, scales[-1], found.var, found.es)
        for totals, breadth, marginal in ((found.var, 6.0, found.marginal_var), (found.es, 3.0, found.marginal_es)):
            count = min(max(round(breadth * prior[2, alert] * len(ordered)), round(5 * breadth)), len(ordered) // 4)
            _share_out(*scenarios, exposure, residuals, scales, ordered[-count], totals[alert], marginal)
    return found


@functools.lru_cache(maxsize=16)
def _prior(levels: tuple[float, ...]) -> Floats:
    """Rows of VaR, ES and the tail's probability."""
    return np.vstack([student_tail(levels, _PRIOR_FREEDOM), 1.0 - np.array(levels)])


@kernel
def _filter(
    z: Floats32, columns: Ints, bars: Ints, exposure: Floats, parts: Ints, residuals: Floats, scales: Floats
) -> bool:
    """Fill in u and its scales. False where the holdings would never have lost or gained."""
    first, gross = bars[0], 0.0
    for j in range(len(columns)):
        gross += abs(exposure[j])
    losses, market = np.zeros(bars[-1] + 1 - first, np.float32), np.zeros(bars[-1] + 1 - first, np.float32)
    for j in range(len(columns)):
        if exposure[j]:
            own, weight = z[columns[j], first:], np.float32(exposure[j] / gross)
            for t in range(len(losses)):
                losses[t] += weight * own[t]
                market[t] += abs(weight) * own[t]
    usual = 0.0
    for t in range(len(bars)):
        residuals[t], market[t] = losses[bars[t] - first], market[bars[t] - first]
        usual += abs(residuals[t]) / len(bars)
    if not usual > 0.0:
        return False

    by_part = _by_part(residuals, parts, usual)
    mood = CALM
    for t in range(len(scales)):
        mix = second_scale(mood)
        scales[t] = gross * by_part[parts[t]] * mix
        if t < len(bars):
            loss = residuals[t] / by_part[parts[t]]
            residuals[t], mood = loss / mix, next_mood(mood, loss, market[t])
    return True


@kernel
def second_scale(mood: Mood) -> float:
    """Over the usual absolute loss at that time of day."""
    quick, medium, slow, squares, trend, market_trend, shock = mood
    mix = _CONSTANT + _QUICK * quick + _MEDIUM * medium + _SLOW * slow + _SQUARES * math.sqrt(squares)
    mix += _FALL * max(trend, 0.0) + _RISE * max(-trend, 0.0) + _MARKET_FALL * max(market_trend, 0.0)
    return mix + _SHOCK * shock


@kernel
def next_mood(mood: Mood, loss: float, market: float) -> Mood:
    """After a loss over its usual size, in a bar where the members' mean z was `market`."""
    quick, medium, slow, squares, trend, market_trend, _ = mood
    loss = min(max(loss, -_LARGEST_SURPRISE), _LARGEST_SURPRISE)
    medium += _MEDIUM_GAIN * (abs(loss) - medium)
    return (
        quick + _QUICK_GAIN * (abs(loss) - quick),
        medium,
        slow + _SLOW_GAIN * (abs(loss) - slow),
        squares + _SQUARES_GAIN * (loss * loss - squares),
        _TREND_KEPT * trend + loss,
        _TREND_KEPT * market_trend + 3.0 * min(max(market, -4.0), 4.0),
        max(loss / max(medium, 0.3) - 2.0, 0.0),
    )


@kernel
def _by_part(losses: Floats, parts: Ints, usual: float) -> Floats:
    """The usual size of a loss in each part of the day, each loss being measured against those before it."""
    sums, counts, recent = np.full(PARTS_OF_DAY, _PART_PRIOR), np.full(PARTS_OF_DAY, _PART_PRIOR), usual
    total = PARTS_OF_DAY * _PART_PRIOR
    for t in range(len(losses)):
        size = min(abs(losses[t]) / max(recent, 0.2 * usual), 5.0)
        sums[parts[t]] += size
        counts[parts[t]] += 1.0
        total, recent = total + size, 0.99 * recent + 0.01 * abs(losses[t])
    for part in range(PARTS_OF_DAY):
        sums[part] *= usual * (len(losses) + PARTS_OF_DAY * _PART_PRIOR) / (counts[part] * total)
    return sums


@kernel
def _tail(ordered: Floats, prior: Floats, scale: float, var: Floats, es: Floats) -> None:
    """A VaR is the mean of the order statistics around its quantile, and an ES of those beyond it."""
    size = 0.0
    for value in ordered:
        size += abs(value) / len(ordered)
    for k in range(len(var)):
        points = prior[2, k] * len(ordered)
        trust = points / (points + _PRIOR_TAIL_POINTS)
        var[k] = scale * (trust * _between(ordered, 0.6 * points, 1.45 * points) + (1 - trust) * size * prior[0, k])
        es[k] = scale * (trust * _between(ordered, 0.0, points) + (1 - trust) * size * prior[1, k])


@kernel
def _between(ordered: Floats, low: float, high: float) -> float:
    """The mean of the values whose ranks, from the largest as 0 to 1, lie between these."""
    total = 0.0
    for rank in range(int(low), math.ceil(high)):
        value = (1 - _OTHER_SIDE) * ordered[-1 - rank] - _OTHER_SIDE * ordered[rank]
        total += (min(rank + 1.0, high) - max(rank + 0.0, low)) * value
    return total / (high - low)


@kernel
def _share_out(
    z: Floats32, columns: Ints, bars: Ints, exposure: Floats, residuals: Floats, scales: Floats,
    least: float, total: float, marginal: Floats,
) -> None:  # fmt: skip
    """Euler's rule: each member's mean loss in the bars whose residual is at least `least`, scaled to `total`."""
    worst, weights, count = np.empty(len(bars), np.int64), np.empty(len(bars)), 0
    for t in range(len(bars)):
        if residuals[t] and (residuals[t] >= least or least <= 0.0):  # With hardly a loss, the gains tell the shares.
            worst[count], weights[count] = bars[t], math.copysign(1.0 / scales[t], residuals[t])
            count += 1
    whole = 0.0
    for j in range(len(columns)):
        own, mean = z[columns[j]], 0.0
        for i in range(count):
            mean += weights[i] * own[worst[i]]
        marginal[j], whole = mean, whole + exposure[j] * mean
    for j in range(len(columns)):
        marginal[j] *= total / whole
