"""The two ways to follow a subscriber: JSON lines, and the live table."""

import contextlib
import math
import os
import signal
import sys
import time
from collections.abc import Iterator

import orjson
from rich.console import Console
from rich.live import Live

from stream.messages.schema import Message
from stream.watch.screen import Screen
from stream.watch.subscriber import Subscriber

REDRAW_SECONDS = 0.5


def write_lines(source: Subscriber, seconds: float | None) -> None:
    """Notices go to standard error, so that standard output holds nothing but messages."""
    missed, restarts, silent = 0, 0, False
    with _until_stopped():
        for batch in _batches(source, seconds):
            sys.stdout.buffer.writelines(orjson.dumps(message) + b"\n" for message in batch)
            sys.stdout.buffer.flush()
            if source.sequence.missed > missed:
                _notice(f"missed {source.sequence.missed - missed:,} messages")
            if source.sequence.restarts > restarts:
                _notice("the monitor has restarted")
            if bool(source.silence()) != silent:
                silent = not silent
                _notice(f"no heartbeat from {source.address}" if silent else "the heartbeat is back")
            missed, restarts = source.sequence.missed, source.sequence.restarts


def show_table(source: Subscriber, seconds: float | None) -> None:
    """The last picture stays in the terminal. A file or a pipe gets only that one, with every symbol."""
    console, screen, drawn = Console(), Screen(source), -math.inf
    live = Live(console=console, screen=True, auto_refresh=False) if console.is_terminal else None
    with _until_stopped(), live or contextlib.nullcontext():
        for batch in _batches(source, seconds):
            screen.take(batch)
            if live and time.monotonic() - drawn >= REDRAW_SECONDS:
                live.update(screen.draw(console.width, console.height), refresh=True)
                drawn = time.monotonic()
    console.print(screen.draw(console.width, console.height - 1 if live else None))


def _batches(source: Subscriber, seconds: float | None) -> Iterator[list[Message]]:
    end = math.inf if seconds is None else time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        yield source.receive(min(left, REDRAW_SECONDS / 2))


@contextlib.contextmanager
def _until_stopped() -> Iterator[None]:
    """Ctrl-C, SIGTERM and a reader that has had enough are all ordinary ways to finish."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        pass
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        signal.signal(signal.SIGTERM, previous)


def _notice(text: str) -> None:
    print(f"tailwatch: {text}", file=sys.stderr, flush=True)
