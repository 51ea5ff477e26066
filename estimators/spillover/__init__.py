"""Spillover models: the volatility of each member of a basket, and where it comes from."""

from typing import Any

from estimators.registry import build
from estimators.spillover.model import MAX_MEMBERS, Panel, SpilloverFit, SpilloverModel
from estimators.spillover.network import Link, Network

__all__ = ["MAX_MEMBERS", "MODELS", "Link", "Network", "Panel", "SpilloverFit", "SpilloverModel", "spillover_model"]

MODELS = {
    "vmem": "vmem:AdaptiveLasso",
    "mem": "vmem:Univariate",
    "vmem_full": "vmem:Full",
    "vmem_gts": "vmem:GeneralToSpecific",
    "vmem_trend": "vmem:TrendAdaptiveLasso",
    "mem_trend": "vmem:TrendUnivariate",
    "vmem_full_trend": "vmem:TrendFull",
    "vmem_gts_trend": "vmem:TrendGeneralToSpecific",
}


def spillover_model(name: str, **options: Any) -> SpilloverModel:
    """The registered model of that name, with its options.

    Here the volatility of oil reaches airlines an interval later:

    >>> import numpy as np
    >>> values = np.random.default_rng(0).lognormal(0.0, 0.3, (2000, 2))
    >>> values[1:, 1] *= 0.5 + 0.5 * values[:-1, 0]
    >>> fit = spillover_model("vmem").fit(Panel(("oil", "airlines"), values))
    >>> link = fit.network().links[0]
    >>> print(f"{link.source} -> {link.target}: {link.weight:.1f}")
    oil -> airlines: 0.5
    """
    return build(__name__, MODELS, name, options)
