"""`tailwatch run` on Apache Kafka, with 500 warm symbols on one partition: throughput, latency, restart and memory."""

import contextlib
import json
import multiprocessing
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import orjson
import zmq

from operators.ticks import SECOND
from scripts.benchmarks.measure import Row, show
from scripts.benchmarks.warm_market import NAMES, NOW, WarmMarket, send
from scripts.broker import Broker
from stream.settings.sources import load_settings
from stream.simulator import BAR_NS
from tests.live import Desk, Service, wait_until

PEERS, PEER_PYTHON = Path(__file__).with_name("peers"), Path(".venv-peers/bin/python").absolute()
TICKS_PER_SECOND = 50_000
SPEED, LATENCY_BARS = 10, 4
"""The latency run's market goes ten times as fast as the wall clock, to pass more boundaries."""


class Bench:
    def __init__(self, broker: Broker, folder: Path) -> None:
        self.broker, self.folder, self.warm = broker, folder, WarmMarket()

    @contextlib.contextmanager
    def desk(self, settings: str = "") -> Iterator[Desk]:
        desk = Desk(self.broker.bootstrap, self.folder / "desk", "workers = 1\n" + settings, partitions=1)
        desk.create(trades=1, quotes=1)
        self.warm.write_checkpoint(desk.folder / "state", load_settings(desk.config))
        try:
            yield desk
        finally:
            desk.close()
            shutil.rmtree(desk.folder)

    def start(self, desk: Desk) -> Service:
        program = [sys.executable, "-m", "scripts.benchmarks.timed_run"]
        return desk.run(env={"POLL_LOG": str(self.folder / "polls.json")}, program=program)

    def polls(self) -> list[list[float]]:
        return json.loads((self.folder / "polls.json").read_text())


