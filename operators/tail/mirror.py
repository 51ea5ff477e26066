"""The short side is the long side's models on mirrored bars: a loss is the log rise, and the range is upside down."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats, Ints, Records
from estimators.jit import kernel
from estimators.stored import stored
from estimators.tail import Series, recent
from estimators.tail.series import BOOK, THRESHOLD_LEVEL

MIRRORED_DRIVERS = {"falling_price": "rising_price", "rising_price": "falling_price"}


@stored("tail.mirror")
@dataclass(slots=True)
class Mirror:
    """Turns the end of a window over. It holds only the long side's thresholds, so they are worked out again."""

    losses: Floats
    """The long side's, up to the end of the window and from as far before it as a threshold reaches."""
    threshold_bars: int
    threshold_after: int

    def of(self, series: Series) -> Series:
        """`series` as a short position saw it. Its bid is the ask, so those columns of `x` swap names."""
        losses, earlier = -self.losses, len(self.losses) - len(series)
        state, thresholds = recent.start(losses[:earlier], self.threshold_bars), np.empty(len(series))
        recent.roll(state, losses[earlier:], THRESHOLD_LEVEL, self.threshold_after - earlier, thresholds)
        names = (*series.names[: -len(BOOK)], *reversed(BOOK))
        return replace(series, loss=-series.loss, threshold=thresholds, position=1.0 - series.position, names=names)


@kernel
def mirror_bars(rows: Ints, bars: Records, mirrored: Records) -> None:
    """Each row's OBSERVATION, but for its threshold."""
    for row in rows:
        bar, out = bars[row], mirrored[row]
        out.loss, out.span, out.position = -bar.loss, bar.span, 1.0 - bar.position
        out.slot, out.opening = bar.slot, bar.opening
