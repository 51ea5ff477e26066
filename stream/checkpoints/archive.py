"""One shard's checkpoints.

A checkpoint is a file `state-N`, which holds all that changes and refers to *packs* for all that does not: the full
chunks of windows, and fitted parameters. Each of those is written once, so a routine checkpoint is small. `state-N` is
written last, which makes the whole take effect at once. The one before is kept, with its packs, to fall back on.
"""

import asyncio
import re
import secrets
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import cramjam
import numpy as np

from operators.window import Chunk
from stream.checkpoints import codec, envelope, upgrades
from stream.checkpoints.envelope import Damaged, seal, unseal
from stream.checkpoints.shelves import Shelf, Shelves, return_freed_memory
from stream.checkpoints.store import Fenced, Store

PACK_VALUES = 512
_OF_CHUNKS = "pack-rows-"
"""How the name of a pack of chunks starts. In format 1, every pack of structured arrays is one."""
_READING_THREADS = 2


class Place(NamedTuple):
    """Where an immutable value is stored. Holding the value keeps its `id` from being used again."""

    value: Any
    reference: tuple[str, int]


class Snapshot:
    """A copy of all that can change, and references to all that cannot."""

    def __init__(self, known: dict[int, Place]) -> None:
        self.parts: list[bytes] = []
        self.places: dict[int, Place] = {}
        self.new_packs: dict[str, list[Any]] = {}
        self._known = known
        self._filling: dict[Any, str] = {}

    def add(self, part: Any) -> None:
        self.parts.append(codec.encode(part, self._share))

    def _share(self, value: Any) -> tuple[str, int]:
        key = id(value)
        place = self.places[key] = self._known.get(key) or self.places.get(key) or self._pack(value)
        return place.reference

    def _pack(self, value: Any) -> Place:
        # Values of one kind tend to go out of use together, and then their whole pack can be deleted.
        kind = type(value), value.dtype if type(value) in (Chunk, np.ndarray) else None
        if kind not in self._filling or len(self.new_packs[self._filling[kind]]) >= PACK_VALUES:
            self._filling[kind] = (_OF_CHUNKS if type(value) is Chunk else "pack-") + secrets.token_hex(8)
        pack = self.new_packs.setdefault(self._filling[kind], [])
        pack.append(value)
        return Place(value, (self._filling[kind], len(pack) - 1))


