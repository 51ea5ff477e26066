"""Decoding Kafka records, beside orjson, and reading and merging files. No broker is needed.

The records are simulated. The files are the `us` folder under MARKET_DATA_DIR, and are left out without it.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pyarrow.parquet
from aiokafka import ConsumerRecord

from operators.market.ticks import Symbols
from scripts.benchmarks.measure import Row, cpu_seconds, show
from stream.inputs import Decoder, InputOptions, read_files

TICKS, SYMBOLS, POLL = 100_000, 500, 1000


def trades() -> list[dict[str, Any]]:
    random = np.random.default_rng(0)
    prices, sizes = random.uniform(10, 500, TICKS).round(2).tolist(), random.integers(1, 1000, TICKS).tolist()
    return [
        {"symbol": f"S{i % SYMBOLS:03}", "ts": 1_700_000_000_000_000_000 + 1000 * i, "price": price, "size": size}
        for i, (price, size) in enumerate(zip(prices, sizes, strict=True))
    ]


def compare(title: str, events: list[dict[str, Any]], per_record: int, format: str = "tailwatch") -> Row:
    groups = events if per_record == 1 else [events[i : i + per_record] for i in range(0, len(events), per_record)]
    records = [ConsumerRecord("t", 0, i, 0, 0, None, orjson.dumps(g), None, 0, 0, ()) for i, g in enumerate(groups)]
    polls = [records[i : i + POLL] for i in range(0, len(records), POLL)]
    decoder = Decoder(InputOptions(format=format), Symbols())

    def ours() -> None:
        assert sum(len(decoder.decode(poll).ticks) for poll in polls) == len(events)

    def bare() -> None:
        for record in records:
            orjson.loads(record.value)

    mine, peer = (cpu_seconds(work) / len(events) * 1e9 for work in (ours, bare))
    return Row(title, f"{mine:.0f} ns a tick", f"orjson.loads alone: {peer:.0f} ns", f"{peer / mine:.2f}")


def files(folder: Path) -> Row:
    def ours() -> int:
        return sum(len(batch.ticks) for batch in read_files([folder], InputOptions(), Symbols()))

    def bare() -> None:
        for file in folder.glob("*.parquet"):
            pyarrow.parquet.ParquetFile(file).read(use_threads=False)

    mine, peer = cpu_seconds(ours), cpu_seconds(bare)
    title = f"Read and merge {ours() / 1e6:.1f} million ticks"
    return Row(title, f"{mine:.2f} s", f"pyarrow, only reading: {peer:.2f} s", f"{peer / mine:.2f}")


def run() -> list[Row]:
    plain = trades()
    full = [trade | {"side": "buy", "id": str(10**9 + i)} for i, trade in enumerate(plain)]
    vendor = [
        {"ev": "T", "sym": t["symbol"], "t": t["ts"] // 10**6, "p": t["price"], "s": t["size"], "i": t["id"], "c": [14]}
        for t in full[:20_000]
    ]
    rows = [
        compare("Decode, 1 tick a record", plain, 1),
        compare("Decode, 100 ticks a record", plain, 100),
        compare("Decode, 1 tick a record, with side and id", full, 1),
        compare("Decode, 100 ticks a record, with side and id", full, 100),
        compare("Decode Polygon's layout, 1 tick a record", vendor, 1, "polygon"),
    ]
    if folder := os.environ.get("MARKET_DATA_DIR"):
        rows.append(files(Path(folder) / "us"))
    return rows


if __name__ == "__main__":
    show(run())
