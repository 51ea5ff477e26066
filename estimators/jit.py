"""`kernel`: numba's `njit`, with a disk cache that is never stale and never required.

numba notices edits only to a kernel's own file, though it inlines callees and constants from other files. So each
module's cache folder is named after its source and the source of every project module that it imports,
directly or not. A package counts as its `__init__.py`, and so as all that it re-exports.
"""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_ROOT = Path(__file__).parent.parent
_PACKAGES = ("estimators", "operators", "stream")
_COMMENT_OR_CONTINUATION = re.compile(r"#.*|\\\n")
# Parsing every module would slow each start. A match that is no import, in a docstring say, only widens the key.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: F) -> F:
    """Compile on first use. Arithmetic follows numpy: a division by zero gives inf or NaN, not an exception."""
    root = cache_root()
    configured = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    if root is not None:
        numba.config.CACHE_DIR = str(root / _version(Path(function.__code__.co_filename)))  # type: ignore[attr-defined]
    try:
        return cast(F, numba.njit(cache=root is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = configured  # type: ignore[attr-defined]


@functools.cache
def cache_root() -> Path | None:
    """The folder for compiled kernels, or None where it cannot be written: then each process compiles its own."""
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        root = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(home) / "tailwatch")
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except (OSError, RuntimeError):
        return None
    return root


@functools.cache
def _version(file: Path) -> str:
    seen, queue = set(), [file]
    while queue:
        if (path := queue.pop()) not in seen:
            seen.add(path)
            queue += _imports(path)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(seen))).hexdigest()[:16]


@functools.cache
def _imports(file: Path) -> list[Path]:
    """The project's files that the imports in `file` take names from, wherever in it they stand."""
    places = []
    for source, listed in _IMPORT.findall(_COMMENT_OR_CONTINUATION.sub(" ", file.read_text("utf-8"))):
        names = re.findall(r"[\w.]+", listed)
        if not source:
            # `import a.b.c` gives the use of `a` and `a.b` too.
            modules = [name.split(".") for name in names if name.partition(".")[0] in _PACKAGES]
            places += [_ROOT.joinpath(*parts[: end + 1]) for parts in modules for end in range(len(parts))]
        elif source.partition(".")[0] in ("", *_PACKAGES):
            dots = len(source) - len(source.lstrip("."))
            base = (file.parents[dots - 1] if dots else _ROOT).joinpath(*source.split("."))
            places += [base, *(base / name for name in names)]
    return [path for place in places for path in (Path(f"{place}.py"), place / "__init__.py") if path.is_file()]
