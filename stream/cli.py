"""The command line. Each command imports its work only when it runs, so that `--help` is quick."""

import gc
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from stream.base.errors import InputError, ServiceError
from stream.base.version import __version__
from stream.commands import flags
from stream.commands.fit import fit
from stream.commands.inspect import inspect
from stream.commands.topics import GroupedCommand
from stream.commands.watch import watch
from stream.commands.what_if import what_if

app = typer.Typer(
    help="Real-time tail risk, spread and spillover forecasts from trades and quotes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tailwatch {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def _settings(context: typer.Context) -> Any:
    from stream.base.logs import configure_logs
    from stream.settings.sources import load_settings

    configure_logs("text")
    file = context.params.get("config")
    settings = load_settings(file and Path(file), context.params)
    configure_logs(settings.log_format)
    return settings


@app.command()
def demo(
    context: typer.Context,
    seconds: Annotated[float | None, flags.option("Stop after this many seconds of the live market.", "N")] = None,
    speed: Annotated[
        float, typer.Option(metavar="N", help="Simulated seconds in each real one.", min=0.1, max=1000)
    ] = 60.0,
    sides: flags.Sides = None,
    horizons: flags.Horizons = None,
    config: flags.Config = None,
    host: flags.Host = None,
    http_port: flags.HttpPort = None,
    zmq_port: flags.ZmqPort = None,
    log_format: flags.LogFormat = None,
) -> None:
    """Watch a simulated market with a sell-off. No broker needed."""
    from stream.commands.demo import demo

    demo(_settings(context), seconds, speed)


@app.command()
def simulate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")],
    days: Annotated[int, typer.Option(metavar="N", help="Days of history.", min=1, max=100)] = 5,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same files.", min=0)] = 1,
    force: Annotated[bool, typer.Option("--force", help="Replace those of the files that exist.")] = False,
) -> None:
    """Write simulated trades, quotes and holdings to try things on."""
    from stream.commands.simulate import simulate

    simulate(folder, days, seed, force)


@app.command()
def run(
    context: typer.Context,
    more_history: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")] = None,
    history: Annotated[list[Path] | None, flags.option("Files to warm the models on first.", "FILE...")] = None,
    feed: Annotated[
        list[str] | None, flags.option("Read coinbase, kraken or binance, with no broker.", "EXCHANGE:SYMBOL,...")
    ] = None,
    feed_url: flags.FeedUrl = None,
    candles_url: flags.CandlesUrl = None,
    config: flags.Config = None,
    bootstrap: flags.Bootstrap = None,
    schema_registry: flags.SchemaRegistry = None,
    group: Annotated[str | None, flags.option("The consumer group. Default tailwatch.", "NAME")] = None,
    state_dir: Annotated[
        Path | None, flags.option("The folder for checkpoints. Default tailwatch-state.", "DIR")
    ] = None,
    state_topic: Annotated[
        str | None, flags.option("Keep checkpoints in this topic, for several instances.", "TOPIC")
    ] = None,
    events_topic: Annotated[str | None, flags.option("Where events go. Default tailwatch.events.", "TOPIC")] = None,
    deterministic: Annotated[
        bool | None, flags.option("Wait for fits, and go by the stamps alone.", None, "--deterministic")
    ] = None,
    feed_delay: Annotated[str | None, flags.option("The delay of a feed that is delayed by design.", "15m")] = None,
    repartition: Annotated[
        str | None, flags.option("Sort ticks by symbol, whatever their keys. Default auto.", "auto|always|never")
    ] = None,
    calendar: flags.Calendar = None,
    hours: flags.Hours = None,
    timezone: flags.Timezone = None,
    price: flags.Price = None,
    bar: flags.BarLength = None,
    sample: flags.SampleLength = None,
    tick_size: flags.TickSize = None,
    models: flags.Models = None,
    sides: flags.Sides = None,
    horizons: flags.Horizons = None,
    actions: flags.Actions = None,
    spread_models: flags.SpreadModels = None,
    window: flags.Window = None,
    spread_days: flags.SpreadDays = None,
    refit_every: flags.RefitEvery = None,
    positions: flags.Positions = None,
    covariate_files: flags.CovariateFiles = None,
    workers: flags.Workers = None,
    format: flags.Format = None,
    history_format: Annotated[str, flags.option("The format of the --history files. Default tailwatch.", "NAME")] = "",
    history_symbol: Annotated[
        str | None, flags.option("The symbol of --history files that name none.", "SYMBOL", "--symbol")
    ] = None,
    date_order: flags.DateOrder = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    columns: flags.Columns = None,
    time_of_day: flags.TimeOfDay = None,
    stamps: flags.Stamps = None,
    dates: flags.Dates = None,
    exchanges: flags.Exchanges = None,
    condition_filter: flags.ConditionFilter = None,
    host: flags.Host = None,
    http_port: flags.HttpPort = None,
    zmq_port: flags.ZmqPort = None,
    log_format: flags.LogFormat = None,
) -> None:
    """Monitor trades and quotes from Kafka or an exchange."""
    if more_history and not history:
        raise InputError(f"run reads a live feed, not {more_history[0]}: put --history before files to warm up on")
    for name in ("history_format", "history_symbol", "columns", "dates"):
        if context.params[name] and not history:
            flag = "symbol" if name == "history_symbol" else name.replace("_", "-")
            raise InputError(f"--{flag} is for the files of --history, and none are given")
    from stream.commands.run import run

    run(
        _settings(context),
        [*(history or []), *(more_history or [])],
        history_format,
        history_symbol,
        covariate_files or [],
    )


