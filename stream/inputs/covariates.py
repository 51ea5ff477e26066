"""Outside series, such as the VIX, that the models may use as predictors.

A value's time is when it became known. One that bears only a date counts as known at the end of that day, since a
daily close stamped at the day's start would let the models see the future.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stream.base.errors import InputError
from stream.inputs.batch import Refusal, Reject
from stream.inputs.cells import columns, values
from stream.inputs.cells.times import DATE, DAY, INSTANT, NAIVE, Style
from stream.inputs.files.sources import find_sources
from stream.inputs.files.table import Loaded, load
from stream.inputs.formats.names import Header
from stream.inputs.formats.options import InputOptions
from stream.inputs.payloads.frames import Schemas
from stream.inputs.records.values import objects_of

_KEYS = ("name", "ts", "value", "symbol")


class Covariate(NamedTuple):
    """One value of an outside series, with the time at which it became known."""

    name: str
    ts: int
    value: float
    symbol: str | None = None  # None applies to every symbol


class Covariates(NamedTuple):
    """The values that were read, and the rows that could not be."""

    values: list[Covariate]
    rejects: list[Reject]


def read_covariates(paths: Sequence[Path | str], options: InputOptions) -> Covariates:
    """The files' values in order of time, from rows of name, ts and value, or from a column for each series."""
    found = Covariates([], [])
    for source in find_sources(paths) if paths else []:
        with source.blamed():
            loaded = load(source, options)
            if loaded.ts is None:
                raise Refusal("missing_field", "has no column of dates or times: name one date or ts")
            good, bad = _covariates(loaded, options)
        bad = [reject._replace(detail=f"{source}, line {reject.offset}: {reject.detail}") for reject in bad]
        if not good:
            raise InputError(bad[0].detail if bad else f"{source}: holds no numbers")
        found.values.extend(good)
        found.rejects.extend(bad)
    found.values.sort(key=lambda covariate: covariate.ts)
    return found


def decode_covariates(
    records: Sequence[Any], options: InputOptions | None = None, schemas: Schemas | None = None
) -> Covariates:
    """The values in Kafka records of {name, ts, value, symbol?}, in the records' order. Never raises."""
    options = options or InputOptions()
    rows, origins, rejects = objects_of(records, options, schemas)
    found = {key: [row.get(key) for row in rows] for key in _KEYS}
    style = Style(options.timezone, options.date_order, None, options.decimal)
    good, bad = _covariates(Loaded(found, np.arange(len(rows)), [], style, "ts", None), options, gaps=False)
    rejects += [Reject(reject.reason, reject.detail, *origins[reject.offset]) for reject in bad]
    return Covariates(good, sorted(rejects, key=lambda reject: reject.offset))


def _covariates(loaded: Loaded, options: InputOptions, gaps: bool = True) -> Covariates:
    """With `gaps`, a row that has no value is passed over rather than rejected."""
    header = Header(loaded.columns)
    name_column, value_column, symbol_column = map(header.find, ("$name", "$value", "symbol|ticker"))
    times = loaded.times()
    dates = times.forms == DATE
    if gaps and not (times.ns % DAY).any():
        dates |= times.forms == NAIVE  # a table's dates, saved as midnights
    forms = np.where(dates, NAIVE if loaded.style.zone else INSTANT, times.forms)
    # The day's last instant, rather than the next midnight, which some zones skip.
    ns, faults = columns.instants(times._replace(ns=times.ns + dates * (DAY - 1), forms=forms), loaded.style.zone)
    labelled = {"time": faults}

    def names(column: str | None, required: bool) -> list[str | None]:
        def parse(value: Any) -> str | None:
            return values.symbol(value, options.max_symbol_length) if required or values.text(value) else None

        if column is None:
            return [None] * len(ns)
        found, labelled[column] = columns.convert(loaded.columns[column], parse, object, None)
        return list(found)

    symbols = names(symbol_column, required=False)
    if name_column and value_column:
        series = {value_column: names(name_column, required=True)}
    else:
        series = {
            name: [name] * len(ns) for name in loaded.columns if name not in (loaded.ts, loaded.date, symbol_column)
        }
    found = Covariates([], list(loaded.rejects))
    for column, labels in series.items():
        numbers, labelled["value"] = loaded.series(column)
        if len(series) > 1 and np.isnan(numbers).all():
            # A column of words is no series. One of amounts like $12 or 3% is, and must not vanish.
            cells = columns.cells(loaded.columns[column])
            if not any(re.fullmatch(r"\W?-?\d[\d.,]* ?\W", cell) for cell in cells):
                continue
        for row, (label, ts, value, symbol) in enumerate(
            zip(labels, ns.tolist(), numbers.tolist(), symbols, strict=True)
        ):
            fault = next(((field, bad[row]) for field, bad in labelled.items() if row in bad), None)
            if fault is None and label and np.isfinite(value):
                found.values.append(Covariate(label, ts, value, symbol))
            elif fault or value == value or not gaps:
                field, refusal = fault or (column, Refusal("bad_number", "is not a finite number"))
                found.rejects.append(Reject(refusal.reason, f"{field}: {refusal.detail}", int(loaded.numbers[row])))
    return found
