"""A spillover model on a table of volatilities."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from estimators.arrays import Floats, Ints
from estimators.errors import FitError
from estimators.spillover import Panel
from estimators.spillover.model import SpilloverFit, SpilloverModel, observed
from estimators.spillover.profile import daily_profile
from estimators.spillover.rolling import Rolling, rolling_losses
from stream.fit.findings import Findings
from stream.fit.request import SPREAD_FLAGS, TAIL_FLAGS, Request, Schedule, listed
from stream.fit.sheet import Sheet, counted, some
from stream.fit.spillover_tables import TESTS, add_links, add_residuals, add_trend
from stream.fit.trial import Contest, Trial
from stream.settings.schema import Settings

WINDOW = 1_500


def fit_spillover(request: Request, model: SpilloverModel, sheet: Sheet, settings: Settings) -> Findings:
    """Fit a spillover model to the sheet's volatilities, and backtest it if asked."""
    request.refuse(*TAIL_FLAGS, *SPREAD_FLAGS, "symbol", "first")
    members, values, slots, sheet = _by_symbol(request, sheet) if sheet.symbols() else _by_column(request, sheet)
    moved = np.flatnonzero((values > 0).any(axis=1))
    values, slots = values[moved], slots[moved]
    notes = [*sheet.notes, *_on_gaps(members, values, len(sheet))]
    schedule = request.schedule(len(values), WINDOW)
    units = np.ones(values.shape)
    if slots.any():
        # From the rows before the backtest, which must not know the later ones.
        profile = daily_profile(observed(values[: schedule.first]), slots[: schedule.first])
        units = profile[np.minimum(slots, len(profile) - 1)]
        values = values / units
        notes.append(f"Volatilities are divided by the time-of-day profile of the first {schedule.first:,} rows.")
    try:
        panel = Panel(members, values)
    except ValueError as error:
        raise sheet.error(f"{error}. Choose the volatilities with --members") from None
    recent = values[-schedule.window :]
    fit = model.fit(Panel(members, recent))

    notes += [f"{member} is left out: it {reason}." for member, reason in fit.left_out.items()]
    notes += _on_convergence(fit.diagnostics.statistics)
    data = f"{len(values):,} rows of {some(members)} in {sheet.source}"
    findings = _of_fit(request.model, data, notes, fit)
    add_trend(findings, fit.trend, sheet, moved[-schedule.window :])
    add_links(findings, fit)
    network, horizon = fit.network(), request.horizon or 1
    mu = fit.forecast(fit.start(recent), horizon).tolist()
    findings.values |= {"horizon": horizon, "forecast": dict(zip(members, mu, strict=True))}
    rows = zip(members, network.sending, network.receiving, mu, strict=True)
    findings.headline = findings.table("Members", ("Member", "Sends", "Receives", f"Forecast, {horizon} ahead"), rows)
    if request.backtest:
        schedule = Schedule(schedule.first, schedule.first, schedule.refit_every)
        try:
            rolling = rolling_losses(model, panel, schedule.window, schedule.refit_every)
        except FitError as error:
            findings.note(f"No backtest: {error}.")
        else:
            _backtest(findings, members, rolling, schedule)
            findings.trial = _trial(sheet, moved[schedule.window :], members, rolling, units[schedule.window :])
    return findings


def _of_fit(model: str, data: str, notes: list[str], fit: SpilloverFit) -> Findings:
    """The members' tests are too many for the list of statistics, so people get them in a table of their own."""
    statistics = fit.diagnostics.statistics
    overall = {name: value for name, value in statistics.items() if name.partition("[")[0] not in TESTS}
    findings = Findings.of(model, "spillover", data, notes, replace(fit.diagnostics, statistics=overall))
    findings.values["statistics"] = statistics
    add_residuals(findings, fit)
    return findings


def _on_convergence(statistics: Mapping[str, float]) -> Iterator[str]:
    if statistics.get("pilot_converged") == 0:
        yield "The pilot, which has every link, did not converge. The choice of links rests on where it stopped."
    elif statistics.get("converged") == 0:
        yield "The fit did not converge, as happens at the edge of stationarity."


