"""The `[input]` settings."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from stream.inputs.formats.layout import Format, Stamps, TimeOfDay, Words, Zone


class InputOptions(BaseModel):
    """How to read records and files."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: str = Field(
        default="tailwatch", description="The feed's format: a vendor's name, or one defined under `formats`."
    )
    formats: dict[str, Format] = Field(default={}, description="Field mappings for feeds of your own, by name.")
    timezone: Zone | None = Field(
        default=None, description="The zone of times that state none, such as America/New_York."
    )
    symbol: str | None = Field(
        default=None, description="The symbol of data that names none. {name} is the file's name."
    )
    columns: Words = Field(default=(), description="The columns of files that have no header, such as ts, price, size.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="How to read dates like 01/02/2024."
    )
    time_of_day: TimeOfDay | None = Field(default=None, description="How to read a time of day that is a bare number.")
    stamps: Stamps | None = Field(default=None, description="Whether OHLC bars are stamped at their start or end.")
    dates: Literal["calendar", "trading"] | None = Field(
        default=None, description="In files: trading, if a night session is dated by the next trading day."
    )
    encoding: str | None = Field(
        default=None, description="The code page of files that are not Unicode, such as cp1252."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark, where a file leaves it open."
    )
    exchanges: Words = Field(default=(), description="Keep only these exchanges' ticks. Empty keeps all.")
    condition_filter: bool = Field(default=True, description="Drop trades whose sale condition does not set the price.")
    drop_conditions: Words | None = Field(
        default=None, description="The conditions to drop, in place of the format's list."
    )
    closing_conditions: Words | None = Field(
        default=None, description="The conditions that mark the closing auction, in place of the format's."
    )
    per_exchange_quotes: bool | None = Field(
        default=None,
        description="Build the best bid and offer from each exchange's quotes. The default is the format's.",
    )
    merge_trades: bool | None = Field(
        default=None,
        description="In files, merge a symbol's trades that share a time, at their median price. On for taq only.",
    )
    lot_size: float = Field(default=1, gt=0, allow_inf_nan=False, description="Quote sizes are multiplied by this.")
    remembered_ids: int = Field(
        default=8192, ge=0, le=2**24, description="Trade ids kept per partition to find duplicates. 0 keeps duplicates."
    )
    max_record_bytes: int = Field(default=4 * 2**20, gt=0, description="Larger records are refused unread.")
    max_record_events: int = Field(default=50_000, gt=0, description="Records that hold more events are refused.")
    max_depth: int = Field(
        default=16, ge=3, le=200, description="Records with JSON nested deeper than this are refused."
    )
    max_symbol_length: int = Field(default=64, gt=0, le=1024, description="Longer symbols are refused.")
    max_symbols: int = Field(default=20_000, gt=0, description="New symbols beyond this many are refused.")

    @field_validator("columns", "exchanges")
    @classmethod
    def _split_at_commas(cls, words: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(part.strip() for word in words for part in word.split(","))

    @field_validator("encoding")
    @classmethod
    def _is_a_code_page(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not an encoding: use a name such as cp1252 or shift_jis") from None
        return name
