"""The dynamic GPD of Hambuckers, Sun and Trapin: a tail whose shape and scale move with market conditions.

A loss passes the threshold u_t with probability r, and its excess is then generalised Pareto:

    k_t     = 0.5 / (1 + exp(−a_0 − Σ a_j·z_{j,t−1}))
    log σ_t = b_0 + h_t,   h_t = Σ b_j·z_{j,t−1} + ρ·h_{t−1}
    VaR_t   = u_t + σ_t·((r / (1 − level))^k_t − 1) / k_t,   ES_t = (VaR_t + σ_t − k_t·u_t) / (1 − k_t)

Losses are positive. u, σ, VaR and ES are in their units, and z is standardised by `Design`. Where the series keeps no
rolling threshold, u is the 90% quantile of the fitted sample.

Departures from the paper:
- b_0 is the mean of log σ, so the paper's intercept is b_0·(1 − ρ).
- r is the share of the sample that passed its threshold. The paper's 0.1 is too much where losses tie with it.
- Heavy-tailed predictors are transformed, and a guard holds σ near the range that the fit saw.
- A small ridge keeps the shape off the ends of its range.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Literal, get_args

import numpy as np

from estimators.arrays import Floats, Floats32, Ints, Records
from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.solvers.selection import Criterion, parameter_cost
from estimators.stored import stored
from estimators.tail.design import Design, standardise
from estimators.tail.gpd.estimation import Estimate, Search, mle, one_step, two_step
from estimators.tail.gpd.likelihood import Likelihood, shape_of
from estimators.tail.gpd.pareto import FEWEST_EXCESSES, exceeds, tail_risk
from estimators.tail.model import LEVELS, TailForecast, TailModel
from estimators.tail.series import THRESHOLD_LEVEL, Observation, Outlook, Series
from estimators.tail.steps import PackedFit, Steps, pack, part

Estimator = Literal["mle", "one_step", "two_step"]

_GUARD_MARGIN = math.log(2.0)

# The state is the last forecast's threshold, and then for each predictor its last value and its filtered value.
# The coefficients are these scalars, and then for each predictor its a_j and b_j.
_LOGIT, _LOG_SCALE, _PERSISTENCE, _LOWEST, _HIGHEST, _RATE, _THRESHOLD, _SLOPES = range(8)
_COEFFICIENTS, _LEVELS, _DESIGN = range(3)


@stored("tail.gpd.fit")
@dataclass(frozen=True, slots=True)
class DynamicGpdFit(PackedFit):
    """A fitted dynamic GPD: how the predictors move the tail's shape and scale."""

    levels: tuple[float, ...]
    diagnostics: Diagnostics
    design: Design
    shape: Floats
    """a_0, and then a_j for each column of the design."""
    scale: Floats
    """b_0, and then b_j for each column of the design."""
    persistence: float
    guard: tuple[float, float]
    """The least and the most that log σ may be."""
    threshold: float
    """Stands in where there is no rolling threshold."""
    rate: float
    packed: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        (logit, log_scale), *slopes = zip(self.shape.tolist(), self.scale.tolist(), strict=True)
        coefficients = [logit, log_scale, self.persistence, *self.guard, self.rate, self.threshold, *chain(*slopes)]
        object.__setattr__(self, "packed", pack(coefficients, self.levels, self.design.packed))

    def start(self, series: Series) -> Floats:
        state = self._blank()
        self._run(state, series)
        return state

    def forecast(self, state: Floats, outlook: Outlook) -> TailForecast:
        var, es = np.empty(len(self.levels)), np.empty(len(self.levels))
        return TailForecast(var, es, *forecast_step(self.packed, state, float(outlook.threshold), var, es))

    def update(self, state: Floats, observation: Observation) -> None:
        update_step(self.packed, state, observation.x)

    def simulate(self, like: Series, rng: np.random.Generator) -> Series:
        """Predictors and thresholds are held as they are. The model has no body, so that is resampled from `like`."""
        shapes, scales = self._run(self._blank(), like)
        thresholds = _thresholds(like, self.threshold)
        shortfalls = np.maximum(thresholds - like.loss, 0.0)[~exceeds(like.loss, thresholds)]
        body = -rng.choice(shortfalls, len(like)) if len(shortfalls) else 0.0
        tail = scales * np.expm1(shapes * rng.exponential(size=len(like))) / shapes
        return replace(like, loss=thresholds + np.where(rng.random(len(like)) < self.rate, tail, body))

    @property
    def driver_names(self) -> tuple[str, ...]:
        return self.design.names

    def weigh_drivers(self, state: Floats, shares: Floats) -> None:
        """How far the log of the highest level's unguarded VaR would fall, had each predictor stayed at its centre."""
        weigh_step(self.packed, state, shares)

    def _blank(self) -> Floats:
        return np.r_[self.threshold, np.zeros(2 * len(self.design))]

    def _run(self, state: Floats, series: Series) -> Floats:
        """Move `state` over the series, and return the shape and the scale that each bar had."""
        path = np.empty((2, len(series)))
        _run(self.packed, state, np.ascontiguousarray(series.x), path)
        return path


