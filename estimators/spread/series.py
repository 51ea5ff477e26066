"""What the spread models are given: the valid samples of one symbol, in order."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Floats, Ints, Records

FIVE_SECONDS = 5_000_000_000

OBSERVATION = np.dtype(
    [
        ("slot", np.int32),  # samples since the open
        ("count", np.float32),  # S: the spread in ticks, minus one
        ("between", np.float32),  # the mean of S over the sub-samples since the last sample, or NaN
        ("day", np.uint16),  # any number that rises from one trading day to the next
    ]
)


def is_slow(sample_ns: int) -> bool:
    """Whether the thesis's one-minute settings suit this step better than its five-second ones."""
    return sample_ns >= 30_000_000_000


@dataclass(frozen=True, slots=True)
class SpreadSeries:
    """Rows of OBSERVATION. A sample that was not valid has no row."""

    rows: Records
    sample_ns: int = FIVE_SECONDS

    @classmethod
    def of(
        cls,
        ticks: ArrayLike,
        day: ArrayLike,
        slot: ArrayLike,
        sample_ns: int = FIVE_SECONDS,
        between: ArrayLike = np.nan,
    ) -> Self:
        """From columns. `ticks` and `between` are the whole spread in ticks. Rows whose `ticks` is NaN are dropped."""
        spread, days, slots, means = np.broadcast_arrays(np.asarray(ticks, float), day, slot, between)
        if len(bad := np.flatnonzero((spread <= 0) | np.isinf(spread))):
            raise ValueError(f"row {bad[0]}: a spread must be positive and finite, not {spread[bad[0]]:g} ticks")
        in_order = (days[1:] > days[:-1]) | ((days[1:] == days[:-1]) & (slots[1:] > slots[:-1]))
        if len(bad := np.flatnonzero(~np.append(True, in_order) | (slots < 0))):
            raise ValueError(f"row {bad[0]}: samples must be in order of day and slot, with slots counted from 0")
        rows = np.empty(len(spread), OBSERVATION)
        rows["slot"], rows["day"] = slots, np.unique(days, return_inverse=True)[1]
        rows["count"], rows["between"] = np.maximum(spread - 1, 0), np.maximum(means - 1, 0)
        return cls(rows[~np.isnan(spread)], sample_ns)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice) -> "SpreadSeries":
        return SpreadSeries(self.rows[part], self.sample_ns)

    @property
    def counts(self) -> Floats:
        """S at each sample: the spread in ticks, minus one."""
        return self.rows["count"].astype(np.float64)

    @property
    def slots(self) -> Ints:
        """Each sample's place in its day, counted from the open."""
        return self.rows["slot"].astype(np.int64)

    def day_starts(self) -> Ints:
        """The first row of each day."""
        return np.flatnonzero(np.diff(self.rows["day"].astype(np.int64), prepend=-1))

    def last_days(self, days: int) -> "SpreadSeries":
        """The samples of the last `days` days that have any."""
        starts = self.day_starts()
        return self[starts[-days] :] if len(starts) > days else self
