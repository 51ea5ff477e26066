"""GJR-GARCH with Student's t errors: the usual benchmark.

    VaR = mean + v·s·q,    ES = mean + v·s·(ν + q²)/(ν − 1)·f(q)/p

The mean and v come from `filter`. q is the quantile and f the density of a t with ν degrees of freedom, p is one minus
the level, and s = √((ν − 2)/ν) gives the errors unit variance. Losses are positive.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.arrays import Floats
from estimators.diagnostics import Diagnostics
from estimators.stored import stored
from estimators.tail.garch.filter import Garch, advance, fit_garch, to_losses
from estimators.tail.garch.inference import describe
from estimators.tail.model import LEVELS, TailFit, TailForecast, TailModel
from estimators.tail.series import Observation, Outlook, Series
from estimators.tail.student import student_tail


@stored("gjr_t.fit")
@dataclass(frozen=True, slots=True)
class GjrTFit(TailFit):
    """A fitted GARCH filter, with the degrees of freedom of its errors."""

    levels: tuple[float, ...]
    diagnostics: Diagnostics
    garch: Garch
    degrees: float
    _var: Floats = field(init=False, repr=False, compare=False)
    _es: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        var, es = self._unit * student_tail(self.levels, self.degrees)
        object.__setattr__(self, "_var", var)
        object.__setattr__(self, "_es", es)

    @property
    def _unit(self) -> float:
        return math.sqrt(1.0 - 2.0 / self.degrees)

    def start(self, series: Series) -> Floats:
        return self.garch.start(series.loss)

    def forecast(self, state: Floats, outlook: Outlook) -> TailForecast:
        var, es = self._var.copy(), self._es.copy()
        guarded = to_losses(state, var, es)
        return TailForecast(var, es, 1.0 / self.degrees, guarded=guarded)

    def update(self, state: Floats, observation: Observation) -> None:
        advance(self.garch.theta, state, observation.loss)

    def simulate(self, like: Series, rng: np.random.Generator) -> Series:
        return replace(like, loss=self.garch.simulate(self._unit * rng.standard_t(self.degrees, len(like))))


@stored("gjr_t")
@dataclass(frozen=True, slots=True)
class GjrT(TailModel):
    """`gjr_t`: the benchmark whose VaR follows volatility, with a tail of fixed form.

    These losses have five degrees of freedom, and a true 99% VaR of 0.034:

    >>> series = Series.of(0.01 * np.random.default_rng(0).standard_t(5, 5000))
    >>> fit = GjrT().fit(series, levels=[0.99])
    >>> forecast = fit.forecast(fit.start(series), Outlook(threshold=np.nan, slot=0, opening=False))
    >>> print(f"{fit.degrees:.0f} {forecast.var[0]:.2f}")
    5 0.03
    """

    def fit(self, series: Series, levels: Sequence[float] = LEVELS) -> GjrTFit:
        estimate = fit_garch(series.loss, student=True)
        return GjrTFit(tuple(levels), describe(estimate, series.loss), estimate.garch, estimate.degrees)
