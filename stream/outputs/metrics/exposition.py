"""Prometheus's text format, written in slices so that a scrape does not hold up a forecast.

prometheus-client sorts and escapes every sample's labels at every scrape, which is too slow for hundreds of symbols:
see scripts/benchmarks/scrape.py.
"""

import asyncio
import functools
import itertools
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

Samples = Iterable[tuple[Any, ...]]
"""Label values, then the value. One that is None or NaN is left out.

They are read over several turns of the event loop, so they must not iterate over anything that may change.
"""

SLICE = 400
"""Samples written in one turn of the event loop."""

_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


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
            lines = [
                f"{name}{_labels(labels, sample[:-1])} {float(value)}\n"
                for sample in some
                if (value := sample[-1]) is not None and value == value
            ]
            parts.append("".join(lines).encode())
            await asyncio.sleep(0)
    return b"".join(parts)


@functools.lru_cache(maxsize=2**17)
def _labels(names: str, values: tuple[object, ...]) -> str:
    pairs = [f'{name}="{str(value).translate(_ESCAPES)}"' for name, value in zip(names.split(), values, strict=True)]
    return "{" + ",".join(sorted(pairs)) + "}" if pairs else ""
