"""The contract of every spillover model.

fit = model.fit(panel)              # immutable
state = fit.start(panel.values)     # the filter, at the end of the panel
for each new interval:
    mu = fit.forecast(state)        # at its start
    fit.update(state, volatilities) # at its close
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from estimators.diagnostics import Diagnostics
from estimators.spillover.network import Network

MAX_MEMBERS = 20
"""N members have 2N² coefficients, and the work of a fit grows about as N⁴."""
LEAST_OBSERVATIONS = 100
"""A member with fewer is left out of a fit."""


@dataclass(frozen=True, slots=True)
class Panel:
    """Volatilities in any units: a row for each interval and a column for each member. NaN and 0 are missing."""

    members: tuple[str, ...]
    values: Floats

    def __post_init__(self) -> None:
        check_members(self.members)
        if self.values.ndim != 2 or self.values.shape[1] != len(self.members):
            raise ValueError(f"{len(self.members)} members need a column each, but the shape is {self.values.shape}")
        for row, column in np.argwhere((self.values < 0.0) | np.isinf(self.values))[:1]:
            raise ValueError(
                f"{self.members[column]} is {self.values[row, column]} in row {row + 1}: "
                "a volatility is finite and not negative"
            )


def check_members(members: tuple[str, ...]) -> None:
    """Raise ValueError unless these can form a basket: neither too few nor too many, and none twice."""
    if not 2 <= len(members) <= MAX_MEMBERS:
        raise ValueError(f"a basket needs from 2 to {MAX_MEMBERS} members, not {len(members)}")
    if repeated := sorted({member for member in members if members.count(member) > 1}):
        raise ValueError(f"a basket lists each member once, but this one repeats {', '.join(repeated)}")


def observed(values: Floats) -> Floats:
    """A copy with NaN for all that is missing. A zero is: it has no logarithm, and says only that nothing traded."""
    return np.ascontiguousarray(np.where(values > 0.0, values, np.nan), np.float64)


class SpilloverFit(ABC):
    """Fitted parameters: a frozen, stored dataclass. All that changes from row to row is in `state`."""

    members: tuple[str, ...]
    left_out: dict[str, str]
    """The members that could not be modelled, each with the reason. Their forecasts are NaN."""
    diagnostics: Diagnostics
    trend: Floats | None = None
    """The common trend at each fitted row, with a mean of 1, if the model has one."""
    correlogram: Floats | None = None
    """[lag, i, j] is the correlation of member i's error with member j's of `lag` rows before, for lags 0 to 22."""

    @abstractmethod
    def start(self, values: Floats) -> Floats:
        """Run the filter over the rows of `values`, and return its state at the end."""

    @abstractmethod
    def update(self, state: Floats, row: Floats) -> None:
        """Move `state` on by one interval's volatilities."""

    @abstractmethod
    def forecast(self, state: Floats, ahead: int = 1) -> Floats:
        """Each member's expected volatility in the interval that is `ahead` on, in the panel's units."""

    @abstractmethod
    def floored(self, state: Floats) -> tuple[str, ...]:
        """The members whose next forecast is the floor that keeps it positive."""

    @abstractmethod
    def network(self, state: Floats | None = None) -> Network:
        """The links of A + B, and with a state the pressure that is passing along them."""

    def responses(self) -> Network | None:
        """The links of A alone: what one interval's volatility does to the next. None if the model has no such part."""
        return None

    @abstractmethod
    def simulate(self, count: int, rng: np.random.Generator) -> Panel:
        """`count` rows drawn from this model."""


class SpilloverModel(ABC):
    """A way to fit: a frozen, stored dataclass whose fields are its options, each with a default."""

    @abstractmethod
    def fit(self, panel: Panel) -> SpilloverFit:
        """Raises FitError, with the reason, where the data cannot support the model."""
