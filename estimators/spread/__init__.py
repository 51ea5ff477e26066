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
    """The registered model of that name, with its options."""
    return build(__name__, MODELS, name, options)
