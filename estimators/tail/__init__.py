"""Tail models: the VaR and ES of the next bar's loss. `tail_model(name)` gives any of them."""

from typing import Any

from estimators.registry import build
from estimators.tail.model import LEVELS, TailFit, TailForecast, TailModel
from estimators.tail.series import Observation, Outlook, Series

__all__ = ["LEVELS", "MODELS", "Observation", "Outlook", "Series", "TailFit", "TailForecast", "TailModel", "tail_model"]

MODELS = {
    "desk": "desk.combination:DeskTail",
    "gpd": "gpd.dynamic:DynamicGpd",
    "garch_evt": "garch.evt:GarchEvt",
    "alqr": "quantile.alqr:Alqr",
    "historical": "historical:Historical",
    "mcneil_frey": "garch.evt:McNeilFrey",
    "garch_evt_unpenalised": "garch.evt:UnpenalisedGarchEvt",
    "gjr_t": "garch.gjr_t:GjrT",
    "hawkes_pot": "gpd.hawkes_pot:HawkesPot",
    "caviar": "quantile.caviar:Caviar",
    "care": "quantile.care:Care",
    "qr": "quantile.alqr:PlainQr",
    "lasso_qr": "quantile.alqr:LassoQr",
}


def tail_model(name: str, **options: Any) -> TailModel:
    """The registered model of that name, with its options."""
    return build(__name__, MODELS, name, options)
