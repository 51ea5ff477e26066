"""Student's t as the form of a tail."""

import numpy as np
from scipy.special import beta, stdtrit

from estimators.arrays import Floats


def student_tail(levels: tuple[float, ...], freedom: float | Floats) -> Floats:
    """A row of VaR and a row of ES, for the standard t with these degrees of freedom, or a column of them.

    >>> student_tail((0.99,), 5).round(2).tolist()
    [[3.36], [4.45]]
    """
    level = np.array(levels)
    var = stdtrit(freedom, level)
    density = (1 + var**2 / freedom) ** (-(freedom + 1) / 2) / (np.sqrt(freedom) * beta(0.5, freedom / 2))
    return np.array([var, density * (freedom + var**2) / ((freedom - 1) * (1 - level))])
