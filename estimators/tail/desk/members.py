"""The members of `desk`: tail models that see each bar divided by its scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats, Floats32
from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.jit import kernel
from estimators.stored import stored
from estimators.tail.desk.local_scale import Scales
from estimators.tail.garch import evt
from estimators.tail.gpd import dynamic
from estimators.tail.quantile import alqr
from estimators.tail.quantile.ladder import Ladder, LadderFit, climb
from estimators.tail.quantile.rungs import Rungs
from estimators.tail.series import Observation, Series

SEASONAL, LOCAL = range(2)
"""Indices into `Scales`."""

_MEMBERS: dict[str, tuple[dynamic.DynamicGpd | evt.GarchEvt | alqr.Alqr, int]] = {
    "gpd": (dynamic.DynamicGpd(), LOCAL),
    "garch_evt": (evt.GarchEvt(), SEASONAL),
    "alqr": (alqr.Alqr(), LOCAL),
}
"""GARCH follows volatility by itself. Left to, it errs differently from the other two, which is its use to them."""
_CLOSE_POSITION = "close_position"
_KINDS = (*_MEMBERS, "historical")
_GPD, _GARCH_EVT, _ALQR = range(3)
_KIND, _DIVISOR, _DRIVERS, _FIT = range(4)
"""A packed member is these three numbers, and then its packed fit."""


@stored("tail.desk.member")
@dataclass(frozen=True, slots=True)
class Member:
    """One of the fitted models that `desk` combines."""

    name: str
    fit: "dynamic.DynamicGpdFit | evt.GarchEvtFit | alqr.QuantileFit | _Quantiles"
    divisor: int
    """Which of the scales its losses are divided by."""
    size: int
    """The length of its state."""

    @property
    def packed(self) -> Floats:
        """As the step kernels read it."""
        return np.concatenate([[_KINDS.index(self.name), self.divisor, len(self.fit.driver_names)], self.fit.packed])


@stored("tail.desk.quantiles")
@dataclass(frozen=True, slots=True)
class _Quantiles(LadderFit):
    """The quantiles of the fitted sample: a ladder with no features."""

    levels: tuple[float, ...]
    diagnostics: Diagnostics
    ladder: Ladder

    @property
    def packed(self) -> Floats:
        return self.ladder.packed

    def start(self, series: Series) -> Floats:
        return np.empty(0)

    def update(self, state: Floats, observation: Observation) -> None:
        pass


def fit_members(series: Series, scales: Scales, levels: Sequence[float]) -> tuple[list[Member], list[str]]:
    """The members that could be fitted, and for each of the others its name and reason."""
    members, declined, views = [], [], scaled_series(series, scales)
    for name, (model, divisor) in _MEMBERS.items():
        try:
            fit = model.fit(views[divisor], levels)
        except FitError as error:
            declined.append(f"{name}: {error}")
        else:
            members.append(Member(name, fit, divisor, len(fit.start(views[divisor][-1:]))))
    return members, declined


def fit_stand_in(series: Series, scales: Scales, levels: Sequence[float]) -> Member:
    """Historical quantiles of the scaled losses."""
    loss, rungs = series.loss / scales.local, Rungs.of(levels)
    # Weibull's positions are passed as often as they should be, even in a short sample.
    quantiles = np.quantile(loss, rungs.levels, method="weibull")
    if quantiles.max() <= max(np.median(loss), 0.0):
        raise FitError(f"the price fell too seldom in {len(loss)} bars to place a VaR at level {levels[-1]:g}")
    ladder = Ladder.of(loss, np.empty((len(loss), 0)), quantiles, np.empty((len(quantiles), 0)), rungs)
    return Member("historical", _Quantiles(tuple(levels), Diagnostics(len(loss), {}), ladder), LOCAL, 0)


def scaled_series(series: Series, scales: Scales) -> list[Series]:
    """`series` as members see it, under each of the scales.

    Scaled losses need no rolling threshold. The close's position in its range is one more predictor, since a price
    that last traded at the ask has further to fall.
    """
    shared = replace(
        series,
        threshold=np.full(len(series), math.nan),
        x=np.column_stack([series.position.astype(np.float32), series.x]),
        names=(_CLOSE_POSITION, *series.names),
        predictors=(0, *(j + 1 for j in series.predictors)),
        covariates=tuple(j + 1 for j in series.covariates),
    )
    return [replace(shared, loss=series.loss / scale, span=series.span / scale) for scale in scales]


@kernel
def forecast_step(
    member: Floats, state: Floats, scales: tuple[float, float], var: Floats, es: Floats
) -> tuple[float, float, bool]:
    """Fill in a packed member's VaR and ES, in units of loss. Only `gpd` gives a shape and a scale."""
    fit, divisor, shape, scale = member[_FIT:], scales[int(member[_DIVISOR])], math.nan, math.nan
    if member[_KIND] == _GPD:
        shape, scale, guarded = dynamic.forecast_step(fit, state, math.nan, 0, False, var, es)
    elif member[_KIND] == _GARCH_EVT:
        guarded = evt.forecast_step(fit, state, var, es)[2]
    elif member[_KIND] == _ALQR:
        guarded = alqr.forecast_step(fit, state, var, es)
    else:
        guarded = climb(fit, state, var, es)
    for k in range(len(var)):
        var[k], es[k] = divisor * var[k], divisor * es[k]
    return shape, scale * divisor, guarded


@kernel
def scaled_x(position: float, x: Floats32) -> Floats32:
    """One row of the `x` of `scaled_series`."""
    row = np.empty(len(x) + 1, np.float32)
    row[0] = position
    for j in range(len(x)):
        row[1 + j] = x[j]
    return row


@kernel
def update_step(member: Floats, state: Floats, scales: tuple[float, float], loss: float, x: Floats32) -> None:
    """Take in a bar that had these scales. `x` is from `scaled_x`."""
    fit, scaled = member[_FIT:], loss / scales[int(member[_DIVISOR])]
    if member[_KIND] == _GPD:
        dynamic.update_step(fit, state, x)
    elif member[_KIND] == _GARCH_EVT:
        evt.update_step(fit, state, scaled, x)
    elif member[_KIND] == _ALQR:
        alqr.update_step(fit, state, scaled, x)


@kernel
def weigh_step(member: Floats, state: Floats, shares: Floats) -> int:
    """Write the shares of a member's drivers at the start of `shares`, and return how many they are."""
    if member[_KIND] == _GPD:
        dynamic.weigh_step(member[_FIT:], state, shares)
    elif member[_KIND] == _GARCH_EVT:
        evt.weigh_step(member[_FIT:], state, shares)
    elif member[_KIND] == _ALQR:
        alqr.weigh_step(member[_FIT:], state, shares)
    return int(member[_DRIVERS])
