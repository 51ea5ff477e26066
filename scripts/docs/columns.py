"""The columns of a replay's files, from their Arrow schemas."""

from collections.abc import Iterator

import pyarrow as pa

from scripts.docs.markdown import table
from stream.results.columns import TABLES


def tables() -> Iterator[str]:
    for name, schema in TABLES.items():
        yield f"### `{name}.parquet`"
        rows = [(f"`{field.name}`", _type(field.type), field.metadata[b"meaning"].decode()) for field in schema]
        yield table(("Column", "Type", "Meaning"), rows)


def _type(kind: pa.DataType) -> str:
    return str(kind).partition("[")[0]
