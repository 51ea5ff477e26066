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
    "ridge_qr": "quantile.ridge:RidgeQr",
}


def tail_model(name: str, **options: Any) -> TailModel:
    """The registered model of that name, with its options.

    Fit a model, run its filter to the end of the series, and forecast the next bar:

    >>> import numpy as np
    >>> series = Series.of(np.linspace(-0.05, 0.05, 101))
    >>> fit = tail_model("historical", window=500).fit(series, levels=[0.95, 0.99])
    >>> forecast = fit.forecast(fit.start(series), Outlook(threshold=np.nan, slot=0, opening=False))
    >>> forecast.var.round(3).tolist()
    [0.045, 0.049]
    """
    return build(__name__, MODELS, name, options)
