"""Ticks a second through `tailwatch run`, on a backlog of 30 s of market with six samples and a bar's close."""

import functools
import io
import json
import subprocess
import sys
from collections.abc import Iterator

import fastavro

from estimators.arrays import Records
from operators.market.ticks import QUOTE, Symbols
from scripts.benchmarks.bench import TICKS_A_SYMBOL, Bench, polls, wait_to_read
from scripts.benchmarks.measure import Row
from scripts.benchmarks.trees import PEERS, RELEASE, ROOT, Tree, release, working
from scripts.benchmarks.warm_market import Parcel, WarmMarket, count, send
from stream.inputs import encode_ticks
from tests.live import Site
from tests.registry import Registry

SECONDS, BATCH_TICKS, PARTITIONS = 30, 1_000, 4
BARE = "the bare loop"


def plain(bench: Bench) -> Iterator[Row]:
    """The only one that the release runs too."""
    market = WarmMarket(bench.symbols)
    parcels = market.parcels(_ticks(market), BATCH_TICKS)
    ours, bare = _rates(bench, working(), market, parcels)
    yield _row("Kafka, one tick a record, plain", ours, BARE, bare, "3×")
    yield _row("The same", ours, RELEASE, _rates(bench, release(), market, parcels, bare=False)[0])


def lz4(bench: Bench) -> Iterator[Row]:
    """Compressed batches."""
    market = WarmMarket(bench.symbols)
    ours, bare = _rates(bench, working(), market, market.parcels(_ticks(market), BATCH_TICKS, "lz4"))
    yield _row("Kafka, one tick a record, lz4", ours, BARE, bare, "3×")


def single(bench: Bench) -> Iterator[Row]:
    """A twentieth of the ticks, since each takes a request to send. So boundaries are twenty times the share."""
    market = WarmMarket(bench.symbols)
    parcels = market.parcels(market.ticks(TICKS_A_SYMBOL * bench.symbols // 20, SECONDS), 1)
    ours, bare = _rates(bench, working(), market, parcels)
    yield _row("Kafka, one record a batch", ours, BARE, bare, "1×")


def repartitioned(bench: Bench) -> Iterator[Row]:
    """Every symbol is on every partition."""
    market = WarmMarket(bench.symbols, PARTITIONS)
    ours, bare = _rates(bench, working(), market, market.parcels(_ticks(market), BATCH_TICKS), repartition="always")
    yield _row(f"Kafka, repartitioned from {PARTITIONS} partitions with no keys", ours, BARE, bare, "1×")


def avro(bench: Bench) -> Iterator[Row]:
    """Behind a Schema Registry's frame, in processor time."""
    market, schemas = WarmMarket(bench.symbols), []
    for name, numbers in (("Trade", ["price", "size"]), ("Quote", ["bid", "ask", "bid_size", "ask_size"])):
        kinds = {"symbol": "string", "ts": "long"} | dict.fromkeys(numbers, "double")
        schemas.append({"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in kinds.items()]})

    def encode(ticks: Records, symbols: Symbols) -> list[bytes]:
        frame, schema = framed[int(ticks["kind"][0] == QUOTE)]
        bodies = [io.BytesIO() for _ in ticks]
        for body, tick in zip(bodies, encode_ticks(ticks, symbols), strict=True):
            fastavro.schemaless_writer(body, schema, json.loads(tick))
        return [frame + body.getvalue() for body in bodies]

    with Registry() as registry, bench.site(market, schema_registry=registry.url) as site:
        framed = [(registry.frame(schema=json.dumps(each)), fastavro.parse_schema(each)) for each in schemas]
        send(site, parcels := market.parcels(_ticks(market), BATCH_TICKS, encode=encode))
        records, service = count(parcels), bench.start(bench.rehearse(working()), site)
        wait_to_read(service, site, records)
        service.kill()
        log = polls(site)
        busy = [index for index, poll in enumerate(log) if poll.records]
        ours = records * 1e9 / (log[busy[-1]].processor_ns - log[busy[0] - 1].processor_ns)
        loop = PEERS / "bare_avro.py", site.bootstrap, records, json.dumps(schemas), site.trades, site.quotes
        bare = _peer_rate(site, sys.executable, *loop)
    yield _row("Kafka, Avro, in processor time", ours, "aiokafka and fastavro", bare, "0.8×")


def frameworks(bench: Bench) -> Iterator[Row]:
    """Beside two stream frameworks, which only keep OHLCV on the trades."""
    market, python = WarmMarket(bench.symbols), _peer_python()
    parcels = market.parcels(_ticks(market), BATCH_TICKS)
    ours, trades = _rates(bench, working(), market, parcels, bare=False)[0], count(parcels) // 3
    for name, peer, limit in (("Bytewax", "bytewax", trades), ("Quix Streams", "quix", trades // 2)):
        with bench.site(market) as site:
            send(site, parcels)
            rate = _peer_rate(site, python, PEERS / "ohlcv.py", peer, site.bootstrap, limit, site.trades)
        yield _row("Kafka, one tick a record, plain", ours, name, rate)


def packed(bench: Bench) -> Iterator[Row]:
    """What a producer gains by putting many ticks in a record."""
    market = WarmMarket(bench.symbols)
    ticks = _ticks(market)
    one = _rates(bench, working(), market, market.parcels(ticks, BATCH_TICKS), bare=False)[0]
    with bench.site(market) as site:
        send(site, parcels := market.parcels(ticks, BATCH_TICKS, packed=100))
        total = sum(map(len, ticks))
        hundred = total / wait_to_read(bench.start(working(), site), site, count(parcels), total)
    yield _row("Kafka, 100 ticks a record", hundred, "one a record", one)


@functools.cache
def _ticks(market: WarmMarket) -> list[Records]:
    return [ticks.copy() for ticks in market.ticks(TICKS_A_SYMBOL * market.symbols, SECONDS)]


def _rates(
    bench: Bench, tree: Tree, market: WarmMarket, parcels: list[Parcel], bare: bool = True, **settings: str
) -> tuple[float, float]:
    """The tree's, and then the bare loop's on the same records."""
    bench.rehearse(tree)
    with bench.site(market, **settings) as site:
        send(site, parcels)
        records, service = count(parcels), bench.start(tree, site)
        seconds = wait_to_read(service, site, records)
        service.kill()
        loop = sys.executable, PEERS / "bare.py", site.bootstrap, records, site.trades, site.quotes
        return records / seconds, _peer_rate(site, *loop) if bare else 0.0


def _peer_rate(site: Site, *command: object) -> float:
    return float(subprocess.check_output(list(map(str, command)), cwd=site.folder, text=True, timeout=600))


def _peer_python() -> object:
    """In an environment apart, since their pins are not ours."""
    folder = ROOT / ".venv-peers"
    if not (folder / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", "-r", PEERS / "requirements.txt"], check=True)
        (folder / "installed").touch()
    return folder / "bin/python"


def _row(measure: str, ours: float, peer: str, theirs: float, target: str = "") -> Row:
    return Row(measure, f"{ours:,.0f} ticks/s", f"{peer}: {theirs:,.0f}", f"{ours / theirs:.2f}×", target)
