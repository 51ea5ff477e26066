"""The command line. Each command imports its work only when it runs, so that `--help` is quick.

A parameter that has a setting's name overrides that setting.
"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from stream.commands.fit import fit
from stream.commands.inspect import inspect
from stream.commands.watch import watch
from stream.errors import InputError, ServiceError
from stream.inputs import flags as inputs

app = typer.Typer(
    help="Real-time tail risk, spread and spillover forecasts from trades and quotes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _option(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files, folders or globs of ticks or bars.")]
Config = Annotated[Path | None, _option("A settings file, as written by `tailwatch init`.", "FILE")]
Calendar = Annotated[str | None, _option("Trading hours: 24/7 (default), 24/5, or a code such as XNYS.", "CODE")]
Hours = Annotated[str | None, _option("Trading hours on weekdays, in --timezone.", "10:00-14:45")]
Price = Annotated[str | None, _option("The price that losses are measured on.", "last|median|mid")]
BarLength = Annotated[str | None, _option("The length of a bar. Default 5m.", "LENGTH")]
SampleLength = Annotated[str | None, _option("The time between spread samples. Default 5s.", "LENGTH")]
TickSize = Annotated[float | None, _option("The price grid. Inferred if absent.", "SIZE")]
Models = Annotated[str | None, _option("Tail models. Default desk,gpd.", "A,B")]
SpreadModels = Annotated[str | None, _option("Spread models, or none. Default desk,sharp,random_walk.", "A,B")]
Window = Annotated[int | None, _option("Bars in a tail model's fit. Default 10000.", "BARS")]
SpreadDays = Annotated[int | None, _option("Days in a spread model's fit. Default 5.", "N")]
RefitEvery = Annotated[int | None, _option("Trading days between refits. Default 1.", "DAYS")]
Workers = Annotated[int | None, _option("Refit processes.", "N")]
CovariateFiles = Annotated[list[Path] | None, _option("A file of outside covariates.", "FILE", "--covariates")]
Bootstrap = Annotated[str | None, _option("Kafka brokers. Default 127.0.0.1:9092.", "HOST:PORT")]
Host = Annotated[str | None, _option("The address to bind to. Default 127.0.0.1.", "ADDRESS")]
HttpPort = Annotated[int | None, _option("The port of the page and metrics. Default 9464.", "PORT")]
ZmqPort = Annotated[int | None, _option("The ZeroMQ port. Default 5556.", "PORT")]
LogFormat = Annotated[str | None, _option("How logs are written.", "text|json")]


def _settings(context: typer.Context) -> Any:
    from stream.logs import configure_logs
    from stream.settings.sources import load_settings

    configure_logs("text")
    file = context.params.get("config")
    settings = load_settings(file and Path(file), context.params)
    configure_logs(settings.log_format)
    return settings


@app.command()
def demo(
    context: typer.Context,
    seconds: Annotated[float | None, _option("Stop after this many seconds of the live market.", "N")] = None,
    speed: Annotated[float, typer.Option(help="Simulated seconds in each real one.", min=0.1, max=1000)] = 60.0,
    config: Config = None,
    host: Host = None,
    http_port: HttpPort = None,
    zmq_port: ZmqPort = None,
    log_format: LogFormat = None,
) -> None:
    """Watch a simulated market with a sell-off. No broker needed."""
    from stream.commands.demo import demo

    demo(_settings(context), seconds, speed)


@app.command()
def run(
    context: typer.Context,
    more_history: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")] = None,
    history: Annotated[list[Path] | None, _option("Files to warm the models on first.", "FILE...")] = None,
    config: Config = None,
    bootstrap: Bootstrap = None,
    group: Annotated[str | None, _option("The consumer group. Default tailwatch.", "NAME")] = None,
    state_dir: Annotated[Path | None, _option("The folder for checkpoints. Default tailwatch-state.", "DIR")] = None,
    state_topic: Annotated[
        str | None, _option("Keep checkpoints in this topic, for several instances.", "TOPIC")
    ] = None,
    events_topic: Annotated[str | None, _option("Where events go. Default tailwatch.events.", "TOPIC")] = None,
    deterministic: Annotated[
        bool | None, _option("Wait for fits and turn the idle clock off.", None, "--deterministic")
    ] = None,
    calendar: Calendar = None,
    hours: Hours = None,
    timezone: inputs.Timezone = None,
    price: Price = None,
    bar: BarLength = None,
    sample: SampleLength = None,
    tick_size: TickSize = None,
    models: Models = None,
    spread_models: SpreadModels = None,
    window: Window = None,
    spread_days: SpreadDays = None,
    refit_every: RefitEvery = None,
    covariate_files: CovariateFiles = None,
    workers: Workers = None,
    format: inputs.Format = None,
    history_format: Annotated[str, _option("The format of the --history files. Default tailwatch.", "NAME")] = "",
    date_order: inputs.DateOrder = None,
    encoding: inputs.Encoding = None,
    decimal: inputs.Decimal = None,
    columns: inputs.Columns = None,
    time_of_day: inputs.TimeOfDay = None,
    exchanges: inputs.Exchanges = None,
    condition_filter: inputs.ConditionFilter = None,
    host: Host = None,
    http_port: HttpPort = None,
    zmq_port: ZmqPort = None,
    log_format: LogFormat = None,
) -> None:
    """Monitor the trades and quotes on Kafka."""
    if more_history and not history:
        raise InputError(f"run reads Kafka, not {more_history[0]}: put --history before files to warm up on")
    from stream.commands.run import run

    run(_settings(context), [*(history or []), *(more_history or [])], history_format, covariate_files or [])


@app.command()
def replay(
    context: typer.Context,
    files: Files,
    out: Annotated[Path, _option("The folder for the results.", "DIR")],
    config: Config = None,
    calendar: Calendar = None,
    hours: Hours = None,
    timezone: inputs.Timezone = None,
    price: Price = None,
    bar: BarLength = None,
    sample: SampleLength = None,
    tick_size: TickSize = None,
    models: Models = None,
    spread_models: SpreadModels = None,
    window: Window = None,
    spread_days: SpreadDays = None,
    refit_every: RefitEvery = None,
    covariate_files: CovariateFiles = None,
    workers: Workers = None,
    format: inputs.Format = None,
    symbol: inputs.Symbol = None,
    date_order: inputs.DateOrder = None,
    encoding: inputs.Encoding = None,
    decimal: inputs.Decimal = None,
    columns: inputs.Columns = None,
    time_of_day: inputs.TimeOfDay = None,
    exchanges: inputs.Exchanges = None,
    condition_filter: inputs.ConditionFilter = None,
) -> None:
    """Run the monitor over files, and write its forecasts and a report."""
    from stream.commands.replay import replay

    replay(_settings(context), files, out, covariate_files or [])


@app.command()
def produce(
    context: typer.Context,
    files: Annotated[list[Path] | None, typer.Argument(metavar="FILE...", help="Files of ticks.")] = None,
    speed: Annotated[float, typer.Option(help="Times real time. 0 is flat out.", min=0)] = 0.0,
    simulate: Annotated[bool, typer.Option("--simulate", help="Send the demo's market in place of files.")] = False,
    config: Config = None,
    bootstrap: Bootstrap = None,
    timezone: inputs.Timezone = None,
    format: inputs.Format = None,
    symbol: inputs.Symbol = None,
    date_order: inputs.DateOrder = None,
    encoding: inputs.Encoding = None,
    decimal: inputs.Decimal = None,
    columns: inputs.Columns = None,
    time_of_day: inputs.TimeOfDay = None,
    exchanges: inputs.Exchanges = None,
    condition_filter: inputs.ConditionFilter = None,
) -> None:
    """Send files into Kafka, keyed by symbol."""
    if bool(files) == simulate:
        raise InputError("give either files to send or --simulate")
    from stream.commands.produce import produce

    produce(_settings(context), files or [], speed)


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("tailwatch.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented settings file."""
    from stream.commands.init import init

    init(file, force)


for command in (watch, fit, inspect):
    app.command()(command)


def main() -> None:
    try:
        app(prog_name="tailwatch")
    except (InputError, ServiceError, OSError) as error:
        print(f"tailwatch: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
