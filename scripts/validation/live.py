"""A day of US ticks through two untidy producers and `tailwatch run` on the real clock: the same bars as `replay`.

`produce --now` sends the trades itself, placed by murmur2. Its quotes go through a relay that places them by CRC-32,
lags, and stalls once. Needs MARKET_DATA_DIR, Java and Maven.
"""

import argparse
import asyncio
import contextlib
import os
import re
import tempfile
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pandas as pd
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from scripts.broker import Broker
from tests.live import Site, tailwatch, wait_until
from tests.stream.live.feeder import by_crc32

PARTITIONS = 4
COLUMNS = ["open", "high", "low", "close", "volume", "trades", "loss", "quoted_spread", "mnrv"]


def extract(source: Path, target: Path, start: pd.Timestamp, minutes: float, shift: int = 0) -> Path:
    """The ticks of these minutes, `shift` seconds later."""
    target.mkdir()
    for file in source.glob("*.parquet"):
        ticks = pd.read_parquet(file, filters=[("ts", ">=", start), ("ts", "<", start + pd.Timedelta(minutes=minutes))])
        ticks.assign(ts=ticks["ts"] + pd.Timedelta(seconds=shift)).to_parquet(target / file.name)
    return target


async def relay(site: Site, lag: float, stall: tuple[float, float], sending: Future) -> None:
    """Pass the staged quotes on until there are no more. `stall` is in seconds from the first."""
    consumer = AIOKafkaConsumer(site.staging, bootstrap_servers=site.bootstrap, auto_offset_reset="earliest")
    async with consumer, AIOKafkaProducer(bootstrap_servers=site.bootstrap, linger_ms=5) as producer:
        first = None
        while (polled := await consumer.getmany(timeout_ms=2000, max_records=500)) or not sending.done():
            for record in (record for records in polled.values() for record in records):
                first = first or record.timestamp / 1000
                due = record.timestamp / 1000 + lag - first
                if (wait := first + (stall[1] if stall[0] < due < stall[1] else due) - time.time()) > 0:
                    await asyncio.sleep(wait)
                await producer.send(site.quotes, record.value, record.key, by_crc32(record.key, PARTITIONS))


def compare(site: Site, replayed: Path) -> str:
    expected = pd.read_parquet(replayed / "bars.parquet")
    expected = expected.assign(start=expected["start"].astype("int64")).set_index(["symbol", "start"])[COLUMNS]
    bars = pd.DataFrame([message for message in site.read(site.events) if message["kind"] == "bar"])
    found = bars.set_index(["symbol", "start"])[COLUMNS].astype(float).reindex(expected.index)
    different = (found != expected) & (found.notna() | expected.notna())
    columns = "".join(f", {count} in {name}" for name, count in different.sum().items() if count)
    return f"{len(expected):,} bars compared with replay's, {different.any(axis=1).sum()} differ{columns}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--start", type=pd.Timestamp, default="2013-10-08T13:30Z")
    parser.add_argument("--minutes", type=float, default=390)
    parser.add_argument("--speed", type=float, default=200)
    parser.add_argument("--bar", default="5m")
    parser.add_argument("--lag", type=float, default=3, help="Seconds on the wall clock.")
    parser.add_argument("--stall", type=float, default=20, help="Likewise.")
    arguments = parser.parse_args()
    data = Path(os.environ["MARKET_DATA_DIR"]) / "us"
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        folder = Path(scratch)
        files = extract(data, folder / "day", arguments.start, arguments.minutes)
        (broker := Broker(folder / "kafka")).start()
        stack.callback(broker.stop)
        site = Site(
            broker.bootstrap,
            folder,
            f'bar = "{arguments.bar}"\nmodels = ["historical"]\nmax_stall = "{2 * arguments.stall + 5}s"\n',
            PARTITIONS,
        )
        stack.callback(site.close)
        site.staging = f"{site.name}.staging"
        site.create(trades=PARTITIONS, quotes=PARTITIONS, staging=PARTITIONS)
        service = site.run().wait_ready()

        flags = ("--config", site.config, "--now", "--speed", arguments.speed)
        staged = {"TAILWATCH_QUOTES_TOPIC": site.staging}
        sending = stack.enter_context(ThreadPoolExecutor(1)).submit(tailwatch, "produce", files, *flags, env=staged)
        third = 60 * arguments.minutes / arguments.speed / 3
        asyncio.run(relay(site, arguments.lag, (third, third + arguments.stall), sending))
        shift, sent = (int(n.replace(",", "")) for n in re.findall(r"(?:by|Sent) (-?[\d,]+)", sending.result().stdout))
        wait_until(lambda: service.metric("ticks_read_total") == sent, "every tick to be read")
        wait_until(lambda: not service.metric("ticks_pending"), "the last bar to close")
        rejected = re.findall(r'ticks_rejected_total{reason="(\w+)"} (\d+)', service.get("/metrics")[1])
        print(f"{sent:,} ticks sent. Rejected: {dict(rejected)}", flush=True)
        site.drain(service)
        service.stop()

        shifted = extract(data, folder / "shifted", arguments.start, arguments.minutes, shift)
        tailwatch("replay", shifted, "--config", site.config, "--out", folder / "out")
        print(compare(site, folder / "out"))


if __name__ == "__main__":
    main()
