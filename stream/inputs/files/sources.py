"""From the paths that a user gives to streams of bytes: folders, globs, archives, compression and encodings."""

import bz2
import contextlib
import glob
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal

import pyarrow as pa

from stream.base.errors import InputError
from stream.inputs.batch import Refusal
from stream.inputs.files import workbooks
from stream.inputs.files.text import evident_encoding

_DATA = re.compile(
    r"\.(csv|tsv|psv|parquet|pq|feather|arrow|json|jsonl|ndjson|dbn|zip|gz|zst|zstd|bz2|xz|txt|dat)$", re.I
)
_NOT_DATA = re.compile(r"^[._]|^~\$|read_?me|^licen[sc]e", re.I)
_DAMAGE = (OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)
_WORKBOOK = re.compile(r"\.(xls[xmb]?|ods)$", re.I)
_PACKERS = ((rb"\x1f\x8b", gzip.open), (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open), (rb"\xfd7zXZ", lzma.open))
_LONGEST_LINE = 64 * 2**20


@dataclass(frozen=True)
class Source:
    """A file, a member of a zip archive, or a sheet of a workbook."""

    path: Path
    member: str = ""
    worksheet: str = ""

    def __str__(self) -> str:
        return f"{self.path}:{part}" if (part := self.member or self.worksheet) else str(self.path)

    @property
    def name(self) -> str:
        if self.worksheet and len(workbooks.worksheets(self.path)) > 1:
            return self.worksheet
        return PurePosixPath(self.member).name or self.path.name

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn what goes wrong with the file as a whole into an error that names it."""
        try:
            yield
        except Refusal as refusal:
            raise InputError(f"{self}: {refusal.detail}") from None
        except _DAMAGE as error:
            cause = " ".join(str(getattr(error, "strerror", None) or error).split())[:200]
            raise InputError(f"{self}: cannot be read: {cause}") from None

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The bytes, decompressed. The content decides how, not the name."""
        with contextlib.ExitStack() as stack:
            stream: Any
            if self.worksheet:
                stream = io.BufferedReader(io.BytesIO(workbooks.worksheets(self.path)[self.worksheet]))
            elif self.member:
                try:
                    stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(self.path)).open(self.member))
                except RuntimeError as error:  # a password, or a method that Python lacks
                    raise Refusal("malformed", f"cannot be unzipped: {error}") from None
            else:
                stream = stack.enter_context(self.path.open("rb"))
            magic = stream.peek(10)[:10]
            for start, unpack in _PACKERS:
                if re.match(start, magic):
                    stream = stack.enter_context(unpack(stream))
            if magic.startswith((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")):
                stream = stack.enter_context(io.BufferedReader(pa.CompressedInputStream(stream, "zstd")))
            yield stream

    def container(self, encoding: str | None) -> Literal["parquet", "arrow", "dbn", "json", "delimited"]:
        with self.open() as stream:
            head = stream.read(4096)
        if head.startswith(b"PAR1"):
            return "parquet"
        if head.startswith(b"ARROW1"):
            return "arrow"
        if re.match(rb"DBN[\x01-\x08]", head):
            return "dbn"
        text = head.decode(evident_encoding(head) or encoding or "latin-1", "replace").lstrip("\ufeff \t\r\n")
        if 100 * text.count("\0") > len(text):
            raise Refusal("malformed", "is not CSV, JSON, Parquet, Arrow or DBN: save it as one of those")
        if not text:
            raise Refusal("malformed", "is empty")
        return "json" if re.match(r'\{|\[\s*(\d+,\s*)?[\[\]{]|(.*\n){1,3}\{"', text) else "delimited"

    def blocks(self, encoding: str | None, size: int) -> Iterator[bytes]:
        """Whole lines that end in a line feed, about `size` bytes at a time. UTF-8, unless the code page is unknown."""
        with self.open() as stream:
            found = evident_encoding(stream.peek(400)) or encoding  # type: ignore[attr-defined]
            # Latin-1 maps bytes to themselves, which leaves Python to unify the line ends.
            text = io.TextIOWrapper(stream, found or "latin-1", "surrogateescape" if found == "utf-8-sig" else "strict")
            while block := text.read(size):
                block += (rest := text.readline(_LONGEST_LINE))
                if len(rest) == _LONGEST_LINE:
                    raise Refusal("too_large", f"has a line of over {_LONGEST_LINE >> 20} MB: save it as JSON Lines")
                block = block if block.endswith("\n") else block.rstrip("\x1a") + "\n"
                yield block.encode("utf-8" if found else "latin-1", "surrogateescape")


def find_sources(paths: Sequence[Path | str]) -> list[Source]:
    """Every file that the paths name, once, in an order that does not depend on theirs."""
    found: dict[Path, Path] = {}
    for path in (Path(path).expanduser() for path in paths):
        matches = [path] if path.exists() else list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        if not matches:
            raise InputError(f"{path}: there is no such file")
        files = [file for match in matches for file in (_inside(match) if match.is_dir() else [match])]
        if not files:
            raise InputError(f"{path}: holds no data files, such as .csv, .parquet or .jsonl")
        found |= {file.resolve(): file for file in files}
    if not found:
        raise InputError("no files were given")
    return [source for real in sorted(found) for source in _members(found[real])]


def _inside(folder: Path) -> list[Path]:
    """A workbook among other data files is more likely someone's notes on them."""
    files = {file: file.relative_to(folder).parts for file in folder.rglob("*") if file.is_file()}
    data = [file for file, parts in files.items() if _is_data(parts)]
    return data or [file for file, parts in files.items() if _is_data(parts, _WORKBOOK)]


def _is_data(parts: Sequence[str], kind: re.Pattern[str] = _DATA) -> bool:
    return bool(kind.search(parts[-1])) and not any(map(_NOT_DATA.search, parts))


def _members(path: Path) -> list[Source]:
    if not path.is_file():
        raise InputError(f"{path}: is a pipe or a device, which cannot be read twice: save it to a file")
    with Source(path).blamed():
        with path.open("rb") as file:
            magic = file.read(4)
        if magic not in (b"PK\3\4", workbooks.OLD_EXCEL):
            return [Source(path)]
        if magic != workbooks.OLD_EXCEL:
            with zipfile.ZipFile(path) as archive:
                names = sorted(name for name in archive.namelist() if not name.endswith("/"))
        if magic == workbooks.OLD_EXCEL or workbooks.MARKS.intersection(names):
            return [Source(path, worksheet=name) for name in workbooks.worksheets(path)]
    if not (names := names if len(names) == 1 else [name for name in names if _is_data(name.split("/"))]):
        raise InputError(f"{path}: holds no data files, such as .csv, .parquet or .jsonl")
    return [Source(path, name) for name in names]
