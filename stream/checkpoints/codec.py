"""Stored values as bytes, for checkpoints and for the refit workers. Nothing here can run code, as pickle could.

The bytes are a 4-byte length, a JSON tree of that length, and the arrays' contents. In the tree, null, booleans,
strings and finite numbers stand for themselves, and all else is a list that starts with a tag.
"""

import contextlib
import dataclasses
import functools
import math
import pkgutil
import struct
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import orjson

from estimators.stored import NAMES, TYPES
from operators.window import Chunk, View

Share = Callable[[Any], Any]
"""Given an immutable value, returns JSON that stands for it, or None to have it written in place."""
_PLAIN = frozenset([str, int, float, bool])


class CodecError(ValueError):
    """The bytes are not a stored value."""


@dataclasses.dataclass
class Unbuilt:
    """A stored object that has been read and not yet constructed."""

    name: str
    fields: dict[str, Any]


class Extent(NamedTuple):
    """Where an array's contents lie in the bytes."""

    dtype: np.dtype
    start: int
    end: int


def encode(value: Any, share: Share | None = None) -> bytes:
    writer = _Writer(share)
    tree = orjson.dumps(writer.node(value))
    return b"".join([struct.pack("<I", len(tree)), tree, *writer.buffers])


def decode(
    data: bytes | memoryview, shared: Callable[[Any], Any] | None = None, revise: Callable[[Any], Any] | None = None
) -> Any:
    """`shared` gives back the values that `share` stood in for.

    `revise` is given the whole value with its objects `Unbuilt`, and what it returns is constructed.
    """
    with _as_codec_error():
        tree, start = _tree(data)
        value = _Reader(memoryview(data)[start:], shared, Unbuilt if revise else _construct).value(tree)
        return _build(revise(value)) if revise else value


def extents(data: bytes | memoryview) -> list[Extent]:
    """Of a list of arrays, which are not read. None are given for any other list."""
    with _as_codec_error():
        (_, *nodes), base = _tree(data)
        if any(node[0] != "array" for node in nodes):
            return []
        return [Extent(_parse_dtype(dtype), base + start, base + end) for _, dtype, _, _, start, end in nodes]


def holds_any(data: bytes | memoryview, names: Iterable[str]) -> bool:
    """Whether it holds an object with one of these stored names. Nothing is parsed."""
    tree = bytes(data[4 : 4 + int.from_bytes(data[:4], "little")])
    return any(orjson.dumps(["object", name])[:-1] in tree for name in names)


def _tree(data: bytes | memoryview) -> tuple[Any, int]:
    """The JSON, and where the arrays' contents start."""
    (length,) = struct.unpack_from("<I", data)
    return orjson.loads(memoryview(data)[4 : 4 + length]), 4 + length


@contextlib.contextmanager
def _as_codec_error() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError, struct.error) as error:
        raise CodecError(f"{type(error).__name__}: {error}") from error


def map_contents(value: Any, change: Callable[[Any], Any]) -> Any:
    """A list, tuple, dict or `Unbuilt` with `change` applied to what it holds. Anything else is left as it is.

    Strings and numbers may be passed over, since they are most of a checkpoint and no conversion looks at them alone.
    """
    if type(value) in (list, tuple):
        return type(value)([item if type(item) in _PLAIN else change(item) for item in value])
    if type(value) is dict:
        return {change(key): change(item) for key, item in value.items()}
    if type(value) is Unbuilt:
        return Unbuilt(value.name, {name: change(item) for name, item in value.fields.items()})
    return value


def _build(value: Any) -> Any:
    value = map_contents(value, _build)
    return _construct(value.name, value.fields) if type(value) is Unbuilt else value


def _construct(name: str, fields: dict[str, Any]) -> Any:
    return _stored_type(name)(**fields)


