"""Checkpoints in a local folder, `SHARD.EPOCH`.

To claim a shard is to rename its folder to the next epoch. An earlier owner's paths then lead nowhere, so it can
neither write nor delete, and no lock is left behind when it dies.
"""

import asyncio
import os
import weakref
from pathlib import Path

from stream.base.errors import ServiceError
from stream.checkpoints.store import Fenced


class FolderStore:
    """Keeps a shard's checkpoint files in a folder."""

    def __init__(self, root: Path, shard: str) -> None:
        self._root, self._shard = root, shard
        self._folder = root / f"{shard}.0"
        self.place = str(root / f"{shard}.*")

    async def claim(self) -> list[str]:
        try:
            self._root.mkdir(parents=True, exist_ok=True)
            while not self._take():
                await asyncio.sleep(0.01)
            self._descriptor = os.open(self._folder, os.O_RDONLY)
            weakref.finalize(self, os.close, self._descriptor)  # Not in `close`: a thread may yet be reading.
            return [path.name for path in self._folder.iterdir()]
        except OSError as error:
            raise ServiceError(f"cannot keep checkpoints in {self._root}: {error.strerror}: try --state-dir") from None

    def get(self, name: str) -> bytes:
        try:
            return (self._folder / name).read_bytes()
        except FileNotFoundError:
            raise Fenced(f"{self._folder} has gone") from None

    def release(self) -> None:
        """Nothing is kept in memory."""

    def read_part(self, name: str, start: int, length: int) -> bytes:
        """Works after another's claim too, so a refit that is under way is not cut off by it."""
        file = os.open(name, os.O_RDONLY, dir_fd=self._descriptor)
        try:
            return os.pread(file, length, start)
        finally:
            os.close(file)

    async def put(self, name: str, data: bytes) -> None:
        try:
            await asyncio.to_thread(self._write, name, data)
        except FileNotFoundError:
            raise Fenced(f"{self._folder} has gone") from None

    async def delete(self, names: list[str]) -> None:
        for name in names:
            await asyncio.to_thread((self._folder / name).unlink, missing_ok=True)

    async def close(self) -> None:
        """The folder stays open for as long as any chunk lies in it."""

    def _take(self) -> bool:
        """False if another claimant got there first."""
        epochs = [int(path.suffix[1:]) for path in self._root.glob(f"{self._shard}.*") if path.suffix[1:].isdigit()]
        self._folder = self._root / f"{self._shard}.{max(epochs, default=0) + 1}"
        try:
            if epochs:
                (self._root / f"{self._shard}.{max(epochs)}").rename(self._folder)
            else:
                self._folder.mkdir()
        except (FileNotFoundError, FileExistsError):
            return False
        return True

    def _write(self, name: str, data: bytes) -> None:
        """Whole or not at all, and on the disk before this returns."""
        partial = self._folder / "partial"
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.rename(self._folder / name)
        finally:
            partial.unlink(missing_ok=True)
        os.fsync(self._descriptor)
