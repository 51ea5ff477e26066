"""`--forecasts`: the backtests' forecasts as a CSV or Parquet file."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from stream.base.errors import InputError
from stream.fit.request import Request
from stream.fit.trial import Trial

_WRITERS = {".csv": pyarrow.csv.write_csv, ".parquet": pyarrow.parquet.write_table}


def check_destination(request: Request) -> None:
    """Before the fits, which may take minutes."""
    if request.forecasts is None:
        return
    path = Path(request.forecasts)
    problems = {
        "they come from the backtest, so drop --no-backtest": not request.backtest,
        f"its name must end in {' or '.join(_WRITERS)}": path.suffix.lower() not in _WRITERS,
        f"there is no folder {path.parent}": not path.parent.is_dir(),
        "that is the file to be fitted": path.resolve() == Path(request.file).resolve(),
    }
    for problem in filter(problems.get, problems):
        raise InputError(f"--forecasts {path}: {problem}")


def write_forecasts(path: Path, trials: Mapping[str, Trial]) -> int:
    """One model after another. Returns the number of rows."""
    table = pa.concat_tables([_table(model, trial) for model, trial in trials.items()])
    try:
        _WRITERS[path.suffix.lower()](table, str(path))
    except OSError as error:
        raise InputError(f"--forecasts {path}: {error}") from None
    return len(table)


def _table(model: str, trial: Trial) -> pa.Table:
    rows, *columns = (each.ravel() for each in np.broadcast_arrays(trial.rows[:, None], model, *trial.columns.values()))
    values = [trial.sheet.stamps().take(rows), *(pa.array(column, from_pandas=True) for column in columns)]
    return pa.table(values, [trial.sheet.time or "row", "model", *trial.columns])
