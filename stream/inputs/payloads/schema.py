"""A schema as a registry gives it, and what each encoding makes of one."""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

from stream.inputs.batch import Refusal

Read = Callable[[bytes], Any]
"""From a payload to JSON's kinds of value. It may raise anything at bytes that do not fit."""


class Schema(NamedTuple):
    """`kind` is AVRO, PROTOBUF or JSON. `references` has all that it needs by name, each after those that it needs."""

    kind: str
    text: str
    references: tuple[tuple[str, str], ...] = ()


def library(module: str, encoding: str, extra: str) -> ModuleType:
    """A module that comes with an extra."""
    try:
        return import_module(module)
    except ImportError:
        raise Refusal("unknown_encoding", f"this is {encoding}: pip install 'tailwatch[{extra}]' to read it") from None
