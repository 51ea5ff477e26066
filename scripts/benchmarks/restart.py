"""A warm instance's memory, and its restart after SIGKILL: beside the release, and with ten times the symbols."""

import functools
import time
from collections.abc import Iterator
from typing import NamedTuple

import zmq

from scripts.benchmarks.bench import Bench, wait_to_read
from scripts.benchmarks.measure import Row
from scripts.benchmarks.trees import RELEASE, Tree, release, working
from scripts.benchmarks.warm_market import WarmMarket, count, send
from tests.live import Service, Site, wait_until

TICKS_A_SYMBOL, SECONDS = 3, 30


class Life(NamedTuple):
    """Seconds for a restart, and the main process's resident gigabytes."""

    restart: float
    memory: float


def restart(bench: Bench) -> Iterator[Row]:
    """Beside the release."""
    ours, theirs = life(bench, working(), WarmMarket(bench.symbols)), life(bench, release(), WarmMarket(bench.symbols))
    yield _row(
        "Restart after SIGKILL, to the last symbol's forecast", "s", ours.restart, RELEASE, theirs.restart, "0.5×"
    )
    yield _row(f"Resident memory at {bench.symbols} symbols", "GB", ours.memory, RELEASE, theirs.memory, "1.2 GB")


def scale(bench: Bench) -> Iterator[Row]:
    """Ten times the symbols, and so the ticks."""
    markets = WarmMarket(bench.symbols), WarmMarket(10 * bench.symbols)
    few, many = ((backlog(bench, market), *life(bench, working(), market)) for market in markets)
    measures = (f"{SECONDS} s of market", "s"), ("restart", "s"), ("resident memory", "GB")
    for (measure, unit), large, small in zip(measures, many, few, strict=True):
        yield _row(f"{10 * bench.symbols:,} symbols: {measure}", unit, large, f"{bench.symbols} symbols", small, "11×")


def backlog(bench: Bench, market: WarmMarket) -> float:
    """The seconds for six samples and a bar's close. No checkpoint falls in them, for one would only in a long run."""
    with bench.site(market, deterministic=True, checkpoint_every="1h") as site:
        send(site, parcels := market.parcels(market.ticks(TICKS_A_SYMBOL * market.symbols, SECONDS), 1_000))
        return wait_to_read(bench.start(bench.rehearse(working()), site), site, count(parcels))


@functools.cache
def life(bench: Bench, tree: Tree, market: WarmMarket) -> Life:
    """Read six samples and a bar's close, with the refits that it asks for, and write a checkpoint. Then be killed."""
    symbols = market.symbols
    bench.rehearse(tree)
    with bench.site(market, deterministic=True, checkpoint_every="2s") as site:
        send(site, parcels := market.parcels(market.ticks(TICKS_A_SYMBOL * symbols, SECONDS), 1_000))
        service = bench.start(tree, site)
        wait_to_read(service, site, count(parcels))
        last = _last_checkpoint(site)
        wait_until(lambda: _last_checkpoint(site) > last, "a checkpoint")
        memory = service.metric("process_resident_memory_bytes") / 1e9
        service.kill()
        time.sleep(1.5)  # For its refit worker to notice, and go.
        started = time.monotonic()
        _await_forecasts(site.run(env=tree.env, program=tree.python("-m", "stream.cli")), symbols)
        return Life(time.monotonic() - started, memory)


def _last_checkpoint(site: Site) -> int:
    return max((int(path.name[6:]) for path in site.folder.glob("state/*/ticks-0.*/state-*")), default=0)


def _await_forecasts(service: Service, symbols: int) -> None:
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvhwm, socket.reconnect_ivl, waiting = 0, 20, {f"risk|{n}|".encode() for n in WarmMarket(symbols).names}
        socket.connect(f"tcp://127.0.0.1:{service.zmq_port}")
        socket.subscribe("risk|")
        while waiting:
            assert socket.poll(300_000), service.log
            waiting.discard(socket.recv_multipart()[0])


def _row(measure: str, unit: str, ours: float, peer: str, theirs: float, target: str) -> Row:
    return Row(measure, f"{ours:.2f} {unit}", f"{peer}: {theirs:.2f} {unit}", f"{ours / theirs:.2f}×", target)
