"""Around every stored file: `TWCK`, a 2-byte format version, and a CRC-32 of the version and the contents."""

import struct

from zlib_ng.zlib_ng import crc32

from stream.base.errors import InputError

VERSION = 3

_MAGIC = b"TWCK"
_HEADER = struct.Struct("<4sHI")
HEADER_BYTES = _HEADER.size


class Damaged(Exception):
    """A checkpoint cannot be read. The message says what is wrong with it."""


def seal(contents: bytes, version: int | None = None) -> bytes:
    version = VERSION if version is None else version
    return _HEADER.pack(_MAGIC, version, crc32(contents, version)) + contents


def unseal(data: bytes, name: str) -> tuple[memoryview, int]:
    """The contents, and their format."""
    if len(data) < HEADER_BYTES or data[:4] != _MAGIC:
        raise Damaged(f"{name} is not a checkpoint file")
    _, version, checksum = _HEADER.unpack_from(data)
    contents = memoryview(data)[HEADER_BYTES:]
    if crc32(contents, version) != checksum:
        raise Damaged(f"{name} fails its checksum")
    if version > VERSION:
        raise InputError(f"{name} has format {version}, and this Tailwatch reads up to {VERSION}: upgrade it")
    return contents, version