class Archive:
    """One shard's checkpoints in a store: the last two states, and the packs that they refer to."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._number = 0
        self._places: dict[int, Place] = {}
        self._pack_sizes: dict[str, int] = {}
        self._files: set[str] = set()
        self._last: set[str] = set()
        """The files of the last good checkpoint."""
        self._shelves = Shelves(store.read_part) if store.read_part else None

    @property
    def fault(self) -> str | None:
        """Why a chunk could not be read back. The state is then not whole, and will not be saved."""
        return self._shelves.fault if self._shelves else None

    async def restore(self, on_damage: Callable[[str], None], turn: asyncio.Lock | None = None) -> list[Any] | None:
        """Claim the shard, and give the parts of its newest sound checkpoint. Raises Damaged if all are damaged.

        Shards that share a `turn` decode one after another, so that the first can publish before the last is read.
        """
        self._files = set(await self.store.claim())
        async with turn or asyncio.Lock():
            return await self._newest_sound(on_damage)

    async def _newest_sound(self, on_damage: Callable[[str], None]) -> list[Any] | None:
        numbers = sorted(int(name[6:]) for name in self._files if re.fullmatch(r"state-\d+", name))
        self._number = max(numbers, default=0)
        for number in reversed(numbers):
            try:
                parts = await self._read(f"state-{number}")
            except (Damaged, codec.CodecError, cramjam.DecompressionError) as error:
                if number == numbers[0]:
                    raise Damaged(str(error)) from None
                on_damage(str(error))
            else:
                self.store.release()
                return parts
        return None

    def snapshot(self, parts: Iterable[Any] = ()) -> Snapshot:
        snapshot = Snapshot(self._places)
        for part in parts:
            snapshot.add(part)
        return snapshot

    async def save(self, snapshot: Snapshot) -> None:
        if self.fault:
            raise Fenced(self.fault)
        used = await asyncio.to_thread(Counter, (place.reference[0] for place in snapshot.places.values()))
        # Before writing, in case the disk is full.
        await self._delete_all_but(self._last.union(self._shelves.in_use if self._shelves else ()))
        shelves = {}
        for name, values in snapshot.new_packs.items():
            self._files.add(name)
            data, shelves[name] = await asyncio.to_thread(self._seal_pack, name, values)
            await self.store.put(name, data)
            self._pack_sizes[name] = len(values)
        self._number += 1
        name = f"state-{self._number}"
        self._files.add(name)
        await self.store.put(name, await asyncio.to_thread(_seal_state, sorted(used), snapshot.parts))
        self._last, self._places = {name, *used}, snapshot.places
        # What is left in a mostly unused pack is written afresh next time, so that the pack can go.
        if sparse := {pack for pack, count in used.items() if 4 * count < self._pack_sizes[pack]}:
            self._places = {key: place for key, place in self._places.items() if place.reference[0] not in sparse}
        for name, shelf in shelves.items():
            if shelf:
                for index, chunk in enumerate(snapshot.new_packs[name]):
                    chunk.source = shelf, index
                await asyncio.sleep(0)
        if sum(len(snapshot.new_packs[name]) for name, shelf in shelves.items() if shelf) > 4 * PACK_VALUES:
            await asyncio.to_thread(return_freed_memory)

    def _seal_pack(self, name: str, values: list[Any]) -> tuple[bytes, Shelf | None]:
        contents = codec.encode(values)
        return seal(contents), self._shelf(name, memoryview(contents), envelope.VERSION)

    def _shelf(self, name: str, contents: memoryview, version: int) -> Shelf | None:
        if not self._shelves or not (version == 1 or name.startswith(_OF_CHUNKS)):
            return None
        extents = codec.extents(contents)
        if not extents or (version == 1 and not extents[0].dtype.names):
            return None
        return Shelf(self._shelves, name, version, contents, extents)

    async def _delete_all_but(self, keep: set[str]) -> None:
        if unused := sorted(self._files - keep, reverse=True):
            await self.store.delete(unused)
            self._files -= set(unused)
            self._pack_sizes = {name: size for name, size in self._pack_sizes.items() if name in keep}

    async def _read(self, name: str) -> list[Any]:
        contents, version = unseal(await asyncio.to_thread(self.store.get, name), name)
        match codec.decode(bytes(cramjam.zstd.decompress(contents))):
            case (list(pack_names), list(encoded)) if all(type(each) is str for each in pack_names):
                pass
            case _:
                raise Damaged(f"{name} is not laid out as a checkpoint")
        if missing := set(pack_names) - self._files:
            raise Damaged(f"{name} needs {min(missing)}, which is missing")
        packs, places = await self._read_packs(pack_names), {}

        def shared(reference: list[Any]) -> Any:
            pack, index = reference
            value = packs[pack][index]
            places[id(value)] = Place(value, (pack, index))
            return value

        parts = []
        for part in encoded:
            parts.append(upgrades.decode(part, version, shared))
            await asyncio.sleep(0)
        self._places, self._last = places, {name, *packs}
        self._pack_sizes = {pack: len(values) for pack, values in packs.items()}
        return parts

    async def _read_packs(self, names: list[str]) -> dict[str, list[Any]]:
        """Every byte is checked now, while there is still an older checkpoint to turn to."""

        def check(name: str) -> Shelf | tuple[memoryview, int]:
            contents, version = unseal(self.store.get(name), name)
            return self._shelf(name, contents, version) or (contents, version)

        def check_all(names: list[str]) -> dict[str, Shelf | tuple[memoryview, int]]:
            return {name: check(name) for name in names}

        shares = (names[first::_READING_THREADS] for first in range(_READING_THREADS))
        packs: dict[str, list[Any]] = {}
        for checked in await asyncio.gather(*(asyncio.to_thread(check_all, share) for share in shares)):
            while checked:
                name, found = checked.popitem()
                packs[name] = found.chunks() if isinstance(found, Shelf) else upgrades.decode(*found)
                await asyncio.sleep(0)
        return packs


def _seal_state(packs: list[str], parts: list[bytes]) -> bytes:
    return seal(bytes(cramjam.zstd.compress(codec.encode((packs, parts)), level=1)))
