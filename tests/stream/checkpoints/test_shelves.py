import asyncio
import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from estimators.spread import spread_model
from operators.refits import FitRequest, Refits
from operators.spread.tracker import SpreadJob
from operators.window import CHUNK_BYTES, Window
from stream.checkpoints.folder import FolderStore
from stream.checkpoints.store import Fenced
from stream.runtime.pool import RefitPool
from tests.stream.checkpoints.test_archive import noise, opened, save, size, window_of

ROWS = CHUNK_BYTES // 8


def test_windows_leave_memory_once_saved_and_are_restored_without_entering_it(tmp_path):
    async def story():
        archive, _ = await opened(FolderStore(tmp_path, "s"))
        await save(archive, window_of(ROWS))  # Whatever a first save imports is not the windows'.
        tracemalloc.start()
        window = window_of(300_000)
        view, held = window.view(), [tracemalloc.get_traced_memory()[0]]
        await save(archive, window)
        held.append(tracemalloc.get_traced_memory()[0])
        _, (back,) = await opened(FolderStore(tmp_path, "s"))
        held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        return held, view, back

    (whole, *later), view, back = asyncio.run(story())
    assert max(later) < whole / 8
    for rows in (view.rows(), back.view().rows()):  # The first is read by an owner that has been fenced.
        np.testing.assert_array_equal(rows, noise(300_000))


def flip(path):
    data = bytearray(path.read_bytes())
    data[-9] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("harm", [flip, lambda path: os.truncate(path, 5000), Path.unlink])
def test_a_pack_that_is_harmed_under_a_running_shard_is_not_used_and_the_checkpoint_before_is(tmp_path, harm):
    async def story():
        archive, _ = await opened(FolderStore(tmp_path, "s"))
        window, refits, faults = window_of(3000), Refits(), []
        await save(archive, 1, window)
        older = set(tmp_path.glob("*/pack-*"))
        window.extend(noise(3000))
        await save(archive, 2, window)
        (newer,) = set(tmp_path.glob("*/pack-*")) - older
        harm(newer)

        refits.ask(FitRequest(("spread", "A", "sharp"), 0, 1, "first", window.view()))
        async with RefitPool(1, 60, from_disk=True) as pool:
            pool.submit(refits)
            await pool.delivered.wait()
        assert refits.first_due() == 1, "the damage must not be published as a fit that failed"
        assert newer.name in archive.fault
        with pytest.raises(Fenced, match=newer.name):
            window.view().rows()
        with pytest.raises(Fenced):
            await save(archive, 3, window)
        _, (number, back) = await opened(FolderStore(tmp_path, "s"), faults.append)
        assert (number, len(faults)) == (1, 1)
        np.testing.assert_array_equal(back.view().rows(), noise(3000))

    asyncio.run(story())


def test_a_pack_outlasts_its_checkpoints_for_as_long_as_a_view_needs_it(tmp_path):
    async def story():
        archive, _ = await opened(FolderStore(tmp_path, "s"))
        window = window_of(300_000)
        await save(archive, window)
        view, whole = window.view(), size(tmp_path)
        for turn in range(1, 5):
            window.extend(noise(300_000, turn))
            await save(archive, window)
        np.testing.assert_array_equal(view.rows(), noise(300_000))
        del view
        for _ in range(2):
            await save(archive, window)
        assert size(tmp_path) < 1.1 * whole

    asyncio.run(story())


def test_a_job_in_flight_is_saved_without_a_copy_of_its_window(tmp_path):
    async def story():
        archive, _ = await opened(FolderStore(tmp_path, "s"))
        window = window_of(300_000)
        await save(archive, window, SpreadJob(spread_model("sharp"), window.view(), 5, 5))
        assert size(tmp_path) < 1.1 * 8 * 300_000
        return (await opened(FolderStore(tmp_path, "s")))[1][1]

    np.testing.assert_array_equal(asyncio.run(story()).history.rows(), noise(300_000))


def test_no_file_stays_open_for_a_pack(tmp_path):
    async def story():
        archive, _ = await opened(FolderStore(tmp_path, "s"))
        window, before = Window.of(np.float64, 10**6), len(list(Path("/dev/fd").iterdir()))
        for turn in range(30):
            window.extend(noise(ROWS, turn))
            await save(archive, window)
        assert len(window.view().rows()) == 30 * ROWS
        assert len(list(Path("/dev/fd").iterdir())) <= before

    asyncio.run(story())
