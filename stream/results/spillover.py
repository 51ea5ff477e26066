"""Baskets' events as rows of spillover.parquet."""

from collections.abc import Sequence

import pyarrow as pa

from operators.events import Spillover
from stream.messages.spillover import spillover_message
from stream.results.columns import SPILLOVER


def spillover_table(events: Sequence[Spillover]) -> pa.Table:
    """A row for each event and member."""
    told = map(spillover_message, events)
    rows = [{**message, "basket": message["symbol"], **member} for message in told for member in message["members"]]
    return pa.Table.from_pylist(rows, SPILLOVER)
