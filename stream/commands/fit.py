"""`tailwatch fit`: the flags. The work is in `stream.fit`, which loads only when the command runs."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from stream.commands import flags


def fit(
    context: typer.Context,
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A model, such as gpd, sharp or vmem, or several: gpd,gjr_t,desk.")
    ],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any table, or a file of trades, quotes or bars.")],
    prices: Annotated[str | None, flags.option("Tail: the column of prices.", "COLUMN")] = None,
    returns: Annotated[str | None, flags.option("Tail: or of returns.", "COLUMN")] = None,
    losses: Annotated[str | None, flags.option("Tail: or of losses, which are positive.", "COLUMN")] = None,
    predictors: Annotated[str | None, flags.option("Tail: the predictors' columns, or all, or none.", "A,B")] = None,
    lag: Annotated[
        int | None, flags.option("Tail: rows from a predictor to the loss it forecasts. Default 1.", "ROWS", least=0)
    ] = None,
    levels: Annotated[
        str | None,
        flags.option("Tail: confidence levels. Default 0.95,0.975,0.99,0.995. Quantile models take any.", "A,B"),
    ] = None,
    threshold_window: Annotated[
        int | None,
        flags.option(
            "Tail: the losses behind gpd's rolling threshold. Default 250; 0 holds it fixed.", "ROWS", least=0
        ),
    ] = None,
    spreads: Annotated[
        str | None, flags.option("Spread: the column of spreads, in ticks or --tick-size's units.", "COLUMN")
    ] = None,
    day_length: Annotated[
        int | None, flags.option("Spread: the rows in a day, where there are no times.", "ROWS", least=1)
    ] = None,
    members: Annotated[
        str | None, flags.option("Spillover: the volatilities' columns or symbols. Default all.", "A,B")
    ] = None,
    time: Annotated[str | None, flags.option("The column of dates or times, if it is not found.", "COLUMN")] = None,
    symbol: Annotated[str | None, flags.option("The symbol to take from a file of several.", "SYMBOL")] = None,
    option: Annotated[
        list[str] | None, flags.option("A model's option; MODEL.NAME for one of several. Repeatable.", "NAME=VALUE")
    ] = None,
    horizon: Annotated[
        int | None, flags.option("The rows that a forecast looks ahead. Default 1. Not for spreads.", "ROWS", least=1)
    ] = None,
    scaling: Annotated[
        Literal["root", "simulated"] | None,
        flags.option(
            "Tail: reach --horizon by its square root (root, the default), or by GARCH paths (simulated).", "RULE"
        ),
    ] = None,
    window: Annotated[
        int | None,
        flags.option(
            "The most rows in a fit. Default 10000, or 1500 for spillovers. Not for spreads.", "ROWS", least=1
        ),
    ] = None,
    spread_days: Annotated[
        int | None, flags.option("The most days in a spread model's fit. Default 5, or 10 from 30s samples up.", "N")
    ] = None,
    first: Annotated[
        int | None,
        flags.option("Rows before the backtest. Default a window, or half the rows. Not for spreads.", "ROWS", least=1),
    ] = None,
    refit_every: Annotated[
        int | None,
        flags.option("Rows between the backtest's fits. Default a twentieth of it. Not for spreads.", "ROWS", least=1),
    ] = None,
    backtest: Annotated[bool, typer.Option(help="Run the rolling backtest.")] = True,
    forecasts: Annotated[
        Path | None, flags.option("Write the backtest's forecasts to a .csv or .parquet file.", "FILE")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")] = False,
    ticks: Annotated[bool, typer.Option("--ticks", help="Read FILE as `replay` does, with the flags below.")] = False,
    config: flags.Config = None,
    calendar: flags.Calendar = None,
    hours: flags.Hours = None,
    timezone: flags.Timezone = None,
    price: flags.Price = None,
    bar: flags.BarLength = None,
    sample: flags.SampleLength = None,
    tick_size: flags.TickSize = None,
    format: flags.Format = None,
    date_order: flags.DateOrder = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    columns: flags.Columns = None,
    time_of_day: flags.TimeOfDay = None,
    stamps: flags.Stamps = None,
    dates: flags.Dates = None,
    exchanges: flags.Exchanges = None,
    condition_filter: flags.ConditionFilter = None,
    merge_trades: flags.MergeTrades = None,
) -> None:
    """Fit, backtest and compare models on any table, daily too."""
    from stream.fit.run import run_fit

    run_fit(context.params).show(as_json)
