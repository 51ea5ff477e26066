"""From the models' names and a file to the findings."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from estimators import spillover, spread, tail
from estimators.errors import FitError
from stream.base.errors import InputError
from stream.fit.comparison import compare
from stream.fit.findings import Findings
from stream.fit.forecasts import check_destination, write_forecasts
from stream.fit.levels import Levels
from stream.fit.request import Request, listed
from stream.fit.sheet import Sheet
from stream.fit.spillover import fit_spillover
from stream.fit.spread import fit_spread
from stream.fit.tail import fit_tail
from stream.fit.ticks import holds_ticks, read_bars, read_samples
from stream.inputs import read_table
from stream.inputs.formats.names import common
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from stream.settings.sources import load_settings


class Fitter(NamedTuple):
    """How one model is made from its options, and fitted to a sheet."""

    family: str
    make: Callable[..., Any]
    fit: Callable[[Request, Any, Sheet, Settings], Findings]


FITTERS = {
    **{name: Fitter("tail", partial(tail.tail_model, name), fit_tail) for name in tail.MODELS},
    **{
        f"spread_{name}" if name in tail.MODELS else name: Fitter(
            "spread", partial(spread.spread_model, name), fit_spread
        )
        for name in spread.MODELS
    },
    **{name: Fitter("spillover", partial(spillover.spillover_model, name), fit_spillover) for name in spillover.MODELS},
}
_TICK_FLAGS = {
    name: name.replace("_", "-")
    for name in ("calendar", "hours", "bar", "price", "format", "stamps", "dates", "condition_filter", "merge_trades")
} | {"exchanges": "exchange"}


def run_fit(flags: Mapping[str, Any]) -> Findings:
    """`flags` are the command's parameters, by name."""
    request = Request(**{field.name: flags[field.name] for field in fields(Request)})
    # The monitor has settings by these names too, in other units.
    shared = {name: value for name, value in flags.items() if name not in ("model", "window", "refit_every")}
    levels = Levels.of(request.levels)
    settings = load_settings(flags["config"] and Path(flags["config"]), shared | {"levels": levels.rest})
    models = request.build({name: FITTERS[name].make for name in _names(request)})
    levels.check(request, [name for name in models if FITTERS[name].family == "tail"])
    check_destination(request)
    request, sheet = _read(request, settings, [name for name in _TICK_FLAGS if flags.get(name) not in (None, (), [])])
    if flags["tick_size"] and not _of_spreads(request):
        sheet = replace(sheet, notes=(*sheet.notes, f"--tick-size has no effect on {request.model}."))

    each, declined = {}, {}
    for name, model in models.items():
        try:
            each[name] = FITTERS[name].fit(replace(request, model=name), model, sheet, settings)
        except FitError as error:
            declined[name] = str(error)
    if not each:
        reasons = "; ".join(f"{name} cannot be fitted: {reason}" for name, reason in declined.items())
        raise InputError(f"{request.file}: {reasons}")
    findings = compare(each, declined) if len(models) > 1 else next(iter(each.values()))
    if request.forecasts is not None:
        if not (trials := {name: own.trial for name, own in each.items() if own.trial}):
            raise InputError(f"--forecasts: there are none. {next(iter(each.values())).values['notes'][-1]}")
        rows = write_forecasts(Path(request.forecasts), trials)
        findings.note(f"Wrote {rows:,} rows of forecasts to {request.forecasts}.")
    return findings


def _names(request: Request) -> list[str]:
    """Of the models that were asked for, which must be of one family."""
    names = listed(request.model) or [request.model]
    for name in names:
        if name not in FITTERS:
            raise InputError(f"unknown model {name!r}: choose from {', '.join(FITTERS)}")
        if (family := FITTERS[name].family) != (first := FITTERS[names[0]].family):
            hint = ". For spreads, desk is spread_desk" if "desk" in names and "spread" in (family, first) else ""
            raise InputError(f"{names[0]} is a {first} model and {name} a {family} model: name one family{hint}")
    return names


def _of_spreads(request: Request) -> bool:
    return FITTERS[_names(request)[0]].family == "spread"


def _read(request: Request, settings: Settings, tick_flags: list[str]) -> tuple[Request, Sheet]:
    """As a table, or through the monitor's core. `tick_flags` are those given that only the core would heed."""
    path = Path(request.file)
    names_column = request.prices or request.returns or request.losses or request.spreads
    if request.ticks or (not names_column and (path.is_dir() or "format" in settings.input.model_fields_set)):
        return request, _read_ticks(request, settings)
    try:
        sheet = Sheet.of(str(path), _table(path, settings), request.time)
    except InputError as error:
        with contextlib.suppress(InputError):  # A vendor's file may have no header, and ticks a few bad rows.
            if not names_column:
                return request, _read_ticks(request, settings)
        raise error from None
    if not names_column and holds_ticks(sheet, bool(tick_flags)):
        return request, _read_ticks(request, settings)
    own_price = request.prices and sheet.find(request.prices) == sheet.find(*common("close"), *common("price"))
    if tick_flags and own_price and not request.predictors and holds_ticks(sheet, by_any_name=True):
        return replace(request, prices=None), _read_ticks(request, settings)
    if {"calendar", "hours"}.intersection(tick_flags) and sheet.step() is not None:
        plan = Plan(settings.model_copy(update={"alert_level": settings.levels[0]}))
        sheet = sheet.in_hours(plan.config(request.symbol or "").bars.calendar)
        tick_flags = [name for name in tick_flags if name not in ("calendar", "hours")]
    notes = [f"--{_TICK_FLAGS[name]} has no effect on a table that is taken as it is." for name in tick_flags]
    return request, replace(sheet, notes=(*sheet.notes, *notes))


def _read_ticks(request: Request, settings: Settings) -> Sheet:
    if _of_spreads(request):
        return read_samples(Path(request.file), settings, between="midas_sharp" in _names(request))
    return read_bars(Path(request.file), settings)


def _table(path: Path, settings: Settings) -> pa.Table:
    """A replay's own files are taken as they are: `read_table` keeps only numbers, text and one column of times."""
    with contextlib.suppress(OSError, pa.ArrowException):
        if {"symbol", "day", "slot"} <= set(pq.read_schema(path).names):
            return pq.read_table(path)
    return read_table(path, settings.input)
