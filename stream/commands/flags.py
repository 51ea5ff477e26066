"""The flags that several commands share.

Each defaults to None, which leaves the setting alone. A parameter takes the name of the setting that it overrides.
"""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(text: str, metavar: str | None = None, *names: str, least: int | None = None) -> Any:
    """A flag whose help states its default in words, since None only means that it was not given."""
    return typer.Option(*names, help=text, metavar=metavar, min=least, show_default=False)


Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files, folders or globs of ticks or bars.")]
Config = Annotated[Path | None, option("A settings file, as written by `tailwatch init`.", "FILE")]
Calendar = Annotated[str | None, option("Trading hours: 24/7 (default), 24/5, or a code such as XNYS.", "CODE")]
Hours = Annotated[str | None, option("Trading hours on weekdays, in --timezone.", "10:00-14:45")]
Price = Annotated[str | None, option("The price that losses are measured on. Default last.", "last|median|mid")]
BarLength = Annotated[str | None, option("The length of a bar. Default 5m.", "LENGTH")]
SampleLength = Annotated[str | None, option("The time between spread samples. Default 5s.", "LENGTH")]
TickSize = Annotated[float | None, option("The price grid. Inferred if absent.", "SIZE")]
Models = Annotated[str | None, option("Tail models. Default desk,gpd.", "A,B")]
Sides = Annotated[str | None, option("The sides to watch. Default long.", "long,short")]
Horizons = Annotated[str | None, option("Horizons beyond the next bar.", "30m,1h,close,overnight")]
Actions = Annotated[Path | None, option("A table of splits and dividends.", "FILE")]
SpreadModels = Annotated[str | None, option("Spread models, or none. Default desk,sharp,random_walk.", "A,B")]
Window = Annotated[int | None, option("Bars in a tail model's fit. Default 10000.", "BARS")]
SpreadDays = Annotated[int | None, option("Days in a spread model's fit. Default 5, or 10 from 30s samples up.", "N")]
RefitEvery = Annotated[int | None, option("Trading days between refits of the tail models. Default 1.", "DAYS")]
Workers = Annotated[int | None, option("Refit processes. Default one a core, up to four.", "N")]
CovariateFiles = Annotated[
    list[Path] | None, option("A file of outside covariates. Repeatable.", "FILE", "--covariates")
]
Positions = Annotated[Path | None, option("A table of holdings: portfolio, symbol, quantity and perhaps ts.", "FILE")]
Bootstrap = Annotated[str | None, option("Kafka brokers. Default 127.0.0.1:9092.", "HOST:PORT")]
FeedUrl = Annotated[str | None, option("A WebSocket in place of the exchange's own.", "URL")]
CandlesUrl = Annotated[str | None, option("A REST API in place of its own, for candles and gaps.", "URL")]
SchemaRegistry = Annotated[str | None, option("The Schema Registry, for Avro and Protobuf.", "URL")]
Host = Annotated[str | None, option("The address to bind to. Default 127.0.0.1.", "ADDRESS")]
HttpPort = Annotated[int | None, option("The port of the page and metrics. Default 9464.", "PORT")]
ZmqPort = Annotated[int | None, option("The ZeroMQ port. Default 5556.", "PORT")]
LogFormat = Annotated[str | None, option("How logs are written.", "text|json")]

Format = Annotated[str | None, option("The feed's format, such as alpaca, binance or taq.", "NAME", "--format")]
Symbol = Annotated[str | None, option("The symbol of files that name none.", "SYMBOL", "--symbol")]
Timezone = Annotated[str | None, option("The zone of --hours, and of times that state none.", "ZONE", "--timezone")]
DateOrder = Annotated[str | None, option("How to read 01/02/2024.", "dmy|mdy|ymd", "--date-order")]
Stamps = Annotated[str | None, option("Which end of an OHLC bar its time is. Default start.", "start|end", "--stamps")]
Dates = Annotated[
    str | None, option("Whether files date a night session by the next trading day.", "calendar|trading", "--dates")
]
Encoding = Annotated[str | None, option("The code page of files that are not Unicode.", "NAME", "--encoding")]
Decimal = Annotated[str | None, option("The decimal mark, where a file leaves it open.", ".|,", "--decimal")]
Exchanges = Annotated[list[str] | None, option("Keep only this exchange's ticks. Repeatable.", "CODE", "--exchange")]
ConditionFilter = Annotated[
    bool | None,
    option(
        "Drop trades that do not set the last price. On by default.", None, "--condition-filter/--no-condition-filter"
    ),
]
Columns = Annotated[str | None, option("The columns of files that have no header.", "ts,price,size", "--columns")]
TimeOfDay = Annotated[
    str | None,
    option("How to read a time of day that is a bare number.", "seconds|milliseconds|hhmmss", "--time-of-day"),
]
MergeTrades = Annotated[
    bool | None,
    option("Merge trades that share a time. On for taq files only.", None, "--merge-trades/--no-merge-trades"),
]
