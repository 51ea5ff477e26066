"""What made a replay's numbers, for `summary.json` and the report: the version, the settings and the inputs."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from stream.base.version import __version__
from stream.settings.schema import Settings, SymbolSettings

# Named one by one, so that no address or secret gets in, nor any setting that is added later.
_SHAPING = {
    *SymbolSettings.model_fields,
    *("grace", "max_jump", "covariates", "portfolio_window", "fx", "fit_timeout", "baskets", "portfolios", "symbols"),
}


def provenance(
    settings: Settings, market: Iterable[Path], covariates: Iterable[Path], label: Callable[[str], str]
) -> dict[str, Any]:
    """`label` turns a file's path into the name that the user knows it by."""
    shaping = settings.model_dump(mode="json", include=_SHAPING, fallback=str)
    shaping["input"] = settings.input.model_dump(mode="json", exclude_defaults=True, fallback=str)
    files = {
        "market": market,
        "covariates": covariates,
        "positions": [settings.positions],
        "actions": [settings.actions],
    }
    inputs = [
        {"role": role, "file": _printable(label(str(path))), "bytes": path.stat().st_size if path.is_file() else None}
        for role, paths in files.items()
        for path in dict.fromkeys(paths)
        if path
    ]
    return {"version": __version__, "settings": shaping, "inputs": inputs}


def _printable(name: str) -> str:
    """A file's name need not be UTF-8, and JSON must be."""
    return name.encode(errors="replace").decode()