def throughput(bench: Bench) -> list[Row]:
    """A backlog of 80 s of market at 50,000 ticks a second, which takes in 16 samples and a bar's close."""
    market = bench.warm.market(TICKS_PER_SECOND * 300 // (3 * len(NAMES)) // 5)
    market.until(NOW + BAR_NS - 200 * SECOND)
    ticks = market.until(NOW + BAR_NS + 200 * SECOND).copy()
    ticks["ts"] = NOW + BAR_NS + (ticks["ts"] - NOW - BAR_NS) // 5
    ours, peers = {}, {}
    for per_record in (1, 100):
        with bench.desk() as desk:
            send(desk, ticks, per_record)
            if per_record == 1:
                peers = _peer_rates(desk, len(ticks))
            service = bench.start(desk)
            while "live" not in service.get("/readyz")[1]:
                time.sleep(0.5)
            assert service.metric("ticks_read_total") == len(ticks)
            service.stop()
            ours[per_record] = len(ticks) / (bench.polls()[-1][1] - bench.polls()[0][0])
    one, hundred = ours[1], ours[100]
    rows = [
        Row(f"One tick a record, against {peer}", f"{one:,.0f}/s", f"{rate:,.0f}/s", f"{one / rate:.2f}×")
        for peer, rate in peers.items()
    ]
    return [
        *rows,
        Row("100 ticks a record, against one", f"{hundred:,.0f}/s", f"{one:,.0f}/s", f"{hundred / one:.2f}×"),
    ]


def _peer_rates(desk: Desk, count: int) -> dict[str, float]:
    commands = {
        "the bare loop": [sys.executable, PEERS / "bare.py", desk.bootstrap, count, desk.trades, desk.quotes],
        "Bytewax": [PEER_PYTHON, PEERS / "ohlcv.py", "bytewax", desk.bootstrap, 600_000, desk.trades],
        "Quix Streams": [PEER_PYTHON, PEERS / "ohlcv.py", "quix", desk.bootstrap, 300_000, desk.trades],
    }
    run = {"cwd": desk.folder, "text": True, "timeout": 600}
    return {name: float(subprocess.check_output(list(map(str, command)), **run)) for name, command in commands.items()}


def _listen(port: int, results: multiprocessing.Queue) -> None:
    """Note when each live message arrives, until there has been none for a while."""
    socket, heard = zmq.Context().socket(zmq.SUB), []
    socket.rcvhwm = 0
    socket.connect(f"tcp://127.0.0.1:{port}")
    for kind in ("spread", "risk", "warning"):
        socket.subscribe(f"{kind}|")
    while socket.poll(4_000 if len(heard) > 2 * len(NAMES) else 120_000):
        socket.recv()
        heard.append((socket.recv(), time.monotonic()))
    messages = ((orjson.loads(body), when) for body, when in heard)
    results.put(
        [
            (m["kind"], m.get("time") or m["start"], when)
            for m, when in messages
            if not m["replayed"] and not m["cached"]
        ]
    )


def latency(bench: Bench) -> list[Row]:
    market = bench.warm.market(TICKS_PER_SECOND * 300 // (3 * len(NAMES)) // SPEED)
    ticks, scrapes, done = market.until(NOW + LATENCY_BARS * BAR_NS + 10 * SECOND), [], threading.Event()
    # With no idle clock the messages end when the feed does. Fits are still not waited for: they fall due later.
    with bench.desk("deterministic = true\nrefit_lag = 10\n") as desk:
        service, spawn = bench.start(desk).wait_ready(), multiprocessing.get_context("spawn")
        listener = spawn.Process(target=_listen, args=(service.zmq_port, results := spawn.Queue()))
        listener.start()

        def scrape() -> None:
            while not done.wait(4.7):
                started = time.monotonic()
                service.get("/metrics")
                scrapes.append(time.monotonic() - started)

        threading.Thread(target=scrape).start()
        send(desk, ticks, speed=SPEED)
        done.set()
        heard = results.get()
        assert service.metric("ticks_read_total") == len(ticks)
        service.stop()
    read, _, watermarks, trades = zip(*bench.polls(), strict=True)
    rows = []
    for kind, reached, measure in (
        ("spread", watermarks, "A sample final to its last `spread` message"),
        ("risk", watermarks, "A bar final to its last `risk` message"),
        ("warning", trades, "A tick read to its `warning`"),
    ):
        last = {time: when for own, time, when in heard if own == kind}
        delays = np.array([when - read[np.searchsorted(reached, time)] for time, when in last.items()])
        rows.append(Row(f"{measure} ({len(delays)} of them)", _spread_of(delays)))
    return [*rows, Row(f"A `/metrics` scrape meanwhile ({len(scrapes)})", _spread_of(np.array(scrapes)))]


def _spread_of(seconds: np.ndarray) -> str:
    return "median {:.1f} ms, p99 {:.1f} ms".format(*1000 * np.quantile(seconds, [0.5, 0.99]))


def restart_and_memory(bench: Bench) -> list[Row]:
    market, sizes = bench.warm.market(trades_per_bar=10), []
    with bench.desk("deterministic = true\nrefit_every = 20\n") as desk:
        service = bench.start(desk).wait_ready()
        for bars in (6, 60):
            send(desk, market.until(NOW + bars * BAR_NS))
            time.sleep(1)
            desk.drain(service)
            sizes.append(service.metric("process_resident_memory_bytes") / 1e9)
        service.kill()
        started, service = time.monotonic(), desk.run()
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.connect(f"tcp://127.0.0.1:{service.zmq_port}")
            socket.subscribe(f"risk|{NAMES[-1]}|")
            wait_until(lambda: socket.poll(10), "a forecast")
            seconds = time.monotonic() - started
    return [
        Row("Restart after SIGKILL, to the last symbol's forecast", f"{seconds:.1f} s"),
        Row(
            "Resident memory after 60 bars, against 6",
            f"{sizes[1]:.2f} GB",
            f"{sizes[0]:.2f} GB",
            f"{sizes[1] / sizes[0]:.2f}×",
        ),
    ]


PARTS = {"throughput": throughput, "latency": latency, "restart": restart_and_memory}


def run(parts: list[str] | None = None) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        broker = Broker(Path(scratch) / "kafka")
        broker.start()
        try:
            bench = Bench(broker, Path(scratch))
            for part in parts or PARTS:
                yield from PARTS[part](bench)
        finally:
            broker.stop()


if __name__ == "__main__":
    show(run(sys.argv[1:]))
