"""Spillover models: the volatility of each member of a basket, and where it comes from."""

from pkgutil import resolve_name
from typing import Any

from estimators.spillover.model import MAX_MEMBERS, Panel, SpilloverFit, SpilloverModel
from estimators.spillover.network import Link, Network

__all__ = ["MAX_MEMBERS", "MODELS", "Link", "Network", "Panel", "SpilloverFit", "SpilloverModel", "spillover_model"]

# Modules are named, not imported, so that a process loads only the kernels that it runs.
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
    if name not in MODELS:
        raise ValueError(f"unknown spillover model {name!r}: choose from {', '.join(MODELS)}")
    return resolve_name(f"{__name__}.{MODELS[name]}")(**options)
