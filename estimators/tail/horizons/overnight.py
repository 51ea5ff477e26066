"""VaR and ES from a day's last price to the next day's first. There is one loss a day, so the day's bars lend a scale.

    scale = (1 + 0.1 × log days) × (0.8 × share × day's volatility + 0.2 × recent gaps),    VaR = scale × t

The day's volatility is that of the running scale's usual day, at a mix of two averages with half-lives of ½ and 7 days.
`share` is the symbol's mean of |gap| over it, which starts at 0.4 with the weight of 20 nights. The recent gaps have a
half-life of 1½ nights. `days` runs from close to open, and is 3 over a weekend. t is the quantile of Student's t(3)
with a mean absolute value of one, on both sides. No gap counts as more than four times its scale.
"""

import functools
import math

import numpy as np

from estimators.arrays import Floats, Record, Records
from estimators.jit import kernel
from estimators.tail.horizons.running_scale import day_squares, is_known
from estimators.tail.student import student_tail

_HALF_LIVES_DAYS, _SHARES = (0.5, 7.0), (0.65, 0.35)
_FIRST_SHARE, _PRIOR_NIGHTS, _MEMORY_NIGHTS = 0.4, 20.0, 120.0
_GAP_SHARE, _GAPS_KEPT = 0.2, 0.5 ** (1 / 1.5)
_LONGER_NIGHT = 0.1
_LARGEST_LESSON = 4.0
_FREEDOM, _MEAN_SIZE = 3.0, 2 * math.sqrt(3) / math.pi

STATE = np.dtype(
    [
        ("averages", "f8", 2),
        ("weights", "f8", 2),
        ("nights", "i8"),  # learned from so far
        ("share", "f8"),
        ("gaps", "f8"),
    ]
)


def start() -> Records:
    """One STATE before any bar."""
    states = np.zeros(1, STATE)
    states["share"] = _FIRST_SHARE
    return states


@functools.lru_cache(maxsize=64)
def shape(levels: tuple[float, ...]) -> Floats:
    """A row of VaR and a row of ES, in units of the scale.

    >>> shape((0.99,)).round(1).tolist()
    [[4.1], [6.4]]
    """
    return student_tail(levels, _FREEDOM) / _MEAN_SIZE


@kernel
def observe(night: Record, day: Record, size: float) -> None:
    """Take in what `intraday.update` returned for a bar. `day` is that filter's state."""
    if not math.isnan(size):
        for k in range(len(_SHARES)):
            night.weights[k] = 0.5 ** (1.0 / (_HALF_LIVES_DAYS[k] * day.slots)) * night.weights[k] + 1.0
            night.averages[k] += (size - night.averages[k]) / night.weights[k]


@kernel
def volatility(night: Record, day: Record) -> float:
    """Of a whole day's trading at the present pace, or NaN if that is not yet known."""
    pace = _SHARES[0] * night.averages[0] + _SHARES[1] * night.averages[1]
    return float(pace * day.ratios[0] * math.sqrt(day_squares(day))) if is_known(day) else math.nan


@kernel
def scale(night: Record, volatility: float, days: int) -> float:
    """The likely absolute gap."""
    usual = night.share * volatility
    return float(_length(days) * (usual + _GAP_SHARE * (night.gaps - usual) * (night.nights > 0)))


@kernel
def learn(night: Record, volatility: float, days: int, loss: float) -> None:
    """Take in a night's loss, with the volatility and the days that it was forecast from."""
    size = min(abs(loss), _LARGEST_LESSON * scale(night, volatility, days)) / _length(days)
    night.gaps = size + _GAPS_KEPT * ((night.gaps if night.nights else night.share * volatility) - size)
    night.nights += 1
    night.share += (size / volatility - night.share) / (min(night.nights, _MEMORY_NIGHTS) + _PRIOR_NIGHTS)


@kernel
def _length(days: int) -> float:
    return 1.0 + _LONGER_NIGHT * math.log(days)
