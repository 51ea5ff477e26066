"""`stored`: marks a dataclass whose values go into checkpoints and to the refit workers.

Its fields hold None, bool, int, float, str, bytes, numpy arrays, lists, tuples, dicts and other stored dataclasses.
A field with `init=False` is derived: it is not written, and `__post_init__` rebuilds it. A frozen dataclass, and a
read-only array, must never change, because checkpoints write them only once.

The name and the fields are part of the checkpoint format. The class and its module may be renamed freely.
"""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T", bound=type)

TYPES: dict[str, type] = {}
NAMES: dict[type, str] = {}


def stored(name: str) -> Callable[[T], T]:
    """Register a dataclass under a name that never changes."""

    def register(cls: T) -> T:
        if name in TYPES:
            raise TypeError(f"{name!r} already names {TYPES[name].__qualname__}")
        TYPES[name], NAMES[cls] = cls, name
        return cls

    return register
