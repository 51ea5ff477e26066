"""`tailwatch run` on Apache Kafka, with 500 warm symbols on one partition: throughput, latency, restart and memory."""

import contextlib
import functools
import json
import multiprocessing
import os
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

from estimators.arrays import Records
from scripts.benchmarks.measure import Row, show
from scripts.benchmarks.warm_market import NAMES, NOW, WarmMarket, send
from scripts.broker import Broker
from stream.runtime.simulator import BAR_NS
from tests.live import Service, Site, wait_until

PEERS, PEER_PYTHON = Path(__file__).with_name("peers"), Path(".venv-peers/bin/python").absolute()
TICKS_PER_SECOND = 50_000
LEAD_IN = 20_000


class Bench:
    def __init__(self, bootstrap: str, folder: Path) -> None:
        self.bootstrap, self.folder = bootstrap, folder

    @functools.cached_property
    def warm(self) -> WarmMarket:
        return WarmMarket(self.folder / "warm")

    @contextlib.contextmanager
    def desk(self, warm: WarmMarket, settings: str = "") -> Iterator[Site]:
        settings += "".join(f'{name} = "{value}"\n' for name, value in warm.settings.items())
        desk = Site(self.bootstrap, self.folder / "desk", "workers = 1\n" + settings, partitions=1)
        desk.create(trades=1, quotes=1)
        shutil.copytree(warm.folder, desk.folder / "state" / f"group-{desk.name}", copy_function=os.link)
        try:
            yield desk
        finally:
            desk.close()
            shutil.rmtree(desk.folder)

    def start(self, desk: Site) -> Service:
        program = [sys.executable, "-m", "scripts.benchmarks.timed_run"]
        return desk.run(env={"POLL_LOG": str(self.folder / "polls.json")}, program=program)

    def polls(self) -> list[list[float]]:
        return json.loads((self.folder / "polls.json").read_text())


def throughput(bench: Bench) -> list[Row]:
    """A backlog of a minute of market at 50,000 ticks a second, which takes in 12 samples and a bar's close."""
    ticks = bench.warm.ticks(TICKS_PER_SECOND * 60, 0.5, 1.5)
    ticks["ts"] = NOW + BAR_NS + (ticks["ts"] - NOW - BAR_NS) // 5
    ours, peers = {}, {}
    for per_record in (1, 100):
        with bench.desk(bench.warm) as desk:
            # The first ticks bring the checkpoint up to this minute, through 54 samples that are no part of it.
            _consume(bench, desk, ticks[:LEAD_IN], per_record)
            ours[per_record] = _consume(bench, desk, ticks[LEAD_IN:], per_record)
            if per_record == 1:
                peers = _peer_rates(desk, len(ticks))
    one, hundred = ours[1], ours[100]
    rows = [
        Row(f"One tick a record, against {peer}", f"{one:,.0f}/s", f"{rate:,.0f}/s", f"{one / rate:.2f}×")
        for peer, rate in peers.items()
    ]
    return [
        *rows,
        Row("100 ticks a record, against one", f"{hundred:,.0f}/s", f"{one:,.0f}/s", f"{hundred / one:.2f}×"),
    ]


def _consume(bench: Bench, desk: Site, ticks: Records, per_record: int) -> float:
    """Ticks a second, from the first poll to the end of the last."""
    send(desk, ticks, per_record)
    service = bench.start(desk)
    while "live" not in service.get("/readyz")[1]:
        time.sleep(0.5)
    assert service.metric("ticks_read_total") == len(ticks)
    service.stop()
    return len(ticks) / (bench.polls()[-1][1] - bench.polls()[0][0])


def _peer_rates(desk: Site, count: int) -> dict[str, float]:
    both = desk.bootstrap, count, desk.trades, desk.quotes
    commands = {
        "the bare loop": [sys.executable, PEERS / "bare.py", "default", *both],
        "the bare loop with garbage collection off": [sys.executable, PEERS / "bare.py", "off", *both],
        "Bytewax": [PEER_PYTHON, PEERS / "ohlcv.py", "bytewax", desk.bootstrap, 600_000, desk.trades],
        "Quix Streams": [PEER_PYTHON, PEERS / "ohlcv.py", "quix", desk.bootstrap, 300_000, desk.trades],
    }
    run = {"cwd": desk.folder, "text": True, "timeout": 600}
    return {name: float(subprocess.check_output(list(map(str, command)), **run)) for name, command in commands.items()}


def _listen(port: int, done: threading.Event, results: multiprocessing.Queue) -> None:
    """Note when each live message arrives."""
    socket, heard = zmq.Context().socket(zmq.SUB), []
    socket.rcvhwm = 0
    socket.connect(f"tcp://127.0.0.1:{port}")
    for kind in ("spread", "risk", "warning"):
        socket.subscribe(f"{kind}|")
    while not done.is_set():
        while socket.poll(100):
            with contextlib.suppress(zmq.Again):
                while socket.recv(zmq.NOBLOCK):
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
    """100 s in real time. Bars last 20 s so that five close, and overdue symbols keep the refit worker busy."""
    spawn = multiprocessing.get_context("spawn")
    warm, scrapes, done = WarmMarket(bench.folder / "quick", bar_seconds=20, overdue=60), [], spawn.Event()
    ticks = warm.ticks(TICKS_PER_SECOND * 20, 0, 5.1)
    with bench.desk(warm) as desk:
        service = bench.start(desk).wait_ready()
        listener = spawn.Process(target=_listen, args=(service.zmq_port, done, results := spawn.Queue()))
        listener.start()

        def scrape() -> None:
            while not done.wait(4.7):
                started = time.monotonic()
                service.get("/metrics")
                scrapes.append(time.monotonic() - started)

        threading.Thread(target=scrape).start()
        send(desk, ticks, paced=True)
        time.sleep(0.5)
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
    sizes = []
    with bench.desk(bench.warm, "deterministic = true\nrefit_every = 20\n") as desk:
        service = bench.start(desk).wait_ready()
        for bars in ((0, 4), (4, 40)):
            send(desk, bench.warm.ticks(15_000, *bars))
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
            "Resident memory after 40 bars, against 4",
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
            bench = Bench(broker.bootstrap, Path(scratch))
            for part in parts or PARTS:
                yield from PARTS[part](bench)
        finally:
            broker.stop()


if __name__ == "__main__":
    show(run(sys.argv[1:]))
