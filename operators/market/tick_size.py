"""A symbol's tick size: set, set by price band, or inferred from the prices that it is quoted at.

The inferred tick is the coarsest step on a ladder that nearly all recent price changes fall on. Three off-grid prices
close together make it finer, and about 140 on a coarser grid make it coarser, so that one stray quote changes nothing.
Exchanges change ticks at round prices (1, 2, 5, 10, 20...), so the two sides of the last one crossed are kept apart.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from estimators.arrays import Floats, Record, Records
from estimators.jit import kernel

TickSize = float | Sequence[Sequence[float]] | None
"""None to infer it, one size, or bands as pairs of (the lowest price, its tick). The first band has no lower end."""

TOLERANCE = 2e-3
"""The share of a tick by which a price may miss the grid, as one that was once a float32 does."""
_FLOAT32_ERROR = 1e-7

_DECIMAL = {float(f"{digits}e{power}") for digits in (1, 2, 5) for power in range(-15, 4)}
_QUARTERS = {25.0, 2.5, 0.025, 0.0025, 0.00025}
_LADDER = np.array(sorted(_DECIMAL | _QUARTERS | {0.5**power for power in range(2, 10)}, reverse=True))
_PER_UNIT = 1 / _LADDER
_RUNGS = len(_LADDER)
_TINY_PRICE, _USUAL_RUNGS = 1e-3, int(np.count_nonzero(_LADDER >= 1e-9))
"""The finer rungs are weighed only for prices under this."""
_ZONES = np.array([0.0, *(float(f"{digits}e{power}") for power in range(-6, 9) for digits in (1, 2, 5)), math.inf])
_MEMORY, _REFINE_ABOVE, _COARSEN_BELOW = 32, 0.08, 0.01

GRID = np.dtype(
    [
        ("bid", np.float64),
        ("ask", np.float64),
        ("zone", np.int64),  # of the last bid
        # For the last odd zone and the last even one:
        ("zones", np.int64, 2),
        ("prices", np.int64, 2),  # how many have been seen
        ("rung", np.int64, 2),
        ("misses", np.float32, (2, _RUNGS)),  # the recent share of prices that are off each rung's grid
    ]
)


def tick_bands(tick_size: TickSize) -> Floats:
    """Rows of (the lowest price, its tick), checked. There are none where the tick is to be inferred."""
    if tick_size is None:
        return np.zeros((0, 2))
    try:
        pairs = [(0, tick_size)] if isinstance(tick_size, int | float) else tick_size
        bands = [(float(lowest), float(tick)) for lowest, tick in pairs]
    except (TypeError, ValueError):
        bands = []
    if not bands or not all(0 < tick < math.inf for _, tick in bands):
        raise ValueError(f"tick_size must be a positive number or pairs of (lowest price, tick), not {tick_size!r}")
    if not all(below[0] < above[0] for below, above in pairwise(bands)):
        raise ValueError(f"the bands of tick_size must be in rising order of price, not {tick_size!r}")
    return np.array(bands)


def blank_grid() -> Records:
    return np.zeros(1, GRID)


@kernel
def tick_at(bands: Floats, grid: Record, bid: float, ask: float) -> float:
    """The tick at the bid. Where there are no bands, `grid` learns from this quote."""
    if len(bands):
        band = len(bands) - 1
        while band > 0 and bid < bands[band, 0]:
            band -= 1
        return bands[band, 1]
    side = _enter_zone(grid, bid)
    for price, before in ((bid, grid.bid), (ask, grid.ask)):
        if price != before:
            _weigh(grid, side, price)
    grid.bid, grid.ask = bid, ask
    return _LADDER[grid.rung[side]]


@kernel
def _enter_zone(grid: Record, bid: float) -> int:
    """Where the evidence for this price is kept. A zone that is new starts from that of the one just left."""
    zone = grid.zone
    while bid >= _ZONES[zone + 1]:
        zone += 1
    while zone > 0 and bid < _ZONES[zone]:
        zone -= 1
    side, left = zone % 2, grid.zone % 2
    if grid.zones[side] != zone:
        grid.zones[side], grid.prices[side], grid.rung[side] = zone, grid.prices[left], grid.rung[left]
        for rung in range(_RUNGS):
            grid.misses[side, rung] = grid.misses[left, rung]
    grid.zone = zone
    return side


@kernel
def _weigh(grid: Record, side: int, price: float) -> None:
    grid.prices[side] += 1
    rate = 1 / min(grid.prices[side], _MEMORY)
    rungs = _RUNGS if price < _TINY_PRICE else _USUAL_RUNGS
    for rung in range(rungs):
        steps = price * _PER_UNIT[rung]
        # A hit counts as a tiny miss, which keeps the average out of the slow subnormal numbers.
        miss = 1.0 if abs(steps - np.rint(steps)) > min(TOLERANCE, _FLOAT32_ERROR * abs(steps)) else 1e-9
        grid.misses[side, rung] += rate * (miss - grid.misses[side, rung])
    rung, current = 0, grid.rung[side]
    while rung < rungs - 1 and grid.misses[side, rung] > (_COARSEN_BELOW if rung < current else _REFINE_ABOVE):
        rung += 1
    grid.rung[side] = rung
