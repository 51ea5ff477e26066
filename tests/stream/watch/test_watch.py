# ruff: noqa: F811 (fixtures are imported)
import contextlib
import io
import json
import signal
import subprocess
import sys
import time

import pytest
from rich.cells import cell_len
from rich.console import Console

from stream.base.errors import InputError
from stream.watch import subscriber
from stream.watch.screen import Screen
from stream.watch.subscriber import Selection, Sequence, Subscriber
from tests.live import TAILWATCH, tailwatch, wait_until
from tests.outputs import BAR, bars, make_keys, risk, serve, spreads  # noqa: F401


@pytest.fixture
def start():
    processes = []

    def start(*arguments):
        command = [*TAILWATCH, "watch", *map(str, arguments)]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@contextlib.contextmanager
def watching(outputs, *symbols):
    """Gives a function that reads on until a text is on an 80-column screen, and returns the screen's lines."""
    with contextlib.closing(Subscriber(outputs.address, Selection(frozenset(symbols)))) as source:
        screen = Screen(source)

        def look(text, height):
            screen.take(source.receive(0))
            console = Console(file=io.StringIO(), width=80, color_system=None)
            console.print(screen.draw(80, height))
            return text in console.file.getvalue() and console.file.getvalue().splitlines()

        yield lambda text, height=24: wait_until(lambda: look(text, height), text, seconds=60)


def test_repeats_are_dropped_and_gaps_and_restarts_are_counted():
    sequence = Sequence()
    arrivals = [(b"a", "x", 7), (b"a", "x", 7), (b"b", "x", 1), (b"a", "x", 8), (b"a", "x", 12), (b"a", "y", 1)]
    assert [sequence.is_new(*arrival) for arrival in arrivals] == [True, False, True, True, True, True]
    assert (sequence.missed, sequence.restarts) == (3, 1)


def test_json_lines_hold_what_was_asked_for_once_and_ctrl_c_is_a_clean_end(serve, start):
    outputs = serve()
    outputs.publish(*bars("AAPL", [0.001]), *bars("A", [0.001]))
    first = start("A", "--json", "--kind", "risk,breach", "--zmq-port", outputs.zmq_port)
    assert json.loads(first.stdout.readline())["cached"]
    # Its greeting goes to the first subscriber too.
    with watching(outputs, "A") as until:
        until("ready")
    outputs.publish(risk("AAPL", bar=2), spreads("A", [1]), risk("A", bar=2))
    message = json.loads(first.stdout.readline())
    assert (message["kind"], message["symbol"], message["seq"]) == ("risk", "A", 3)
    first.send_signal(signal.SIGINT)
    assert (first.wait(60), first.stdout.read()) == (0, "")
    assert "Traceback" not in first.stderr.read()


def test_a_closed_pipe_is_a_clean_end_and_the_settings_give_the_port_and_key(serve, start, tmp_path):
    public, secret = make_keys(tmp_path, "server")
    _, own = make_keys(tmp_path / "clients", "desk")
    outputs = serve(zmq_key_file=secret, zmq_clients_dir=tmp_path / "clients")
    (tmp_path / "t.toml").write_text(f"zmq_port = {outputs.zmq_port}\nzmq_key_file = {json.dumps(secret)}\n")
    for way in (["--config", tmp_path / "t.toml"], ["--zmq-port", outputs.zmq_port, "--server-key", public]):
        process = start("--json", "--client-key", own, *way)
        assert json.loads(process.stdout.readline())["kind"] == "heartbeat"
        process.stdout.close()
        assert process.wait(60) == 0
        assert "Error" not in process.stderr.read()


def test_a_timed_watch_that_hears_nothing_fails(serve, tmp_path):
    locked = serve(zmq_key_file=make_keys(tmp_path, "server")[1])
    done = tailwatch("watch", "--seconds", 0.3, "--zmq-port", locked.zmq_port, status=1)
    assert "0 symbols" in done.stdout
    assert done.stderr.startswith(f"tailwatch: no heartbeat came from {locked.address}")


