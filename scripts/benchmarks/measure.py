"""What every benchmark shares: a timer, and the row that it reports."""

import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from estimators.tail import Series, TailFit

HEADER = "| Measure | Tailwatch | Against | Ratio | Target |\n|---|---|---|---|---|"


class Row(NamedTuple):
    measure: str
    ours: str
    peer: str = ""
    ratio: str = ""
    target: str = ""


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time that `work` takes, after one call to compile it."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def show(rows: Iterable[Row]) -> None:
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def live_step(name: str, fit: TailFit, series: Series) -> Row:
    """A tail model's cost for each bar."""
    state, observations = fit.start(series), [series.observation(t) for t in range(len(series))]

    def follow() -> None:
        for observation in observations:
            fit.forecast(state, observation.outlook)
            fit.update(state, observation)

    return Row(f"{name}, forecast and update of one bar", f"{1e6 * cpu_seconds(follow) / len(series):.1f} µs")
