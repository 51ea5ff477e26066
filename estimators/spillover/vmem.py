"""The vector multiplicative error model, in the eight forms of Cattivelli's thesis (chapters 2 and 3, Table 3.5).

    y_t = φ_t · μ_t ⊙ ε_t,    μ_t = ω + A y_{t−1} / φ_{t−1} + B μ_{t−1},    ω = (I − A − B) · mean(y / φ)

y is a positive volatility in any units. ε is log-normal with mean 1. φ is the common trend, which forecasts hold at its
last value, or 1 in the models without one. Row i of A and B says what moves member i.

Departures from the thesis:
- Each member is divided by its mean, so A and B, their bounds and their penalties do not depend on anyone's units.
- The penalties fall geometrically from the least that zeroes every link, and the best must beat that one
  significantly, or else BIC chooses.
- V and (A, B) are estimated in turn, which lets members be missing.
- μ has a floor, and no step is taken to where A + B or B is explosive.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from estimators.arrays import Floats
from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.solvers.selection import Criterion
from estimators.spillover import searches
from estimators.spillover.inference import residual_tests, standard_errors
from estimators.spillover.likelihood import Likelihood
from estimators.spillover.model import LEAST_OBSERVATIONS, Panel, SpilloverFit, SpilloverModel, observed
from estimators.spillover.network import Network
from estimators.spillover.recursion import FLOOR, drive, expectations, persistence, radius
from estimators.spillover.searches import Estimate
from estimators.spillover.trend import common_trend
from estimators.stored import stored

_BURN_IN = 200


@stored("spillover.vmem.fit")
@dataclass(frozen=True)
class VmemFit(SpilloverFit):
    """The state is the next μ, as a multiple of `level`."""

    members: tuple[str, ...]
    left_out: dict[str, str]
    level: Floats
    """Each member's mean times the trend's last value. NaN for one that is left out."""
    theta: Floats
    """A and B side by side."""
    covariance: Floats
    """V, of the log errors."""
    diagnostics: Diagnostics
    recent: int | None = None
    """If set, the filter starts from only this many rows. Before them the trend was far from its last value."""

    def start(self, values: Floats) -> Floats:
        rows = values[-self.recent :] if self.recent else values
        return expectations(self.theta, observed(rows / self.level))[-1].copy()

    def update(self, state: Floats, row: Floats) -> None:
        state[:] = expectations(self.theta, observed(row / self.level)[None], state)[1]

    def forecast(self, state: Floats, ahead: int = 1) -> Floats:
        if ahead < 1:
            raise ValueError(f"a forecast is at least 1 interval ahead, not {ahead}")
        # An interval yet to come is one with every member missing.
        return self.level * expectations(self.theta, np.full((ahead - 1, len(state)), np.nan), state)[-1]

    def floored(self, state: Floats) -> tuple[str, ...]:
        return tuple(member for member, mu in zip(self.members, state.tolist(), strict=True) if mu <= FLOOR)

    def network(self, state: Floats | None = None) -> Network:
        excess = np.zeros(len(self.members)) if state is None else state - 1.0
        return Network.of(self.members, persistence(self.theta), excess)

    def simulate(self, count: int, rng: np.random.Generator) -> Panel:
        logs = rng.multivariate_normal(-0.5 * self.covariance.diagonal(), self.covariance, _BURN_IN + count)
        return Panel(self.members, self.level * drive(self.theta, np.exp(logs))[_BURN_IN:])


@dataclass(frozen=True)
class Vmem(SpilloverModel):
    """All that the eight share. Each says how it chooses links."""

    def __post_init__(self) -> None:
        """Check the options."""

    @abstractmethod
    def search(self, y: Floats) -> Estimate:
        """Fit to `y`, which is in units of each member's mean."""

    def estimate(self, y: Floats) -> tuple[Estimate, Floats]:
        """The estimate, and the level that each member's forecasts return to."""
        mean = np.nanmean(y, axis=0)
        return self.search(y / mean), mean

    def fit(self, panel: Panel) -> VmemFit:
        values = observed(panel.values)
        left_out = _unfit_members(panel.members, values)
        kept = np.array([member not in left_out for member in panel.members])
        if kept.sum() < 2:
            reasons = "; ".join(f"{member} {reason}" for member, reason in left_out.items())
            raise FitError(f"fewer than two members can be modelled: {reasons}")
        estimate, mean = self.estimate(np.ascontiguousarray(values[:, kept]))
        descent, n = estimate.descent, len(kept)
        joint = Likelihood(descent.likelihood.y)  # the univariate models' errors are correlated too
        joint.settle(descent.theta)

        level, theta, covariance = np.full(n, np.nan), np.zeros((n, 2 * n)), np.zeros((n, n))
        level[kept] = mean
        theta[np.ix_(kept, np.tile(kept, 2))] = descent.theta
        covariance[np.ix_(kept, kept)] = joint.covariance
        for array in (level, theta, covariance):
            array.flags.writeable = False
        modelled = tuple(member for member in panel.members if member not in left_out)
        return VmemFit(panel.members, left_out, level, theta, covariance, _diagnose(estimate, modelled))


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


