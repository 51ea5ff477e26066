"""Tests of losses that overlap. They use all offsets together, so no verdict depends on which row comes first."""

from collections.abc import Callable

import numpy as np

from estimators.arrays import Bools
from estimators.backtests.verdict import Verdict

_PRIOR_CLUSTERS = 3.0


def as_independent(breaches: Bools, level: float, horizon: int) -> Bools:
    """A shorter record with the same breach rate, which says as much of that rate as these overlapping breaches do.

    One large move breaches several rows, and multiplies the count's variance by about the size of such clusters. A few
    clusters say little of that size, so it is drawn toward half the horizon. The order of the result means nothing.

    >>> record = as_independent(np.arange(10_000) % 1000 < 10, 0.99, horizon=20)
    >>> len(record), int(record.sum())
    (1000, 10)
    """
    if horizon == 1:
        return breaches
    rows, usual = np.flatnonzero(breaches), (horizon + 1) / 2
    neighbours = np.searchsorted(rows, rows + horizon) - np.searchsorted(rows, rows - horizon, side="right")
    together = neighbours.sum() - len(rows) * (2 * horizon - 1) * (1 - level)
    cluster = np.clip((together + _PRIOR_CLUSTERS * usual**2) / (len(rows) + _PRIOR_CLUSTERS * usual), 1, horizon)
    hits = round(len(rows) / cluster)
    return np.arange(round(len(breaches) * (hits / len(rows) if hits else 1 / cluster))) < hits


def over_offsets(test: Callable[[slice], Verdict | None], horizon: int) -> Verdict | None:
    """Run `test` on each set of rows that are a horizon apart, and give the middle verdict with its p-value doubled.

    By Markov's inequality, that is a p-value however the sets depend on each other.
    """
    verdicts = [verdict for offset in range(horizon) if (verdict := test(slice(offset, None, horizon)))]
    if len(verdicts) < horizon / 2:
        return None
    middle = sorted(verdicts, key=lambda verdict: verdict.p_value)[(horizon - 1) // 2]
    return Verdict(middle.statistic, min(middle.p_value * horizon / ((horizon + 1) // 2), 1.0))
