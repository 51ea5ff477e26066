"""Outside series, such as the VIX, that the models may use as predictors."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import orjson
import pyarrow as pa

from stream.inputs.batch import Reject
from stream.inputs.options import InputOptions
from stream.inputs.table import read_table


class Covariate(NamedTuple):
    name: str
    ts: int
    value: float
    symbol: str | None = None  # None applies to every symbol


class Covariates(NamedTuple):
    values: list[Covariate]
    rejects: list[Reject]


def read_covariates(paths: Sequence[Path | str], options: InputOptions) -> Covariates:
    """The files' values, in order of time."""
    values = []
    for path in paths:
        table = read_table(path, options)
        for row, ts in zip(
            table.to_pylist(), table["ts"].cast(pa.timestamp("ns", "UTC")).cast(pa.int64()), strict=True
        ):
            values.append(Covariate(row["name"], ts.as_py(), row["value"], row.get("symbol")))
    return Covariates(sorted(values, key=lambda value: value.ts), [])


def decode_covariates(records: Sequence[Any], options: InputOptions | None = None) -> Covariates:
    """The records' values, in their own order."""
    found = Covariates([], [])
    for record in records:
        try:
            found.values.append(Covariate(**orjson.loads(record.value)))
        except (ValueError, TypeError) as error:
            found.rejects.append(Reject("malformed", str(error), record.offset, record.value))
    return found
