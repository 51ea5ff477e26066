"""A basket's event as a `spillover` message, and as rows of spillover.parquet."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from estimators.arrays import Floats
from operators.events import Spillover

SCHEMA = pa.schema(
    [
        ("basket", pa.string()),
        ("symbol", pa.string()),
        ("model", pa.string()),
        ("start", pa.timestamp("ns", "UTC")),  # of the interval being forecast
        ("end", pa.timestamp("ns", "UTC")),
        ("status", pa.string()),
        ("reason", pa.string()),
        ("mu", pa.float64()),
        ("actual", pa.float64()),
        ("missing", pa.string()),
        ("sending", pa.float64()),
        ("receiving", pa.float64()),
        ("pressure", pa.float64()),
    ]
)


def spillover_message(event: Spillover) -> dict[str, Any]:
    """The interval that has just closed, with the forecast for the one to come under `next`."""
    links = event.network.links if event.network else ()
    return {
        "v": 1,
        "kind": "spillover",
        "id": f"spillover|{event.basket}|{event.start}",
        "symbol": event.basket,
        **_interval(event),
        "restated": False,
        "members": _members(event),
        "links": [link._asdict() for link in links],
        "next": {
            "status": event.next.status,
            "reason": event.next.reason,
            "mu": dict(zip(event.members, _numbers(event.next.mu), strict=True)),
        },
    }


def spillover_table(events: Sequence[Spillover]) -> pa.Table:
    """A row for each event and member."""
    rows = [{"basket": event.basket, **_interval(event), **member} for event in events for member in _members(event)]
    return pa.Table.from_pylist(rows, SCHEMA)


def _interval(event: Spillover) -> dict[str, Any]:
    return {
        "start": event.start,
        "end": event.end,
        "model": event.model,
        "status": event.forecast.status,
        "reason": event.forecast.reason,
    }


def _members(event: Spillover) -> list[dict[str, Any]]:
    network, unknown = event.network, np.full(len(event.members), np.nan)
    columns: dict[str, Sequence[Any]] = {
        "symbol": event.members,
        "mu": _numbers(event.forecast.mu),
        "actual": _numbers(event.actual),
        "missing": event.missing,
        "sending": _numbers(network.sending if network else unknown),
        "receiving": _numbers(network.receiving if network else unknown),
        "pressure": _numbers(network.pressure if network else unknown),
    }
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _numbers(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
