"""VaR and ES over several bars, by simulating a GARCH model forward as McNeil and Frey do.

Each path starts from the filter's state. GARCH-EVT draws its shocks from the fitted residuals, and from the Pareto tail
above its threshold, whose σ stays where the covariates have it now. `gjr_t` draws from its t.

Departures: gains are the residuals' own, with no Pareto tail. The paths are many, so VaR and ES are read from them with
no second Pareto fit. And every bar takes the same evenly spaced quantiles of the shock, in another order. That lessens
the noise, and a state always gives the same forecast.
"""

import math

import numpy as np
from scipy.special import stdtrit

from estimators.arrays import Floats, Ints
from estimators.jit import kernel
from estimators.tail.garch.evt import GarchEvtFit
from estimators.tail.garch.filter import MEAN, VARIANCE, step, to_losses
from estimators.tail.garch.gjr_t import GjrTFit
from estimators.tail.model import TailFit, TailForecast
from estimators.tail.series import Series

PATHS = 40_000

_SURVIVALS = (np.arange(PATHS) + 0.5) / PATHS


class Paths:
    """One fit's simulation of `horizon` bars. `past` is the series that it was fitted to."""

    def __init__(self, fit: TailFit, past: Series, horizon: int) -> None:
        if isinstance(fit, GarchEvtFit):
            shocks, excesses = _pareto_shocks(fit, past)
        elif isinstance(fit, GjrTFit):
            lower = math.sqrt(1.0 - 2.0 / fit.degrees) * stdtrit(fit.degrees, _SURVIVALS[: PATHS // 2])
            shocks, excesses = np.concatenate([lower, -lower]), np.zeros(PATHS)
        else:
            raise ValueError("only gjr_t, garch_evt, garch_evt_unpenalised and mcneil_frey can simulate a horizon")
        rng = np.random.default_rng(0)
        order = np.tile(rng.permutation(PATHS), 2)  # twice over, so that a bar's draws can start anywhere
        self._shocks, self._excesses = shocks[order], excesses[order]
        self._starts = np.resize(rng.permutation(PATHS), horizon)
        self._theta = fit.garch.theta
        self._beyond = np.clip(np.rint(PATHS * (1.0 - np.array(fit.levels))).astype(np.int64), 1, PATHS - 1)

    def forecast(self, state: Floats, first: TailForecast) -> TailForecast:
        """Of the summed loss, given the forecast of the `first` bar from the same state."""
        scale = 0.0 if math.isnan(first.scale) else first.scale / math.sqrt(state[VARIANCE])
        total = np.zeros(PATHS)
        _simulate(self._theta, state, self._shocks + scale * self._excesses, self._starts, total)
        drift, cut = float(total.mean()), PATHS - int(self._beyond.max()) - 1
        worst = np.sort(np.partition(total, cut)[cut:])[::-1] - drift
        var = 0.5 * (worst[self._beyond - 1] + worst[self._beyond])
        es = np.cumsum(worst)[self._beyond - 1] / self._beyond
        guarded = to_losses(np.array([drift, 1.0]), var, es)
        return TailForecast(var, es, guarded=guarded or first.guarded)


def _pareto_shocks(fit: GarchEvtFit, past: Series) -> tuple[Floats, Floats]:
    """Each shock is the first, plus σ times the second."""
    residuals = np.sort(fit.garch.residuals(past.loss))[::-1]
    shocks = np.minimum(residuals[(len(residuals) * _SURVIVALS).astype(np.int64)], fit.threshold)
    return shocks, np.expm1(fit.shape * np.log(np.maximum(fit.rate / _SURVIVALS, 1.0))) / fit.shape


@kernel
def _simulate(theta: Floats, state: Floats, shocks: Floats, starts: Ints, total: Floats) -> None:
    """Add up each path's losses in `total`."""
    mean, variance = np.full(len(total), state[MEAN]), np.full(len(total), state[VARIANCE])
    for start in starts:
        drawn = shocks[start : start + len(total)]
        for i in range(len(total)):
            residual = math.sqrt(variance[i]) * drawn[i]
            loss = mean[i] + residual
            total[i] += loss
            mean[i], variance[i] = step(theta, loss, residual, variance[i])
