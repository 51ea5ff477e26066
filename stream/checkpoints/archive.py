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
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import cramjam
import numpy as np

from stream import codec
from stream.checkpoints.envelope import Damaged, seal, unseal

PACK_VALUES = 512
TURN_PARTS = 4
"""Parts encoded in one turn of the event loop."""


class Fenced(Exception):
    """The shard has a new owner, or may have. Its state must be claimed and read again."""


class Store(Protocol):
    """Named files that only their latest claimant can change."""

    place: str

    async def claim(self) -> list[str]:
        """Shut out any earlier owner, and list the files."""

    async def get(self, name: str) -> bytes: ...

    def release(self) -> None:
        """Nothing more will be read."""

    async def put(self, name: str, data: bytes) -> None: ...

    async def delete(self, names: list[str]) -> None: ...

    async def close(self) -> None: ...


class Place(NamedTuple):
    """Where an immutable value is stored. Holding the value keeps its `id` from being used again."""

    value: Any
    reference: tuple[str, int]


@dataclass
class Snapshot:
    parts: list[bytes] = field(default_factory=list)
    places: dict[int, Place] = field(default_factory=dict)
    new_packs: dict[str, list[Any]] = field(default_factory=dict)


class Archive:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._number = 0
        self._places: dict[int, Place] = {}
        self._pack_sizes: dict[str, int] = {}
        self._files: set[str] = set()
        self._last: set[str] = set()
        """The files of the last good checkpoint."""

    async def restore(self, on_damage: Callable[[str], None]) -> list[Any] | None:
        """Claim the shard, and give the parts of its newest sound checkpoint. Raises Damaged if all are damaged."""
        self._files = set(await self.store.claim())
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

    async def snapshot(self, parts: Iterable[Any]) -> Snapshot:
        """Copy what can change. The caller must leave the parts alone until this returns."""
        snapshot, known, filling = Snapshot(), self._places, dict[Any, str]()

        def share(value: Any) -> tuple[str, int]:
            place = known.get(id(value)) or snapshot.places.get(id(value))
            if place is None:
                # Values of one kind tend to go out of use together, and then their whole pack can be deleted.
                kind = value.dtype if type(value) is np.ndarray else type(value)
                if kind not in filling or len(snapshot.new_packs[filling[kind]]) >= PACK_VALUES:
                    filling[kind] = f"pack-{secrets.token_hex(8)}"
                pack = snapshot.new_packs.setdefault(filling[kind], [])
                place = Place(value, (filling[kind], len(pack)))
                pack.append(value)
            snapshot.places[id(value)] = place
            return place.reference

        for count, part in enumerate(parts, 1):
            snapshot.parts.append(codec.encode(part, share))
            if count % TURN_PARTS == 0:
                await asyncio.sleep(0)
        return snapshot

    async def save(self, snapshot: Snapshot) -> None:
        used = await asyncio.to_thread(Counter, (place.reference[0] for place in snapshot.places.values()))
        await self._delete_all_but(self._last)  # Before writing, in case the disk is full.
        for name, values in snapshot.new_packs.items():
            self._files.add(name)
            await self.store.put(name, await asyncio.to_thread(lambda values: seal(codec.encode(values)), values))
            self._pack_sizes[name] = len(values)
        self._number += 1
        name = f"state-{self._number}"
        self._files.add(name)
        await self.store.put(name, await asyncio.to_thread(_seal_state, sorted(used), snapshot.parts))
        self._last, self._places = {name, *used}, snapshot.places
        # What is left in a mostly unused pack is written afresh next time, so that the pack can go.
        if sparse := {pack for pack, count in used.items() if 4 * count < self._pack_sizes[pack]}:
            self._places = {key: place for key, place in self._places.items() if place.reference[0] not in sparse}

    async def _delete_all_but(self, keep: set[str]) -> None:
        if unused := sorted(self._files - keep, reverse=True):
            await self.store.delete(unused)
            self._files -= set(unused)
            self._pack_sizes = {name: size for name, size in self._pack_sizes.items() if name in keep}

    async def _read(self, name: str) -> list[Any]:
        contents = cramjam.zstd.decompress(unseal(await self.store.get(name), name))
        match codec.decode(bytes(contents)):
            case (list(pack_names), list(encoded)) if all(type(each) is str for each in pack_names):
                pass
            case _:
                raise Damaged(f"{name} is not laid out as a checkpoint")
        packs, places = {}, {}
        for pack in pack_names:
            if pack not in self._files:
                raise Damaged(f"{name} needs {pack}, which is missing")
            packs[pack] = codec.decode(await asyncio.to_thread(unseal, await self.store.get(pack), pack))

        def shared(reference: list[Any]) -> Any:
            pack, index = reference
            value = packs[pack][index]
            places[id(value)] = Place(value, (pack, index))
            return value

        parts = []
        for part in encoded:
            parts.append(codec.decode(part, shared))
            await asyncio.sleep(0)
        self._places, self._last = places, {name, *packs}
        self._pack_sizes = {pack: len(values) for pack, values in packs.items()}
        return parts


def _seal_state(packs: list[str], parts: list[bytes]) -> bytes:
    return seal(bytes(cramjam.zstd.compress(codec.encode((packs, parts)), level=1)))
