"""The search for SHARP's lags (m, ℓ). Its likelihood has many local maxima in them, so every pair is screened."""

import numpy as np

from estimators.arrays import Floats

LONGEST_MEDIUM = 40
SHORTLIST = 8
_CHUNK = 4096


def promising_lags(x: Floats, between: Floats, subsamples: int, weights: Floats, longest: int) -> list[tuple[int, int]]:
    """The pairs that explain most of x by weighted least squares, which with the right weights is a scoring step."""
    gram, cross = _moments(x - 1, between - 1, subsamples, weights, longest)
    medium, long = np.triu_indices(longest, 1)
    pairs = np.column_stack([np.zeros_like(medium), medium, long])[(medium > 0) & (medium < LONGEST_MEDIUM)]
    grams = gram[pairs[:, :, None], pairs[:, None, :]] + (1e-10 * gram[0, 0] + 1e-12) * np.eye(3)
    alpha = np.linalg.solve(grams, cross[pairs, None])[..., 0]
    explained = np.where(alpha.min(axis=1) >= 0, np.sum(alpha * cross[pairs], axis=1), 0)
    return [(m + 1, ell + 1) for _, m, ell in pairs[np.argsort(-explained, kind="stable")[:SHORTLIST]].tolist()]


def _moments(x: Floats, between: Floats, subsamples: int, weights: Floats, longest: int) -> tuple[Floats, Floats]:
    """The weighted products of the trailing means of every length, with each other and with x."""
    lag = np.arange(1, longest + 1)
    totals = subsamples * np.append(np.zeros(longest), between).cumsum()
    starts = np.lib.stride_tricks.sliding_window_view(np.append(np.zeros(longest), x) - totals, longest)[:-1, ::-1]
    ends, roots = totals[longest - 1 : -1], np.sqrt(weights)
    gram, cross = np.zeros((longest, longest)), np.zeros(longest)
    for first in range(0, len(x), _CHUNK):
        part = slice(first, first + _CHUNK)
        means = (ends[part, None] + starts[part]) * (roots[part, None] / ((lag - 1) * subsamples + 1))
        gram += means.T @ means
        cross += (roots[part] * x[part]) @ means
    return gram, cross
