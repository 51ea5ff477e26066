"""The text of a .proto file as a descriptor, for registries that do not compile it. The protobuf package cannot.

Only what decides how bytes are read is kept: messages, enums, fields and imports. The registry has checked the rest.
"""

import re
from collections import deque
from typing import Any

from google.protobuf.descriptor_pb2 import FieldDescriptorProto as Field
from google.protobuf.descriptor_pb2 import FileDescriptorProto

_TOKEN = re.compile(r"""//[^\n]*|/\*.*?\*/|("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[-+]?[\w.]+|\S)""", re.DOTALL)
_SCALARS = {
    name.removeprefix("TYPE_").lower(): number
    for name, number in Field.Type.items()
    if name not in ("TYPE_MESSAGE", "TYPE_ENUM", "TYPE_GROUP")
}
_PASSED_OVER = ("option", "reserved", "extensions", "extend", "service", ";")


def parse(text: str) -> Any:
    """A FileDescriptorProto whose type names are as written, for a pool to resolve.

    >>> parse('syntax = "proto3"; message Trade { double price = 3; }').message_type[0].field[0].number
    3
    """
    return _Parser(text).file()


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = deque(filter(None, _TOKEN.findall(text)))
        self._next = self._tokens.popleft

    def file(self) -> Any:
        file = FileDescriptorProto()
        while self._tokens:
            word = self._next()
            if word == "message":
                self._message(file.message_type.add(name=self._next()))
            elif word == "enum":
                self._enum(file.enum_type.add(name=self._next()))
            elif word == "package":
                file.package = "".join(self._statement(word))
            elif word == "import":
                file.dependency.append(self._statement(word)[-1][1:-1])
            elif word == "syntax":
                file.syntax = self._statement(word)[-1][1:-1]
            elif word in ("edition", *_PASSED_OVER):
                self._statement(word)  # An edition's fields know whether they are set, as proto2's do.
            else:
                raise ValueError(f"{word!r} is out of place")
        return file

    def _statement(self, first: str) -> list[str]:
        """The words after the first, up to the semicolon or the end of the block, less any options in brackets."""
        words, depth, word = [], 0, first
        while depth or word not in (";", "}"):
            word = self._next()
            depth += (word in ("{", "[")) - (word in ("}", "]"))
            if not depth and word not in (";", "}", "]"):
                words.append(word)
        return words

    def _block(self) -> Any:
        """The first word of each statement between braces."""
        if self._next() != "{":
            raise ValueError("a brace is missing")
        while (word := self._next()) != "}":
            if word in _PASSED_OVER:
                self._statement(word)
            else:
                yield word

    def _enum(self, enum: Any) -> None:
        for name in self._block():
            enum.value.add(name=name, number=_integer("".join(self._statement(name)[1:])))
        enum.options.allow_alias = len({value.number for value in enum.value}) < len(enum.value)

    def _message(self, message: Any) -> None:
        optional = []
        for word in self._block():
            if word == "message":
                self._message(message.nested_type.add(name=self._next()))
            elif word == "enum":
                self._enum(message.enum_type.add(name=self._next()))
            elif word == "oneof":
                message.oneof_decl.add(name=self._next())
                for first in self._block():
                    self._field(message, first).oneof_index = len(message.oneof_decl) - 1
            else:
                field = self._field(message, word)
                optional += [field] if word == "optional" else []
        for field in optional:  # A oneof of its own lets it know whether it is set, in any syntax.
            field.oneof_index = len(message.oneof_decl)
            message.oneof_decl.add(name=f"_{field.name}_set")

    def _field(self, message: Any, first: str) -> Any:
        *kind, name, equals, number = [first, *self._statement(first)]
        if equals != "=" or "group" in kind:
            raise ValueError(f"the field {name} cannot be read")
        repeated = first == "repeated"
        if kind[:2] == ["map", "<"]:
            entry = message.nested_type.add(name=f"{name.title().replace('_', '')}Entry", options={"map_entry": True})
            _add_field(entry, "key", 1, kind[2], False)
            _add_field(entry, "value", 2, kind[4], False)
            kind, repeated = [entry.name], True
        return _add_field(message, name, _integer(number), kind[-1], repeated)


def _add_field(message: Any, name: str, number: int, kind: str, repeated: bool) -> Any:
    typed = {"type": _SCALARS[kind]} if kind in _SCALARS else {"type_name": kind}
    label = Field.LABEL_REPEATED if repeated else Field.LABEL_OPTIONAL
    return message.field.add(name=name, json_name=name, number=number, label=label, **typed)


def _integer(word: str) -> int:
    return int(word, 8 if re.fullmatch(r"-?0\d+", word) else 0)
