"""The dynamic GPD of Hambuckers, Sun and Trapin: a tail whose shape and scale move with market conditions.

A loss passes the threshold u_t with probability r, and its excess is then generalised Pareto:

    k_t     = 0.5 / (1 + exp(−a_0 − Σ a_j·z_{j,t−1}))
    log σ_t = log m_t + b_0 + h_t,   h_t = Σ b_j·z_{j,t−1} + ρ·h_{t−1}
    VaR_t   = u_t + σ_t·((r / (1 − level))^k_t − 1) / k_t,   ES_t = (VaR_t + σ_t − k_t·u_t) / (1 − k_t)

Losses are positive. u, σ, VaR and ES are in their units, and z is standardised by `Design`. In the paper m is 1, and u
is the series' threshold. Where the series has none, u is the 90% quantile of the fitted sample.

Departures from the paper:
- Where the series' threshold rolls, m is the `RecentSize` of its bars, and u_t = q·m_t with q the 90% quantile of
  loss / m. A threshold that takes weeks to move is passed far more often than r at the open or on a wild day.
  VaR is then also drawn toward whole `ticks`.
- ρ is not negative, or a shock to σ would change its sign on every bar.
- b_0 is the mean of log(σ / m), so the paper's intercept is b_0·(1 − ρ).
- r is the share of the sample that passed its threshold. The paper's 0.1 is too much where losses tie with it.
- Heavy-tailed predictors are transformed, and a guard holds σ / m near the range that the fit saw.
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
from estimators.tail import ticks
from estimators.tail.design import Design, standardise
from estimators.tail.gpd import recent_size
from estimators.tail.gpd.estimation import Estimate, Search, mle, one_step, two_step
from estimators.tail.gpd.likelihood import Likelihood, shape_of
from estimators.tail.gpd.pareto import FEWEST_EXCESSES, exceeds, tail_risk
from estimators.tail.gpd.recent_size import RecentSize
from estimators.tail.model import LEVELS, TailForecast, TailModel
from estimators.tail.series import THRESHOLD_LEVEL, Observation, Outlook, Series
from estimators.tail.steps import PackedFit, Steps, pack, part

Estimator = Literal["mle", "one_step", "two_step"]

_GUARD_MARGIN = math.log(2.0)

# The state is the last forecast's u / m, and for each predictor its last and its filtered value. Where there is a
# recent size, the tick's state follows, and then the size's.
# The coefficients are these scalars, and then for each predictor its a_j and b_j.
_LOGIT, _LOG_SCALE, _PERSISTENCE, _LOWEST, _HIGHEST, _RATE, _THRESHOLD, _SLOPES = range(8)
_COEFFICIENTS, _LEVELS, _DESIGN, _RECENT = range(4)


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
    """The least and the most that log(σ / m) may be."""
    threshold: float
    """q if there is a recent size. Otherwise it stands in where the series has no threshold."""
    rate: float
    recent: RecentSize | None = None
    packed: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        (logit, log_scale), *slopes = zip(self.shape.tolist(), self.scale.tolist(), strict=True)
        coefficients = [logit, log_scale, self.persistence, *self.guard, self.rate, self.threshold, *chain(*slopes)]
        recent = self.recent.packed if self.recent else np.empty(0)
        object.__setattr__(self, "packed", pack(coefficients, self.levels, self.design.packed, recent))

    def start(self, series: Series) -> Floats:
        state = self._blank()
        self._run(state, series)
        if self.recent:
            self.recent.run(recent_size.own(state), series)
            _ticks(state)[:] = ticks.start(series.loss)
        return state

    def forecast(self, state: Floats, outlook: Outlook) -> TailForecast:
        var, es = np.empty(len(self.levels)), np.empty(len(self.levels))
        threshold, slot, opening = float(outlook.threshold), int(outlook.slot), bool(outlook.opening)
        return TailForecast(var, es, *forecast_step(self.packed, state, threshold, slot, opening, var, es))

    def update(self, state: Floats, observation: Observation) -> None:
        (_, slot, opening), loss, span, _, x = observation
        _observe(self.packed, state, int(slot), bool(opening), loss, span, x)

    def simulate(self, like: Series, rng: np.random.Generator) -> Series:
        """Predictors and thresholds are held as they are. The model has no body, so that is resampled from `like`."""
        shapes, scales = self._run(self._blank(), like)
        relative = _relative(like, self.recent)[0]
        thresholds = _thresholds(relative, self.threshold)
        shortfalls = np.maximum(thresholds - relative.loss, 0.0)[~exceeds(relative.loss, thresholds)]
        body = -rng.choice(shortfalls, len(like)) if len(shortfalls) else 0.0
        tail = scales * np.expm1(shapes * rng.exponential(size=len(like))) / shapes
        loss = thresholds + np.where(rng.random(len(like)) < self.rate, tail, body)
        return self.recent.magnify(loss, like) if self.recent else replace(like, loss=loss)

    @property
    def driver_names(self) -> tuple[str, ...]:
        return (*self.design.names, *recent_size.DRIVERS) if self.recent else self.design.names

    def weigh_drivers(self, state: Floats, shares: Floats) -> None:
        """How far the log of the highest level's unguarded VaR would fall, had each predictor stayed at its centre."""
        weigh_step(self.packed, state, shares)

    def _blank(self) -> Floats:
        following = np.r_[np.zeros(ticks.SIZE), recent_size.blank()] if self.recent else []
        return np.r_[self.threshold, np.zeros(2 * len(self.design)), following]

    def _run(self, state: Floats, series: Series) -> Floats:
        """Move the predictors' state over the series, and return the shape and the σ / m that each bar had."""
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
    follow: bool = True
    """Whether a rolling threshold, and the scale, follow the size of recent bars. The paper's do not."""
    signed_persistence: bool = False
    """Whether ρ may be negative, as in the paper."""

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
        recent = RecentSize.of(series) if self.follow and _rolls(series.threshold) else None
        series, sizes = _relative(series, recent)
        threshold = float(np.quantile(series.loss, THRESHOLD_LEVEL)) if len(series) else 0.0
        thresholds = _thresholds(series, threshold)
        rows = np.flatnonzero(exceeds(series.loss, thresholds))
        if len(rows) < FEWEST_EXCESSES:
            raise FitError(f"only {len(rows)} losses pass the threshold, and the tail needs {FEWEST_EXCESSES}")
        excesses = (series.loss - thresholds)[rows]
        unit = float(np.median(excesses))

        design = Design.of(series, series.predictors, transform=self.transform)
        likelihood = Likelihood.of(excesses / unit, rows, design.lagged(series.x), signed=self.signed_persistence)
        estimate = self._estimate(likelihood, len(series))

        point = estimate.point.copy()
        point[likelihood.level] += math.log(unit)
        log_likelihood = estimate.log_likelihood - float(np.log(unit * sizes[rows]).sum())
        estimate = estimate._replace(point=point, log_likelihood=log_likelihood)
        shape, scale = point[:-1].reshape(2, -1)
        used = np.flatnonzero((shape[1:] != 0.0) | (scale[1:] != 0.0))
        diagnostics = estimate.diagnostics(design.names, used, len(series), len(rows))
        if recent:
            diagnostics.statistics.update(recent.shares())
        return DynamicGpdFit(
            levels=tuple(levels),
            diagnostics=diagnostics,
            design=design.keep(used),
            shape=shape[np.r_[0, used + 1]],
            scale=scale[np.r_[0, used + 1]],
            persistence=float(point[-1]),
            guard=_guard(likelihood.log_scales(point), excesses),
            threshold=threshold,
            rate=len(rows) / len(series),
            recent=recent,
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


def _rolls(thresholds: Floats) -> bool:
    known = thresholds[np.isfinite(thresholds)]
    return bool((known[1:] != known[:-1]).any())


def _relative(series: Series, recent: RecentSize | None) -> tuple[Series, Floats]:
    """The series in units of m, and m."""
    if recent is None:
        return series, np.ones(len(series))
    sizes = recent.run(recent_size.blank(), series)
    return replace(series, loss=series.loss / sizes, threshold=np.full(len(series), math.nan)), sizes


def _thresholds(series: Series, fixed: float) -> Floats:
    return np.where(np.isfinite(series.threshold), series.threshold, fixed)


def _guard(log_scales: Floats, excesses: Floats) -> tuple[float, float]:
    """Only the scales that met an excess were checked by the likelihood. None may pass the largest excess itself."""
    highest = min(float(log_scales.max()) + _GUARD_MARGIN, math.log(excesses.max()))
    return min(float(log_scales.min()) - _GUARD_MARGIN, highest), highest


@kernel
def _ticks(state: Floats) -> Floats:
    end = len(state) - len(recent_size.own(state))
    return state[end - ticks.SIZE : end]


@kernel
def _tail(coefficients: Floats, state: Floats) -> tuple[float, float, float]:
    """The next bar's shape, and the log of its σ / m without the guard and with it."""
    logit, log_scale = coefficients[_LOGIT], coefficients[_LOG_SCALE]
    for j in range(0, len(coefficients) - _SLOPES, 2):
        logit += coefficients[_SLOPES + j] * state[1 + j]
        log_scale += coefficients[_SLOPES + j + 1] * state[2 + j]
    return shape_of(logit), log_scale, min(max(log_scale, coefficients[_LOWEST]), coefficients[_HIGHEST])


@kernel
def forecast_step(
    packed: Floats, state: Floats, threshold: float, slot: int, opening: bool, var: Floats, es: Floats
) -> tuple[float, float, bool]:
    """Fill in `var` and `es`. Gives the shape, the scale, and whether the guard acted."""
    coefficients, levels = part(packed, _COEFFICIENTS), part(packed, _LEVELS)
    state[0], size, floored = threshold if math.isfinite(threshold) else coefficients[_THRESHOLD], 1.0, False
    recent = part(packed, _RECENT)
    if len(recent):
        state[0] = coefficients[_THRESHOLD]
        size, floored = recent_size.forecast_step(recent, recent_size.own(state), threshold, slot, opening)
    shape, free, held = _tail(coefficients, state)
    start, scale = size * state[0], size * math.exp(held)
    for i in range(len(levels)):
        # Where ties leave less than 1 − level above the threshold, the threshold is itself the quantile.
        var[i], es[i] = tail_risk(start, max(coefficients[_RATE], 1.0 - levels[i]), shape, scale, levels[i])
    if len(recent):
        ticks.adjust(_ticks(state), var, es)
    return shape, scale, floored or held != free


@kernel
def update_step(packed: Floats, state: Floats, x: Floats32) -> None:
    """Take in a closed bar's predictors. That is all that a fit with no recent size needs."""
    design, coefficients = part(packed, _DESIGN), part(packed, _COEFFICIENTS)
    for j in range((len(coefficients) - _SLOPES) // 2):
        z = standardise(x, design, j, state[1 + 2 * j])
        state[1 + 2 * j], state[2 + 2 * j] = z, z + coefficients[_PERSISTENCE] * state[2 + 2 * j]


@kernel
def _observe(packed: Floats, state: Floats, slot: int, opening: bool, loss: float, span: float, x: Floats32) -> None:
    update_step(packed, state, x)
    recent = part(packed, _RECENT)
    if len(recent):
        recent_size.update_step(recent, recent_size.own(state), slot, opening, loss, span)
        ticks.learn(_ticks(state), loss)


@kernel
def weigh_step(packed: Floats, state: Floats, falls: Floats) -> None:
    """Fill in each driver's share. `state` is left as it was."""
    coefficients, level = part(packed, _COEFFICIENTS), part(packed, _LEVELS)[-1]
    whole, count = _unguarded_var(coefficients, state, level), (len(coefficients) - _SLOPES) // 2
    recent = part(packed, _RECENT)
    if len(recent):
        recent_size.weigh_step(recent, recent_size.own(state), falls[count:])
    for j in range(count):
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
        state, bar = states[row, : sizes[row]], bars[row]
        said = forecast_step(fits[row], state, bar.threshold, bar.slot, bar.opening, var[row], es[row])
        notes[row, 0], notes[row, 1], notes[row, 2] = said


@kernel
def _update_rows(rows: Ints, fits: Floats, states: Floats, sizes: Ints, bars: Records, x: Floats32) -> None:
    for row in rows:
        bar = bars[row]
        _observe(fits[row], states[row, : sizes[row]], bar.slot, bar.opening, bar.loss, bar.span, x[row])


@kernel
def _weigh_rows(rows: Ints, fits: Floats, states: Floats, sizes: Ints, shares: Floats) -> None:
    for row in rows:
        weigh_step(fits[row], states[row, : sizes[row]], shares[row])


DynamicGpdFit.STEPS = Steps(_forecast_rows, _update_rows, _weigh_rows)
