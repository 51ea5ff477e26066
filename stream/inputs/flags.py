"""The command-line flags that set `InputOptions`, shared by every command that reads market data.

Each defaults to None, which leaves the setting alone. A parameter takes the name of the field that it sets.
"""

from typing import Annotated, Any

import typer


def _flag(name: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=text, metavar=metavar, rich_help_panel="Input", show_default=False)


Format = Annotated[str | None, _flag("--format", "The feed's format, such as alpaca, binance or taq.", "NAME")]
Symbol = Annotated[str | None, _flag("--symbol", "The symbol of files that name none.", "SYMBOL")]
Timezone = Annotated[str | None, _flag("--timezone", "The zone of --hours, and of times that state none.", "ZONE")]
DateOrder = Annotated[str | None, _flag("--date-order", "How to read 01/02/2024.", "dmy|mdy|ymd")]
Encoding = Annotated[str | None, _flag("--encoding", "The code page of files that are not Unicode.", "NAME")]
Decimal = Annotated[str | None, _flag("--decimal", "The decimal mark, where a file leaves it open.", ".|,")]
Exchanges = Annotated[list[str] | None, _flag("--exchange", "Keep only this exchange's ticks. Repeatable.", "CODE")]
ConditionFilter = Annotated[
    bool | None,
    _flag("--condition-filter/--no-condition-filter", "Drop trades that do not set the last price. On by default."),
]
Columns = Annotated[str | None, _flag("--columns", "The columns of files that have no header.", "ts,price,size")]
TimeOfDay = Annotated[
    str | None,
    _flag("--time-of-day", "How to read a time of day that is a bare number.", "seconds|milliseconds|hhmmss"),
]
MergeTrades = Annotated[
    bool | None, _flag("--merge-trades/--no-merge-trades", "Merge trades that share a time. On for taq files only.")
]
