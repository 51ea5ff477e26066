"""Samples of the spread, with their forecasts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats, Records


class SpreadBlock(NamedTuple):
    """The latest samples of some symbols, which run the same models and have the same time between samples."""

    symbols: NDArray[np.object_]
    models: tuple[str, ...]
    """The headline first."""
    waiting: NDArray[np.object_]
    """By model and symbol: why it has no forecast, wherever it has none."""
    faults: NDArray[np.object_]
    """By model and symbol: why an old fit is standing in, or None."""
    readings: Records
    """A READING for each sample, by symbol and then by time."""
    forecasts: Floats
    """By model, valid sample and column. EXPECTED and AHEAD are the whole spread, in ticks. NaN while warming."""


class WideSpread(NamedTuple):
    """The event of the spread opening far beyond its forecast. Both are in ticks."""

    symbol: str
    time: int
    actual: float
    forecast: float
    tick_size: float
