"""A whole adaptive-lasso vMEM fit on simulated data, beside SLSQP with numerical derivatives, which the thesis used.

A whole fit is 32 minimisations: the pilot, 30 penalties and the final one. SLSQP is timed on the final one alone, with
the same compiled recursion for μ, and our one minimisation starts from the same point.
"""

import time

import numpy as np
from scipy.optimize import minimize

from estimators.arrays import Floats
from estimators.spillover import Panel, spillover_model
from estimators.spillover.descent import HIGHEST, LOWEST, Descent, own_terms
from estimators.spillover.likelihood import Likelihood
from estimators.spillover.recursion import expectations
from scripts.benchmarks.measure import Row, cpu_seconds, show
from scripts.validation.spillover import ROWS, SPARSE, draw


def concentrated_loss(theta: Floats, y: Floats) -> float:
    """The thesis's objective (2.11)-(2.13), without its constant."""
    with np.errstate(all="ignore"):
        errors = np.log(y / expectations(theta, y)[:-1])
        moments = errors.T @ errors / len(y)
    if not np.isfinite(moments).all():
        return 1e6
    centre = 1 - np.sqrt(1 + moments.diagonal())
    covariance, centred = moments - np.outer(centre, centre), errors - centre
    if np.linalg.eigvalsh(covariance)[0] <= 0:
        return 1e6
    return 0.5 * (np.linalg.slogdet(covariance)[1] + np.linalg.solve(covariance, centred.T @ centred).trace() / len(y))


def slsqp(y: Floats, penalties: Floats) -> Floats:
    start = Descent(Likelihood(y)).theta
    found = minimize(
        lambda x: concentrated_loss(x.reshape(start.shape), y) + penalties.ravel() @ np.abs(x),
        start.ravel(),
        method="SLSQP",
        bounds=[(0.0 if own else LOWEST, HIGHEST) for own in own_terms(len(start)).flat],
        options={"maxiter": 1000, "ftol": 1e-9},
    )
    return found.x.reshape(start.shape)


def _panel(members: int, rows: int) -> Panel:
    """Copies of the Monte Carlo's sparse design, cut to size."""
    theta = np.hstack([np.kron(np.eye(3), half)[:members, :members] for half in np.hsplit(SPARSE, 2)])
    return draw(theta, np.random.default_rng(0), rows=rows)


def run() -> list[Row]:
    model, rows = spillover_model("vmem", rule="network"), []  # the widest search
    for members, count, repeats in ((5, 1000, 3), (7, ROWS, 3), (20, ROWS, 1)):
        panel = _panel(members, count)
        seconds = cpu_seconds(lambda panel=panel: model.fit(panel), repeats)
        rows.append(Row(f"Whole `vmem` fit, {members} members, {count} rows", f"{seconds:.2f} s"))

    values = _panel(7, ROWS).values
    y = values / values.mean(axis=0)
    penalties = model.search(y).penalties
    ours = cpu_seconds(lambda: Descent(Likelihood(y)).solve(penalties))
    started = time.process_time()
    theirs = slsqp(y, penalties)
    peer = time.process_time() - started
    reached = [
        f"{len(y) * (concentrated_loss(theta, y) + np.sum(penalties * np.abs(theta))):.2f}"
        for theta in (Descent(Likelihood(y)).solve(penalties), theirs)
    ]
    return [
        *rows,
        Row("One of its 32 minimisations, 7 members", f"{ours:.3f} s", f"SLSQP {peer:.1f} s", f"{peer / ours:.0f}x"),
        Row("The penalised objective that it reaches (lower is better)", reached[0], f"SLSQP {reached[1]}"),
    ]


if __name__ == "__main__":
    show(run())
