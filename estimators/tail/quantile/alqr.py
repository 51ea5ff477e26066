"""Adaptive-lasso quantile regression: Fan, Lee and Shin, eqs. (2)-(3) and (12), with its two benchmarks.

    VaR_t = a + z_{t−1}·β,    (a, β) minimise  mean ρ_level(loss_t − a − z_{t−1}·β) + λ Σ_j |β_j| / |β̃_j|

β̃ is the unpenalised fit. λ minimises log(mean ρ) + Γ × the number of slopes, with Γ = log(n) / n for BIC and
log(p)·log(log n) / n for GIC. Each level has its own regression. z is the last loss, its size and the series'
predictors, all standardised, so a slope is in units of loss for each standard deviation. Losses are positive.

Departures from the paper, which stops at the 95% quantile and has no ES:
- (12) takes the loss of the kept predictors without their penalty. Shrinkage otherwise counts against the sparser fits,
  and more false predictors get in than the paper's own tables show. The forecast still uses the penalised slopes.
- Each predictor is clipped to its range in the window. Order, bounds and ES come from `ladder`.
- A far tail holds few losses, so each level is offered few predictors, and only those that pass `screening`.
- A useless slope lowers log(mean ρ) by about 1 / (n × the tail probability), so beyond 95% Γ grows in that proportion.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from estimators.arrays import Floats, Floats32
from estimators.diagnostics import Diagnostics
from estimators.jit import kernel
from estimators.solvers.quantile import QuantileSolver, Solution
from estimators.solvers.selection import adaptive_weights, parameter_cost, penalty_grid
from estimators.stored import stored
from estimators.tail.design import Design, standardise
from estimators.tail.model import LEVELS
from estimators.tail.quantile.ladder import Ladder, LadderFit, climb, weigh
from estimators.tail.quantile.rungs import RegressionModel
from estimators.tail.quantile.screening import PAPERS_TAIL, Screen
from estimators.tail.series import Observation, Series
from estimators.tail.steps import pack, part

_OWN_NAMES = ("last_loss", "last_loss_size")
_PENALTIES, _LEAST_PENALTY = 50, 1e-5
_LADDER, _OWN, _DESIGN = range(3)


class Regression(NamedTuple):
    """One level's line, with the λ that was chosen for it."""

    line: Solution
    penalty: float


@dataclass(frozen=True, slots=True)
class _QuantileModel(RegressionModel):
    SELECTS: ClassVar[bool] = False

    screen: bool = True
    """Allow for the few losses in a far tail, with fewer candidates and a stricter criterion. The paper does not."""
    past_loss: bool = field(default=True, kw_only=True)
    """Offer the last loss and its size as predictors. The paper has only the table's."""

    def fit(self, series: Series, levels: Sequence[float] = LEVELS) -> "QuantileFit":
        rungs = self.rungs(series.loss, levels)
        # No logarithms: a quantile grows in step with the size of recent moves, and a line cannot explode as exp can.
        design = Design.of(series, series.predictors, transform=False)
        own = _own_constants(series.loss) if self.past_loss else np.tile([0.0, math.inf, 0.0, 0.0], (2, 1))
        z, loss = _features(series[:-1], design, own), series.loss[1:]
        found = list(self._regress_each(z, loss, rungs.levels))
        intercepts, slopes = np.array([r.line.intercept for r in found]), np.array([r.line.slopes for r in found])

        names = (*_OWN_NAMES, *design.names)
        coefficients: dict[str, float] = {}
        statistics: dict[str, float] = {}
        for k in rungs.sources:
            level, (line, penalty) = rungs.levels[k], found[k]
            terms = zip(("intercept", *names), (line.intercept, *line.slopes), strict=True)
            coefficients |= {f"{name}@{level:g}": float(value) for name, value in terms if value}
            statistics |= {f"pinball@{level:g}": line.loss, f"penalty@{level:g}": penalty}
        selected = tuple(names[j] for j in np.flatnonzero(slopes[rungs.sources].any(axis=0)))
        diagnostics = Diagnostics(len(loss), coefficients, selected, statistics)

        used = np.count_nonzero(slopes, axis=0) > 0
        used[: len(own)] = True
        ladder = Ladder.of(loss, z[:, used], intercepts, slopes[:, used], rungs)
        return QuantileFit(tuple(levels), diagnostics, ladder, design.keep(np.flatnonzero(used[len(own) :])), own)

    def regress(self, x: Floats, y: Floats, level: float) -> Regression:
        """The estimator alone: any quantile of y, on the same rows of x, with no guard."""
        return next(self._regress_each(x, y, [level]))

    def _regress_each(self, x: Floats, y: Floats, levels: Sequence[float]) -> Iterator[Regression]:
        screen = Screen(x, y, strict=self.SELECTS) if self.screen else None
        varying = np.flatnonzero(np.ptp(x, axis=0) > 0.0).tolist()
        for level in levels:
            offered = screen.offer(level) if screen else varying
            line, penalty = self._estimate(x[:, offered], y, level, len(varying))
            slopes = np.zeros(x.shape[1])
            slopes[offered] = line.slopes
            yield Regression(line._replace(slopes=slopes), penalty)

    @abstractmethod
    def _estimate(self, x: Floats, y: Floats, level: float, candidates: int) -> Regression:
        """Fit on the columns that are left of that many `candidates`."""


