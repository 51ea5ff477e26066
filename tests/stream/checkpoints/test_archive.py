import asyncio
import errno
import random

import numpy as np
import pytest
from aiokafka import TopicPartition

from operators.window import Window
from stream.base.errors import InputError
from stream.checkpoints.archive import Archive
from stream.checkpoints.envelope import VERSION, Damaged, seal, unseal
from stream.checkpoints.folder import FolderStore
from stream.checkpoints.store import Fenced
from stream.checkpoints.topic import TopicStore


def noise(count, seed=0):
    return np.random.default_rng(seed).random(count)


def window_of(count):
    window = Window.of(np.float64, 300_000)
    window.extend(noise(count))
    return window


async def save(archive, *parts):
    await archive.save(archive.snapshot(parts))


async def opened(store, on_damage=pytest.fail):
    archive = Archive(store)
    return archive, await archive.restore(on_damage)


def size(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


@pytest.fixture(params=["folder", "topic"])
def store(request, tmp_path):
    if request.param == "folder":
        return lambda: FolderStore(tmp_path, "ticks-0")
    connection = {"bootstrap_servers": request.getfixturevalue("broker").bootstrap}
    return lambda: TopicStore(connection, TopicPartition("checkpoints", 0), tmp_path.name, "ticks-0")


def test_an_earlier_owner_can_neither_overwrite_nor_delete(store):
    """The window is larger than the broker's default limit on a record."""

    async def story():
        old, nothing = await opened(store())
        await save(old, "first", window_of(300_000))
        new, (word, window) = await opened(store())
        await save(new, "second", window)
        with pytest.raises(Fenced):
            await save(old, "from the past")
        last, parts = await opened(store())
        for archive in (old, new, last):
            await archive.store.close()
        return nothing, word, parts

    nothing, word, (last_word, window) = asyncio.run(story())
    assert (nothing, word, last_word) == (None, "first", "second")
    np.testing.assert_array_equal(window.view().rows(), noise(300_000))


def test_routine_checkpoints_are_small_and_old_chunks_are_deleted(tmp_path):
    async def story():
        archive, _ = await opened(FolderStore(tmp_path, "s"))
        await save(archive, window_of(300_000))
        whole = size(tmp_path)
        archive, (window,) = await opened(FolderStore(tmp_path, "s"))
        window.extend(noise(3000))
        await save(archive, window)
        assert size(tmp_path) - whole < whole / 50
        for turn in range(40):
            window.extend(noise(50_000, turn))
            await save(archive, window)
        assert size(tmp_path) < 2 * whole
        _, (back,) = await opened(FolderStore(tmp_path, "s"))
        np.testing.assert_array_equal(back.view().rows(), window.view().rows())

    asyncio.run(story())


def two_checkpoints(folder):
    async def story():
        archive, _ = await opened(FolderStore(folder, "s"))
        window = window_of(3000)
        await save(archive, 1, window)
        window.extend(noise(3000))
        await save(archive, 2, window)

    asyncio.run(story())


def test_damage_anywhere_is_noticed_and_never_read_as_state(tmp_path):
    two_checkpoints(tmp_path)
    rng, outcomes = random.Random(0), set()
    for _ in range(300):
        file = rng.choice(sorted(tmp_path.glob("*/*")))
        sound, faults = file.read_bytes(), []
        at = rng.choice([rng.randrange(12), rng.randrange(len(sound))])
        file.write_bytes(
            rng.choice([sound[:at], sound[:at] + bytes([sound[at] ^ 1 << rng.randrange(8)]) + sound[at + 1 :]])
        )
        try:
            _, (number, window) = asyncio.run(opened(FolderStore(tmp_path, "s"), faults.append))
            assert (len(window), len(faults)) == (3000 * number, 2 - number)
            outcomes.add(number)
        except Damaged:
            outcomes.add("neither")
        next(tmp_path.glob(f"*/{file.name}")).write_bytes(sound)
    assert outcomes == {1, 2, "neither"}


def test_nonsense_under_a_good_checksum_falls_back_too(tmp_path):
    two_checkpoints(tmp_path)
    rng, sound = random.Random(1), bytes(unseal(next(tmp_path.glob("*/state-2")).read_bytes(), "")[0])
    for _ in range(100):
        nonsense = rng.choice([rng.randbytes(50), sound[: rng.randrange(len(sound))]])
        next(tmp_path.glob("*/state-2")).write_bytes(seal(nonsense))
        assert asyncio.run(opened(FolderStore(tmp_path, "s"), lambda fault: None))[1][0] == 1


def test_a_newer_format_is_refused_and_not_taken_for_damage(tmp_path):
    two_checkpoints(tmp_path)
    next(tmp_path.glob("*/state-2")).write_bytes(seal(b"", VERSION + 1))
    with pytest.raises(InputError, match="upgrade"):
        asyncio.run(opened(FolderStore(tmp_path, "s")))


def test_a_full_disk_leaves_the_last_checkpoint_and_the_next_is_whole(tmp_path):
    async def story():
        archive, _ = await opened(FolderStore(tmp_path, "s"))
        window = window_of(3000)
        await save(archive, 1, window)
        window.extend(noise(3000))
        for _ in range(3):
            (next(tmp_path.iterdir()) / "partial").symlink_to("/dev/full")
            with pytest.raises(OSError, match="No space") as failure:
                await save(archive, 2, window)
            assert failure.value.errno == errno.ENOSPC
            assert [path.name for path in tmp_path.glob("*/state-*")] == ["state-1"]
        await save(archive, 3, window)
        return (await opened(FolderStore(tmp_path, "s")))[1]

    number, window = asyncio.run(story())
    assert (number, len(window)) == (3, 6000)
