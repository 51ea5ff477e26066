"""A feed's format as data. The vendors' formats in formats.toml are written just as a user would write one.

A field holds the name of a column or JSON key. `a.b.0` reaches into nested JSON, `a|b` takes the first that exists, and
`$price` stands for the common names of a price. `@timestamp` is the Kafka record's time.
"""

import re
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def _words(value: Any) -> Any:
    """Settings may give one value or several, and numbers or booleans where the feed has them."""
    values = value if isinstance(value, list | tuple) else [value]
    return tuple(str(item) if isinstance(item, int) else item for item in values)


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone: use a name such as America/New_York or UTC") from None
    return name


Words = Annotated[tuple[str, ...], BeforeValidator(_words)]
Zone = Annotated[str, AfterValidator(_zone)]
TimeOfDay = Literal["seconds", "milliseconds", "hhmmss"]
Stamps = Literal["start", "end"]

PRICES = {"trade": ("price",), "quote": ("bid", "ask"), "bar": ("open", "high", "low", "close")}


class Layout(BaseModel):
    """One kind of message or row. The first layout that fits an event takes it."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Literal["trade", "quote", "bar", "cancel", "correction", "snapshot", "control"]
    when: dict[str, Words] = Field(
        default={}, description="Fields and the values that mark this kind. `*` is any value, or any ending."
    )
    also: bool = Field(
        default=False, description="Later layouts see the event too, as when a trade comes with its quote."
    )
    ts: str = Field(default="", description="The time, where it differs from the format's.")
    symbol: str = Field(default="", description="Likewise the symbol.")
    price: str = ""
    size: str = ""
    side: str = ""
    buy: Words = Field(
        default=("buy", "b", "buyer", "side_buy", "1"), description="Values of `side` when the buyer took liquidity."
    )
    sell: Words = ("sell", "s", "seller", "side_sell", "-1")
    id: str = ""
    id_scope: str = Field(default="", description="What ids are unique within, besides the symbol and the exchange.")
    conditions: str = ""
    bid: str = ""
    ask: str = ""
    bid_size: str = ""
    ask_size: str = ""
    open: str = ""
    high: str = ""
    low: str = ""
    close: str = ""
    volume: str = ""

    @model_validator(mode="after")
    def _has_its_prices(self) -> "Layout":
        needed = PRICES.get(self.kind, ())
        given = [name for name in needed if getattr(self, name)]
        if len(given) < (1 if self.kind == "quote" else len(needed)):
            raise ValueError(f"a {self.kind} layout must name {', '.join(needed)}")
        if not needed and not self.when:
            raise ValueError(f"a {self.kind} layout needs `when`, or it would take every event")
        return self


class FileName(BaseModel):
    """What a file's name says about it."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    pattern: re.Pattern[str] = Field(description="A regular expression, which may capture `symbol` and `date`.")
    columns: Words = Field(default=(), description="The columns of such a file, if it has no header.")


class Naming(BaseModel):
    """The messages that give a symbol to an id, for the events after them that have only the id."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    id: str
    symbol: str
    series: str = Field(default="", description="A name that is preferred where it is a `continuous` one.")


class Format(BaseModel):
    """A feed: its layouts, and what they share."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    layouts: tuple[Layout, ...] = Field(min_length=1)
    symbol: str = "$symbol"
    symbol_suffix: str = Field(default="", description="A share class, joined to the symbol with a dot.")
    ts: str = "$ts"
    date: str = Field(default="$date", description="The date, where `ts` holds only the time of day.")
    exchange: str = ""
    contract: str = Field(default="", description="The future that a continuous series follows. A change is a roll.")
    continuous: re.Pattern[str] | None = Field(
        default=None, description="The only symbols that `contract` is read for."
    )
    timezone: Zone | None = Field(
        default=None, description="The zone of times that state none, unless the settings give one."
    )
    fixed_zone: bool = Field(default=False, description="The vendor always writes `timezone`, whatever the settings.")
    stamps: Stamps = Field(default="start", description="Whether a bar is stamped at its start or at its end.")
    time_of_day: TimeOfDay | None = Field(default=None, description="How to read a time of day that is a bare number.")
    unwrap: Words = Field(
        default=(), description="Keys that hold the events. Each event inherits its envelope's fields."
    )
    by_symbol: Words = Field(default=(), description="Those of `unwrap` whose object has a key for each symbol.")
    rows: tuple[Words, ...] = Field(default=(), description="The fields of events that are arrays, one list a length.")
    sequence: str = Field(default="", description="A whole number by which a record's events are put in order.")
    naming: Naming | None = None
    max_record_bytes: int | None = Field(default=None, gt=0, description="The default of that setting.")
    price_divisor: float = Field(default=1, gt=0, description="Prices are divided by this.")
    divide_decimals: bool = Field(
        default=True, description="If false, prices written with a point are taken as they are."
    )
    no_price: tuple[float, ...] = Field(default=(), description="Numbers that stand for an absent price.")
    withdrawn_by: Annotated[tuple[Literal["zero", "absence"], ...], BeforeValidator(_words)] = Field(
        default=(), description="How a quote says that one side of the book has no orders."
    )
    unless_whole: str = Field(
        default="", description="What to say of a fraction, or of a bar with no volume, where the feed has neither."
    )
    per_exchange_quotes: bool = Field(
        default=False, description="Quotes are each exchange's own, so build the best of them."
    )
    merge_trades: bool = Field(default=False, description="In files, a symbol's trades with one time become one.")
    condition_style: Literal["list", "letters", "hex_bits"] = "list"
    drop_conditions: Words = Field(default=(), description="The sale conditions of trades that do not set the price.")
    closing_conditions: Words = Field(default=(), description="Those of the closing auction.")
    files: tuple[FileName, ...] = ()
    folders: dict[re.Pattern[str], str] = Field(default={}, description="Paths whose files are of another format.")
    marks: tuple[Words, ...] = Field(default=(), description="Sets of names that give this format away.")