@stored("tail.qr")
@dataclass(frozen=True, slots=True)
class PlainQr(_QuantileModel):
    """No penalty."""

    def _estimate(self, x: Floats, y: Floats, level: float, candidates: int) -> Regression:
        return Regression(QuantileSolver(x, y, level).solve(), 0.0)


@dataclass(frozen=True, slots=True)
class PenalisedQr(_QuantileModel):
    """A model whose λ is chosen by (12)."""

    criterion: Literal["bic", "gic"] = "bic"

    def __post_init__(self) -> None:
        RegressionModel.__post_init__(self)
        if self.criterion not in ("bic", "gic"):
            raise ValueError(f"criterion must be 'bic' or 'gic', not {self.criterion!r}")

    def _slope_cost(self, n: int, level: float, candidates: int) -> float:
        gic = math.log(max(candidates, 2)) * math.log(math.log(max(n, 3)))
        strictness = max(PAPERS_TAIL / min(level, 1.0 - level), 1.0) if self.screen else 1.0
        return strictness * (parameter_cost("bic", n) if self.criterion == "bic" else gic) / n


@stored("tail.lasso_qr")
@dataclass(frozen=True, slots=True)
class LassoQr(PenalisedQr):
    """The same penalty on every standardised slope."""

    SELECTS: ClassVar[bool] = True

    refit: bool = False
    """Judge each λ by the unpenalised loss of the predictors that it keeps. Eq. (12) takes the penalised fit's loss."""

    def _estimate(self, x: Floats, y: Floats, level: float, candidates: int) -> Regression:
        solver = QuantileSolver(x, y, level)
        pilot, deviations = solver.solve(), x.std(axis=0)
        if not x.shape[1]:
            return Regression(pilot, 0.0)
        weights = np.where(deviations > 0.0, deviations, 1.0) * self._weights(pilot.slopes * deviations)
        cost = self._slope_cost(len(y), level, candidates)
        unshrunk = cache(lambda kept: solver.solve(np.where(kept, 0.0, math.inf)).loss)
        best, least = Regression(pilot, 0.0), math.inf
        for penalty in penalty_grid(solver.largest_penalty(weights), _PENALTIES, _LEAST_PENALTY):
            line = solver.solve(penalty * weights)
            # The exponential of (12), which bears a loss of zero.
            charge = math.exp(cost * np.count_nonzero(line.slopes))
            value = charge * (unshrunk(tuple(line.slopes != 0.0)) if self.refit else line.loss)
            if value <= least:  # of equals, the one that shrinks least
                best, least = Regression(line, float(penalty)), value
            if pilot.loss * charge >= least * math.exp(2.0 * cost):
                break  # even the pilot's loss would not pay for these slopes, or for two fewer
        return best

    def _weights(self, pilot: Floats) -> Floats:
        return np.ones(len(pilot))


