"""The pool of refit workers. One that hangs is killed, one that dies is replaced, and either way the core is told."""

import asyncio
import contextlib
import os
import sys
from asyncio.subprocess import PIPE, Process
from collections import deque
from typing import Protocol, Self

from operators.refits import FitRequest, FitResult, Job, Refits
from stream.checkpoints import codec
from stream.checkpoints.store import Fenced
from stream.runtime.worker import LENGTH

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")

BACKLOG_SECONDS = 0.3
"""A worker takes over a second to load, so those after the first start only once fits have waited this long."""


class Asker(Protocol):
    """Whoever a result is for, such as a core's `Refits`."""

    def deliver(self, request: FitRequest, result: FitResult) -> None: ...


class RefitPool:
    """Runs the cores' fit requests in worker processes, while it is open with `async with`."""

    def __init__(self, workers: int, timeout_seconds: float, *, from_disk: bool = False) -> None:
        """`from_disk` says that the jobs' windows may have to be read, which is then done off the event loop."""
        self._workers, self.timeout_seconds, self._from_disk = workers, timeout_seconds, from_disk
        self._queue: deque[tuple[Asker, FitRequest]] = deque()
        self._submitted = asyncio.Event()
        self._running, self._eager = 0, False
        self.delivered = asyncio.Event()
        """Set whenever a result has been delivered."""
        self.processes: dict[int, Process] = {}

    async def __aenter__(self) -> Self:
        self._tasks = [asyncio.create_task(self._serve(slot)) for slot in range(self._workers)]
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for slot in list(self.processes):
            await self._stop(slot)

    @property
    def backlog(self) -> int:
        return len(self._queue) + self._running

    def start_workers(self) -> None:
        """Have the first worker load now. Otherwise it starts with the first fit."""
        self._eager = True
        self._submitted.set()

    def submit(self, refits: Refits) -> None:
        """Queue the requests that are new. Their results are delivered back to `refits`."""
        if refits.unsent:
            self._queue.extend((refits, request) for request in refits.take_requests())
            self._submitted.set()

    def submit_early(self, asker: Asker, request: FitRequest) -> None:
        """Queue a request that no core has made yet."""
        self._queue.append((asker, request))
        self._submitted.set()

    def forget(self, *askers: Asker) -> None:
        """Drop their requests that have not been started."""
        gone = set(map(id, askers))
        self._queue = deque(entry for entry in self._queue if id(entry[0]) not in gone)

    async def _serve(self, slot: int) -> None:
        while True:
            while not self._queue:
                if self._eager and not slot:
                    await self._process(slot)
                if not self._queue:
                    self._submitted.clear()
                    await self._submitted.wait()
                    if slot and slot not in self.processes:
                        await asyncio.sleep(BACKLOG_SECONDS)
            asker, request = self._queue.popleft()
            self._running += 1
            with contextlib.suppress(Fenced):  # Its window is lost. The shard will be restored, and will ask again.
                asker.deliver(request, await self._fit(slot, request))
            self._running -= 1
            self.delivered.set()

    async def _fit(self, slot: int, request: FitRequest) -> FitResult:
        try:
            async with asyncio.timeout(self.timeout_seconds):
                process = await self._process(slot)
                assert process.stdin is not None
                assert process.stdout is not None
                job = await self._encode(request.job)
                process.stdin.write(LENGTH.pack(len(job)) + job)
                await process.stdin.drain()
                (length,) = LENGTH.unpack(await process.stdout.readexactly(LENGTH.size))
                return codec.decode(await process.stdout.readexactly(length))
        except Fenced:
            raise
        except TimeoutError:
            result = FitResult(None, "timeout", f"no result in {self.timeout_seconds:g} s, so the worker was stopped")
        except (asyncio.IncompleteReadError, ConnectionError):
            result = FitResult(None, "killed", "the worker died, perhaps for want of memory")
        except Exception as error:  # Whatever went wrong, a core may be waiting for an answer.
            result = FitResult(None, "error", f"{type(error).__name__}: {error}")
        await self._stop(slot)
        return result

    async def _encode(self, job: Job) -> bytes:
        return await asyncio.to_thread(codec.encode, job) if self._from_disk else codec.encode(job)

    async def _process(self, slot: int) -> Process:
        if slot not in self.processes or self.processes[slot].returncode is not None:
            # -P keeps the working folder off the path; a session of its own keeps Ctrl-C for the monitor.
            command = (sys.executable, "-P", "-m", "stream.runtime.worker")
            environment = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            self.processes[slot] = await asyncio.create_subprocess_exec(
                *command, stdin=PIPE, stdout=PIPE, env=environment, start_new_session=True, limit=2**22
            )
        return self.processes[slot]

    async def _stop(self, slot: int) -> None:
        if process := self.processes.pop(slot, None):
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()
