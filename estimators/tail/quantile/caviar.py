"""CAViaR, symmetric absolute value: Engle and Manganelli, as in eqs. (41)-(42) of James, Leung, Leung and Prokhorov.

    Q_t = β0 + β1·Q_{t−1} + β2·|y_{t−1}|

y is the loss less its mean over the window, and VaR is that mean plus Q, in the units of the loss. Each level has its
own β, which minimises the pinball loss.

Departures from the paper:
- With m_t = β1·m_{t−1} + (1 − β1)·|y_{t−1}|, the recursion is the line Q_t = (β0 + β2·m_t) / (1 − β1). So β0 and β2
  are solved exactly and only β1 is searched, in place of 100,000 random starts. m starts at the mean of |y|.
- β1 lies in [0, 0.998], and β2 moves a quantile away from the median, never towards it.
- The paper has no ES for CAViaR. It is the mean of the higher quantiles, from `estimators.tail.quantile.ladder`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from estimators.arrays import Floats
from estimators.diagnostics import Diagnostics
from estimators.jit import kernel
from estimators.solvers.quantile import QuantileSolver, Solution
from estimators.stored import stored
from estimators.tail.model import LEVELS
from estimators.tail.quantile.ladder import Ladder, LadderFit
from estimators.tail.quantile.rungs import RegressionModel, Rungs
from estimators.tail.series import Observation, Series

_LONGEST_MEMORY = 500.0  # 1 / (1 − β1), in bars
_GRID, _HALVINGS = 10, 5


class Recursion(NamedTuple):
    """One level's fit, as a line in m."""

    decay: float
    line: Solution
    sizes: Floats
    """m before each loss."""


@stored("tail.caviar")
@dataclass(frozen=True, slots=True)
class Caviar(RegressionModel):
    """`caviar`: a benchmark in which each quantile follows the size of recent losses."""

    def fit(self, series: Series, levels: Sequence[float] = LEVELS) -> "RecursionFit":
        loss, rungs = series.loss, self.rungs(series.loss, levels)
        found = [best_recursion(loss, partial(_quantile_line, loss, level)) for level in rungs.levels]
        losses = {f"pinball@{rungs.levels[k]:g}": found[k].line.loss for k in rungs.sources}
        return RecursionFit.of(loss, rungs, found, losses)


@stored("tail.caviar.fit")
@dataclass(frozen=True, slots=True)
class RecursionFit(LadderFit):
    """A fitted CAViaR or CARE. The state is each rung's m."""

    levels: tuple[float, ...]
    diagnostics: Diagnostics
    ladder: Ladder
    mean: float
    mean_size: float
    decays: Floats

    def __post_init__(self) -> None:
        self.decays.flags.writeable = False

    @classmethod
    def of(cls, loss: Floats, rungs: Rungs, found: list[Recursion], statistics: dict[str, float]) -> Self:
        """From the recursion that was found for each rung, and the losses that they were fitted to."""
        mean = float(loss.mean())
        coefficients = {"mean": mean}
        for k in rungs.sources:
            level, (decay, line, _) = rungs.levels[k], found[k]
            beta = (1.0 - decay) * (line.intercept - mean), decay, (1.0 - decay) * float(line.slopes[0])
            coefficients |= {f"beta{i}@{level:g}": value for i, value in enumerate(beta) if value}
        decays, lines, sizes = zip(*found, strict=True)
        intercepts, slopes = np.array([line.intercept for line in lines]), np.diag([line.slopes[0] for line in lines])
        return cls(
            rungs.asked,
            Diagnostics(len(loss), coefficients, statistics=statistics),
            Ladder.of(loss, np.column_stack(sizes), intercepts, slopes, rungs),
            mean,
            float(np.abs(loss - mean).mean()),
            np.array(decays),
        )

    def start(self, series: Series) -> Floats:
        size = np.abs(series.loss - self.mean)
        return np.array([_smooth(size, decay, self.mean_size)[-1] for decay in self.decays])

    def update(self, state: Floats, observation: Observation) -> None:
        _advance(state, self.decays, abs(observation.loss - self.mean))


def best_recursion(loss: Floats, regress: Callable[[Floats], Solution]) -> Recursion:
    """The β1 at which `regress`, given m, leaves the least loss: the best of a grid, then of ever finer steps."""
    size = np.abs(loss - loss.mean())

    def attempt(log_memory: float) -> Recursion:
        decay = -math.expm1(-log_memory)
        sizes = _smooth(size, decay, float(size.mean()))[:-1]
        return Recursion(decay, regress(sizes), sizes)

    grid, step = np.linspace(0.0, math.log(_LONGEST_MEMORY), _GRID, retstep=True)
    tried = {point: attempt(point) for point in grid}
    for _ in range(_HALVINGS):
        best, step = min(tried, key=lambda point: tried[point].line.loss), step / 2
        tried |= {point: attempt(point) for point in (best - step, best + step) if grid[0] < point < grid[-1]}
    return min(tried.values(), key=lambda found: found.line.loss)


def _quantile_line(loss: Floats, level: float, sizes: Floats) -> Solution:
    solver = QuantileSolver(sizes[:, None], loss, level)
    line = solver.solve()
    return line if line.slopes[0] * (level - 0.5) >= 0.0 else solver.solve(math.inf)


@kernel
def _step(average: float, decay: float, size: float) -> float:
    return decay * average + (1.0 - decay) * size


@kernel
def _smooth(size: Floats, decay: float, first: float) -> Floats:
    """m before each bar, and after the last."""
    averages = np.empty(len(size) + 1)
    averages[0] = first
    for t in range(len(size)):
        averages[t + 1] = _step(averages[t], decay, size[t])
    return averages


@kernel
def _advance(state: Floats, decays: Floats, size: float) -> None:
    for k in range(len(state)):
        state[k] = _step(state[k], decays[k], size)
