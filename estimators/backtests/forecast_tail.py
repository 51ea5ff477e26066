"""The distribution that a forecast implies beyond its lowest VaR, and where each breach fell in it.

A shape k says only how the tail ends: a GPD has it throughout, and Student's t with 1/k degrees only in the limit.
And a model that combines others has neither form. So the tail is pinned to the forecast's own figures. It passes
through every VaR and has the highest level's ES, and between those it is a GPD or a t, shifted and stretched to fit.
That is exact for a model of either form.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from estimators.arrays import Floats
from estimators.backtests.extremes import exponential_residuals, kolmogorov_smirnov
from estimators.tail.student import student_tail


class _Form(NamedTuple):
    """A family of tails at a standard size, with a row for each breach."""

    var: Floats
    es: Floats
    residuals: Callable[[Floats], Floats]
    """−log of the chance that a breach is deeper than each of these."""


def tail_residuals(loss: Floats, var: Floats, es: Floats, shape: Floats, levels: Floats) -> Floats:
    """One for each breach of the lowest level: standard exponential where the forecasts are right.

    Bars with no shape, or no room above their highest VaR, are left out.
    """
    beyond = loss > var[:, 0]
    loss, var, es, shape = loss[beyond], np.maximum.accumulate(var[beyond], axis=1), es[beyond, -1], shape[beyond]
    usable = (es > var[:, -1]) & (shape < 1)
    loss, knots, shape = loss[usable], np.column_stack([var, es])[usable], shape[usable]
    if not len(loss):
        return loss
    forms = [_pareto(shape, levels), *([_student(shape, levels)] if (shape > 0).all() else [])]
    if len(levels) > 1:
        return _residuals(loss, knots, min(forms, key=lambda form: _unlikeness(knots, form)))
    # One VaR and its ES suit both forms. The forecast is then wrong only if it is wrong under both.
    return min((_residuals(loss, knots, form) for form in forms), key=_distance)


def _pareto(shape: Floats, levels: Floats) -> _Form:
    k = np.where(np.abs(shape) < 1e-9, 1e-9, shape)[:, None]
    var = np.expm1(k * np.log((1 - levels[0]) / (1 - levels))) / k
    es = (var + 1) / (1 - k)
    return _Form(var, es, lambda depth: exponential_residuals(depth, var[:, 0], es[:, 0], shape))


def _student(shape: Floats, levels: Floats) -> _Form:
    degrees = 1 / np.maximum(shape, 1e-6)
    distinct, rows = np.unique(degrees, return_inverse=True)  # quantiles are slow, and a shape lasts for a whole fit
    var, es = student_tail(tuple(levels), distinct[:, None])
    return _Form(
        var[rows], es[rows], lambda depth: -np.log(np.maximum(stdtr(degrees, -depth), 1e-300) / (1 - levels[0]))
    )


def _unlikeness(knots: Floats, form: _Form) -> float:
    """How far the spacing of the forecast's figures is from the form's."""
    ours, its = ((k[:, -2] - k[:, 0]) / (k[:, -1] - k[:, 0]) for k in (knots, _knots(form)))
    return float(np.abs(ours - its).mean())


def _knots(form: _Form) -> Floats:
    return np.column_stack([form.var, form.es[:, -1]])


def _residuals(loss: Floats, knots: Floats, form: _Form) -> Floats:
    """Carry each loss from between the forecast's two knots about it to the same place between the form's."""
    rows, above, its = np.arange(len(loss)), (loss[:, None] > knots[:, :-1]).sum(axis=1), _knots(form)
    share = (loss - knots[rows, above - 1]) / (knots[rows, above] - knots[rows, above - 1])
    return form.residuals(its[rows, above - 1] + share * (its[rows, above] - its[rows, above - 1]))


def _distance(residuals: Floats) -> float:
    verdict = kolmogorov_smirnov(-np.expm1(-residuals))
    return verdict.statistic if verdict else 0.0
