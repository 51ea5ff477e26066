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
    """The registered model of that name, with its options."""
    return build(__name__, MODELS, name, options)
