"""The vector multiplicative error model, in the eight forms of Cattivelli's thesis (chapters 2 and 3, Table 3.5).

    y_t = φ_t · μ_t ⊙ ε_t,    μ_t = ω + A y_{t−1} / φ_{t−1} + B μ_{t−1},    ω = (I − A − B) · mean(y / φ)

y is a positive volatility in any units. ε is log-normal with mean 1. φ is the common trend, which forecasts hold at its
last value, or 1 in the models without one. Row i of A and B says what moves member i.

Departures from the thesis:
- Each member is divided by its mean, so A and B, their bounds and their penalties do not depend on anyone's units.
- By default the adaptive lasso seeks only positive links in A, under a diagonal V, and they must beat no links
  significantly or be strong. `rule="thesis"` is the thesis's search.
- The penalties fall geometrically from the least that zeroes every link.
- V and (A, B) are estimated in turn, which lets members be missing.
- μ has a floor, and no step is taken to where A + B or B is explosive.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from estimators.arrays import Floats
from estimators.errors import FitError
from estimators.solvers.selection import Criterion
from estimators.spillover import searches
from estimators.spillover.fitted import VmemFit, diagnose
from estimators.spillover.likelihood import Likelihood
from estimators.spillover.model import LEAST_OBSERVATIONS, Panel, SpilloverModel, observed
from estimators.spillover.recursion import expectations
from estimators.spillover.residuals import LAGS, correlogram, residual_tests
from estimators.spillover.searches import Estimate, Rule
from estimators.spillover.trend import common_trend
from estimators.stored import stored


@dataclass(frozen=True)
class Vmem(SpilloverModel):
    """All that the eight share. Each says how it chooses links."""

    def __post_init__(self) -> None:
        """Check the options."""

    @abstractmethod
    def search(self, y: Floats) -> Estimate:
        """Fit to `y`, which is in units of each member's mean."""

    def estimate(self, y: Floats) -> tuple[Estimate, Floats, Floats | None]:
        """The estimate, the level that each member's forecasts return to, and the trend if there is one."""
        mean = np.nanmean(y, axis=0)
        return self.search(y / mean), mean, None

    def fit(self, panel: Panel) -> VmemFit:
        values = observed(panel.values)
        left_out = _unfit_members(panel.members, values)
        kept = np.array([member not in left_out for member in panel.members])
        if kept.sum() < 2:
            reasons = "; ".join(f"{member} {reason}" for member, reason in left_out.items())
            raise FitError(f"fewer than two members can be modelled: {reasons}")
        estimate, mean, trend = self.estimate(np.ascontiguousarray(values[:, kept]))
        descent, n = estimate.descent, len(kept)
        joint = Likelihood(descent.likelihood.y)  # the univariate models' errors are correlated too
        joint.settle(descent.theta)
        errors = joint.y / expectations(descent.theta, joint.y)[:-1]

        level, theta, covariance = np.full(n, np.nan), np.zeros((n, 2 * n)), np.zeros((n, n))
        level[kept] = mean
        theta[np.ix_(kept, np.tile(kept, 2))] = descent.theta
        covariance[np.ix_(kept, kept)] = joint.covariance
        correlations = np.full((LAGS + 1, n, n), np.nan)
        correlations[:, np.outer(kept, kept)] = correlogram(errors).reshape(LAGS + 1, -1)
        for array in (level, theta, covariance, correlations, trend):
            if array is not None:
                array.flags.writeable = False
        modelled = tuple(member for member in panel.members if member not in left_out)
        diagnostics = diagnose(estimate, modelled, residual_tests(errors, joint.covariance, modelled))
        return VmemFit(panel.members, left_out, level, theta, covariance, diagnostics, None, trend, correlations)


@stored("spillover.mem")
@dataclass(frozen=True)
class Univariate(Vmem):
    """`mem`: each member on its own, with no links. It is the benchmark for the others."""

    def search(self, y: Floats) -> Estimate:
        return searches.no_links(y)


@stored("spillover.vmem_full")
@dataclass(frozen=True)
class Full(Vmem):
    """`vmem_full`: every link, with no penalty."""

    def search(self, y: Floats) -> Estimate:
        return searches.all_links(y)


@stored("spillover.vmem_gts")
@dataclass(frozen=True)
class GeneralToSpecific(Vmem):
    """`vmem_gts`: the links that survive t tests at the level `significance`."""

    significance: float = 0.05

    def __post_init__(self) -> None:
        _check_range("significance", self.significance, 1e-6, 0.5)

    def search(self, y: Floats) -> Estimate:
        return searches.significant_links(y, self.significance)


