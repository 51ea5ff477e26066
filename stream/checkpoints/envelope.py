"""Around every stored file: `TWCK`, a 2-byte format version, and a CRC-32 of the version and the contents."""

import struct
import zlib

from stream.base.errors import InputError

VERSION = 2

_MAGIC = b"TWCK"
_HEADER = struct.Struct("<4sHI")


class Damaged(Exception):
    """A checkpoint cannot be read. The message says what is wrong with it."""


def seal(contents: bytes, version: int | None = None) -> bytes:
    version = VERSION if version is None else version
    return _HEADER.pack(_MAGIC, version, zlib.crc32(contents, version)) + contents


def unseal(data: bytes, name: str) -> tuple[memoryview, int]:
    """The contents, and their format."""
    if len(data) < _HEADER.size or data[:4] != _MAGIC:
        raise Damaged(f"{name} is not a checkpoint file")
    _, version, checksum = _HEADER.unpack_from(data)
    contents = memoryview(data)[_HEADER.size :]
    if zlib.crc32(contents, version) != checksum:
        raise Damaged(f"{name} fails its checksum")
    if version > VERSION:
        raise InputError(f"{name} has format {version}, and this Tailwatch reads up to {VERSION}: upgrade it")
    return contents, version
