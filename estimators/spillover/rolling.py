"""A spillover model's forecasts out of sample, from a rolling window."""

from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats
from estimators.errors import FitError
from estimators.spillover.model import Panel, SpilloverModel, observed


class Rolling(NamedTuple):
    """The rows after the first window, with a column for each member. NaN where missing or not forecast."""

    forecast: Floats
    actual: Floats
    declined: tuple[str, ...]
    """Why each fit that failed did. The one before it stood for longer."""

    @property
    def absolute(self) -> Floats:
        """The absolute error of each forecast."""
        return np.abs(self.actual - self.forecast)

    @property
    def squared(self) -> Floats:
        """The squared error of each forecast."""
        return np.square(self.actual - self.forecast)

    @property
    def qlike(self) -> Floats:
        """y/μ − log(y/μ) − 1, which has no units, so that it can be summed over members."""
        ratio = self.actual / self.forecast
        return ratio - np.log(ratio) - 1.0


def rolling_losses(model: SpilloverModel, panel: Panel, window: int = 736, refit_every: int = 22) -> Rolling:
    """Forecast each row from those before it, fitting to the last `window` rows once in every `refit_every`."""
    if window < 1 or refit_every < 1:
        raise ValueError(f"window and refit_every must be at least 1, not {window} and {refit_every}")
    values = observed(panel.values)
    if len(values) <= window:
        raise FitError(f"a rolling window of {window} rows leaves none of the {len(values)} to forecast")
    forecast, declined, fit = np.full(values.shape, np.nan), [], None
    for row in range(window, len(values)):
        if (row - window) % refit_every == 0:
            history = values[row - window : row]
            try:
                fit = model.fit(Panel(panel.members, history))
                state = fit.start(history)
            except FitError as error:
                declined.append(str(error))
        if fit is not None:
            forecast[row] = fit.forecast(state)
            fit.update(state, values[row])
    if fit is None:
        raise FitError(declined[-1])
    return Rolling(forecast[window:], values[window:], tuple(declined))
