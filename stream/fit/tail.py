"""A tail model on a table of prices, returns or losses."""

import functools
import math
import re
from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from estimators.arrays import Floats
from estimators.backtests.battery import run_battery
from estimators.backtests.walk import Walk, walk_forward
from estimators.errors import FitError
from estimators.tail import Outlook, Series, TailFit, tail_model
from operators.features import covariates, predictors
from stream.fit.findings import Cell, Findings
from stream.fit.request import SPREAD_FLAGS, Request, Schedule, listed
from stream.fit.sheet import SESSION, Sheet, some
from stream.inputs.formats.names import plain
from stream.settings.schema import Settings

WINDOW = 10_000
USUAL_NAMES = {
    "losses": ("loss",),
    "returns": ("return", "returns", "ret", "log_return"),
    "prices": ("adj close", "adj_close", "close", "price"),
}
_ADJUSTED = re.compile(r"(?<!un)adj(usted)?(close|price|prc)|(close|price)adj(usted)?$|(?<!un)adjusted$")
BAR_COLUMNS = ("loss", "threshold", "slot", "opening", "span", "position")


def fit_tail(request: Request, sheet: Sheet, settings: Settings) -> Findings:
    """Fit a tail model to the sheet's losses, and backtest it if asked."""
    request.refuse(*SPREAD_FLAGS, "members")
    model = request.build(functools.partial(tail_model, request.model))
    levels, horizon = tuple(sorted(set(settings.levels))), request.horizon or 1
    sheet = sheet.series(request.symbol)
    kind, column = _target(request, sheet)
    loss = _losses(sheet, kind, column)
    rows = np.flatnonzero(~np.isnan(loss))
    if not len(rows):
        raise sheet.error(f"column {column} gives no losses")
    series = _series(request, sheet, column, loss)
    schedule = request.schedule(len(series), WINDOW)
    fit = model.fit(series[-schedule.window :], levels)

    data = f"{len(series):,} losses from the column {column} of {sheet.describe(rows[0], rows[-1])}"
    notes = [*sheet.notes, *_notes(request, series, len(sheet) - len(rows) - (kind == "prices")), fit.fallback()]
    findings = Findings.of(request.model, "tail", data, [note for note in notes if note], fit.diagnostics)
    findings.values |= {"horizon": horizon, "forecast": None}
    # The table says neither which bar of the day comes next, nor what predictors that are not lagged will be.
    if not series.slot.any() and request.lag != 0:
        _forecast(findings, fit, series[-schedule.window :], horizon)
    if request.backtest:
        try:
            walk = walk_forward(model, series, levels, schedule.first, schedule.window, schedule.refit_every, horizon)
        except FitError as error:
            findings.note(f"No backtest: {error}.")
        else:
            _backtest(findings, walk, schedule, sheet.place(rows[walk.rows[0]]))
    return findings


def _target(request: Request, sheet: Sheet) -> tuple[str, str]:
    """Whether the column holds prices, returns or losses, and which it is."""
    given = [(kind, name) for kind in USUAL_NAMES if (name := getattr(request, kind)) is not None]
    if len(given) > 1:
        raise sheet.error("give only one of --prices, --returns and --losses")
    for kind, name in given:
        return kind, sheet.column(name, f"--{kind}")
    adjusted = [name for name in sheet.numeric() if _ADJUSTED.search(plain(name))]
    for kind, names in USUAL_NAMES.items():
        if found := (adjusted[0] if kind == "prices" and len(adjusted) == 1 else sheet.find(*names)):
            return kind, found
    choices = some(sheet.numeric() or sheet.table.column_names)
    other = "" if sheet.step() is None else ", or give --ticks if it holds trades, quotes or bars"
    raise sheet.error(f"name the column to model with --prices, --returns or --losses, from {choices}{other}")


def _losses(sheet: Sheet, kind: str, column: str) -> Floats:
    """For each row, or NaN. After rows with no price, the loss runs from the last price before them."""
    values = sheet.numbers(column)
    if kind != "prices":
        return values if kind == "losses" else -values
    sheet.require(column, values, values > 0, "a price must be positive: for returns, give --returns")
    loss, priced = np.full(len(values), np.nan), np.flatnonzero(~np.isnan(values))
    loss[priced[1:]] = -np.diff(np.log(values[priced]))
    if SESSION in sheet:
        loss[priced[1:][np.diff(sheet.numbers(SESSION)[priced]) != 0]] = np.nan
    return loss


