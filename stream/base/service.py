"""Running a long-lived command: its event loop, its signals, and its errors without their wrapping."""

import asyncio
import contextlib
import gc
import signal
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from typing import Any

import uvloop


def serve(main: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Run `main`. SIGTERM or Ctrl-C cancels it, so that it can clean up, and counts as success."""

    async def until_signalled() -> None:
        task = asyncio.create_task(unless_asked(main()))
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()

    try:
        uvloop.run(until_signalled())
    except BaseExceptionGroup as group:
        error: BaseException = group
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        raise error from None


async def unless_asked(job: Coroutine[Any, Any, None]) -> None:
    """aiokafka can let one of its own tasks' cancellations escape, which would pass for a request to stop."""
    try:
        await job
    except asyncio.CancelledError as error:
        task = asyncio.current_task()
        if task and task.cancelling():
            raise
        raise ConnectionAbortedError("a Kafka client gave up of its own accord") from error


@contextlib.asynccontextmanager
async def helpers() -> AsyncIterator[Callable[[Coroutine[Any, Any, None]], None]]:
    """Start tasks that last as long as the block. If one fails, so does the block: nothing dies in silence."""
    tasks: list[asyncio.Task[None]] = []
    async with asyncio.TaskGroup() as group:
        yield lambda job: tasks.append(group.create_task(unless_asked(job)))
        for task in tasks:
            task.cancel()


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """Around the making of long-lived state. It is kept out of the collector's rounds, which would stall the loop."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
