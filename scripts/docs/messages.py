"""The fields of every message, from the types in `stream.messages`."""

import inspect
import pkgutil
from collections.abc import Iterator
from importlib import import_module
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NotRequired, Union, get_args, get_origin, get_type_hints, is_typeddict

import stream.messages
from scripts.docs.markdown import table
from stream.messages.schema import Header

_FIRST = ("tail", "spread", "spillover", "portfolio", "service")
_WORDS = {str: "string", int: "integer", float: "number", bool: "boolean"}


def kinds() -> dict[str, type]:
    """Each message's type, by its `kind`."""
    names = [found.name for found in pkgutil.walk_packages(stream.messages.__path__, "stream.messages.")]
    modules = map(import_module, [*(f"stream.messages.schema.{family}" for family in _FIRST), *names])
    shapes = [each for module in modules for each in vars(module).values() if is_typeddict(each)]
    return {kind: shape for shape in shapes for kind in get_args(get_type_hints(shape).get("kind"))}


def tables() -> Iterator[str]:
    parts: list[type] = []
    header = _fields(Header)
    yield from _section("Every message", Header, {"kind": Annotated[str, "One of those below"]} | header, parts)
    for kind, shape in kinds().items():
        fields = _fields(shape)
        shared = {"kind", *(header if header.keys() <= fields.keys() else ())}
        yield from _section(f"`{kind}`", shape, {name: fields[name] for name in fields if name not in shared}, parts)
    for part in parts:  # It grows as parts turn out to hold others.
        yield from _section(f"Part: {part.__name__}", part, _fields(part), parts)


def _fields(shape: type) -> dict[str, Any]:
    return get_type_hints(shape, include_extras=True)


def _section(title: str, shape: type, fields: dict[str, Any], parts: list[type]) -> Iterator[str]:
    yield f"### {title}"
    if shape.__doc__:
        yield inspect.cleandoc(shape.__doc__)
    rows = [(f"`{name}`", _type(hint, parts), _meaning(hint)) for name, hint in fields.items()]
    yield table(("Field", "Type", "Meaning"), rows)


def _meaning(hint: Any) -> str:
    if get_origin(hint) is NotRequired:
        return _meaning(get_args(hint)[0])
    return get_args(hint)[1] if get_origin(hint) is Annotated else ""


def _type(hint: Any, parts: list[type]) -> str:
    """In JSON's words. The objects that it holds are added to `parts`."""
    origin, inside = get_origin(hint), get_args(hint)
    if is_typeddict(hint):
        if hint not in parts:
            parts.append(hint)
        return f"[{hint.__name__}](#part-{hint.__name__.lower()})"
    if origin is Annotated:
        return _type(inside[0], parts)
    if origin is NotRequired:
        return f"{_type(inside[0], parts)}, optional"
    if origin in (Union, UnionType):
        return " or ".join(_type(each, parts) for each in inside if each is not NoneType)
    if origin in (list, tuple):
        return f"list of {_type(inside[0], parts)}"
    if origin is dict:
        return f"{_type(inside[1], parts)} by name"
    return _WORDS[type(inside[0]) if origin is Literal else hint]
