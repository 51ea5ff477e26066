"""All that describes a closed bar, as one row: its predictors, its covariates, and the values from outside."""

import numpy as np

from estimators.arrays import Floats32, Record, Records
from estimators.jit import kernel
from operators.config import BarConfig
from operators.features import covariates, predictors
from operators.tape import bars

_PREDICTORS = len(predictors.NAMES)
FIRST_OUTSIDE = _PREDICTORS + len(covariates.NAMES)


def names(config: BarConfig) -> tuple[str, ...]:
    """Of the row's columns."""
    return *predictors.NAMES, *covariates.NAMES, *config.outside


def blank_recent(config: BarConfig) -> Records:
    """Room for the bars that a description looks back on."""
    return np.zeros(max(predictors.BARS_NEEDED, config.covariate_bars), bars.BAR)


@kernel
def describe(closed: Record, recent: Records, filled: int, covariate_bars: int, x: Floats32) -> None:
    """Move the closed bar into `recent`, and work out its predictors and covariates."""
    for i in range(len(recent) - 1):
        recent[i] = recent[i + 1]
    recent[-1] = closed
    predictors.compute(recent[-filled:], x)
    covariates.compute(recent[-min(filled, covariate_bars) :], x[_PREDICTORS:])
