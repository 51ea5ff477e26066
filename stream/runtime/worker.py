"""A refit worker. It reads jobs from standard input and writes results to standard output, each behind its length."""

import contextlib
import fcntl
import logging
import os
import struct
import sys
import threading
import time
from pathlib import Path

from estimators.errors import FitError
from estimators.tail import Series, tail_model
from operators.refits import FitResult
from stream.checkpoints import codec

LENGTH = struct.Struct("<Q")
NICENESS = 10


def run_job(data: bytes) -> bytes:
    """The encoded result of an encoded job. A failure is a result too."""
    try:
        return codec.encode(FitResult(codec.decode(data).run()))
    except FitError as error:
        return codec.encode(FitResult(None, "declined", str(error)))
    except Exception as error:
        logging.exception("a fit failed")
        return codec.encode(FitResult(None, "error", f"{type(error).__name__}: {error}"))


def _exit_with_parent(parent: int) -> None:
    """An idle worker sees its input close. This is for one that is deep in a fit when the monitor is killed."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _load_numba() -> None:
    """The first kernel takes a second to load, which is better spent before the first job comes."""
    series = Series.of(range(100))
    fit = tail_model("historical").fit(series)
    fit.forecast(fit.start(series), series.observation(0).outlook)


def _give_way() -> None:
    """Where Linux shares the processor out by session, `nice` alone does nothing, since a worker has its own."""
    os.nice(NICENESS)
    if os.getsid(0) == os.getpid():
        with contextlib.suppress(OSError), Path("/proc/self/autogroup").open("r+") as file:
            file.write(str(NICENESS))


def _widen_input() -> None:
    """A job is megabytes long, and a busy monitor writes only a pipeful at each turn of its event loop."""
    with contextlib.suppress(OSError, AttributeError):  # Only Linux can.
        fcntl.fcntl(0, fcntl.F_SETPIPE_SZ, 1 << 20)


def main() -> None:
    """Run jobs until standard input closes."""
    _give_way()
    _widen_input()
    threading.Thread(target=_exit_with_parent, args=[os.getppid()], daemon=True).start()
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A stray print must not land among the results.
    _load_numba()
    while header := sys.stdin.buffer.read(LENGTH.size):
        job = sys.stdin.buffer.read(LENGTH.unpack(header)[0])
        result = run_job(job)
        try:
            results.write(LENGTH.pack(len(result)) + result)
            results.flush()
        except BrokenPipeError:
            os._exit(0)


if __name__ == "__main__":
    main()
