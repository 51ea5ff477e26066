"""How heavy a sample's tail is, and whether its events come in clusters."""

import numpy as np

from estimators.arrays import Bools, Floats


def hill_index(loss: Floats, share: float = 0.05) -> float | None:
    """Hill's estimate of the shape k from the largest `share` of losses. Moments from order 1/k up are infinite."""
    count = int(share * len(loss))
    if count < 5:
        return None
    top = np.partition(loss, -count - 1)[-count - 1 :]
    return float(np.log(top[1:] / top[0]).mean()) if top[0] > 0 else None


def extremal_index(breaches: Bools) -> float | None:
    """Ferro and Segers' intervals estimate: 1 where breaches come singly, and 1/m where they come m at a time."""
    gaps = np.diff(np.flatnonzero(breaches)).astype(np.float64)
    if len(gaps) < 2:
        return None
    if gaps.max() <= 2:
        return min(1.0, float(2 * gaps.mean() ** 2 / np.mean(gaps**2)))
    return min(1.0, float(2 * np.mean(gaps - 1) ** 2 / np.mean((gaps - 1) * (gaps - 2))))