@stored("tail.alqr")
@dataclass(frozen=True, slots=True)
class Alqr(LassoQr):
    """A penalty on each slope in inverse proportion to its unpenalised size.

    Each deviation of `signal` adds 5 basis points to the next loss, and the other predictors add nothing:

    >>> rng = np.random.default_rng(0)
    >>> x = rng.standard_normal((5000, 4))
    >>> loss = 0.001 * (0.5 * np.roll(x[:, 0], 1) + rng.standard_normal(5000))
    >>> fit = Alqr().fit(Series.of(loss, x, ["signal", "a", "b", "c"]), levels=[0.95])
    >>> round(10_000 * fit.diagnostics.coefficients["signal@0.95"])
    5
    """

    refit: bool = True

    def _weights(self, pilot: Floats) -> Floats:
        return adaptive_weights(pilot, floor=1e-8 * (np.abs(pilot).max(initial=0.0) or 1.0))


@stored("tail.alqr.fit")
@dataclass(frozen=True, slots=True)
class QuantileFit(LadderFit):
    """The state is z: the last loss, its size, then the predictors that some rung uses."""

    levels: tuple[float, ...]
    diagnostics: Diagnostics
    ladder: Ladder
    design: Design
    own: Floats
    """For the last loss and for its size: the centre, the deviation, and the least and greatest z."""
    packed: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "packed", pack(self.ladder.packed, self.own, self.design.packed))

    def start(self, series: Series) -> Floats:
        z = _features(series[-1:], self.design, self.own)
        return z[0] if len(z) else np.zeros(z.shape[1])

    def update(self, state: Floats, observation: Observation) -> None:
        update_step(self.packed, state, observation.loss, observation.x)

    @property
    def driver_names(self) -> tuple[str, ...]:
        return *_OWN_NAMES, *self.design.names

    def weigh_drivers(self, state: Floats, shares: Floats) -> None:
        weigh_step(self.packed, state, shares)


def _own_constants(loss: Floats) -> Floats:
    values = np.array([loss, np.abs(loss)])
    centre, deviation = values.mean(axis=1), values.std(axis=1)
    deviation[deviation <= 1e-9 * np.abs(centre)] = math.inf  # losses of one size
    ends = (np.array([values.min(axis=1), values.max(axis=1)]) - centre) / deviation
    return np.column_stack([centre, deviation, *ends])


def _features(series: Series, design: Design, own: Floats) -> Floats:
    """z after each bar."""
    last = (np.column_stack([series.loss, np.abs(series.loss)]) - own[:, 0]) / own[:, 1]
    return np.column_stack([last.clip(own[:, 2], own[:, 3]), design.matrix(series.x)])


@kernel
def forecast_step(packed: Floats, z: Floats, var: Floats, es: Floats) -> bool:
    """Fill in `var` and `es`, and say whether a bound acted."""
    return climb(part(packed, _LADDER), z, var, es)


@kernel
def update_step(packed: Floats, z: Floats, loss: float, x: Floats32) -> None:
    """Take in a closed bar."""
    own, design = part(packed, _OWN).reshape((2, 4)), part(packed, _DESIGN)
    for j in range(2):
        z[j] = min(max(((abs(loss) if j else loss) - own[j, 0]) / own[j, 1], own[j, 2]), own[j, 3])
    for j in range(len(z) - 2):
        z[2 + j] = standardise(x, design, j, z[2 + j])


@kernel
def weigh_step(packed: Floats, z: Floats, shares: Floats) -> None:
    """Fill in each feature's share."""
    weigh(part(packed, _LADDER), z, shares)