@stored("tail.gpd")
@dataclass(frozen=True, slots=True)
class DynamicGpd(TailModel):
    """`gpd`: finds the predictors that make the tail heavier or wider, and forecasts from them.

    Here one bar's `stress` widens the next bar's loss, and `noise` does nothing:

    >>> rng = np.random.default_rng(0)
    >>> x = rng.standard_normal((5000, 2))
    >>> loss = 0.001 * np.exp(0.5 * np.roll(x[:, 0], 1)) * rng.standard_t(5, 5000)
    >>> DynamicGpd().fit(Series.of(loss, x, ["stress", "noise"])).diagnostics.selected
    ('stress',)
    """

    estimator: Estimator = "two_step"
    criterion: Criterion = "bic"
    shape_penalties: int = 50
    """The size of the shape's grid of penalties."""
    scale_penalties: int = 30
    transform: bool = True
    """Whether heavy-tailed predictors are transformed. The paper takes them raw."""

    def __post_init__(self) -> None:
        for name, choices in (("estimator", get_args(Estimator)), ("criterion", get_args(Criterion))):
            if getattr(self, name) not in choices:
                raise ValueError(f"unknown {name} {getattr(self, name)!r}: choose from {', '.join(choices)}")
        for name in ("shape_penalties", "scale_penalties"):
            if not isinstance(count := getattr(self, name), int) or count < 2:
                raise ValueError(f"{name} is the size of a grid, so it must be a whole number from 2 up, not {count!r}")

    def fit(self, series: Series, levels: Sequence[float] = LEVELS) -> DynamicGpdFit:
        if min(levels) < THRESHOLD_LEVEL:
            raise FitError(f"level {min(levels)} lies under the threshold: this model starts at {THRESHOLD_LEVEL}")
        threshold = float(np.quantile(series.loss, THRESHOLD_LEVEL)) if len(series) else 0.0
        thresholds = _thresholds(series, threshold)
        rows = np.flatnonzero(exceeds(series.loss, thresholds))
        if len(rows) < FEWEST_EXCESSES:
            raise FitError(f"only {len(rows)} losses pass the threshold, and the tail needs {FEWEST_EXCESSES}")
        excesses = (series.loss - thresholds)[rows]
        unit = float(np.median(excesses))

        design = Design.of(series, series.predictors, transform=self.transform)
        likelihood = Likelihood.of(excesses / unit, rows, design.lagged(series.x))
        estimate = self._estimate(likelihood, len(series))

        point = estimate.point.copy()
        point[likelihood.level] += math.log(unit)
        estimate = estimate._replace(point=point, log_likelihood=estimate.log_likelihood - len(rows) * math.log(unit))
        shape, scale = point[:-1].reshape(2, -1)
        used = np.flatnonzero((shape[1:] != 0.0) | (scale[1:] != 0.0))
        return DynamicGpdFit(
            levels=tuple(levels),
            diagnostics=_diagnostics(estimate, design.names, used, len(series), len(rows)),
            design=design.keep(used),
            shape=shape[np.r_[0, used + 1]],
            scale=scale[np.r_[0, used + 1]],
            persistence=float(point[-1]),
            guard=_guard(likelihood.log_scales(point), excesses),
            threshold=threshold,
            rate=len(rows) / len(series),
        )

    def _estimate(self, likelihood: Likelihood, bars: int) -> Estimate:
        if self.estimator == "mle":
            if len(likelihood.rows) < 2 * likelihood.size:
                raise FitError(
                    f"{len(likelihood.rows)} losses pass the threshold, too few for {likelihood.size} coefficients "
                    "with no penalty: use the two_step estimator or fewer predictors"
                )
            return mle(likelihood)
        search = Search(parameter_cost(self.criterion, bars), self.shape_penalties, self.scale_penalties)
        return (one_step if self.estimator == "one_step" else two_step)(likelihood, search)


def _thresholds(series: Series, fixed: float) -> Floats:
    return np.where(np.isfinite(series.threshold), series.threshold, fixed)


def _guard(log_scales: Floats, excesses: Floats) -> tuple[float, float]:
    """Only the scales that met an excess were checked by the likelihood. None may pass the largest excess itself."""
    highest = min(float(log_scales.max()) + _GUARD_MARGIN, math.log(excesses.max()))
    return min(float(log_scales.min()) - _GUARD_MARGIN, highest), highest


