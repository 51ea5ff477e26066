"""A tail model on a table of prices, returns or losses."""

from collections.abc import Iterator
from dataclasses import asdict

from estimators.arrays import Floats, Ints
from estimators.backtests.battery import Forecasts, run_battery
from estimators.backtests.scores import joint_score, quantile_score
from estimators.backtests.unconditional import r_squared, unconditional_quantiles
from estimators.backtests.walk import Scaling, Walk, over_horizon, walk_forward
from estimators.errors import FitError
from estimators.tail import Series, TailFit, TailModel
from estimators.tail.design import absence
from estimators.tail.garch.paths import PATHS
from stream.base.errors import InputError
from stream.fit.findings import Findings
from stream.fit.levels import Levels
from stream.fit.losses import Losses
from stream.fit.request import SPREAD_FLAGS, Request, Schedule
from stream.fit.sheet import Sheet, counted, some
from stream.fit.trial import Cell, Contest, Trial
from stream.settings.schema import Settings

WINDOW = 10_000
WITHOUT_PREDICTORS = ("historical", "mcneil_frey", "gjr_t", "hawkes_pot", "caviar", "care")
WITH_THRESHOLD = ("gpd",)
WITH_PATHS = ("gjr_t", "garch_evt", "garch_evt_unpenalised", "mcneil_frey")


def fit_tail(request: Request, model: TailModel, sheet: Sheet, settings: Settings) -> Findings:
    """Fit a tail model to the sheet's losses, and backtest it if asked."""
    request.refuse(*SPREAD_FLAGS, "members")
    asked = Levels.of(request.levels)
    levels, horizon = asked.among(settings.levels), request.horizon or 1
    if (scaling := request.scaling or "root") == "simulated" and request.model not in WITH_PATHS:
        raise InputError(f"--scaling simulated does not apply to {request.model}, only to {', '.join(WITH_PATHS)}")
    losses = Losses.of(request, sheet)
    series = losses.series
    schedule = request.schedule(len(series), WINDOW)
    recent = series[-schedule.window :]
    fit = model.fit(recent, levels)

    notes = [*losses.sheet.notes, *losses.notes(), *asked.notes(), *_on_predictors(request, losses, recent)]
    notes += filter(None, [_on_threshold(request, losses), _on_scaling(request), fit.fallback()])
    findings = Findings.of(request.model, "tail", str(losses), notes, fit.diagnostics)
    findings.values |= {
        "horizon": horizon,
        "scaling": scaling,
        "threshold_window": losses.threshold_window if request.model in WITH_THRESHOLD else None,
        "empty_cells": {name: cells._asdict() for name, cells in losses.empty_cells.items()},
        "forecast": None,
    }
    # The table says neither which bar of the day comes next, nor what predictors that are not lagged will be.
    if not series.slot.any() and request.lag != 0:
        _forecast(findings, fit, losses, recent, horizon, scaling)
    if request.backtest:
        try:
            walk = walk_forward(
                model, series, levels, schedule.first, schedule.window, schedule.refit_every, horizon, scaling
            )
        except FitError as error:
            findings.note(f"No backtest: {error}.")
        else:
            unconditional = unconditional_quantiles(walk, series.loss, schedule.window)
            findings.trial = _trial(losses, walk, unconditional)
            _backtest(findings, walk, unconditional, schedule, losses.sheet.place(losses.rows[walk.rows[0]]))
    return findings


def _on_predictors(request: Request, losses: Losses, recent: Series) -> Iterator[str]:
    columns = {recent.names[j]: recent.x[:, j] for j in sorted({*recent.predictors, *recent.covariates})}
    if request.model in WITHOUT_PREDICTORS:
        yield from ["The model takes no predictors."] if columns and not losses.own_predictors else []
        return
    absent = {name: why for name, values in columns.items() if (why := absence(values))}
    offered = [name for name in columns if name not in absent]
    if request.lag == 0 and columns:
        yield "With --lag 0, each row's predictors must have been known before its loss, or the backtest looks ahead."
    elif offered:
        yield f"Predictors on offer, lagged by {request.lag or 1}: {some(offered)}."
    cells = losses.empty_cells
    if filled := [f"{name} {each.filled:,}" for name, each in cells.items() if each.filled]:
        yield f"Empty cells filled with the last value before them: {some(filled)}."
    if not losses.own_predictors:
        yield from (f"{name} {why}, and is left out of this fit." for name, why in absent.items())
        if leading := [f"{name} {each.leading:,}" for name, each in cells.items() if each.leading and name in offered]:
            yield f"Empty cells before a predictor's first value, which count as its mean: {some(leading)}."


