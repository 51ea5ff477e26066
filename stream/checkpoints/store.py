"""What a place for checkpoints must do."""

from collections.abc import Callable
from typing import Protocol


class Fenced(Exception):
    """The shard may have a new owner, or a file that it relies on has failed. It must be claimed and read again."""


class Store(Protocol):
    """Named files that only their latest claimant can change."""

    place: str

    async def claim(self) -> list[str]:
        """Shut out any earlier owner, and list the files."""

    def get(self, name: str) -> bytes:
        """May block, and may be called from any thread."""

    def release(self) -> None:
        """There will be no more calls of `get`."""

    @property
    def read_part(self) -> Callable[[str, int, int], bytes] | None:
        """Takes a name, a start and a length, at any time and from any thread. None where that would not be quick."""

    async def put(self, name: str, data: bytes) -> None: ...

    async def delete(self, names: list[str]) -> None: ...

    async def close(self) -> None: ...
