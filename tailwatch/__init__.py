"""Tail risk, spread and volatility-spillover forecasts from trades and quotes.

`replay` runs the whole monitor over files or DataFrames. `tail_model`, `spread_model` and `spillover_model` give one
model, to fit to arrays, and `walk_forward` and `run_battery` backtest a tail model. Each name loads on first use.

>>> import tailwatch
>>> tailwatch.tail_model("historical", window=500).window
500
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from stream.base.version import __version__

_MODULES = {
    "stream.notebook.replay": ("replay", "Replay"),
    "estimators.tail": ("tail_model", "Series", "Outlook", "Observation", "TailModel", "TailFit", "TailForecast"),
    "estimators.spread": ("spread_model", "SpreadSeries", "SpreadModel", "SpreadFit"),
    "estimators.spillover": ("spillover_model", "Panel", "SpilloverModel", "SpilloverFit", "Network"),
    "estimators.backtests.walk": ("walk_forward", "Walk"),
    "estimators.backtests.battery": ("run_battery", "Forecasts", "Battery"),
    "stream.base.errors": ("InputError",),
    "estimators.errors": ("FitError",),
}

if TYPE_CHECKING:
    from estimators.backtests.battery import Battery, Forecasts, run_battery
    from estimators.backtests.walk import Walk, walk_forward
    from estimators.errors import FitError
    from estimators.spillover import Network, Panel, SpilloverFit, SpilloverModel, spillover_model
    from estimators.spread import SpreadFit, SpreadModel, SpreadSeries, spread_model
    from estimators.tail import Observation, Outlook, Series, TailFit, TailForecast, TailModel, tail_model
    from stream.base.errors import InputError
    from stream.notebook.replay import Replay, replay
else:
    # Hidden from type checkers, so that they still catch a misspelt name.
    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(_import_module(module), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Battery",
    "FitError",
    "Forecasts",
    "InputError",
    "Network",
    "Observation",
    "Outlook",
    "Panel",
    "Replay",
    "Series",
    "SpilloverFit",
    "SpilloverModel",
    "SpreadFit",
    "SpreadModel",
    "SpreadSeries",
    "TailFit",
    "TailForecast",
    "TailModel",
    "Walk",
    "__version__",
    "replay",
    "run_battery",
    "spillover_model",
    "spread_model",
    "tail_model",
    "walk_forward",
]
