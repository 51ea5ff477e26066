"""Historical simulation: VaR is the α-quantile of the last `window` losses, and ES the mean of those at or above it.

Quantiles interpolate linearly, as numpy's do. The model has no parameters, so it stands in while the others warm.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats
from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.stored import stored
from estimators.tail.model import LEVELS, TailFit, TailForecast, TailModel
from estimators.tail.series import Observation, Outlook, Series

FEWEST_LOSSES = 20


@stored("historical")
@dataclass(frozen=True)
class Historical(TailModel):
    """`historical`: the next loss will be like one of the recent ones.

    A large loss raises ES at once, and is forgotten when it leaves the window:

    >>> series = Series.of([0.01] * 20 + [0.05] + [0.01] * 20)
    >>> fit = Historical(window=20).fit(series[:20], levels=[0.99])
    >>> state, es = fit.start(series[:20]), []
    >>> for bar in map(series.observation, range(20, 41)):
    ...     fit.update(state, bar)
    ...     es.append(round(float(fit.forecast(state, bar.outlook).es[0]), 3))
    >>> es[0], es[19], es[20]
    (0.05, 0.05, 0.01)
    """

    window: int = 1560
    """Four weeks of a New York stock's five-minute bars."""

    def __post_init__(self) -> None:
        if self.window < FEWEST_LOSSES:
            raise ValueError(f"window must be at least {FEWEST_LOSSES}, not {self.window}")

    def fit(self, series: Series, levels: Sequence[float] = LEVELS) -> "HistoricalFit":
        if len(series) < FEWEST_LOSSES:
            raise FitError(f"{len(series)} losses, and a quantile needs at least {FEWEST_LOSSES}")
        recent = series.loss[-self.window :]
        quantiles = {f"quantile {level:g}": float(np.quantile(recent, level)) for level in levels}
        return HistoricalFit(tuple(levels), self.window, Diagnostics(len(recent), quantiles))


@stored("historical.fit")
@dataclass(frozen=True)
class HistoricalFit(TailFit):
    """The state is the count of losses seen, then the window as a ring, then the window in ascending order."""

    levels: tuple[float, ...]
    window: int
    diagnostics: Diagnostics

    def start(self, series: Series) -> Floats:
        return start(series.loss, self.window)

    def forecast(self, state: Floats, outlook: Outlook) -> TailForecast:
        var, es = np.empty(len(self.levels)), np.empty(len(self.levels))
        forecast_step(np.array(self.levels), state, var, es)
        return TailForecast(var, es)

    def update(self, state: Floats, observation: Observation) -> None:
        update_step(state, observation.loss)

    def simulate(self, like: Series, rng: np.random.Generator) -> Series:
        return replace(like, loss=rng.choice(like.loss, len(like)))


def start(loss: Floats, window: int) -> Floats:
    """The state after these losses."""
    recent, state = loss[-window:], np.zeros(1 + 2 * window)
    state[0] = len(recent)
    ring, ascending = state[1:].reshape(2, -1)
    ring[: len(recent)], ascending[: len(recent)] = recent, np.sort(recent)
    return state


@kernel
def update_step(state: Floats, loss: float) -> None:
    """Take in a loss, in place of the oldest once the window is full."""
    window, seen = len(state) // 2, int(state[0])
    ring, ascending = state[1 : 1 + window], state[1 + window :]
    hole = seen if seen < window else _place(ascending, ring[seen % window])
    while hole + 1 < min(seen, window) and ascending[hole + 1] < loss:
        ascending[hole] = ascending[hole + 1]
        hole += 1
    while hole > 0 and ascending[hole - 1] > loss:
        ascending[hole] = ascending[hole - 1]
        hole -= 1
    ascending[hole] = ring[seen % window] = loss
    state[0] += 1


@kernel
def _place(ascending: Floats, value: float) -> int:
    low, high = 0, len(ascending) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low


@kernel
def _ascending(state: Floats) -> Floats:
    window = len(state) // 2
    return state[1 + window : 1 + window + min(int(state[0]), window)]


@kernel
def quantile(state: Floats, level: float) -> float:
    """Of the losses in the window, which must hold some."""
    ascending = _ascending(state)
    rank = level * (len(ascending) - 1)
    below, above = int(rank), int(np.ceil(rank))
    return ascending[below] + (rank - below) * (ascending[above] - ascending[below])


@kernel
def forecast_step(levels: Floats, state: Floats, var: Floats, es: Floats) -> None:
    """Fill in `var` and `es`."""
    ascending = _ascending(state)
    for i in range(len(levels)):
        beyond, total = ascending[int(np.ceil(levels[i] * (len(ascending) - 1))) :], 0.0
        for loss in beyond:
            total += loss
        var[i] = quantile(state, levels[i])
        es[i] = max(total / len(beyond), var[i])
