"""What a ZeroMQ publisher and its subscribers share: the topics' names, and CURVE keys."""

import struct
from pathlib import Path

from zmq.auth import load_certificate
from zmq.utils import z85

from stream.base.errors import InputError


def topic(kind: str, symbol: str) -> bytes:
    return f"{kind}|{symbol.replace('%', '%25').replace('|', '%7C')}|".encode()


def read_key(file: Path) -> bytes:
    """The public CURVE key in a .key or .key_secret file."""
    return _certificate(file)[0]


def read_key_pair(file: Path) -> tuple[bytes, bytes]:
    """The public key and the secret one."""
    public, secret = _certificate(file)
    if secret is None:
        raise InputError(f"{file} holds no secret key: give the .key_secret file")
    return public, secret


def _certificate(file: Path) -> tuple[bytes, bytes | None]:
    try:
        keys = load_certificate(file)
        if all(key is None or len(z85.decode(key)) == 32 for key in keys):
            return keys
    except OSError:
        raise InputError(f"cannot read the CURVE key {file}: check its path and permissions") from None
    except (ValueError, KeyError, struct.error):
        pass
    raise InputError(f"{file} holds no CURVE key: make one with zmq.auth.create_certificates")
