"""Tail models: the VaR and ES of the next bar's loss. `tail_model(name)` gives any of them."""

from typing import Any

from estimators.registry import build
from estimators.tail.model import LEVELS, TailFit, TailForecast, TailModel
from estimators.tail.series import Observation, Outlook, Series

__all__ = ["LEVELS", "MODELS", "Observation", "Outlook", "Series", "TailFit", "TailForecast", "TailModel", "tail_model"]

MODELS = {
    "desk": "desk:Desk",
    "gpd": "gpd:DynamicGpd",
    "garch_evt": "garch_evt:GarchEvt",
    "alqr": "alqr:Alqr",
    "historical": "historical:Historical",
    "mcneil_frey": "garch_evt:McNeilFrey",
    "garch_evt_unpenalised": "garch_evt:UnpenalisedGarchEvt",
    "gjr_t": "gjr_t:GjrT",
    "hawkes_pot": "hawkes_pot:HawkesPot",
    "caviar": "caviar:Caviar",
    "care": "care:Care",
    "qr": "alqr:PlainQr",
    "lasso_qr": "alqr:LassoQr",
}


def tail_model(name: str, **options: Any) -> TailModel:
    """The registered model of that name, with its options."""
    return build(__name__, MODELS, name, options)
