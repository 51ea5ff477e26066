"""GARCH-EVT: a GARCH filter, then a generalised Pareto tail on the top tenth of its standardised residuals e_t.

    VaR = mean + v·(u + σ/ξ·((p/r)^−ξ − 1)),    ES = mean + v·(VaR of e + σ − ξ·u)/(1 − ξ),    log σ = ν + z·β

These are (13), (14) and (18) of James, Leung, Leung and Prokhorov. The mean and v come from `filter`, and ξ, ν and β
from `scale_regression`. e_t passes u with probability r, p is one minus the level, and z holds the covariates as known
at the last close. Losses are positive. u and σ are in units of v, and so have none of their own.

Departures: an extended BIC picks the covariates unless `validation` says otherwise, heavy-tailed ones are transformed
(see `design`), and log σ is held to the range that the fit saw.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import get_args

import numpy as np

from estimators.arrays import Floats, Floats32
from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.stored import stored
from estimators.tail.design import Design, standardise
from estimators.tail.garch.filter import VARIANCE, Garch, advance, fit_garch, to_losses
from estimators.tail.garch.inference import describe
from estimators.tail.garch.scale_regression import (
    ScaleRegression,
    Validation,
    fit_relaxed_lasso,
    fit_unpenalised,
    tail_errors,
)
from estimators.tail.gpd.pareto import exceeds, tail_risk, upper_quantile
from estimators.tail.model import LEVELS, TailFit, TailForecast, TailModel
from estimators.tail.series import THRESHOLD_LEVEL, Observation, Outlook, Series
from estimators.tail.steps import pack, part

_TERMS = 2
"""After the GARCH filter's two numbers, the state holds each selected covariate's term of z·β."""
_DRIVER_LEVEL = 0.99
_BODY_KNOTS = 50
_TAIL, _EXCESSES, _THETA, _SLOPES, _DESIGN = range(5)
"""The parts of a packed fit. The excesses are how far each level's VaR and ES lie beyond the threshold when σ is 1."""
_THRESHOLD, _INTERCEPT, _LEAST, _GREATEST, _SHAPE, _DRIVER = range(6)


@stored("garch_evt.fit")
@dataclass(frozen=True, slots=True)
class GarchEvtFit(TailFit):
    """A fitted GARCH filter, with the generalised Pareto tail of its residuals."""

    levels: tuple[float, ...]
    diagnostics: Diagnostics
    garch: Garch
    threshold: float
    rate: float
    shape: float
    intercept: float
    design: Design
    slopes: tuple[float, ...]
    log_scales: tuple[float, float]
    """The least and greatest log σ in the fitted sample."""
    body: tuple[float, ...]
    """Evenly spaced quantiles of the residuals under the threshold, to simulate from."""
    packed: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        excesses = [tail_risk(0.0, self.rate, self.shape, 1.0, level) for level in self.levels]
        driver = min(range(len(self.levels)), key=lambda k: abs(self.levels[k] - _DRIVER_LEVEL))
        tail = self.threshold, self.intercept, *self.log_scales, self.shape, driver
        object.__setattr__(self, "packed", pack(tail, excesses, self.garch.theta, self.slopes, self.design.packed))

    def start(self, series: Series) -> Floats:
        terms = self.design.matrix(series[-1:].x).sum(axis=0) * self.slopes
        return np.concatenate([self.garch.start(series.loss), terms])

    def forecast(self, state: Floats, outlook: Outlook) -> TailForecast:
        var, es = np.empty(len(self.levels)), np.empty(len(self.levels))
        return TailForecast(var, es, *forecast_step(self.packed, state, var, es))

    def update(self, state: Floats, observation: Observation) -> None:
        update_step(self.packed, state, observation.loss, observation.x)

    @property
    def driver_names(self) -> tuple[str, ...]:
        return self.design.names

    def weigh_drivers(self, state: Floats, shares: Floats) -> None:
        """Each covariate's term of log σ, times the elasticity to σ of the VaR nearest 99%."""
        weigh_step(self.packed, state, shares)

    def simulate(self, like: Series, rng: np.random.Generator) -> Series:
        survivals = 1.0 - rng.random(len(like))
        shocks = np.interp(survivals, np.linspace(self.rate, 1.0, len(self.body)), self.body[::-1])
        scales = np.exp(np.clip(self.intercept + self.design.lagged(like.x) @ np.array(self.slopes), *self.log_scales))
        for t in np.flatnonzero(survivals < self.rate):
            shocks[t] = self.threshold + upper_quantile(survivals[t] / self.rate, self.shape, scales[t])
        return replace(like, loss=self.garch.simulate(shocks))


@stored("garch_evt")
@dataclass(frozen=True, slots=True)
class GarchEvt(TailModel):
    """ℓ1 GARCH-EVT: the relaxed lasso picks among the covariates. With none, the tail's scale is constant.

    A loss of eight deviations raises the next bar's VaR:

    >>> rng = np.random.default_rng(0)
    >>> loss = np.repeat(rng.choice([0.005, 0.02], 60), 50) * rng.standard_normal(3000)
    >>> fit = GarchEvt().fit(Series.of(loss), levels=[0.99])
    >>> outlook = Outlook(threshold=np.nan, slot=0, opening=False)
    >>> quiet, shocked = (fit.forecast(fit.start(Series.of([*loss, last])), outlook) for last in (0.0, 0.16))
    >>> print(shocked.var[0] > 2 * quiet.var[0])
    True
    """

    validation: Validation = "ebic"

    def __post_init__(self) -> None:
        if self.validation not in (choices := get_args(Validation)):
            raise ValueError(f"unknown validation {self.validation!r}: choose from {', '.join(choices)}")

    def fit(self, series: Series, levels: Sequence[float] = LEVELS) -> GarchEvtFit:
        return _fit(series, levels, series.covariates, partial(fit_relaxed_lasso, validation=self.validation))


