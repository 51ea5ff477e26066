"""Every test and score of one model's forecasts, in one call."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.backtests import coverage, extremes, scores, shortfall
from estimators.backtests.forecast_tail import tail_residuals
from estimators.backtests.overlap import as_independent, over_offsets
from estimators.backtests.verdict import Verdict

_MEDIAN = 0.5
"""Under it, ES nears the mean loss, which is about zero, so nothing is divided by it."""


@dataclass(frozen=True, slots=True)
class Forecasts:
    """Forecasts beside the losses that followed, oldest first. `var` and `es` have a column for each level."""

    levels: tuple[float, ...]
    loss: Floats
    var: Floats
    es: Floats
    shape: Floats | None = None
    """The tail's k, with NaN where the model gave none."""
    horizon: int = 1
    """The bars that each loss spans. Above one, neighbouring rows overlap."""

    def __post_init__(self) -> None:
        expected = (len(self.loss), len(self.levels))
        if self.var.shape != expected or self.es.shape != expected:
            raise ValueError(f"var has shape {self.var.shape} and es {self.es.shape}, but both need {expected}")
        if not self.levels or (np.diff([0, *self.levels, 1]) <= 0).any():
            raise ValueError(f"levels must ascend between 0 and 1, not {self.levels}")
        if not all(np.isfinite(column).all() for column in (self.loss, self.var, self.es)):
            raise ValueError("loss, var and es must be finite: drop the rows that have no forecast or no loss")

    def tail_residuals(self, rows: slice = slice(None)) -> Floats:
        """The breaches of the lowest level, standard exponential if the forecast tail is right. Empty with no shape."""
        if self.shape is None:
            return np.empty(0)
        return tail_residuals(self.loss[rows], self.var[rows], self.es[rows], self.shape[rows], np.array(self.levels))


@dataclass(frozen=True, slots=True)
class LevelResult:
    """How the VaR and ES at one level fared."""

    level: float
    breaches: int
    breach_rate: float
    traffic_light: coverage.Light
    quantile_score: float
    joint_score: float | None
    shortfall_ratio: float | None
    """The mean loss over the mean ES, on the bars that breached. Above one, ES is too low."""
    extremal_index: float | None
    tests: dict[str, Verdict | None]
    """By the name of the test's function."""


@dataclass(frozen=True, slots=True)
class Battery:
    """How a model fared. With no forecasts to judge, `levels` is empty."""

    observations: int
    levels: tuple[LevelResult, ...]
    kratz: Verdict | None
    """Over all the levels together."""
    kolmogorov_smirnov: Verdict | None
    hill_index: float | None

    def to_json(self) -> dict[str, Any]:
        """Plain values that any JSON encoder takes."""
        return asdict(self)


def run_battery(forecasts: Forecasts) -> Battery:
    """Every test and score of these forecasts, on all their rows. Where losses overlap, the tests allow for that.

    A 99% VaR that one loss in twenty passes:

    >>> loss = np.tile(np.arange(1.0, 21.0), 50)
    >>> var, es = np.full((1000, 1), 19.5), np.full((1000, 1), 20.0)
    >>> result = run_battery(Forecasts((0.99,), loss, var, es)).levels[0]
    >>> result.breaches, result.traffic_light, result.tests["kupiec"].rejects
    (50, 'red', True)
    """
    loss, horizon = forecasts.loss, forecasts.horizon
    return Battery(
        observations=len(loss),
        levels=tuple(_judge(forecasts, column) for column in range(len(forecasts.levels)) if len(loss)),
        kratz=over_offsets(lambda rows: shortfall.kratz(loss[rows], forecasts.var[rows], forecasts.levels), horizon),
        kolmogorov_smirnov=over_offsets(
            lambda rows: extremes.kolmogorov_smirnov(-np.expm1(-forecasts.tail_residuals(rows))), horizon
        ),
        hill_index=extremes.hill_index(loss),
    )


def _judge(forecasts: Forecasts, column: int) -> LevelResult:
    level, horizon = float(forecasts.levels[column]), forecasts.horizon
    loss, var, es = forecasts.loss, forecasts.var[:, column].copy(), forecasts.es[:, column].copy()
    breaches = loss > var
    joint, promised = scores.joint_score(loss, var, es, level), float(es[breaches].sum())
    indices = [index for k in range(horizon) if (index := extremes.extremal_index(breaches[k::horizon]))]
    return LevelResult(
        level=level,
        breaches=int(breaches.sum()),
        breach_rate=float(breaches.mean()),
        traffic_light=coverage.traffic_light(as_independent(breaches, level, horizon), level),
        quantile_score=float(scores.quantile_score(loss, var, level).mean()),
        joint_score=None if joint is None else float(joint.mean()),
        shortfall_ratio=float(loss[breaches].sum()) / promised if promised > 0 and level >= _MEDIAN else None,
        extremal_index=float(np.median(indices)) if indices else None,
        tests=run_tests(loss, var, es, level, horizon),
    )


def run_tests(loss: Floats, var: Floats, es: Floats, level: float, horizon: int = 1) -> dict[str, Verdict | None]:
    """The tests of one level, by name."""
    breaches = loss > var
    pooled = as_independent(breaches, level, horizon)
    apart: dict[str, Callable[[slice], Verdict | None]] = {
        "independence": lambda rows: coverage.independence(breaches[rows], level),
        "conditional_coverage": lambda rows: coverage.conditional_coverage(breaches[rows], level),
        "dynamic_quantile": lambda rows: coverage.dynamic_quantile(breaches[rows], loss[rows], level),
        "mcneil_frey": lambda rows: shortfall.mcneil_frey(loss[rows], var[rows], es[rows]),
        "acerbi_szekely": lambda rows: (
            shortfall.acerbi_szekely(loss[rows], var[rows], es[rows], level) if level >= _MEDIAN else None
        ),
    }
    return {
        "kupiec": coverage.kupiec(pooled, level),
        "too_many_breaches": coverage.too_many_breaches(pooled, level),
        **{name: over_offsets(test, horizon) for name, test in apart.items()},
    }
