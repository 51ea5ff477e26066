"""Out-of-sample forecasts from any tail model, refitted on a rolling window."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.arrays import Floats, Ints
from estimators.backtests.battery import Forecasts
from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.tail.garch.paths import Paths
from estimators.tail.model import LEVELS, TailFit, TailForecast, TailModel
from estimators.tail.series import Series

Scaling = Literal["root", "simulated"]
"""How a forecast reaches over several bars: by √h, or along simulated paths, which needs a GARCH model."""


@dataclass(frozen=True, slots=True)
class Walk:
    """What a model would have said, bar by bar."""

    forecasts: Forecasts
    rows: Ints
    """For each forecast, the row of the series at which its loss starts."""
    fits: dict[int, Diagnostics]
    """By the first row that each fit forecast."""
    declined: dict[int, str]
    """The reason for each refit that failed, by row. The fit before it stayed in use."""


def over_horizon(
    fit: TailFit, past: Series, horizon: int, scaling: Scaling
) -> Callable[[Floats, TailForecast], TailForecast]:
    """What takes a state and its next bar's forecast to that of `horizon` bars. `past` is what `fit` was fitted to."""
    if scaling not in (choices := get_args(Scaling)):
        raise ValueError(f"unknown scaling {scaling!r}: choose from {', '.join(choices)}")
    if scaling == "simulated" and horizon > 1:
        return Paths(fit, past, horizon).forecast
    # The products are also copies, which `update` cannot reach.
    return lambda _, first: first._replace(var=first.var * math.sqrt(horizon), es=first.es * math.sqrt(horizon))


def walk_forward(
    model: TailModel,
    series: Series,
    levels: Sequence[float] = LEVELS,
    first: int = 1000,
    window: int | None = None,
    refit_every: int = 250,
    horizon: int = 1,
    scaling: Scaling = "root",
) -> Walk:
    """Forecast each row from `first` on, refitting on the last `window` rows before it (all of them if None).

    Over a `horizon` of h bars the loss is their sum, and by default VaR and ES are √h times the first bar's.
    Raises FitError if no fit succeeds.

    >>> from estimators.tail import tail_model
    >>> series = Series.of(0.01 * np.random.default_rng(0).standard_normal(3000))
    >>> walk = walk_forward(tail_model("historical"), series, levels=[0.95], first=1000, refit_every=1000)
    >>> list(walk.fits), walk.forecasts.var.shape
    ([1000, 2000], (2000, 1))
    >>> print(f"{np.mean(walk.forecasts.loss > walk.forecasts.var[:, 0]):.2f}")
    0.05
    """
    if min(first, refit_every, horizon, 1 if window is None else window) < 1:
        raise ValueError("first, window, refit_every and horizon must each be at least 1")
    end = len(series) - horizon + 1
    if first >= end:
        raise FitError(f"{len(series)} rows leave none to forecast after the first {first} with a horizon of {horizon}")
    fit: TailFit | None = None
    state = np.empty(0)
    made: list[TailForecast] = []
    fits, declined = {}, {}
    for start in range(first, end, refit_every):
        past = series[max(0, start - (window or start)) : start]
        try:
            fresh = model.fit(past, levels)
        except FitError as error:
            declined[start] = str(error)
        else:
            previous, state = state, fresh.start(past)
            if fit is not None:
                fresh.inherit(state, previous)
            fit, fits[start] = fresh, fresh.diagnostics
            lengthen = over_horizon(fit, past, horizon, scaling)
        if fit is None:
            continue
        for row in range(start, min(start + refit_every, end)):
            observation = series.observation(row)
            made.append(lengthen(state, fit.forecast(state, observation.outlook)))
            fit.update(state, observation)
    if not fits:
        raise FitError(declined[max(declined)])
    rows = np.arange(min(fits), end)
    loss = sliding_window_view(series.loss, horizon)[rows].sum(axis=1)
    var, es, shape = (np.array([getattr(forecast, name) for forecast in made]) for name in ("var", "es", "shape"))
    return Walk(Forecasts(tuple(levels), loss, var, es, shape, horizon), rows, fits, declined)