def _on_threshold(request: Request, losses: Losses) -> str | None:
    if request.model not in WITH_THRESHOLD:
        return None if request.threshold_window is None else "The model has no use for --threshold-window."
    if losses.threshold_window is None:
        return None
    if not losses.threshold_window:
        return "The threshold is fixed, at the 90% quantile of each fitted sample."
    return f"The threshold rolls, over the last {losses.threshold_window:,} losses."


def _on_scaling(request: Request) -> str | None:
    if (request.horizon or 1) == 1:
        return request.scaling and "--scaling has no effect without a --horizon above 1."
    if request.scaling == "simulated":
        return f"VaR and ES are read from {PATHS:,} simulated paths of {request.horizon} rows."
    return f"VaR and ES are one row's, times the square root of {request.horizon}."


def _forecast(findings: Findings, fit: TailFit, losses: Losses, recent: Series, horizon: int, scaling: Scaling) -> None:
    state = fit.start(recent)
    forecast = over_horizon(fit, recent, horizon, scaling)(state, fit.forecast(state, recent.outlook()))
    rows = list(zip(fit.levels, forecast.var.tolist(), forecast.es.tolist(), strict=True))
    findings.values["forecast"] = [dict(zip(("level", "var", "es"), row, strict=True)) for row in rows]
    sheet, last = losses.sheet, int(losses.rows[-1])
    title = f"Forecast for the {f'{horizon} rows' if horizon > 1 else 'row'} after {sheet.place(last)}"
    findings.headline = findings.table(title, ("Level", "VaR", "ES"), [(_percent(p), *rest) for p, *rest in rows])
    if behind := len(sheet) - 1 - last:
        findings.note(f"The forecast is old: {losses.column} has no value in the last {counted(behind, 'row')}.")
    for name, cells in losses.empty_cells.items():
        if cells.age and name in fit.driver_names:
            age = counted(cells.age, "row")
            findings.note(f"The forecast rests on an old value of {name}: that of {cells.as_of}, carried over {age}.")
    if forecast.guarded:
        findings.note("The guard against explosive forecasts acted on this one: the inputs are unlike those fitted.")


def _backtest(findings: Findings, walk: Walk, unconditional: Floats, schedule: Schedule, start: str) -> None:
    battery = run_battery(walk.forecasts)
    results = battery.levels
    findings.values["backtest"] = {"start": start, **asdict(schedule), "fits": len(walk.fits), **battery.to_json()}
    gains = [_r_squared(walk.forecasts, unconditional, column) for column in range(len(results))]
    for shown, gain in zip(findings.values["backtest"]["levels"], gains, strict=True):
        shown["r_squared"] = gain
    header = ("Level", *(_percent(result.level) for result in results))
    figures: dict[str, list[Cell]] = {
        "Breaches": [result.breaches for result in results],
        "Breach rate": [f"{result.breach_rate:.2%}" for result in results],
        "Traffic light": [result.traffic_light for result in results],
        "Loss / ES on breaches": [result.shortfall_ratio for result in results],
        "VaR score": [result.quantile_score for result in results],
        "Out-of-sample R²": [*gains],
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


def _trial(losses: Losses, walk: Walk, unconditional: Floats) -> Trial:
    made, loss = walk.forecasts, walk.forecasts.loss[:, None]
    columns = {"horizon": made.horizon, "level": made.levels, "loss": loss, "var": made.var, "es": made.es}
    contests = [_contest(made, unconditional, column) for column in range(len(made.levels))]
    return Trial(losses.sheet, losses.rows[walk.rows], columns | {"breach": loss > made.var}, contests)


def _contest(made: Forecasts, unconditional: Floats, column: int) -> Contest:
    level, var, es = made.levels[column], made.var[:, column], made.es[:, column]

    def figures(rows: Ints) -> dict[str, Cell]:
        own = Forecasts((level,), made.loss[rows], var[rows, None], es[rows, None], horizon=made.horizon)
        (result,) = run_battery(own).levels
        coverage = result.tests["conditional_coverage"]
        return {
            "r_squared": _r_squared(made, unconditional, column, rows),
            "breach_rate": result.breach_rate,
            "traffic_light": result.traffic_light,
            "conditional_coverage": coverage,
        }

    scores = {
        "quantile_score": quantile_score(made.loss, var, level),
        "joint_score": joint_score(made.loss, var, es, level),
    }
    return Contest(f"At {_percent(level)}", scores, figures, {"level": level})


def _r_squared(made: Forecasts, unconditional: Floats, column: int, rows: Ints | slice = slice(None)) -> float | None:
    loss, level = made.loss[rows], made.levels[column]
    return r_squared(*(quantile_score(loss, var[rows, column], level) for var in (made.var, unconditional)))


def _percent(level: float) -> str:
    return f"{100 * level:g}%"
