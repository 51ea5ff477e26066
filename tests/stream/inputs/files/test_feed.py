from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from operators.market.ticks import SECOND, Symbols
from stream.inputs import InputOptions, read_files
from stream.inputs.files import feed, merge
from tests.stream.inputs.samples import T0, read, read_arrays, reasons

HOUR = 3600


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write trades or quotes at these seconds, numbered by their price. Small chunks make small files count."""
    monkeypatch.setattr(feed, "CHUNK", 50)
    monkeypatch.setattr(feed, "SPILL_MEMORY", 100)

    def write(name, seconds, first=0):
        prices = np.arange(len(seconds), dtype=float) + first
        values = {"bid": prices, "ask": prices} if "quotes" in name else {"price": prices, "size": prices}
        table = {"symbol": ["A"] * len(prices), "ts": T0 + np.array(seconds, np.int64) * SECOND} | values
        pq.write_table(pa.table(table), tmp_path / name, row_group_size=120)  # which cuts some chunks short
        return tmp_path / name

    return write


@pytest.fixture
def spilled(monkeypatch):
    pieces, add = [], merge.Spill.add
    monkeypatch.setattr(merge.Spill, "add", lambda self, piece: (pieces.append(piece), add(self, piece)))
    return pieces


ORDERS = {
    "ascending": (lambda rng, s: s, False),
    "stepping back": (lambda rng, s: s - 2 * (rng.random(len(s)) < 0.05), False),
    "in blocks": (lambda rng, s: np.concatenate([s[0::3], s[1::3], s[2::3]]), True),
    "shuffled": (lambda rng, s: rng.permutation(s * 100), True),
}


@pytest.mark.parametrize("order", ORDERS)
def test_the_merge_is_a_stable_sort_and_spills_only_where_needed(order, write, spilled):
    rng, (arrange, spills) = np.random.default_rng(0), ORDERS[order]
    paths, expected = [], []
    for number, name in enumerate(["a.trades", "b.quotes", "c.trades", "d.quotes"]):
        seconds = arrange(rng, np.sort(rng.integers(0, 400, 1000)))
        paths.append(write(name, seconds, 1000 * number))
        expected += [(second, "trades" in name, 1000 * number + row) for row, second in enumerate(seconds)]
    ticks = read_arrays(*paths[::-1])[0].ticks
    assert np.fmax(ticks["price"], ticks["bid"]).tolist() == [number for *_, number in sorted(expected)]
    assert bool(spilled) == spills


def test_newest_first_gives_what_oldest_first_does(write):
    seconds = np.sort(np.random.default_rng(1).integers(0, 300, 1000))[::-1]
    assert read_arrays(write("trades", seconds))[0].ticks["price"].tolist() == list(range(999, -1, -1))


def test_many_files_side_by_side_spill_and_many_in_turn_do_not(write, spilled):
    in_turn = [write(f"day{n:02}", [10 * n, 10 * n + 1]) for n in range(40)]
    assert (len(read(*in_turn).ticks), spilled) == (80, [])
    ticks = read_arrays(*(write(f"symbol{n:02}", [0, 1], 2 * n) for n in range(40)))[0].ticks
    assert ticks["price"].tolist() == [*range(0, 80, 2), *range(1, 80, 2)]
    assert spilled


def test_each_file_is_closed_when_its_ticks_are_out(write):
    days = [write(f"day{n:02}", range(100 * n, 100 * n + 60)) for n in range(30)]
    open_files = [len(list(Path("/dev/fd").iterdir())) for _ in read_files(days, InputOptions(), Symbols())]
    assert max(open_files) - min(open_files) < 5


@pytest.mark.parametrize("row", [1, 49, 50, 51, 198])
@pytest.mark.parametrize("step", [1, -1])
def test_a_lone_stamp_in_the_future_is_rejected(row, step, write):
    seconds = list(range(200))[::step]
    seconds[row] += 2 * HOUR
    batch = read(write("trades", seconds))
    assert (len(batch.ticks), reasons(batch), batch.rejects[0].offset) == (199, ["future"], row + 1)


@pytest.mark.parametrize(
    "seconds",
    [
        [0, 1, 20 * HOUR, 40 * HOUR, 40 * HOUR + 1],  # a day with one trade
        [*range(200), 5 * HOUR, *range(200)],  # the last trade of one symbol's block
        [0, 9 * HOUR, 2 * HOUR, 7 * HOUR, 1 * HOUR, 8 * HOUR, 3 * HOUR],  # no order at all
    ],
)
def test_gaps_and_disorder_are_not_the_future(seconds, write):
    assert read(write("trades", seconds)).rejects == []


def test_batches_are_bounded_and_progress_rises_to_one(write, monkeypatch):
    monkeypatch.setattr(feed, "LARGEST_BATCH", 100)
    files = read_files([write("trades", [0] * 500 + list(range(500)))], InputOptions(), Symbols())
    sizes, progress = zip(*((len(batch.ticks), files.progress) for batch in files), strict=True)
    assert (sum(sizes), max(sizes)) == (1000, 100)
    assert list(progress) == sorted(set(progress))
    assert progress[-1] == 1


@pytest.mark.parametrize("kind", ["csv", "jsonl"])
def test_no_row_vanishes_from_a_text_file_with_bad_stretches(kind, write, save):
    rng = np.random.default_rng(2)
    stamps = (T0 + (np.arange(3000) - rng.integers(0, 3, 3000)) * SECOND).tolist()
    rows = [("x" if 500 <= n < 900 else ts, "x" if 1500 <= n < 1900 or n >= 2800 else n) for n, ts in enumerate(stamps)]
    header, line = ("symbol,ts,price,size\n", "A,%s,%s,1\n")
    if kind == "jsonl":
        header, line = "", '{"symbol":"A","ts":"%s","price":"%s","size":1}\n'
    batch, _ = read_arrays(save(header + "".join(line % row for row in rows), f"trades.{kind}"))
    assert batch.ticks[["ts", "price"]].tolist() == sorted(row for row in rows if "x" not in row)
    assert len(batch.rejects) == 1000
