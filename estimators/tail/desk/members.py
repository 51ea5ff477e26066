"""The members of `desk`: tail models that see each bar divided by its scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats, Floats32
from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.stored import stored
from estimators.tail import tail_model
from estimators.tail.desk.local_scale import Scales
from estimators.tail.model import TailFit
from estimators.tail.quantile.ladder import Ladder, LadderFit
from estimators.tail.series import Observation, Outlook, Series

SEASONAL, LOCAL = range(2)
"""Indices into `Scales`."""

_MEMBERS = {"gpd": LOCAL, "garch_evt": SEASONAL, "alqr": LOCAL}
"""GARCH follows volatility by itself. Left to, it errs differently from the other two, which is its use to them."""
_CLOSE_POSITION = "close_position"


@stored("tail.desk.member")
@dataclass(frozen=True, slots=True)
class Member:
    """One of the fitted models that `desk` combines."""

    name: str
    fit: TailFit
    divisor: int
    """Which of the scales its losses are divided by."""
    size: int
    """The length of its state."""


@stored("tail.desk.quantiles")
@dataclass(frozen=True, slots=True)
class _Quantiles(LadderFit):
    """The quantiles of the fitted sample: a ladder with no features."""

    levels: tuple[float, ...]
    diagnostics: Diagnostics
    ladder: Ladder

    def start(self, series: Series) -> Floats:
        return np.empty(0)

    def update(self, state: Floats, observation: Observation) -> None:
        pass


def fit_members(series: Series, scales: Scales, levels: Sequence[float]) -> tuple[list[Member], list[str]]:
    """The members that could be fitted, and for each of the others its name and reason."""
    members, declined, views = [], [], scaled_series(series, scales)
    for name, divisor in _MEMBERS.items():
        try:
            fit = tail_model(name).fit(views[divisor], levels)
        except FitError as error:
            declined.append(f"{name}: {error}")
        else:
            members.append(Member(name, fit, divisor, len(fit.start(views[divisor][-1:]))))
    return members, declined


def fit_stand_in(series: Series, scales: Scales, levels: Sequence[float]) -> Member:
    """Historical quantiles of the scaled losses."""
    loss = series.loss / scales.local
    # Weibull's positions are passed as often as they should be, even in a short sample.
    quantiles = np.quantile(loss, levels, method="weibull")
    if quantiles[-1] <= max(np.median(loss), 0.0):
        raise FitError(f"the price fell too seldom in {len(loss)} bars to place a VaR at level {levels[-1]:g}")
    ladder = Ladder.of(loss, np.empty((len(loss), 0)), quantiles, np.empty((len(levels), 0)), levels)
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


def scaled_outlook(outlook: Outlook) -> Outlook:
    """An outlook as the members see it: scaled losses need no rolling threshold."""
    return Outlook(math.nan, outlook.slot, outlook.opening)


def scaled_observation(bar: Observation, scales: tuple[float, float]) -> list[Observation]:
    """One row of `scaled_series`."""
    x: Floats32 = np.empty(len(bar.x) + 1, np.float32)
    x[0], x[1:] = bar.position, bar.x
    outlook = scaled_outlook(bar.outlook)
    return [Observation(outlook, bar.loss / scale, bar.span / scale, bar.position, x) for scale in scales]
