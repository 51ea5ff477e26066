"""From the poll that makes a boundary final to its last message, at a subscriber in another process."""

import contextlib
import multiprocessing
import os
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson
import zmq

from estimators.arrays import Floats
from scripts.benchmarks.bench import TICKS_A_SYMBOL, Bench, polls, wait_to_read
from scripts.benchmarks.measure import Row
from scripts.benchmarks.trees import RELEASE, Tree, release, working
from scripts.benchmarks.warm_market import NOW, Parcel, WarmMarket, count, send
from tests.live import Service

LEAD_IN_BARS, BATCH_TICKS, SCRAPE_SECONDS = 4, 250, 4.7
MEASURES = {
    "spread": ("A sample final to its last `spread`", "0.20×"),
    "risk": ("A bar final to its last `risk`", "0.125×"),
    "warning": ("A tick read to its `warning`", ""),
    "scrape": ("A `/metrics` scrape meanwhile", ""),
}


class Run(NamedTuple):
    """One tree's delays in seconds, the share of the time that its main thread worked, and the fits that came due."""

    delays: dict[str, Floats]
    busy: float
    fits: int


def latency(bench: Bench) -> Iterator[Row]:
    """Both trees get the same batches, in real time."""
    market = WarmMarket(bench.symbols, bar_ms=bench.bar_ms)
    parcels = feed(bench, market)
    ours, theirs = (run(bench, bench.rehearse(tree), market, parcels) for tree in (working(), release()))
    for kind, (measure, target) in MEASURES.items():
        new, old = ours.delays[kind], theirs.delays[kind]
        if len(new) and len(old):
            ratio = np.quantile(new, 0.99) / np.quantile(old, 0.99)
            yield Row(f"{measure}: p99", summary(new), f"{RELEASE}: {summary(old)}", f"{ratio:.3f}×", target)
    new, old = (f"{each.busy:.0%}, with {each.fits} refits" for each in (ours, theirs))
    yield Row("The main thread's load meanwhile", new, f"{RELEASE}: {old}", f"{ours.busy / theirs.busy:.2f}×")


def feed(bench: Bench, market: WarmMarket) -> list[Parcel]:
    """Enough for all the boundaries."""
    ticks = market.ticks(TICKS_A_SYMBOL * bench.symbols, (LEAD_IN_BARS + bench.boundaries + 1) * bench.bar_ms / 1000)
    return market.parcels(ticks, BATCH_TICKS, "lz4")


def run(
    bench: Bench, tree: Tree, market: WarmMarket, parcels: list[Parcel], furnish: Callable[[Path], None] | None = None
) -> Run:
    """Send them in real time, and listen. `furnish` adds to the folder of checkpoints first."""
    spawn = multiprocessing.get_context("spawn")
    scrapes, listening, done, results = [], spawn.Event(), spawn.Event(), spawn.Queue()
    # The stamps are old. The release does not mind, and this tree must be told, or it would mark every event replayed.
    delay = {"feed_delay": f"{int(time.time()) - NOW // 10**9}s"} if tree == working() else {}
    with bench.site(market, **delay) as site:
        if furnish:
            furnish(site.folder / "state" / f"group-{site.name}")
        service = bench.start(tree, site).wait_ready()
        spawn.Process(target=_listen, args=(service.zmq_port, listening, done, results), daemon=True).start()
        listening.wait()

        def scrape() -> None:
            while not done.wait(SCRAPE_SECONDS):
                started = time.monotonic()
                service.get("/metrics")
                scrapes.append(time.monotonic() - started)

        (scraper := threading.Thread(target=scrape)).start()
        try:
            worked = _main_thread_seconds(service)
            send(site, parcels, paced=True)
            seconds = wait_to_read(service, site, count(parcels))
            busy = (_main_thread_seconds(service) - worked) / seconds
        finally:
            done.set()
            scraper.join()
        heard, fits = results.get(), int(service.metric("fits_total", '"ok"'))
        read, _, _, watermarks, trades, *_ = map(np.array, zip(*polls(site), strict=True))

    def delays(kind: str, times: list[int], reached: np.ndarray) -> Floats:
        final = read[np.maximum.accumulate(reached).searchsorted(times)]
        return np.array([max(heard[kind, each]) for each in times]) - final

    found = {"scrape": np.array(scrapes)}
    for kind, step in (("risk", bench.bar_ms * 10**6), ("spread", bench.bar_ms * 10**6 // 2)):
        first = min(at for own, at in heard if own == "risk" and at > NOW + (LEAD_IN_BARS - 1) * bench.bar_ms * 10**6)
        times = list(range(first, first + bench.boundaries * bench.bar_ms * 10**6, step))
        short = [at for at in times if len(heard.get((kind, at), ())) < market.symbols]
        assert not short, f"{tree.name} did not send every symbol's {kind} at {len(short)} boundaries"
        found[kind] = delays(kind, times, watermarks)
    found["portfolio"] = delays("portfolio", [at for at in times if ("portfolio", at) in heard], watermarks)
    found["warning"] = delays("warning", [at for own, at in heard if own == "warning" and at > first], trades)
    return Run(found, busy, fits)


def _listen(port: int, listening: Event, done: Event, results: multiprocessing.Queue) -> None:
    """Gives the times of arrival, by kind and event time. Nothing is parsed until the end."""
    socket, received = zmq.Context().socket(zmq.SUB), []
    socket.rcvhwm = 0
    socket.connect(f"tcp://127.0.0.1:{port}")
    for kind in ("spread", "risk", "warning", "portfolio"):
        socket.subscribe(f"{kind}|")
    listening.set()
    while socket.poll(100) or not done.is_set():
        with contextlib.suppress(zmq.Again):
            while socket.recv(zmq.NOBLOCK):
                received.append((socket.recv(), time.monotonic()))
    heard = defaultdict(list)
    for body, when in received:
        if not (message := orjson.loads(body))["cached"]:
            heard[message["kind"], message["start" if message["kind"] == "risk" else "time"]].append(when)
    results.put(dict(heard))


def _main_thread_seconds(service: Service) -> float:
    fields = Path(f"/proc/{service.process.pid}/task/{service.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def summary(seconds: Floats) -> str:
    """Of some delays."""
    p99, median = 1000 * np.quantile(seconds, [0.99, 0.5])
    return f"{p99:.1f} ms (median {median:.1f}, of {len(seconds)})"
