"""`tailwatch inspect`: what Tailwatch makes of a file or a topic, before any model runs."""

from pathlib import Path
from typing import Annotated

import typer

from stream.base.errors import InputError
from stream.commands import flags


def inspect(
    context: typer.Context,
    files: Annotated[list[Path] | None, typer.Argument(metavar="FILE...", help="Files, folders or globs.")] = None,
    topic: Annotated[str | None, typer.Option(metavar="NAME", help="A Kafka topic, in place of files.")] = None,
    records: Annotated[int, typer.Option(min=1, metavar="N", help="How many of a topic's latest to read.")] = 10_000,
    rows: Annotated[int, typer.Option(min=0, metavar="N", help="How many decoded rows to show.")] = 5,
    config: flags.Config = None,
    bootstrap: flags.Bootstrap = None,
    schema_registry: flags.SchemaRegistry = None,
    calendar: flags.Calendar = None,
    hours: flags.Hours = None,
    timezone: flags.Timezone = None,
    bar: flags.BarLength = None,
    format: flags.Format = None,
    symbol: flags.Symbol = None,
    columns: flags.Columns = None,
    date_order: flags.DateOrder = None,
    time_of_day: flags.TimeOfDay = None,
    stamps: flags.Stamps = None,
    dates: flags.Dates = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    exchanges: flags.Exchanges = None,
    condition_filter: flags.ConditionFilter = None,
    merge_trades: flags.MergeTrades = None,
) -> None:
    """Show how a file or a topic is read, and what would be rejected."""
    if bool(files) == bool(topic):
        raise InputError("give either files or --topic NAME")
    from stream.inspection.findings import inspect_files, inspect_topic
    from stream.settings.sources import load_settings

    settings = load_settings(config, context.params)
    print(inspect_topic(topic, records, settings, rows) if topic else inspect_files(files or [], settings, rows))
