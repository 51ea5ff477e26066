"""`tailwatch fit`: the flags. The work is in `stream.fit`, which loads only when the command runs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from stream.inputs import flags as inputs


def _flag(text: str, metavar: str, least: int | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, min=least, show_default=False)


def fit(
    context: typer.Context,
    model: Annotated[str, typer.Argument(help="A tail, spread or spillover model, such as gpd, sharp or vmem.")],
    file: Annotated[Path, typer.Argument(help="Any table, or a file of trades, quotes or bars.")],
    prices: Annotated[str | None, _flag("Tail: the column of prices.", "COLUMN")] = None,
    returns: Annotated[str | None, _flag("Tail: or of returns.", "COLUMN")] = None,
    losses: Annotated[str | None, _flag("Tail: or of losses, which are positive.", "COLUMN")] = None,
    predictors: Annotated[str | None, _flag("Tail: the predictors' columns, or all, or none.", "A,B")] = None,
    lag: Annotated[
        int | None, _flag("Tail: rows from a predictor to the loss it forecasts. Default 1.", "ROWS", 0)
    ] = None,
    levels: Annotated[str | None, _flag("Tail: confidence levels. Default 0.95,0.975,0.99,0.995.", "A,B")] = None,
    spreads: Annotated[
        str | None, _flag("Spread: the column of spreads, in ticks or --tick-size's units.", "COLUMN")
    ] = None,
    day_length: Annotated[int | None, _flag("Spread: the rows in a day, where there are no times.", "ROWS", 1)] = None,
    members: Annotated[
        str | None, _flag("Spillover: the volatilities' columns or symbols. Default all.", "A,B")
    ] = None,
    time: Annotated[str | None, _flag("The column of dates or times, if it is not found.", "COLUMN")] = None,
    symbol: Annotated[str | None, _flag("The symbol to take from a file of several.", "SYMBOL")] = None,
    option: Annotated[list[str] | None, _flag("An option of the model. Repeatable.", "NAME=VALUE")] = None,
    horizon: Annotated[int | None, _flag("The rows that a forecast looks ahead. Default 1.", "ROWS", 1)] = None,
    window: Annotated[
        int | None, _flag("The most rows in a fit. Default 10000, or 1500 for spillovers.", "ROWS", 1)
    ] = None,
    spread_days: Annotated[int | None, _flag("The most days in a spread model's fit. Default 5.", "N")] = None,
    first: Annotated[
        int | None, _flag("Rows before the backtest. Default a window, or half the rows.", "ROWS", 1)
    ] = None,
    refit_every: Annotated[
        int | None, _flag("Rows between the backtest's fits. Default a twentieth.", "ROWS", 1)
    ] = None,
    backtest: Annotated[bool, typer.Option(help="Run the rolling backtest.")] = True,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")] = False,
    ticks: Annotated[bool, typer.Option("--ticks", help="Read FILE as `replay` does, with the flags below.")] = False,
    config: Annotated[Path | None, _flag("A settings file, for how to read FILE.", "FILE")] = None,
    calendar: Annotated[
        str | None, _flag("Trading hours: 24/7 (default), 24/5, or a code such as XNYS.", "CODE")
    ] = None,
    hours: Annotated[str | None, _flag("Trading hours on weekdays, in --timezone.", "10:00-14:45")] = None,
    timezone: inputs.Timezone = None,
    price: Annotated[str | None, _flag("The price of each bar made from ticks.", "last|median|mid")] = None,
    bar: Annotated[str | None, _flag("The length of a bar. Default 5m.", "LENGTH")] = None,
    sample: Annotated[str | None, _flag("The time between spread samples. Default 5s.", "LENGTH")] = None,
    tick_size: Annotated[float | None, _flag("The price grid. Inferred from quotes if absent.", "SIZE")] = None,
    format: inputs.Format = None,
    date_order: inputs.DateOrder = None,
    encoding: inputs.Encoding = None,
    decimal: inputs.Decimal = None,
    columns: inputs.Columns = None,
    time_of_day: inputs.TimeOfDay = None,
    exchanges: inputs.Exchanges = None,
    condition_filter: inputs.ConditionFilter = None,
) -> None:
    """Fit one model to any table, daily data too, and backtest it."""
    from stream.fit.run import run_fit

    run_fit(context.params).show(as_json)
