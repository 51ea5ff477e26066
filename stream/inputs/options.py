"""The `[input]` settings."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class InputOptions(BaseModel):
    """How to read records and files."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: str = Field("tailwatch", description="The feed's format: a vendor's name, or one defined under `formats`.")
    timezone: str | None = Field(None, description="The zone of times that state none, such as America/New_York.")
    symbol: str | None = Field(None, description="The symbol of files and records that name none.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="How to read dates like 01/02/2024.")
    encoding: str | None = Field(None, description="The code page of files that are not Unicode, such as cp1252.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, where a file leaves it open.")
    exchanges: tuple[str, ...] = Field((), description="Keep only these exchanges' ticks. Empty keeps all.")
    condition_filter: bool = Field(True, description="Drop trades whose sale condition does not set the last price.")
    max_record_bytes: int = Field(4 * 2**20, gt=0, description="Larger records are refused unread.")
    max_depth: int = Field(16, ge=2, le=200, description="Records with JSON nested deeper than this are refused.")
    max_symbol_length: int = Field(64, gt=0, le=1024, description="Longer symbols are refused.")
    max_symbols: int = Field(20_000, gt=0, description="New symbols beyond this many are refused.")