def _diagnostics(estimate: Estimate, names: tuple[str, ...], used: Ints, bars: int, excesses: int) -> Diagnostics:
    labels = [label for part in ("shape", "scale") for label in (part, *(f"{part}:{name}" for name in names))]
    labels.append("persistence")
    errors = estimate.standard_errors
    return Diagnostics(
        observations=bars,
        coefficients={label: value for label, value in zip(labels, estimate.point.tolist(), strict=True) if value},
        selected=tuple(names[j] for j in used),
        statistics={
            "log_likelihood": estimate.log_likelihood,
            "exceedances": float(excesses),
            "shape_penalty": float(estimate.shape_penalty),
            "scale_penalty": float(estimate.scale_penalty),
        },
        standard_errors={} if errors is None else dict(zip(labels, errors.tolist(), strict=True)),
    )


@kernel
def _tail(coefficients: Floats, state: Floats) -> tuple[float, float, float]:
    """The next bar's shape, and the log of its scale without the guard and with it."""
    logit, log_scale = coefficients[_LOGIT], coefficients[_LOG_SCALE]
    for j in range(0, len(state) - 1, 2):
        logit += coefficients[_SLOPES + j] * state[1 + j]
        log_scale += coefficients[_SLOPES + j + 1] * state[2 + j]
    return shape_of(logit), log_scale, min(max(log_scale, coefficients[_LOWEST]), coefficients[_HIGHEST])


@kernel
def forecast_step(
    packed: Floats, state: Floats, threshold: float, var: Floats, es: Floats
) -> tuple[float, float, bool]:
    """Fill in `var` and `es`. Gives the shape, the scale, and whether the guard acted."""
    coefficients, levels = part(packed, _COEFFICIENTS), part(packed, _LEVELS)
    state[0] = threshold if math.isfinite(threshold) else coefficients[_THRESHOLD]
    shape, free, held = _tail(coefficients, state)
    scale = math.exp(held)
    for i in range(len(levels)):
        # Where ties leave less than 1 − level above the threshold, the threshold is itself the quantile.
        var[i], es[i] = tail_risk(state[0], max(coefficients[_RATE], 1.0 - levels[i]), shape, scale, levels[i])
    return shape, scale, held != free


@kernel
def update_step(packed: Floats, state: Floats, x: Floats32) -> None:
    """Take in a closed bar's predictors."""
    design, persistence = part(packed, _DESIGN), part(packed, _COEFFICIENTS)[_PERSISTENCE]
    for j in range(len(state) // 2):
        z = standardise(x, design, j, state[1 + 2 * j])
        state[1 + 2 * j], state[2 + 2 * j] = z, z + persistence * state[2 + 2 * j]


@kernel
def weigh_step(packed: Floats, state: Floats, falls: Floats) -> None:
    """Fill in each predictor's share. `state` is left as it was."""
    coefficients, level = part(packed, _COEFFICIENTS), part(packed, _LEVELS)[-1]
    whole = _unguarded_var(coefficients, state, level)
    for j in range(len(state) // 2):
        last, filtered = state[1 + 2 * j], state[2 + 2 * j]
        state[1 + 2 * j] = state[2 + 2 * j] = 0.0
        rest = _unguarded_var(coefficients, state, level)
        state[1 + 2 * j], state[2 + 2 * j] = last, filtered
        falls[j] = math.log(whole / rest) if 0.0 < rest < whole else 0.0


@kernel
def _unguarded_var(coefficients: Floats, state: Floats, level: float) -> float:
    shape, log_scale, _ = _tail(coefficients, state)
    return tail_risk(max(state[0], 0.0), max(coefficients[_RATE], 1.0 - level), shape, math.exp(log_scale), level)[0]


@kernel
def _run(packed: Floats, state: Floats, x: Floats32, path: Floats) -> None:
    coefficients = part(packed, _COEFFICIENTS)
    for t in range(len(x)):
        shape, _, log_scale = _tail(coefficients, state)
        path[0, t], path[1, t] = shape, math.exp(log_scale)
        update_step(packed, state, x[t])


@kernel
def _forecast_rows(
    rows: Ints, fits: Floats, states: Floats, sizes: Ints, bars: Records, var: Floats, es: Floats, notes: Floats
) -> None:
    for row in rows:
        state, threshold = states[row, : sizes[row]], bars[row].threshold
        notes[row, 0], notes[row, 1], notes[row, 2] = forecast_step(fits[row], state, threshold, var[row], es[row])


@kernel
def _update_rows(rows: Ints, fits: Floats, states: Floats, sizes: Ints, bars: Records, x: Floats32) -> None:
    for row in rows:
        update_step(fits[row], states[row, : sizes[row]], x[row])


@kernel
def _weigh_rows(rows: Ints, fits: Floats, states: Floats, sizes: Ints, shares: Floats) -> None:
    for row in rows:
        weigh_step(fits[row], states[row, : sizes[row]], shares[row])


DynamicGpdFit.STEPS = Steps(_forecast_rows, _update_rows, _weigh_rows)
