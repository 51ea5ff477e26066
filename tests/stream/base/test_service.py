import asyncio
import os
import signal

import pytest

from stream.base.service import helpers, serve


async def leak_a_cancellation():
    inner = asyncio.create_task(asyncio.sleep(60))
    inner.cancel()
    await inner


async def with_a_leaking_helper():
    async with helpers() as start:
        start(leak_a_cancellation())
        await asyncio.sleep(60)


@pytest.mark.parametrize("main", [leak_a_cancellation, with_a_leaking_helper])
def test_a_stray_cancellation_is_a_failure_and_not_a_clean_stop(main):
    with pytest.raises(ConnectionAbortedError):
        serve(main)


def test_sigterm_lets_the_command_clean_up():
    cleaned = []

    async def main():
        try:
            os.kill(os.getpid(), signal.SIGTERM)
            await asyncio.sleep(60)
        finally:
            cleaned.append(True)

    serve(main)
    assert cleaned
