"""`tailwatch replay` as a whole command, beside the release, on the real data under MARKET_DATA_DIR."""

import os
import re
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet as pq

from scripts.benchmarks.bench import Bench
from scripts.benchmarks.measure import Row
from scripts.benchmarks.trees import RELEASE, Tree, release, working


def panel(bench: Bench) -> Iterator[Row]:
    """26 instruments' five-minute bars."""
    yield _compare(bench, "us-panel", ["--refit-every", "60"], 1_500, "bars", "5×")


def us(bench: Bench) -> Iterator[Row]:
    """A week of three instruments' ticks."""
    yield _compare(bench, "us", [], 100_000, "ticks", "2×")


def _compare(bench: Bench, name: str, flags: list[str], rehearsed_rows: int, unit: str, target: str) -> Row:
    """Each tree first replays the start of one symbol's files, which compiles whatever it needs."""
    files = sorted((Path(os.environ["MARKET_DATA_DIR"]) / name).glob("*.parquet"))
    symbols = sorted({file.name.partition(".")[0] for file in files})[: bench.symbols]
    with tempfile.TemporaryDirectory() as scratch:
        for file in _of(files, symbols[:1]):
            pq.write_table(pq.read_table(file).slice(0, rehearsed_rows), Path(scratch) / file.name)
        times = []
        for tree in (working(), release()):
            _replay(tree, [Path(scratch)], flags)
            times.append(_replay(tree, _of(files, symbols), flags))
    (ours, rows), (theirs, their_rows) = times
    assert rows == their_rows
    new, old = (f"{seconds:.1f} s, {rows / seconds:,.0f} {unit}/s" for seconds in (ours, theirs))
    return Row(f"`{' '.join(['replay', name, *flags])}`", new, f"{RELEASE}: {old}", f"{theirs / ours:.2f}×", target)


def _of(files: list[Path], symbols: list[str]) -> list[Path]:
    return [file for file in files if file.name.partition(".")[0] in symbols]


def _replay(tree: Tree, files: list[Path], flags: list[str]) -> tuple[float, int]:
    """The seconds that it took, and the rows that it read."""
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        said = tree.run("-m", "stream.cli", "replay", *files, "--calendar", "XNYS", "--out", out, *flags)
        return time.perf_counter() - started, int(re.findall(r"Read ([\d,]+)", said)[0].replace(",", ""))
