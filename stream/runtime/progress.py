"""Going through files: one batch is read ahead, and a terminal shows a progress bar."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from rich.console import Console
from rich.progress import Progress

from operators.market.ticks import CANDLE
from stream.inputs import Batch, FileFeed

CANDLES_AT_ONCE = 500
"""One batch of candles can be years long, so it is handed on in parts."""


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Gives the function that moves it on by a share of the whole."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        yield functools.partial(progress.advance, progress.add_task(title, total=1.0))


def with_progress(feed: FileFeed, title: str) -> Iterator[Batch]:
    """The feed's batches, behind a progress bar with this title."""
    shown = 0.0
    with progress_bar(title) as advance:
        for batch in _read_ahead(iter(feed)):
            parts = max(int(np.count_nonzero(batch.ticks["kind"] == CANDLE)) // CANDLES_AT_ONCE, 1)
            step, shown = (feed.progress - shown) / parts, feed.progress
            for index, ticks in enumerate(np.array_split(batch.ticks, parts)):
                yield Batch(ticks, [], {}) if index else batch._replace(ticks=ticks)
                advance(step)


def _read_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Decoding and the kernels both let go of the interpreter's lock, so they run side by side."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = reader.submit(next, batches, None)
            yield batch
