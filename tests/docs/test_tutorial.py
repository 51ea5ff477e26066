"""The tutorial's commands, read from its page, give what it says. Only the addresses, topics and clock differ."""

import contextlib
import math
import os
import re
import secrets
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from scripts.broker import free_port
from tests.deploy.tools import ROOT, tool
from tests.live import wait_until

BLOCKS = re.compile(r"```sh\n(.*?)\n```(?:\n\n```text\n(.*?)\n```)?", re.DOTALL)
FIGURE = r"-?\d[\d,]*(?:\.\d+)?"
TOLERANCE = 0.35
"""For figures that come from a model. It lets a model improve, and not be wrong in sign or size."""
ESTIMATED = re.compile(r" bp|ready$|\.0$|VaR: ")
"""The lines that hold such figures. All other text must be exact."""


def says(output, shown):
    """Whether each line shown is among the output's, in order."""
    lines = iter(" ".join(line.split()) for line in output.splitlines())
    wanted = (" ".join(line.split()) for line in shown.splitlines() if line != "…")
    return all(any(_is_like(line, each) for line in lines) for each in wanted)


def _is_like(line, wanted):
    figure = rf"(?<!\S){FIGURE}(?!\S)" if ESTIMATED.search(wanted) else "(?!)"
    pattern = f"({FIGURE})".join(map(re.escape, re.split(figure, wanted))).replace("…", ".*")
    found = re.fullmatch(pattern, line)
    return bool(found) and all(
        math.isclose(float(got), float(stated), rel_tol=TOLERANCE)
        for got, stated in zip(found.groups(), re.findall(figure, wanted), strict=True)
    )


class Terminal:
    def __init__(self, folder, bootstrap, cleanup):
        self.folder, self._cleanup, name = folder, cleanup, secrets.token_hex(4)
        self._ports = {port: str(free_port()) for port in ("9464", "5556", "9190")}
        (folder / "deploy").symlink_to(ROOT / "deploy")
        (folder / "clock").write_bytes(bytes(8))
        (folder / "tailwatch").write_text(f'#!/bin/sh\nexec python "{Path(__file__).with_name("shifted.py")}" "$@"\n')
        (folder / "tailwatch").chmod(0o755)
        own = {"bootstrap": bootstrap, "group": name, "http_port": self._ports["9464"], "workers": "1"}
        own |= {f"{kind}_topic": f"{name}.{kind}" for kind in ("trades", "quotes", "events", "rejected", "positions")}
        own |= {"zmq_port": self._ports["5556"]}
        self._env = os.environ | {f"TAILWATCH_{key.upper()}": value for key, value in own.items()}
        self._env |= {"PATH": f"{folder}:{Path(sys.executable).parent}:{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}
        self._env |= {"CLOCK_FILE": str(folder / "clock"), "COLUMNS": "120"}

    def follow(self, steps):
        for command, shown in steps:
            command = re.sub(r"127\.0\.0\.1:(\d+)", lambda match: f"127.0.0.1:{self._ports[match[1]]}", command)
            (self._start if command.endswith("&") else self._run)(command, shown)
            if moved := re.search(r"^cd (.+)", command, re.MULTILINE):
                self.folder /= moved[1]

    def _open(self, command):
        log = self.folder / f"{secrets.token_hex(4)}.log"
        with log.open("w") as out:
            shell = ["bash", "-e", "-o", "pipefail", "-c", command]
            job = subprocess.Popen(shell, stdout=out, stderr=out, cwd=self.folder, env=self._env, process_group=0)
        self._cleanup.callback(_end, job)
        return job, log

    def _start(self, command, shown):
        job, log = self._open(command.removesuffix("&"))
        with contextlib.suppress(AssertionError):
            wait_until(lambda: says(log.read_text(), shown) or job.poll() is not None, command, seconds=600)
        assert job.poll() is None, log.read_text()
        assert says(log.read_text(), shown), log.read_text()

    def _run(self, command, shown):
        """Prometheus is asked until it has had time to scrape the monitor."""
        deadline = time.monotonic() + 120 * command.startswith("promtool")
        while True:
            job, log = self._open(command)
            assert job.wait(600) == 0, log.read_text()
            if says(log.read_text(), shown):
                return
            assert time.monotonic() < deadline, f"{command}\n{log.read_text()}"
            time.sleep(0.5)


def _end(job):
    if job.poll() is None:
        os.killpg(job.pid, signal.SIGKILL)
        job.wait()


def test_the_tutorial_gives_what_it_says(broker, tmp_path):
    tool("prometheus"), tool("promtool")
    steps = BLOCKS.findall((ROOT / "docs/tutorial.md").read_text("utf-8"))
    # The suite's broker is the one that this step starts.
    kafka = next(at for at, (command, _) in enumerate(steps) if "scripts/kafka" in command)
    drill = next(at for at, (command, _) in enumerate(steps) if "produce" in command) + 1
    with ThreadPoolExecutor(1) as aside, contextlib.ExitStack() as cleanup:
        terminal = Terminal(tmp_path, broker.bootstrap, cleanup)
        terminal.follow([steps[0], *steps[kafka + 1 : drill]])
        on_files = aside.submit(terminal.follow, steps[1:kafka])  # While the drill takes its real time.
        terminal.follow(steps[drill:])
        on_files.result()
    report = (terminal.folder / "out/report.html").read_text("utf-8")
    assert all(part in report for part in ("desk/hedge", "VaR over its limit", "Breaches, worst first"))


@pytest.mark.parametrize(
    ("output", "alike"),
    [
        ("Read 5 in 2.1 s\nmore\nlost  44 bp", True),
        ("Read 6 in 2.1 s\nlost 44 bp", False),
        ("Read 5 in 2.1 s\nlost 80 bp", False),
        ("Read 5 in 2.1 s\nlost -40 bp", False),
        ("lost 40 bp\nRead 5 in 2.1 s", False),
    ],
)
def test_only_what_is_left_out_or_estimated_may_differ(output, alike):
    assert says(output, "Read 5 in … s\n…\nlost 40 bp") == alike
