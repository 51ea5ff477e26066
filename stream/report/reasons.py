"""Reasons that differ only in their counts, told once."""

import functools
import re
from collections import defaultdict

import numpy as np

from estimators.arrays import Ints

_NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?"
# A word or a bracket must follow, since a number at the end of a reason or in a list may be a symbol.
_COUNT = re.compile(rf"(?<![^\s(])({_NUMBER}(?:–{_NUMBER})?)(?=[%)]| [a-z])")


@functools.lru_cache(maxsize=64)
def merged(reasons: tuple[str, ...]) -> tuple[list[str], Ints]:
    """The kinds of reason, and the kind of each. A count that varies becomes a range, and ranges merge again.

    >>> merged(("9 of the 200 bars", "no price", "10 of the 200 bars"))
    (['9–10 of the 200 bars', 'no price'], array([0, 1, 0]))
    """
    alike = defaultdict(list)
    for index, reason in enumerate(reasons):
        parts = _COUNT.split(reason)
        alike[tuple(parts[::2])].append((index, parts[1::2]))
    texts, kinds = list[str](), np.empty(len(reasons), np.int64)
    for words, members in alike.items():
        indices, counts = zip(*members, strict=True)
        kinds[list(indices)] = len(texts)
        ranges = [*map(_range, zip(*counts, strict=True)), ""]
        texts.append("".join(word + count for word, count in zip(words, ranges, strict=True)))
    return texts, kinds


def _range(counts: tuple[str, ...]) -> str:
    ends = sorted({end for count in counts for end in count.split("–")}, key=lambda end: float(end.replace(",", "")))
    return f"{ends[0]}–{ends[-1]}" if ends[1:] else ends[0]