class _Writer:
    def __init__(self, share: Share | None) -> None:
        self.share = share
        self.buffers: list[bytes | memoryview] = []
        self.size = 0

    def node(self, value: Any) -> Any:
        kind: Any = type(value)
        if value is None or kind in (str, int, bool):
            return value
        if kind is Chunk:
            reference = self.share(value) if self.share else None
            return self.node(value.rows()) if reference is None else ["shared", reference]
        if kind is float:
            return value if math.isfinite(value) else ["float", repr(value)]
        if kind in (list, tuple):
            return [kind.__name__, *map(self.node, value)]
        if kind is dict:
            return ["dict", *(self.node(part) for item in value.items() for part in item)]
        if kind is bytes:
            return ["bytes", *self._append(value)]
        if isinstance(value, np.generic):
            return self.node(value.item())
        if kind is not np.ndarray and kind not in NAMES:
            raise TypeError(f"a {kind.__qualname__} cannot be stored: see estimators.stored")
        if self.share and _immutable(value) and (reference := self.share(value)) is not None:
            return ["shared", reference]
        if kind is np.ndarray:
            raw = np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
            return ["array", _describe(value.dtype), value.shape, value.flags.writeable, *self._append(raw)]
        return ["object", NAMES[kind], {name: self.node(getattr(value, name)) for name in _fields(kind)}]

    def _append(self, raw: bytes | memoryview) -> tuple[int, int]:
        self.buffers.append(raw)
        self.size += len(raw)
        return self.size - len(raw), self.size


class _Reader:
    def __init__(self, buffer: memoryview, shared: Callable[[Any], Any] | None, make: Callable[..., Any]) -> None:
        self.buffer, self.shared, self.make = buffer, shared, make

    def value(self, node: Any) -> Any:
        if type(node) is not list:
            return node
        if node[0] == "shared" and self.shared:
            return self.shared(node[1])
        tag, *items = node
        if tag == "array":
            return self._array(*items)
        if tag == "object":
            name, fields = items
            return self.make(name, {field: self.value(item) for field, item in fields.items()})
        if tag in ("list", "tuple"):
            return (list if tag == "list" else tuple)([self.value(i) if type(i) is list else i for i in items])
        if tag == "dict":
            return dict(zip(map(self.value, items[::2]), map(self.value, items[1::2]), strict=True))
        if tag == "float":
            return float(*items)
        if tag == "bytes":
            return bytes(self.buffer[slice(*items)])
        raise ValueError(f"unknown node {str(node)[:60]}")

    def _array(self, description: str, shape: list[int], writeable: bool, start: int, end: int) -> np.ndarray:
        dtype = _parse_dtype(description)
        # Copied as plain bytes, since numpy copies structured arrays one field at a time.
        array = np.ndarray(shape, dtype, np.frombuffer(self.buffer[start:end], np.uint8).copy())
        array.setflags(write=writeable)
        return array


def _immutable(value: Any) -> bool:
    if type(value) is np.ndarray:
        return not value.flags.writeable
    # A job with a view is written in place, where it can refer to the chunks. In a pack it would hold copies of them.
    kind: Any = type(value)
    return kind.__dataclass_params__.frozen and not any(type(getattr(value, name)) is View for name in _fields(kind))


@functools.cache
def _fields(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.init]


@functools.cache
def _describe(dtype: np.dtype) -> str:
    def layout(dtype: np.dtype) -> Any:
        if dtype.subdtype:
            return [layout(dtype.subdtype[0]), dtype.subdtype[1]]
        if dtype.fields:
            fields = [[name, layout(field[0]), field[1]] for name, field in dtype.fields.items()]
            return {"fields": fields, "size": dtype.itemsize, "aligned": dtype.isalignedstruct}
        return dtype.str

    return orjson.dumps(layout(dtype)).decode()


@functools.lru_cache(maxsize=256)
def _parse_dtype(description: str) -> np.dtype:
    def build(layout: Any) -> np.dtype:
        match layout:
            case {"fields": list(fields), "size": int(size), "aligned": bool(aligned)}:
                names, formats, offsets = zip(*fields, strict=True)
                parts = {"names": names, "formats": list(map(build, formats)), "offsets": offsets, "itemsize": size}
                return np.dtype(parts, align=aligned)  # type: ignore[call-overload]
            case [element, list(shape)]:
                return np.dtype((build(element), tuple(shape)))
            case str(code) if code[1:2] in ("b", "i", "u", "f") and code[2:].isdigit():
                return np.dtype(code)
        raise ValueError(f"unknown array type {str(layout)[:60]}")

    return build(orjson.loads(description))


def _stored_type(name: str) -> type:
    """Import the project's modules until one has registered the name, trying the likeliest first."""
    if name not in TYPES:
        words = set(name.replace("_", ".").split("."))
        for module in sorted(_modules(), key=lambda module: -len(words & set(module.replace("_", ".").split(".")))):
            import_module(module)
            if name in TYPES:
                break
    return TYPES[name]


@functools.cache
def _modules() -> list[str]:
    packages = map(import_module, ("operators", "estimators"))
    return [found.name for each in packages for found in pkgutil.walk_packages(each.__path__, f"{each.__name__}.")]