def test_an_unknown_kind_is_refused():
    with pytest.raises(InputError, match="'risks' is no kind of message"):
        Selection(kinds=frozenset(["risks"]))


def test_it_loads_none_of_the_models():
    code = "import sys, stream.cli, stream.watch.follow, stream.settings.sources; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_the_table_ranks_by_var_and_gives_the_figures(serve):
    outputs = serve()
    outputs.publish(risk("NEW", None), risk("CALM", 0.001), spreads("HOT", [3], bar=1), *bars("HOT", [0.03], var=0.02))
    with watching(outputs) as until:
        until("98.020  300.0")
        lines = [" ".join(line.split()) for line in until("breach")]
    hot, calm, new = lines[(first := next(i for i, line in enumerate(lines) if line.startswith("HOT"))) : first + 3]
    assert hot.startswith("HOT ready 200.0 300.0 98.020 300.0 3 → 2.5 recent_vol")
    assert calm.startswith("CALM ready 10.0 15.0 99.900 – –")
    assert new.startswith("NEW warming – – – – – 3 of the 200")
    assert sum("breach HOT loss of 300.0 bp, VaR 200.0 bp" in line for line in lines) == 1


def test_500_named_symbols_all_arrive_and_fit_the_terminal(serve):
    outputs, names = serve(), [f"LONG.NAME.{number:03}.XNYS" for number in range(500)]
    outputs.publish(*(event for name in names for event in [*bars(name, [0.2], var=0.1), spreads(name, [120], bar=1)]))
    with watching(outputs, *names) as until:
        until("500 symbols")
        lines = until("120 →")
    assert len(lines) <= 24
    assert max(map(cell_len, lines)) <= 80
    shown = sum("1000.0  1500.0" in line for line in lines)
    assert shown > 5
    assert any(line.startswith(f"{500 - shown} more below") for line in lines)


def test_symbols_stay_text(serve):
    outputs = serve()
    outputs.publish(*bars("[red]X[/]", [0.009]), *bars("\x1b[2J", [0.009]), *bars(":fire:\n", [0.009]))
    with watching(outputs) as until:
        until("3 symbols")
        text = "\n".join(until("breach   :fire:"))
    assert "\x1b" not in text
    assert [text.count(name) for name in ("[red]X[/]", r"\x1b[2J", r":fire:\n")] == [3, 3, 3]


def test_old_figures_are_called_old(serve, monkeypatch):
    outputs = serve()
    outputs.publish(*bars("A", [0.009]), replayed=True)
    with watching(outputs) as until:
        until("ready")
        until("(replayed)")
        outputs.vitals.phase = "catching up"
        until("The monitor is catching up, so these figures are not current")
        outputs.close()
        with monkeypatch.context() as patch:
            patch.setattr(subscriber, "SILENCE_SECONDS", 0.1)
            assert "ready" not in "".join(until("No heartbeat for"))
        serve(zmq_port=outputs.zmq_port).publish(risk("B"))
        until("Monitor restarts: 1")
        assert not any(line.startswith("A ") for line in until("ready"))


def test_a_forecast_that_is_not_renewed_goes_stale(serve, monkeypatch):
    outputs = serve()
    outputs.publish(risk("A"), risk("TOMORROW", bar=288))
    with watching(outputs) as until:
        until("2 symbols")
        monkeypatch.setattr(subscriber, "SILENCE_SECONDS", 1e9)
        monkeypatch.setattr(time, "time_ns", lambda now=time.time_ns: now() + 3 * BAR)
        monkeypatch.setattr(time, "monotonic", lambda now=time.monotonic: now() + 3 * BAR / 1e9)
        statuses = [line.split()[:2] for line in until("stale")]
        monkeypatch.undo()
    assert ["A", "stale"] in statuses
    assert ["TOMORROW", "ready"] in statuses
