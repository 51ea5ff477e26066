"""The time-of-day profile φ: the mean of S by slot, smoothed and floored, as in eq. (1.18) of Cattivelli's thesis."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from estimators.diagnostics import Diagnostics
from estimators.jit import kernel
from estimators.spread.model import SpreadFit, SpreadModel, require_samples
from estimators.spread.series import SpreadSeries, is_slow

FLOOR = 0.1
LEAST_SAMPLES = 100


@dataclass(frozen=True)
class ProfileModel(SpreadModel):
    """A model whose first step is the profile."""

    span: int | None = None
    """Slots in the profile's moving average. By default 201, or 41 for samples of half a minute or more."""

    def __post_init__(self) -> None:
        if self.span is not None and not (isinstance(self.span, int) and self.span >= 1):
            raise ValueError(f"span must be a whole number of slots, at least 1, not {self.span!r}")

    def profile(self, series: SpreadSeries) -> Floats:
        """φ up to the last slot seen. Slots with no sample in reach are interpolated."""
        require_samples(series, LEAST_SAMPLES)
        slots = series.slots
        totals = np.append(0, np.bincount(slots, series.counts).cumsum())
        samples = np.append(0, np.bincount(slots).cumsum())
        slot = np.arange(len(totals) - 1)
        reach = (self.span or (41 if is_slow(series.sample_ns) else 201)) // 2
        low, high = np.maximum(slot - reach, 0), np.minimum(slot + reach + 1, len(slot))
        weight = samples[high] - samples[low]
        seen = weight > 0
        means = (totals[high] - totals[low])[seen] / weight[seen]
        return np.maximum(np.interp(slot, slot[seen], means), FLOOR)


@dataclass(frozen=True)
class ProfileFit(SpreadFit):
    """A fit whose forecasts rest on a time-of-day profile."""

    profile: Floats
    diagnostics: Diagnostics

    def __post_init__(self) -> None:
        # A read-only array would compile each kernel a second time.
        object.__setattr__(self, "profile", np.require(self.profile, np.float64, ["C", "W"]))


@kernel
def level_at(profile: Floats, slot: int | np.int64) -> float:
    """φ at a slot. A day longer than any that was fitted keeps the last value."""
    return profile[min(slot, len(profile) - 1)]