@stored("spillover.vmem")
@dataclass(frozen=True)
class AdaptiveLasso(Vmem):
    """`vmem`, the headline spillover model: the links that the adaptive lasso keeps."""

    penalties: int = 30
    holdout: float = 136 / 736
    """The share of the rows, at the end, that chooses among them."""
    significance: float = 0.05
    """BIC chooses instead, unless links beat none on those rows at this level. 0.5 is near the thesis's rule."""
    criterion: Criterion | None = None
    """Chooses in place of the hold-out. "bic" keeps few links, and seldom a false one."""

    def __post_init__(self) -> None:
        if not isinstance(self.penalties, int) or self.penalties < 2:
            raise ValueError(f"penalties must be a whole number of at least 2, not {self.penalties}")
        if self.criterion not in (None, *get_args(Criterion)):
            raise ValueError(f"criterion must be 'aic', 'hq' or 'bic', not {self.criterion!r}")
        _check_range("holdout", self.holdout, 0.05, 0.5)
        _check_range("significance", self.significance, 1e-6, 0.5)

    def search(self, y: Floats) -> Estimate:
        if self.criterion:
            return searches.criterion_links(y, self.penalties, self.criterion)
        return searches.lasso_links(y, self.penalties, self.holdout, self.significance)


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

    def estimate(self, y: Floats) -> tuple[Estimate, Floats]:
        mu = np.nanmean(y, axis=0)
        for _ in range(2):
            ratios = y / mu
            trend = common_trend(ratios, 1.0 / np.nanvar(ratios, axis=0), self.bandwidth)
            estimate, mean = super().estimate(y / trend[:, None])
            mu = mean * expectations(estimate.descent.theta, estimate.descent.likelihood.y)[:-1]
        return estimate, mean * trend[-1]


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


@stored("spillover.vmem_trend")
@dataclass(frozen=True)
class TrendAdaptiveLasso(Trend, AdaptiveLasso):
    """`vmem_trend`: `vmem` around a common trend."""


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


def _diagnose(estimate: Estimate, members: tuple[str, ...]) -> Diagnostics:
    descent, theta, likelihood = estimate.descent, estimate.descent.theta, estimate.descent.likelihood
    names = [
        f"{matrix}[{target}]" if source == target else f"{matrix}[{source} -> {target}]"
        for target in members
        for matrix in "AB"
        for source in members
    ]
    errors = standard_errors(likelihood, theta, estimate.penalties)
    kept = np.flatnonzero(theta)
    links = Network.of(members, persistence(theta), np.zeros(len(members))).links
    return Diagnostics(
        observations=likelihood.rows,
        coefficients={names[k]: float(theta.flat[k]) for k in kept},
        selected=tuple(f"{link.source} -> {link.target}" for link in links),
        statistics={
            "log_likelihood": -float(likelihood.losses(theta).sum()),
            "penalty": estimate.penalty,
            "persistence": radius(persistence(theta)),
            "converged": float(descent.converged),
            "missing_share": 1.0 - float(likelihood.seen.mean()),
            **residual_tests(likelihood, theta, members),
        },
        standard_errors={names[k]: float(errors.flat[k]) for k in kept},
    )
