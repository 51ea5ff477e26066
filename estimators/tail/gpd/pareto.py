"""The generalised Pareto distribution of an excess y > 0 over a threshold u, with shape k and scale σ.

    P(Y > y) = (1 + k·y/σ)^(−1/k),   and exp(−y/σ) at k = 0

A positive shape is a heavy tail, as in scipy's `genpareto`. The kernels take scalars, so that a filter can call them
on every bar.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.arrays import Bools, Floats
from estimators.errors import FitError
from estimators.jit import kernel

FEWEST_EXCESSES = 20

_NEARLY_EXPONENTIAL = 1e-6
_TIE = 1e-6


class Pareto(NamedTuple):
    """A fitted distribution, with the log-likelihood of the excesses that it was fitted to."""

    shape: float
    scale: float
    log_likelihood: float


@kernel
def cdf(excess: float, shape: float, scale: float) -> float:
    """The probability of an excess no greater than this one."""
    z = max(excess, 0.0) / scale
    if shape * z <= -1.0:
        return 1.0
    return -math.expm1(-z if shape == 0.0 else -math.log1p(shape * z) / shape)


@kernel
def upper_quantile(survival: float, shape: float, scale: float) -> float:
    """The excess that is passed with probability `survival`. A uniform `survival` gives a draw."""
    depth = -math.log(survival)
    return scale * (depth if shape == 0.0 else math.expm1(shape * depth) / shape)


@kernel
def tail_risk(threshold: float, rate: float, shape: float, scale: float, level: float) -> tuple[float, float]:
    """VaR and ES at `level`, for a loss that passes `threshold` with probability `rate`. ES needs a shape under 1."""
    excess = upper_quantile((1.0 - level) / rate, shape, scale)
    return threshold + excess, threshold + (excess + scale) / (1.0 - shape)


@kernel
def log_density(excess: float, shape: float, log_scale: float) -> tuple[float, float, float]:
    """The log density, and its derivatives by the shape and by log σ. It is −inf beyond a light tail's end."""
    z = excess * math.exp(-log_scale)
    if shape * z <= -1.0:
        return -math.inf, 0.0, 0.0
    damped = z / (1.0 + shape * z)
    if abs(shape * z) < _NEARLY_EXPONENTIAL:  # the exact form cancels
        hazard, by_shape = z - 0.5 * shape * z * z, 0.5 * z * z - damped
    else:
        hazard = math.log1p(shape * z) / shape
        by_shape = (hazard - damped) / shape - damped
    return -log_scale - (1.0 + shape) * hazard, by_shape, (1.0 + shape) * damped - 1.0


@kernel
def information(shape: float) -> tuple[float, float, float]:
    """One excess's Fisher information: for the shape, between the two, and for log σ. The shape is above −1/2."""
    c = 1.0 / ((1.0 + shape) * (1.0 + 2.0 * shape))
    return 2.0 * c, c, (1.0 + shape) * c


def exceeds(loss: Floats, threshold: Floats | float) -> Bools:
    """Which losses pass the threshold. One that equals it but for rounding, as on a price grid, does not."""
    return loss - threshold > _TIE * np.abs(threshold)


def fit_pareto(excesses: Floats, shapes: tuple[float, float] = (-0.45, 0.95)) -> Pareto:
    """Maximum likelihood by Fisher scoring, with the shape held within `shapes`.

    >>> excesses = 10 * np.random.default_rng(0).pareto(5, 20_000)  # shape 1/5, scale 10/5
    >>> fit = fit_pareto(excesses)
    >>> print(f"{fit.shape:.1f} {fit.scale:.1f}")
    0.2 2.0
    """
    if len(excesses) < FEWEST_EXCESSES:
        raise FitError(f"only {len(excesses)} losses pass the threshold, and the tail needs {FEWEST_EXCESSES}")
    if not (np.isfinite(excesses).all() and excesses.min() >= 0.0 and excesses.max() > 0.0):
        raise FitError("the excesses over the threshold must be finite and positive")
    unit = float(np.mean(excesses))
    scaled = np.array(excesses, dtype=np.float64) / unit
    shape, log_scale, value = _climb(scaled, float(shapes[0]), float(shapes[1]))
    return Pareto(shape, unit * math.exp(log_scale), value - len(scaled) * math.log(unit))


@kernel
def _mean_log_density(excesses: Floats, shape: float, log_scale: float) -> tuple[float, float, float]:
    value = by_shape = by_scale = 0.0
    for excess in excesses:
        terms = log_density(excess, shape, log_scale)
        value, by_shape, by_scale = value + terms[0], by_shape + terms[1], by_scale + terms[2]
    return value / len(excesses), by_shape / len(excesses), by_scale / len(excesses)


def _climb(excesses: Floats, lowest: float, highest: float) -> tuple[float, float, float]:
    shape = min(max(0.1, lowest), highest)
    log_scale = math.log(max(1.0, -2.0 * shape * excesses.max()))  # a light tail must reach the largest excess
    value, by_shape, by_scale = _mean_log_density(excesses, shape, log_scale)
    for _ in range(200):
        kk, ks, ss = information(shape)
        shape_step = min(max(shape + (ss * by_shape - ks * by_scale) / (kk * ss - ks * ks), lowest), highest) - shape
        scale_step = (by_scale - ks * shape_step) / ss
        while max(abs(shape_step), abs(scale_step)) > 1e-9:
            trial = _mean_log_density(excesses, shape + shape_step, log_scale + scale_step)
            if trial[0] > value:
                break
            shape_step, scale_step = shape_step / 2, scale_step / 2
        else:
            break
        shape, log_scale = shape + shape_step, log_scale + scale_step
        value, by_shape, by_scale = trial
    return shape, log_scale, value * len(excesses)
