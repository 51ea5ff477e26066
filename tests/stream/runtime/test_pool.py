"""Real worker processes, which fail, hang and are killed."""

import asyncio
import signal

import numpy as np

from estimators.tail import LEVELS, tail_model
from operators.refits import FitRequest, Refits
from operators.tail import tail_window
from stream.runtime.pool import RefitPool


def job(losses, names=("x",) * 43):
    window = tail_window.TailWindow.of(43, 1000).rows
    for loss in losses:
        window.append((loss, np.nan, 0, 0, 0, False, np.zeros(43, np.float32)))
    return tail_window.TailJob(tail_model("historical"), LEVELS, window.view(), names, len(losses))


async def fit(pool, job, meanwhile=lambda: None):
    refits = Refits()
    refits.ask(FitRequest(("tail", "A", "historical"), 0, 1, "first", job))
    pool.delivered.clear()
    pool.submit(refits)
    meanwhile()
    await pool.delivered.wait()
    return refits.collect(("tail", "A", "historical"), 1).result


def test_every_fate_of_a_fit_is_reported_and_the_pool_goes_on():
    good, broken = job(np.arange(101.0)), job([1.0] * 50)
    broken.window = None

    async def story():
        async with RefitPool(1, timeout_seconds=300) as pool:
            results = [await fit(pool, good), await fit(pool, job([1.0])), await fit(pool, broken)]
            worker = pool.processes[0]
            worker.send_signal(signal.SIGSTOP)
            results.append(await fit(pool, good, lambda: asyncio.get_running_loop().call_later(0.2, worker.kill)))
            results.append(await fit(pool, good))
            worker, pool.timeout_seconds = pool.processes[0], 0.2
            worker.send_signal(signal.SIGSTOP)
            results.append(await fit(pool, good))
            pool.timeout_seconds = 300
            results.append(await fit(pool, good))
            last = pool.processes[0]
        assert None not in (worker.returncode, last.returncode)
        return results

    results = asyncio.run(story())
    assert [result.outcome for result in results] == ["ok", "declined", "error", "killed", "ok", "timeout", "ok"]
    assert results[-1].value.fit.diagnostics.coefficients["quantile 0.99"] == 99
    assert "needs at least 20" in results[1].reason
