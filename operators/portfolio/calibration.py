"""A portfolio's lasting bias, by horizon and level, as in Gibbs and Candès, "Adaptive conformal inference".

bias ← bias + gain × (breach − p),    and VaR and ES are multiplied by exp(bias)

Breaches come in runs that no average of past losses foresees in full, so the bar after one has a fifth more.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from estimators.arrays import Floats
from estimators.stored import stored
from operators.market.horizons import BAR

BAR_GAIN, HORIZON_GAIN = 0.005, 0.02
_BOUND, _AFTER_BREACH = math.log(2.0), 1.2


@stored("portfolio.calibration")
@dataclass(slots=True)
class Calibration:
    """It is kept by level, so a level that the settings gain starts at no bias."""

    biases: dict[tuple[str, float], float] = field(default_factory=dict)
    shaken: bool = False
    """The last bar was a breach."""

    def adjust(self, horizon: str, levels: tuple[float, ...], var: Floats, es: Floats) -> tuple[Floats, Floats]:
        """Calibrated, never negative, and in order."""
        stretch = np.exp([self.biases.get((horizon, level), 0.0) for level in levels])
        stretch *= _AFTER_BREACH if self.shaken and horizon == BAR else 1.0
        var = np.maximum.accumulate(np.maximum(var * stretch, 0.0))
        return var, np.maximum(np.maximum.accumulate(es * stretch), var)

    def learn(self, horizon: str, levels: tuple[float, ...], var: Floats, loss: float, gain: float) -> None:
        for level, own in zip(levels, var.tolist(), strict=True):
            bias = self.biases.get((horizon, level), 0.0) + gain * ((loss > own) - (1.0 - level))
            self.biases[horizon, level] = min(max(bias, -_BOUND), _BOUND)