@stored("garch_evt_unpenalised")
@dataclass(frozen=True, slots=True)
class UnpenalisedGarchEvt(TailModel):
    """Every covariate, by maximum likelihood."""

    def fit(self, series: Series, levels: Sequence[float] = LEVELS) -> GarchEvtFit:
        return _fit(series, levels, series.covariates, fit_unpenalised)


@stored("mcneil_frey")
@dataclass(frozen=True, slots=True)
class McNeilFrey(TailModel):
    """McNeil and Frey's original: no covariates, and no leverage term unless asked for."""

    leverage: bool = False

    def fit(self, series: Series, levels: Sequence[float] = LEVELS) -> GarchEvtFit:
        return _fit(series, levels, (), fit_unpenalised, leverage=self.leverage)


def _fit(
    series: Series,
    levels: Sequence[float],
    candidates: Sequence[int],
    regress: Callable[[Floats, Floats], ScaleRegression],
    *,
    leverage: bool = True,
) -> GarchEvtFit:
    if min(levels) < THRESHOLD_LEVEL:
        raise FitError(f"GARCH-EVT describes the top tenth of losses, and the level {min(levels)} is below it")
    estimate = fit_garch(series.loss, leverage=leverage)
    garch, first_stage = estimate.garch, describe(estimate, series.loss, "garch_")
    residuals = garch.residuals(series.loss)
    threshold = float(np.quantile(residuals, THRESHOLD_LEVEL))
    passed = exceeds(residuals, threshold)
    design = Design.of(series, candidates)
    z = design.matrix(series.x[:-1])
    tail = regress(residuals[passed] - threshold, z[passed])

    kept = np.flatnonzero(tail.slopes)
    selected, slopes = design.keep(kept), tuple(tail.slopes[kept].tolist())
    log_scales = tail.intercept + z @ tail.slopes
    names = ("shape", "log_scale", *(f"log_scale:{name}" for name in selected.names))
    coefficients = first_stage.coefficients | dict(zip(names, (tail.shape, tail.intercept, *slopes), strict=True))
    errors = first_stage.standard_errors | dict(zip(names, tail_errors(tail, z[passed]), strict=False))
    counts = {"threshold": threshold, "exceedances": int(passed.sum()), "candidates": len(design)}
    statistics = first_stage.statistics | counts
    if tail.penalty:
        statistics |= {"penalty": tail.penalty, "relaxation": tail.relaxation}
    return GarchEvtFit(
        levels=tuple(levels),
        diagnostics=Diagnostics(len(series), coefficients, selected.names, statistics, errors),
        garch=garch,
        threshold=threshold,
        rate=float(passed.mean()),
        shape=tail.shape,
        intercept=tail.intercept,
        design=selected,
        slopes=slopes,
        log_scales=(float(log_scales.min()), float(log_scales.max())),
        body=tuple(np.quantile(residuals[~passed], (np.arange(_BODY_KNOTS) + 0.5) / _BODY_KNOTS).tolist()),
    )


@kernel
def forecast_step(packed: Floats, state: Floats, var: Floats, es: Floats) -> tuple[float, float, bool]:
    """Fill in `var` and `es`. Gives ξ, σ in units of loss, and whether a guard acted."""
    tail, excesses = part(packed, _TAIL), part(packed, _EXCESSES)
    log_scale = tail[_INTERCEPT]
    for j in range(_TERMS, len(state)):
        log_scale += state[j]
    held = min(max(log_scale, tail[_LEAST]), tail[_GREATEST])
    scale = math.exp(held)
    for i in range(len(var)):
        var[i], es[i] = tail[_THRESHOLD] + scale * excesses[2 * i], tail[_THRESHOLD] + scale * excesses[2 * i + 1]
    guarded = to_losses(state, var, es)
    return tail[_SHAPE], scale * math.sqrt(state[VARIANCE]), guarded or abs(held - log_scale) > 1e-9


@kernel
def update_step(packed: Floats, state: Floats, loss: float, x: Floats32) -> None:
    """Take in a closed bar."""
    advance(part(packed, _THETA), state, loss)
    slopes, design = part(packed, _SLOPES), part(packed, _DESIGN)
    for j in range(len(slopes)):
        z = standardise(x, design, j, math.nan)
        if not math.isnan(z):  # or else the last term stands
            state[_TERMS + j] = slopes[j] * z


@kernel
def weigh_step(packed: Floats, state: Floats, shares: Floats) -> None:
    """Fill in each covariate's share."""
    excesses, level = part(packed, _EXCESSES), int(part(packed, _TAIL)[_DRIVER])
    var, es = np.empty(len(excesses) // 2), np.empty(len(excesses) // 2)
    _, scale, _ = forecast_step(packed, state, var, es)
    elasticity = scale * excesses[2 * level] / var[level] if var[level] > 0.0 else 0.0
    for j in range(len(state) - _TERMS):
        shares[j] = max(elasticity * state[_TERMS + j], 0.0)
