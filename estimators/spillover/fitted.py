"""A fitted vMEM: its filter, its networks and its diagnostics."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from estimators.diagnostics import Diagnostics
from estimators.spillover.inference import standard_errors
from estimators.spillover.model import Panel, SpilloverFit, observed
from estimators.spillover.network import Network
from estimators.spillover.recursion import FLOOR, drive, expectations, persistence, radius
from estimators.spillover.searches import Estimate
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
    trend: Floats | None = None
    correlogram: Floats | None = None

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

    def responses(self) -> Network:
        return Network.of(self.members, self.theta[:, : len(self.members)], np.zeros(len(self.members)))

    def simulate(self, count: int, rng: np.random.Generator) -> Panel:
        logs = rng.multivariate_normal(-0.5 * self.covariance.diagonal(), self.covariance, _BURN_IN + count)
        return Panel(self.members, self.level * drive(self.theta, np.exp(logs))[_BURN_IN:])


def diagnose(estimate: Estimate, members: tuple[str, ...], tests: dict[str, float]) -> Diagnostics:
    """An estimate as people read it, with the `tests` of its residuals."""
    descent, theta, likelihood = estimate.descent, estimate.descent.theta, estimate.descent.likelihood
    names = [
        f"{matrix}[{target}]" if source == target else f"{matrix}[{source} -> {target}]"
        for target in members
        for matrix in "AB"
        for source in members
    ]
    errors = standard_errors(likelihood, theta, estimate.penalties)
    kept, pilot = np.flatnonzero(theta), estimate.pilot_converged
    links = Network.of(members, persistence(theta), np.zeros(len(members))).links
    return Diagnostics(
        observations=likelihood.rows,
        coefficients={names[k]: float(theta.flat[k]) for k in kept},
        selected=tuple(f"{link.source} -> {link.target}" for link in links),
        statistics={
            "log_likelihood": -float(likelihood.losses(theta).sum()),
            "penalty": estimate.penalty,
            "persistence": radius(persistence(theta)),
            "converged": float(descent.converged and (pilot is None or pilot)),
            **({} if pilot is None else {"pilot_converged": float(pilot)}),
            "missing_share": 1.0 - float(likelihood.seen.mean()),
            **tests,
        },
        standard_errors={names[k]: float(errors.flat[k]) for k in kept},
    )