def _series(request: Request, sheet: Sheet, column: str, loss: Floats) -> Series:
    kept = ~np.isnan(loss)
    from_replay = column == "loss" and all(name in sheet for name in BAR_COLUMNS)
    own_predictors = from_replay and request.predictors is None
    if own_predictors:
        names = [name for name in (*predictors.NAMES, *covariates.NAMES) if name in sheet]
    elif request.predictors == "all":
        names = [name for name in sheet.numeric() if name != column]
    else:
        wanted = listed(request.predictors) if request.predictors not in (None, "none") else []
        names = [sheet.column(name, "--predictors") for name in wanted]
    x = np.full((int(kept.sum()), len(names)), np.nan)
    # A row of a Series helps to forecast the next row's loss, which is a lag of one.
    source = np.arange(len(x)) + 1 - (1 if request.lag is None else request.lag)
    known = (source >= 0) & (source < len(x))
    for index, name in enumerate(names):
        x[known, index] = sheet.numbers(name)[kept][source[known]]
    series = Series.of(loss[kept], x, names)
    if from_replay:
        threshold, slot, opening, span, position = (sheet.numbers(name)[kept] for name in BAR_COLUMNS[1:])
        series = replace(
            series, threshold=threshold, slot=slot.astype(np.int64), opening=opening > 0, span=span, position=position
        )
    if own_predictors:
        split = sum(name in predictors.NAMES for name in names)
        series = replace(series, predictors=series.predictors[:split], covariates=series.covariates[split:])
    return series


def _notes(request: Request, series: Series, skipped: int) -> Iterator[str]:
    if skipped:
        yield f"{skipped:,} rows have no value, and are left out."
    if request.lag == 0 and series.names:
        yield "With --lag 0, each row's predictors must have been known before its loss, or the backtest looks ahead."
    elif series.names:
        yield f"Predictors on offer, lagged by {request.lag or 1}: {some(series.names)}."


def _forecast(findings: Findings, fit: TailFit, series: Series, horizon: int) -> None:
    forecast = fit.forecast(fit.start(series), Outlook(math.nan, 0, False))
    var, es = (math.sqrt(horizon) * forecast.var).tolist(), (math.sqrt(horizon) * forecast.es).tolist()
    rows = list(zip(fit.levels, var, es, strict=True))
    findings.values["forecast"] = [dict(zip(("level", "var", "es"), row, strict=True)) for row in rows]
    findings.table(f"Forecast for the next {f'{horizon} rows' if horizon > 1 else 'row'}", ("Level", "VaR", "ES"), rows)


def _backtest(findings: Findings, walk: Walk, schedule: Schedule, start: str) -> None:
    battery = run_battery(walk.forecasts)
    results = battery.levels
    findings.values["backtest"] = {"start": start, **asdict(schedule), "fits": len(walk.fits), **battery.to_json()}
    header = ("Level", *(f"{100 * result.level:g}%" for result in results))
    figures: dict[str, list[Cell]] = {
        "Breaches": [result.breaches for result in results],
        "Breach rate": [f"{result.breach_rate:.2%}" for result in results],
        "Traffic light": [result.traffic_light for result in results],
        "Loss / ES on breaches": [result.shortfall_ratio for result in results],
        "VaR score": [result.quantile_score for result in results],
        "VaR and ES score": [result.joint_score for result in results],
        "Extremal index": [result.extremal_index for result in results],
    }
    title = f"Backtest: {battery.observations:,} forecasts from {start}, {schedule}"
    findings.table(title, header, [(name, *row) for name, row in figures.items()])
    tests = [(name, *(result.tests[name] for result in results)) for name in results[0].tests]
    tests += [("kratz (all levels)", battery.kratz), ("kolmogorov_smirnov", battery.kolmogorov_smirnov)]
    findings.table("p-values (* rejects at 5%)", ("Test", *header[1:]), tests)
    if walk.forecasts.horizon > 1:
        findings.note(f"Losses overlap, so the tests pool all {walk.forecasts.horizon} offsets and allow for that.")
    findings.declined(walk.declined.values())
