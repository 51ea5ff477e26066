"""The UAE ticks through Apache Kafka: the same forecasts as `replay`, and the same again after each fault.

Needs MARKET_DATA_DIR, Java and Maven.
"""

import argparse
import itertools
import os
import random
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from operators.market.ticks import QUOTE, Symbols
from scripts.broker import Broker
from stream.inputs import InputOptions, encode_ticks, read_files
from stream.kafka.client import partition_of
from tests.live import Service, Site, tailwatch, wait_until
from tests.stream.live.feeds import with_corruption

UAE = """
hours = "10:00-14:45"
timezone = "Asia/Dubai"
checkpoint_every = "2s"
[baskets.uae]
members = ["ADIB", "FAB", "PARKIN", "SPINNEYS", "TALABAT"]
"""


def first_days(source: Path, target: Path, days: int) -> Path:
    target.mkdir()
    last = sorted(pd.read_parquet(source / "ADIB.trades.parquet").ts.dt.normalize().unique())[:days][-1]
    for file in source.glob("*.parquet"):
        ticks = pd.read_parquet(file)
        ticks[ticks.ts.dt.normalize() <= last].to_parquet(target / file.name)
    return target


def differences(site: Site, replayed: Path) -> dict[str, tuple[int, int, int]]:
    """For each kind: replay's rows that Kafka has too, those among them that differ in any bit, and those it lacks."""

    def rows(name: str, keys: list[str], values: list[str], query: str = "symbol == symbol") -> dict[tuple, tuple]:
        table = pd.read_parquet(replayed / f"{name}.parquet").query(query)
        table[keys[-1]] = table[keys[-1]].astype("int64")
        numbers = table[values].astype(object).where(table[values].notna(), None)
        return dict(
            zip(table[keys].itertuples(index=False, name=None), numbers.itertuples(index=False, name=None), strict=True)
        )

    features = ["price", "loss", "threshold", "tv", "mnrv", "rv_6", "roll_12", "quoted_spread", "kyle_lambda"]
    expected = {
        "bar": rows("bars", ["symbol", "start"], features),
        "risk": rows("risk", ["symbol", "model", "level", "start"], ["var", "es", "status"]),
        "spread": rows("spread", ["symbol", "time"], ["forecast", "actual"], "model == 'desk'"),
        "spillover": rows("spillover", ["symbol", "start"], ["mu", "actual"]),
    }
    compared, different = Counter[str](), Counter[str]()

    def check(kind: str, key: tuple, *values: object) -> None:
        if key in expected[kind]:
            compared[kind] += 1
            different[kind] += expected[kind].pop(key) != values

    def take(m: dict) -> None:
        if m["kind"] == "bar":
            check("bar", (m["symbol"], m["start"]), *(m[name] for name in features))
        elif m["kind"] == "spread":
            check("spread", (m["symbol"], m["time"]), m["forecast"], m["actual"])
        elif m["kind"] == "spillover":
            for member in m["members"]:
                check("spillover", (member["symbol"], m["start"]), member["mu"], member["actual"])
        elif m["kind"] == "risk":
            for name, model in m["models"].items():
                for each in model["levels"]:
                    check(
                        "risk", (m["symbol"], name, each["level"], m["start"]), each["var"], each["es"], model["status"]
                    )

    site.scan(site.events, take)
    return {kind: (compared[kind], different[kind], len(left)) for kind, left in expected.items()}


def _reading(service: Service) -> Service:
    wait_until(lambda: service.metric("ticks_read_total"), "the first ticks")
    return service


def undisturbed(site: Site, files: Path, broker: Broker) -> Service:
    site.produce(files)
    return site.run("--deterministic")


def kills(site: Site, files: Path, broker: Broker) -> Service:
    rng, service = random.Random(0), undisturbed(site, files, broker)
    for _ in range(20):
        _reading(service)
        time.sleep(rng.uniform(0, 4))
        assert service.metric("consumer_lag_records"), "the data ran out before the last kill"
        service.kill()
        service = site.run("--deterministic")
    return service


def handover(site: Site, files: Path, broker: Broker) -> Service:
    site.produce(files)
    flags = ("--deterministic", "--state-topic", f"{site.name}.state")
    first = _reading(site.run(*flags))
    second = _reading(site.run(*flags))
    time.sleep(5)
    first.kill()
    wait_until(lambda: second.metric("forecast_status") == 5, "the second to take over")
    return second


def outage(site: Site, files: Path, broker: Broker) -> Service:
    service = _reading(undisturbed(site, files, broker))
    time.sleep(5)
    broker.stop()
    time.sleep(30)
    broker.start()
    return service


def corruption(site: Site, files: Path, broker: Broker) -> Service:
    site.create(trades=site.partitions, quotes=site.partitions)
    records = with_corruption(_records(site, files), bad := set())
    while some := list(itertools.islice(records, 50_000)):
        site.send(some)
    site.drain(service := site.run("--deterministic"))
    missing = bad - {(letter["topic"], letter["partition"], letter["offset"]) for letter in site.read(site.rejected)}
    print(f"corruption: {len(bad):,} corrupt records, {len(missing)} not in the dead-letter topic", flush=True)
    return service


def _records(site: Site, files: Path) -> Iterator[tuple[str, bytes, bytes, int]]:
    symbols = Symbols()
    for ticks, *_ in read_files([files], InputOptions(), symbols):
        for (kind, code), value in zip(ticks[["kind", "symbol"]].tolist(), encode_ticks(ticks, symbols), strict=True):
            key = symbols.names[code].encode()
            yield site.quotes if kind == QUOTE else site.trades, key, value, partition_of(key, site.partitions)


def main() -> None:
    faults = {fault.__name__: fault for fault in (kills, handover, outage, corruption)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=136)
    parser.add_argument("--refit-every", type=int, default=5)
    parser.add_argument("--faults", nargs="*", choices=faults, default=list(faults))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, sites = Path(scratch), []
        files = first_days(Path(os.environ["MARKET_DATA_DIR"]) / "uae", folder / "uae", arguments.days)
        broker = Broker(folder / "kafka")
        broker.start()

        def consume(start: Callable[[Site, Path, Broker], Service]) -> Site:
            settings = f"refit_every = {arguments.refit_every}" + UAE
            sites.append(site := Site(broker.bootstrap, folder / start.__name__, settings, 4))
            service = start(site, files, broker)
            site.drain(service)
            service.stop()
            return site

        try:
            calm = consume(undisturbed)
            tailwatch("replay", files, "--config", calm.config, "--out", folder / "out")
            for kind, counts in differences(calm, folder / "out").items():
                print(
                    "{}: {:,} values compared with replay's, {} differ, {} are in bars left open".format(kind, *counts),
                    flush=True,
                )
            expected = calm.outcome()
            for name in arguments.faults:
                found = consume(faults[name]).outcome()
                differ = len(found.items() ^ expected.items())
                print(f"{name}: {len(found):,} events, {differ} differ from the undisturbed run's", flush=True)
        finally:
            for site in sites:
                site.close()
            broker.stop()


if __name__ == "__main__":
    main()
