"""Spread models: the bid-ask spread at each of the next samples. `spread_model(name)` gives any of them."""

from typing import Any

from estimators.registry import build
from estimators.spread.model import HORIZON, SpreadFit, SpreadModel
from estimators.spread.series import SpreadSeries

__all__ = ["HORIZON", "MODELS", "SpreadFit", "SpreadModel", "SpreadSeries", "spread_model"]

MODELS = {
    "desk": "desk:DeskSpread",
    "sharp": "sharp:Sharp",
    "ols_sharp": "sharp:OlsSharp",
    "midas_sharp": "sharp:MidasSharp",
    "sacp": "sacp:Sacp",
    "lmacp": "lmacp:Lmacp",
    "seasonal": "naive:Seasonal",
    "random_walk": "naive:RandomWalk",
}


def spread_model(name: str, **options: Any) -> SpreadModel:
    """The registered model of that name, with its options.

    Forecasts are of S, the spread in ticks minus one:

    >>> series = SpreadSeries.of(ticks=[2, 3] * 100, day=0, slot=range(200))
    >>> fit = spread_model("random_walk").fit(series)
    >>> fit.forecast(fit.start(series), day=0, slot=200) + 1
    3.0
    """
    return build(__name__, MODELS, name, options)
