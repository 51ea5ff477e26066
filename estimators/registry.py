"""Finding a model by name. A family lists `module:Class` for each, so a process loads only the kernels that it runs."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any


def build(package: str, models: Mapping[str, str], name: str, options: Mapping[str, Any]) -> Any:
    """The model that `models` lists under `name`, made with `options`. Raises ValueError for an unknown name."""
    if name not in models:
        raise ValueError(f"unknown {package.rpartition('.')[2]} model {name!r}: choose from {', '.join(models)}")
    return resolve_name(f"{package}.{models[name]}")(**options)
