"""A spread model on quotes, or on a column of spreads."""

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.backtests.comparison import diebold_mariano
from estimators.backtests.scores import score_ratio
from estimators.backtests.verdict import Verdict
from estimators.errors import FitError
from estimators.spread import SpreadModel, SpreadSeries, spread_model
from estimators.spread.evaluation import ljung_box, losses, walk_forward
from estimators.spread.execution import execution_saving
from operators.config import SpreadConfig
from operators.market.ticks import SECOND
from stream.fit.findings import Findings
from stream.fit.request import TAIL_FLAGS, Request
from stream.fit.sheet import Sheet, counted, some
from stream.fit.trial import Cell, Contest, Trial
from stream.report.timeline import local_seconds
from stream.settings.schema import Settings, nanoseconds

LJUNG_BOX_LAGS = 12
MOST_DAYS = 65_535


def fit_spread(request: Request, model: SpreadModel, sheet: Sheet, settings: Settings) -> Findings:
    """Fit a spread model to the sheet's spreads, and backtest it if asked."""
    request.refuse(*TAIL_FLAGS, "members", "horizon", "window", "first", "refit_every")
    from_replay = request.spreads is None and all(name in sheet for name in ("model", "actual", "day", "slot"))
    if from_replay and len(sheet):
        sheet = sheet.where("model", sheet.table["model"][0].as_py())
    sheet = sheet.series(request.symbol)
    column = "actual" if from_replay else _column(request, sheet)
    ticks = sheet.numbers(column) if from_replay else _ticks(sheet, column, settings)
    valid = ticks > 0
    if not valid.any():
        raise sheet.error(f"column {column} has no positive spread")
    step = sheet.step() or nanoseconds(settings.sample)
    if from_replay:
        day, slot = sheet.table["day"].to_numpy().astype(np.int64), sheet.numbers("slot").astype(np.int64)
    else:
        day, slot = _calendar(request, sheet, settings, step)
    between = sheet.numbers("between")[valid] if "between" in sheet else np.nan
    series = SpreadSeries.of(ticks[valid], day[valid], slot[valid], step, between)
    days = SpreadConfig(step, days=settings.spread_days).window_days
    fit = model.fit(series.last_days(days))

    data = f"{len(series):,} spreads in {sheet.describe(0, len(sheet) - 1)}"
    left_out = {"no spread": int(np.isnan(ticks).sum()), "a spread that is not positive": int((ticks <= 0).sum())}
    notes = [
        *sheet.notes,
        *(f"Left out: {counted(rows, 'row')} with {what}." for what, rows in left_out.items() if rows),
    ]
    findings = Findings.of(request.model, "spread", data, notes, fit.diagnostics)
    if request.backtest:
        # With no prices, a book that stands still gives the same saving: moves of the mid cancel between the sides.
        book = (sheet.numbers("bid"), sheet.numbers("ask")) if from_replay else (-ticks / 2, ticks / 2)
        try:
            _backtest(findings, model, series, days, sheet, np.flatnonzero(valid), book)
        except FitError as error:
            findings.note(f"No backtest: {error}.")
    return findings


def _column(request: Request, sheet: Sheet) -> str:
    if request.spreads is not None:
        return sheet.column(request.spreads, "--spreads")
    if found := sheet.find("spread", "spreads"):
        return found
    raise sheet.error(f"give --ticks if it holds quotes, or name a column with --spreads, from {some(sheet.numeric())}")


def _ticks(sheet: Sheet, column: str, settings: Settings) -> Floats:
    if isinstance(settings.tick_size, list):
        raise sheet.error("a column of spreads has no prices to choose a tick band by: give one --tick-size")
    values = sheet.numbers(column)
    ticks = values / (settings.tick_size or 1)
    rule = "a spread must be a whole number of ticks: for spreads in price, give their --tick-size"
    sheet.require(column, values, (np.abs(ticks - ticks.round()) < 0.01) & ((ticks > 0.5) | (ticks <= 0)), rule)
    return ticks.round()


def _calendar(request: Request, sheet: Sheet, settings: Settings, step: int) -> tuple[Ints, Ints]:
    """Each row's day, and its place in the day."""
    if request.day_length is not None:
        if len(sheet) > MOST_DAYS * request.day_length:
            raise sheet.error(f"--day-length {request.day_length} makes more than {MOST_DAYS:,} days of it")
        return np.divmod(np.arange(len(sheet)), request.day_length)
    if sheet.step() is None:
        raise sheet.error("it has no times of day, so give the rows in a day with --day-length")
    times = sheet.times()
    day, second = np.divmod(local_seconds(times, (sheet.zoned and settings.timezone) or "UTC"), 86_400)
    since_midnight = second * SECOND + times % SECOND
    slot = ((since_midnight - since_midnight.min()) / step).round().astype(np.int64)
    for row in np.flatnonzero((np.diff(day) == 0) & (np.diff(slot) < 1))[:1]:
        raise sheet.error(
            f"the rows near {sheet.place(int(row))} are not evenly spaced: sample them, or give --day-length"
        )
    return day, slot


def _backtest(
    findings: Findings,
    model: SpreadModel,
    series: SpreadSeries,
    days: int,
    sheet: Sheet,
    rows: Ints,
    book: tuple[Floats, Floats],
) -> None:
    """`rows` are the sheet's for the series, and `book` is the sheet's bids and asks."""
    ours, walk = walk_forward(model, series, days), walk_forward(spread_model("random_walk"), series, days)
    both = ~np.isnan(ours.forecast + walk.forecast)
    if not both.any():
        raise FitError("the model never left warming")
    rows, forecast, actual, trade = rows[both], ours.forecast[both], ours.actual[both], ours.trade[both]
    errors, walk_errors = (forecast - actual) ** 2, (walk.forecast[both] - actual) ** 2
    day, slot, bid, ask = series.rows["day"].astype(np.int64)[both], series.slots[both], book[0][rows], book[1][rows]
    saving = execution_saving(day, slot, bid, ask, trade)
    residuals = ljung_box(ours.residual[both], LJUNG_BOX_LAGS)
    figures: dict[str, Cell] = {
        **losses(forecast, actual)._asdict(),
        "mse_over_random_walk": score_ratio(errors, walk_errors),
        "diebold_mariano": diebold_mariano(errors, walk_errors),
        "ljung_box": None if np.isnan(residuals.statistic) else Verdict(*residuals),
        "execution_saving": saving.mean,
        "execution_saving_error": saving.standard_error,
    }
    findings.values["backtest"] = {"spread_days": days, **figures}
    title = f"Backtest: one sample ahead, refitted daily on at most {days} days (tests are p-values; * rejects at 5%)"
    findings.table(title, ("Figure", "Value"), figures.items())

    def on(chosen: Ints) -> dict[str, Cell]:
        saved = execution_saving(day[chosen], slot[chosen], bid[chosen], ask[chosen], trade[chosen]).mean
        return {"mrae": losses(forecast[chosen], actual[chosen]).mrae, "execution_saving": saved}

    columns = {"actual": actual[:, None], "forecast": forecast[:, None], "trade": trade[:, None]}
    findings.trial = Trial(sheet, rows, columns, [Contest("One sample ahead, in ticks", {"mse": errors}, on)])