class _Volatilities(NamedTuple):
    members: tuple[str, ...]
    values: Floats
    slots: Ints
    sheet: Sheet
    """With a row for each row of `values`."""


def _by_column(request: Request, sheet: Sheet) -> _Volatilities:
    sheet = sheet.series(None)
    members = [sheet.column(name, "--members") for name in listed(request.members or "")] or sheet.numeric()
    values = np.empty((len(sheet), len(members)))
    for index, member in enumerate(members):
        values[:, index] = column = sheet.numbers(member)
        sheet.require(member, column, column >= 0, "a volatility is not negative: choose columns with --members")
    return _Volatilities(tuple(members), values, np.zeros(len(sheet), np.int64), sheet)


def _by_symbol(request: Request, sheet: Sheet) -> _Volatilities:
    """From a row for each symbol and time, as in a replay's bars."""
    column, symbols = sheet.find("volatility"), sheet.symbols()
    if column is None or sheet.time is None:
        raise sheet.error("a table with a column of symbols also needs one of times, and one named volatility")
    members, times = listed(request.members or "") or symbols, np.unique(sheet.times())
    values, slots = np.full((len(times), len(members)), np.nan), np.zeros(len(times), np.int64)
    for index, member in enumerate(members):
        if member not in symbols:
            raise sheet.error(f"--members {member}: no such symbol among {some(symbols)}")
        own = sheet.series(member)
        rows = np.searchsorted(times, own.times())
        values[rows, index] = own.numbers(column)
        slots[rows] = own.numbers("slot") if "slot" in own else 0
    moments = pa.array(times, pa.timestamp("ns", "UTC" if sheet.zoned else None))
    return _Volatilities(tuple(members), values, slots, replace(sheet, table=pa.table({sheet.time: moments})))


def _on_gaps(members: tuple[str, ...], values: Floats, rows: int) -> Iterator[str]:
    """`values` are those of the `rows` on which some member has one."""
    if rows > len(values):
        yield f"Left out: {counted(rows - len(values), 'row')} on which no member has a volatility."
    missing = dict(zip(members, ~(values.T > 0), strict=True))
    if counts := [f"{member} {each.sum():,}" for member, each in missing.items() if each.any()]:
        yield f"Empty cells and zeros, for which the model's own forecast stands in: {some(counts)}."
    for member, each in missing.items():
        if len(each) and (age := int(each[::-1].argmin())):
            yield f"The forecast rests on old values of {member}: it has none in the last {counted(age, 'row')}."


def _backtest(findings: Findings, members: tuple[str, ...], rolling: Rolling, schedule: Schedule) -> None:
    made = ~np.isnan(rolling.absolute)
    counts = np.where(made.any(axis=0), made.sum(axis=0), np.nan)
    means = [np.nansum(losses, axis=0) / counts for losses in (rolling.absolute, rolling.squared, rolling.qlike)]
    rows = list(zip(members, *(column.tolist() for column in (made.sum(axis=0), *means)), strict=True))
    names = ("member", "observations", "absolute_error", "squared_error", "qlike")
    findings.values["backtest"] = {**asdict(schedule), "members": [dict(zip(names, row, strict=True)) for row in rows]}
    header = ("Member", "Forecasts", "Absolute error", "Squared error", "QLIKE")
    findings.table(f"Backtest: mean losses one row ahead, {schedule}", header, rows)
    findings.declined(rolling.declined)


def _trial(sheet: Sheet, rows: Ints, members: tuple[str, ...], rolling: Rolling, units: Floats) -> Trial:
    """The file has volatilities in the table's own units, which `units` restores."""
    made = ~np.isnan(rolling.forecast).all(axis=1)
    actual, forecast = (rolling.actual * units)[made], (rolling.forecast * units)[made]
    contest = Contest(
        "One row ahead, over all members", {"qlike": rolling.qlike[made], "squared_error": rolling.squared[made]}
    )
    return Trial(sheet, rows[made], {"member": members, "actual": actual, "forecast": forecast}, [contest])
