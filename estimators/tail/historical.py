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
from estimators.tail import recent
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
        last = series.loss[-self.window :]
        quantiles = {f"quantile {level:g}": float(np.quantile(last, level)) for level in levels}
        return HistoricalFit(tuple(levels), self.window, Diagnostics(len(last), quantiles))


@stored("historical.fit")
@dataclass(frozen=True)
class HistoricalFit(TailFit):
    """The state is the window of losses, as `recent` keeps it."""

    levels: tuple[float, ...]
    window: int
    diagnostics: Diagnostics

    def start(self, series: Series) -> Floats:
        return recent.start(series.loss, self.window)

    def forecast(self, state: Floats, outlook: Outlook) -> TailForecast:
        var, es = np.empty(len(self.levels)), np.empty(len(self.levels))
        forecast_step(np.array(self.levels), state, var, es)
        return TailForecast(var, es)

    def update(self, state: Floats, observation: Observation) -> None:
        recent.update_step(state, observation.loss)

    def simulate(self, like: Series, rng: np.random.Generator) -> Series:
        return replace(like, loss=rng.choice(like.loss, len(like)))


@kernel
def forecast_step(levels: Floats, state: Floats, var: Floats, es: Floats) -> None:
    """Fill in `var` and `es`."""
    ascending = recent.in_order(state)
    for i in range(len(levels)):
        beyond, total = ascending[int(np.ceil(levels[i] * (len(ascending) - 1))) :], 0.0
        for loss in beyond:
            total += loss
        var[i] = recent.quantile(state, levels[i])
        es[i] = max(total / len(beyond), var[i])
