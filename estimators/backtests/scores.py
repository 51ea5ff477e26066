"""Consistent scores, bar by bar: the true forecast has the lowest mean.

Equation numbers are those of James, Leung, Leung and Prokhorov. As in their tables, both are divided by p.
"""

import numpy as np

from estimators.arrays import Floats


def quantile_score(loss: Floats, var: Floats, level: float) -> Floats:
    """The pinball loss (33) of VaR, in units of loss."""
    return ((var >= loss) - level) * (var - loss) / (1 - level)


def joint_score(loss: Floats, var: Floats, es: Floats, level: float) -> Floats | None:
    """Nolde and Ziegel's score (34) of VaR and ES together, in units of √loss. None unless every ES is positive."""
    if not (es > 0).all():
        return None
    return (np.maximum(loss - var, 0) / (1 - level) + var + es) / (2 * np.sqrt(es))


def score_ratio(scores: Floats | None, benchmark: Floats | None) -> float | None:
    """One mean score over another. None where either is missing, or the benchmark is perfect."""
    if scores is None or benchmark is None or not benchmark.sum() > 0:
        return None
    return float(scores.sum() / benchmark.sum())
