"""The log-normal likelihood of a vMEM, with its exact gradient and information.

    r_t = log y_t − log μ_t ~ N(m, V),    m = −diag(V) / 2, so that each error has a mean of 1.

A row with missing members has the marginal likelihood of the others. V is held while A and B move, and `settle` then
brings it to its moment estimate: m_i = 1 − √(1 + S_ii), with S the mean of r r′, and the correlations of r. Those of
the thesis's V = S − m m′ have the same limit, but can pass 1 in a sample.
"""

import math
from collections.abc import Iterator

import numpy as np

from estimators.arrays import Floats
from estimators.spillover.recursion import carry_back, carry_forward, expectations

_RIDGE = 1e-6  # keeps V invertible where errors are collinear
_BLOCK = 2**18  # derivatives held at once; all of them would take 200 MB in a large basket


class Likelihood:
    """Of `y`, which is in units of each member's mean, with NaN where missing. `independent` keeps V diagonal."""

    def __init__(self, y: Floats, independent: bool = False, covariance: Floats | None = None) -> None:
        self.y, self.independent = y, independent
        self.rows, self.members = y.shape
        self.seen = ~np.isnan(y)
        self._log_y = np.log(np.where(self.seen, y, 1.0))
        # Rows that lack the same members share one factor of V.
        codes = self.seen @ (1 << np.arange(self.members))
        _, first, self._pattern, counts = np.unique(codes, return_index=True, return_inverse=True, return_counts=True)
        self._pairs = self.seen[first, :, None] & self.seen[first, None, :]
        self._shares = counts / self.rows
        self._constant = (self._log_y.sum() + 0.5 * math.log(2.0 * math.pi) * self.seen.sum()) / self.rows
        self._hold(np.diag(np.nanvar(np.log(y), axis=0) + _RIDGE) if covariance is None else covariance)

    def losses(self, theta: Floats) -> Floats:
        """Minus the log-likelihood of each row."""
        white = self.whitened(expectations(theta, self.y))
        constants = self._log_y.sum(axis=1) + 0.5 * math.log(2.0 * math.pi) * self.seen.sum(axis=1)
        return constants + self._log_roots[self._pattern] + 0.5 * np.square(white).sum(axis=1)

    def evaluate(self, theta: Floats) -> tuple[float, Floats]:
        """The mean of `losses`, and its gradient in the shape of `theta`."""
        mu = expectations(theta, self.y)
        white = self.whitened(mu)
        slope = np.einsum("tij,ti->tj", self._whiteners, white) / -mu[:-1]
        carry_back(theta, self.y, mu, slope)
        lagged = np.hstack((np.where(self.seen, self.y, mu[:-1]), mu[:-1]))[:-1] - 1.0
        loss = self._constant + self._shares @ self._log_roots + 0.5 * np.vdot(white, white) / self.rows
        return float(loss), slope[1:].T @ lagged / self.rows

    def information(self, theta: Floats) -> Floats:
        """The expected Hessian of the mean loss, by the flattened `theta`."""
        total = np.zeros((theta.size, theta.size))
        for _, derivatives in self._derivatives(theta):
            stacked = derivatives.reshape(-1, theta.size)
            total += stacked.T @ stacked
        return total / self.rows

    def scores(self, theta: Floats) -> Floats:
        """The gradient of each row's log-likelihood."""
        return np.vstack([np.einsum("ti,tik->tk", *block) for block in self._derivatives(theta)])

    def whitened(self, mu: Floats) -> Floats:
        """The log errors made independent standard normal, and 0 where missing."""
        return np.einsum("tij,tj->ti", self._whiteners, self._log_y - np.log(mu[:-1]) - self._centre)

    def settle(self, theta: Floats) -> float:
        """Estimate V at `theta`, and return how far that moved it relative to itself.

        A missing error enters S through its distribution given the others (the EM algorithm), so V stays positive.
        """
        mu, before = expectations(theta, self.y), self.covariance
        for _ in range(1 if self.seen.all() else 50):
            held = self.covariance
            filled = self._centre + np.einsum("tij,ti->tj", self._whiteners, self.whitened(mu)) @ held
            explained = np.tensordot(self._shares, self._factors.mT @ self._factors, 1)
            unknown = held - held @ explained @ held
            centre = 1.0 - np.sqrt(1.0 + np.square(filled).mean(axis=0) + unknown.diagonal() + _RIDGE)
            centred = filled - filled.mean(axis=0)
            moments = centred.T @ centred / self.rows + 0.5 * (unknown + unknown.T)
            moments += _RIDGE * np.eye(self.members)
            scale = np.sqrt(-2.0 * centre / moments.diagonal())
            covariance = moments * np.outer(scale, scale)
            self._hold(np.diag(covariance.diagonal()) if self.independent else covariance)
            if _distance(held, self.covariance) < 1e-3:
                break
        return _distance(before, self.covariance)

    def _hold(self, covariance: Floats) -> None:
        roots = np.linalg.cholesky(np.where(self._pairs, covariance, np.eye(self.members)))
        self.covariance, self._centre = covariance, -0.5 * covariance.diagonal()
        self._log_roots = np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        self._factors = np.linalg.inv(roots) * self._pairs
        self._whiteners = self._factors[self._pattern]

    def _derivatives(self, theta: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Blocks of rows: their whitened errors, and minus the derivatives of those by `theta`."""
        mu = expectations(theta, self.y)
        white = self.whitened(mu)
        size = max(_BLOCK // (self.members * theta.size), 64)
        tangent = np.zeros((size + 1, self.members, theta.size))
        for start in range(0, self.rows, size):
            block = slice(start, min(start + size, self.rows))
            count = block.stop - start
            carry_forward(theta, self.y[block], mu[start:], tangent)
            yield white[block], (self._whiteners[block] / mu[block, None, :]) @ tangent[:count]
            tangent[0] = tangent[count]


def _distance(old: Floats, new: Floats) -> float:
    return float(np.abs(np.linalg.solve(old, new - old)).max())