@stored("spillover.lasso")
@dataclass(frozen=True)
class AdaptiveLasso(Vmem):
    """`vmem`, the headline spillover model: the links that the adaptive lasso keeps."""

    penalties: int = 30
    holdout: float = 136 / 736
    """The share of the rows, at the end, that chooses among them."""
    significance: float = 0.05
    """The level at which links must beat none on those rows. The thesis's rule has no such test."""
    criterion: Criterion | None = None
    """Chooses in place of the hold-out. "bic" keeps few links, and seldom a false one."""
    rule: Rule = "forecast"
    """By default only positive links in A are sought, under a diagonal V. The others seek all, under a full V."""

    def __post_init__(self) -> None:
        if not isinstance(self.penalties, int) or self.penalties < 2:
            raise ValueError(f"penalties must be a whole number of at least 2, not {self.penalties}")
        if self.criterion not in (None, *get_args(Criterion)):
            raise ValueError(f"criterion must be 'aic', 'hq' or 'bic', not {self.criterion!r}")
        if self.rule not in get_args(Rule):
            raise ValueError(f"rule must be 'forecast', 'network' or 'thesis', not {self.rule!r}")
        _check_range("holdout", self.holdout, 0.05, 0.5)
        _check_range("significance", self.significance, 1e-6, 0.5)

    def search(self, y: Floats) -> Estimate:
        if self.criterion:
            return searches.criterion_links(y, self.rule, self.penalties, self.criterion)
        return searches.lasso_links(y, self.rule, self.penalties, self.holdout, self.significance)


@dataclass(frozen=True)
class Trend(Vmem):
    """Estimates the common trend and the model in turn, twice."""

    bandwidth: float = 22.0
    """The kernel's standard deviation, in rows."""

    def __post_init__(self) -> None:
        _check_range("bandwidth", self.bandwidth, 2.0, 1e6)
        super().__post_init__()

    def fit(self, panel: Panel) -> VmemFit:
        return replace(super().fit(panel), recent=round(2.0 * self.bandwidth))

    def estimate(self, y: Floats) -> tuple[Estimate, Floats, Floats | None]:
        mu = np.nanmean(y, axis=0)
        for _ in range(2):
            ratios = y / mu
            trend = common_trend(ratios, 1.0 / np.nanvar(ratios, axis=0), self.bandwidth)
            estimate, mean, _ = super().estimate(y / trend[:, None])
            mu = mean * expectations(estimate.descent.theta, estimate.descent.likelihood.y)[:-1]
        return estimate, mean * trend[-1], trend


@stored("spillover.mem_trend")
@dataclass(frozen=True)
class TrendUnivariate(Trend, Univariate):
    """`mem_trend`: `mem` around a common trend."""


@stored("spillover.vmem_full_trend")
@dataclass(frozen=True)
class TrendFull(Trend, Full):
    """`vmem_full_trend`: `vmem_full` around a common trend."""


@stored("spillover.vmem_gts_trend")
@dataclass(frozen=True)
class TrendGeneralToSpecific(Trend, GeneralToSpecific):
    """`vmem_gts_trend`: `vmem_gts` around a common trend."""


@stored("spillover.lasso_trend")
@dataclass(frozen=True)
class TrendAdaptiveLasso(Trend, AdaptiveLasso):
    """`vmem_trend`: `vmem` around a common trend."""


@stored("spillover.vmem")
@dataclass(frozen=True)
class _LassoWithoutRule(AdaptiveLasso):
    """Opens the options that were stored with no `rule`, as what they meant."""

    rule: Rule = "network"


@stored("spillover.vmem_trend")
@dataclass(frozen=True)
class _TrendLassoWithoutRule(Trend, _LassoWithoutRule):
    """Likewise, around a trend."""


def _check_range(option: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise ValueError(f"{option} must lie between {least:g} and {most:g}, not {value}")


def _unfit_members(members: tuple[str, ...], values: Floats) -> dict[str, str]:
    reasons: dict[str, str] = {}
    logs = dict(zip(members, np.log(values).T, strict=True))
    for place, (member, column) in enumerate(logs.items()):
        if (count := np.count_nonzero(~np.isnan(column))) < LEAST_OBSERVATIONS:
            reasons[member] = f"has {count} of the {LEAST_OBSERVATIONS} observations that it needs"
        elif _flat(column):
            reasons[member] = "has a volatility that never changes"
        elif twins := [other for other in members[:place] if other not in reasons and _flat(column - logs[other])]:
            reasons[member] = f"repeats {twins[0]}"
    return reasons


def _flat(logs: Floats) -> bool:
    seen = logs[~np.isnan(logs)]
    return len(seen) >= LEAST_OBSERVATIONS and seen.std() < 1e-4
