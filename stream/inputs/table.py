"""Any table, for `tailwatch fit`."""

from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet

from stream.errors import InputError
from stream.inputs.options import InputOptions


def read_table(path: Path | str, options: InputOptions) -> pa.Table:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path)
    return pyarrow.json.read_json(path) if path.suffix == ".jsonl" else pyarrow.csv.read_csv(path)
