"""Prometheus's text format, written in slices so that a scrape does not hold up a forecast.

prometheus-client sorts and escapes every sample's labels at every scrape, which is too slow for hundreds of symbols:
see scripts/benchmarks/scrape.py.
"""

import asyncio
import functools
import itertools
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import orjson

Samples = Iterable[tuple[Any, ...]]
"""Label values, then the value. A label that is None is left out, and so is a sample that is None or NaN.

They are read over several turns of the event loop, so they must not iterate over anything that may change.
"""

SLICE = 400
"""Samples written in one turn of the event loop."""

_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n", "%": "%%"})
"""The last is for `_template`."""


class Family(NamedTuple):
    kind: Literal["gauge", "counter"]
    name: str
    text: str
    labels: str
    """Their names, separated by spaces."""
    samples: Samples


def gauge(name: str, text: str, labels: str, samples: Samples) -> Family:
    return Family("gauge", f"tailwatch_{name}", text, labels, samples)


def counter(name: str, text: str, labels: str, samples: Samples) -> Family:
    return Family("counter", f"tailwatch_{name}_total", text, labels, samples)


async def expose(families: Iterable[Family]) -> bytes:
    parts = []
    for kind, name, text, labels, samples in families:
        parts.append(f"# HELP {name} {text}\n# TYPE {name} {kind}\n".encode())
        unread = iter(samples)
        while some := list(itertools.islice(unread, SLICE)):
            parts.append(_lines(name, labels, some))
            await asyncio.sleep(0)
    return b"".join(parts)


def _lines(name: str, labels: str, samples: list[tuple[Any, ...]]) -> bytes:
    """Labels seldom change between scrapes, and orjson writes numbers several times as fast as Python does."""
    known = [sample for sample in samples if (value := sample[-1]) is not None and value == value]
    if not known:
        return b""
    *columns, values = zip(*known, strict=True)
    floats = list(map(float, values))
    numbers = orjson.dumps(floats)[1:-1].split(b",")
    if b"null" in numbers:  # JSON has no infinity.
        numbers = [repr(value).encode() for value in floats]
    return _template(name, labels, *columns) % tuple(numbers)


@functools.lru_cache(maxsize=4096)
def _template(name: str, labels: str, *columns: tuple[object, ...]) -> bytes:
    rows = zip(*columns, strict=True) if columns else [()]
    return "".join([f"{name}{_labels(labels, row)} %b\n" for row in rows]).encode()


@functools.lru_cache(maxsize=2**19)
def _labels(names: str, values: tuple[object, ...]) -> str:
    given = [(name, value) for name, value in zip(names.split(), values, strict=True) if value is not None]
    pairs = [f'{name}="{str(value).translate(_ESCAPES)}"' for name, value in given]
    return "{" + ",".join(sorted(pairs)) + "}" if pairs else ""
