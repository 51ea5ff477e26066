"""The contract of every tail model.

fit = model.fit(series, levels)              # immutable
state = fit.start(series)                    # the filter, at the end of the series
for each new bar:
    forecast = fit.forecast(state, outlook)  # at its start
    fit.update(state, observation)           # at its close
"""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from estimators.arrays import Floats
from estimators.diagnostics import Diagnostics
from estimators.tail.series import Observation, Outlook, Series

LEVELS = (0.95, 0.975, 0.99, 0.995)
_SHARE = operator.itemgetter(1)


class TailForecast(NamedTuple):
    """VaR and ES at each of the fit's levels. All are finite, VaR rises with the level, and ES is at least VaR."""

    var: Floats
    es: Floats
    shape: float = math.nan
    """The tail's k, where the model has one. Positive is heavy."""
    scale: float = math.nan
    """The tail's σ in units of loss, where the model has one."""
    guarded: bool = False
    """The guard against explosive forecasts acted."""


class TailFit(ABC):
    """Fitted parameters: a frozen, stored dataclass. All that changes from bar to bar is in `state`."""

    levels: tuple[float, ...]
    diagnostics: Diagnostics

    @abstractmethod
    def start(self, series: Series) -> Floats:
        """Run the filter over `series`, and return its state at the end."""

    @abstractmethod
    def forecast(self, state: Floats, outlook: Outlook) -> TailForecast:
        """Forecast the next bar. It may note the forecast in `state` for `update`; a repeat gives the same answer."""

    @abstractmethod
    def update(self, state: Floats, observation: Observation) -> None:
        """Move `state` on by the bar that was last forecast."""

    @abstractmethod
    def simulate(self, like: Series, rng: np.random.Generator) -> Series:
        """`like`, with its losses drawn from this model."""

    def fallback(self) -> str | None:
        """What is standing in for the full model and why, if anything is."""
        return None

    def drivers(self, state: Floats) -> list[tuple[str, float]]:
        """The predictors that are raising the last forecast, each with about its share in log VaR, largest first."""
        shares = np.empty(len(self.driver_names))
        self.weigh_drivers(state, shares)
        raising = [pair for pair in zip(self.driver_names, shares.tolist(), strict=True) if pair[1] > 0.0]
        return sorted(raising, key=_SHARE, reverse=True)

    @property
    def driver_names(self) -> tuple[str, ...]:
        """The predictors that `drivers` can name, in the order in which `weigh_drivers` writes them."""
        return ()

    def weigh_drivers(self, state: Floats, shares: Floats) -> None:  # noqa: B027 (many models have no predictors)
        """Write the share of each of `driver_names`, or 0 for one that is not raising the last forecast."""

    def inherit(self, state: Floats, previous: Floats) -> None:  # noqa: B027 (most filters carry nothing over)
        """Take over from the state of this model's previous fit whatever outlives a refit."""


class TailModel(ABC):
    """A way to fit: a frozen, stored dataclass whose fields are its options, each with a default."""

    early_bars: ClassVar[int | None] = None
    """If set, the model can stand on a fallback of its own from this many bars, before its first full fit."""

    @abstractmethod
    def fit(self, series: Series, levels: Sequence[float] = LEVELS) -> TailFit:
        """Fit at ascending `levels`. Raises FitError, with the reason, where the data cannot support the model."""
