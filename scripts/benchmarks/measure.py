"""What every benchmark shares: a timer, and the row that it reports."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    measure: str
    ours: str
    peer: str = ""
    ratio: str = ""


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time that `work` takes, after one call to compile it."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def show(rows: list[Row]) -> None:
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)