@app.command()
def replay(
    context: typer.Context,
    files: flags.Files,
    out: Annotated[Path, flags.option("The folder for the results.", "DIR")],
    config: flags.Config = None,
    calendar: flags.Calendar = None,
    hours: flags.Hours = None,
    timezone: flags.Timezone = None,
    price: flags.Price = None,
    bar: flags.BarLength = None,
    sample: flags.SampleLength = None,
    tick_size: flags.TickSize = None,
    models: flags.Models = None,
    sides: flags.Sides = None,
    horizons: flags.Horizons = None,
    actions: flags.Actions = None,
    spread_models: flags.SpreadModels = None,
    window: flags.Window = None,
    spread_days: flags.SpreadDays = None,
    refit_every: flags.RefitEvery = None,
    positions: flags.Positions = None,
    covariate_files: flags.CovariateFiles = None,
    workers: flags.Workers = None,
    format: flags.Format = None,
    symbol: flags.Symbol = None,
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
    """Run the monitor over files, and write forecasts and a report."""
    from stream.commands.replay import replay

    replay(_settings(context), files, out, covariate_files or [])


@app.command()
def produce(
    context: typer.Context,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE...", help="Files, folders or globs of ticks or bars.")
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(
            metavar="N",
            help="Times real time. 0 sends files flat out. Default 0, or 1 with --now or --simulate.",
            min=0,
        ),
    ] = None,
    now: Annotated[bool, typer.Option("--now", help="Shift the files' stamps to the present, for a drill.")] = False,
    simulate: Annotated[bool, typer.Option("--simulate", help="Send the demo's market in place of files.")] = False,
    config: flags.Config = None,
    bootstrap: flags.Bootstrap = None,
    calendar: flags.Calendar = None,
    hours: flags.Hours = None,
    timezone: flags.Timezone = None,
    format: flags.Format = None,
    symbol: flags.Symbol = None,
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
    """Send files into Kafka, keyed by symbol."""
    if bool(files) == simulate:
        raise InputError("give either files to send or --simulate")
    from stream.commands.produce import produce

    produce(_settings(context), files or [], float(now) if speed is None else speed, now)


@app.command()
def feed(
    context: typer.Context,
    name: Annotated[str, typer.Argument(metavar="EXCHANGE", help="coinbase, kraken or binance.")],
    pairs: Annotated[list[str], typer.Argument(metavar="SYMBOL...", help="Such as BTC-USD, BTC/USD or BTCUSDT.")],
    config: flags.Config = None,
    feed_url: flags.FeedUrl = None,
    candles_url: flags.CandlesUrl = None,
    bootstrap: flags.Bootstrap = None,
    host: flags.Host = None,
    http_port: Annotated[int | None, flags.option("The port of health and metrics. Default 9465.", "PORT")] = None,
    log_format: flags.LogFormat = None,
) -> None:
    """Send an exchange's trades and best quotes into Kafka."""
    from stream.commands.feed import feed

    feed(_settings(context), name, pairs)


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")] = Path("tailwatch.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented settings file."""
    from stream.commands.init import init

    init(file, force)


for command in (watch, what_if, fit, inspect):
    app.command()(command)
for registered in app.registered_commands:
    registered.cls = GroupedCommand


def main() -> None:
    """Run the command in `sys.argv`. The exit status is 2 for bad input or settings, and 1 for any other failure."""
    # Ticks make many small objects and hardly any cycles, so the collector's usual pace only costs time.
    gc.set_threshold(100_000, 20, 100)
    try:
        app(prog_name="tailwatch")
    except (InputError, ServiceError, OSError) as error:
        print(f"tailwatch: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # Python's last collections, over all that numba has loaded, would slow the exit.


if __name__ == "__main__":
    main()
