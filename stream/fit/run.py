"""From a model's name and a file to the findings."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from estimators import spillover, spread, tail
from estimators.errors import FitError
from stream.base.errors import InputError
from stream.fit.findings import Findings
from stream.fit.request import Request
from stream.fit.sheet import Sheet
from stream.fit.spillover import fit_spillover
from stream.fit.spread import fit_spread
from stream.fit.tail import fit_tail
from stream.fit.ticks import holds_ticks, read_bars, read_samples
from stream.inputs import read_table
from stream.settings.schema import Settings
from stream.settings.sources import load_settings

FITTERS: dict[str, Callable[[Request, Sheet, Settings], Findings]] = {
    **dict.fromkeys(tail.MODELS, fit_tail),
    **{f"spread_{name}" if name in tail.MODELS else name: fit_spread for name in spread.MODELS},
    **dict.fromkeys(spillover.MODELS, fit_spillover),
}


def run_fit(flags: Mapping[str, Any]) -> Findings:
    """`flags` are the command's parameters, by name."""
    request = Request(**{field.name: flags[field.name] for field in fields(Request)})
    # The monitor has settings by these names too, in other units.
    shared = {name: value for name, value in flags.items() if name not in ("model", "window", "refit_every")}
    settings = load_settings(flags["config"] and Path(flags["config"]), shared)
    if request.model not in FITTERS:
        raise InputError(f"unknown model {request.model!r}: choose from {', '.join(FITTERS)}")
    try:
        return FITTERS[request.model](request, _read(request, settings), settings)
    except FitError as error:
        raise InputError(f"{request.file}: {request.model} cannot be fitted: {error}") from None


def _read(request: Request, settings: Settings) -> Sheet:
    path = Path(request.file)
    names_column = request.prices or request.returns or request.losses or request.spreads
    if not request.ticks and (names_column or not (path.is_dir() or "format" in settings.input.model_fields_set)):
        sheet = Sheet.of(str(path), _table(path, settings), request.time)
        if names_column or not holds_ticks(sheet):
            return sheet
    if FITTERS[request.model] is fit_spread:
        return read_samples(path, settings, between=request.model == "midas_sharp")
    return read_bars(path, settings)


def _table(path: Path, settings: Settings) -> pa.Table:
    """A replay's own files are taken as they are: `read_table` keeps only numbers, text and one column of times."""
    with contextlib.suppress(OSError, pa.ArrowException):
        if {"symbol", "day", "slot"} <= set(pq.read_schema(path).names):
            return pq.read_table(path)
    return read_table(path, settings.input)
