"""`tailwatch simulate`: the simulated market as files, with a book and settings to go with it."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from estimators.arrays import Records
from operators.market.calendar import DAY
from operators.market.ticks import QUOTE, SECOND, TRADE, Symbols
from stream.base.errors import InputError
from stream.runtime.simulator import BAR_NS, BOOK, NAMES, Market

END = int(np.datetime64("2025-06-07", "ns").astype(np.int64))
"""Where the history ends and the drill begins. It is fixed, so that the seed alone decides the files."""
SELL_OFF_AT = END - 14 * 3600 * SECOND
DRILL_BARS = 11
"""Few enough for `produce --now` to start the drill at its first tick, and not at the start of the present bar."""
DROP = END + 8 * SECOND, END + 28 * SECOND, 0.03
CORRELATION = 0.5

TICK_FILES = {"trades.csv": (TRADE, ("price", "size")), "quotes.csv": (QUOTE, ("bid", "ask", "bid_size", "ask_size"))}
TEXTS = {
    "book.csv": "portfolio,symbol,quantity\n"
    + "".join(f"{name},{symbol},{quantity}\n" for name, held in BOOK.items() for symbol, quantity in held.items()),
    "tailwatch.toml": """\
# Settings for the simulated market, which never closes. `tailwatch init all.toml` lists the rest.
calendar = "24/7"
currency = "USD"
refit_every = 5

[portfolios.desk]
limit = 7000
""",
}


def simulate(folder: Path, days: int, seed: int, force: bool) -> None:
    """Write the files into `folder`. Only with `force` is any that exists replaced."""
    names = [*(f"{part}/{name}" for part in ("history", "drill") for name in TICK_FILES), *TEXTS]
    if not force and (taken := [folder / name for name in names if os.path.lexists(folder / name)]):
        raise InputError(f"{taken[0]} exists: choose another folder, or add --force to replace it")
    market = Market(Symbols(), END - days * DAY, seed=seed, correlation=CORRELATION)
    market.plan_drop(*DROP)
    try:
        history = _write_ticks(folder / "history", _history(market))
        drill = _write_ticks(folder / "drill", [market.until(END + DRILL_BARS * BAR_NS)])
        for name, text in TEXTS.items():
            (folder / name).write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"cannot write {error.filename or folder}: {error.strerror or error}") from None
    print(
        f"Wrote a simulated market of {', '.join(NAMES)} to {folder}:\n"
        f"  history/        {history:,} trades and quotes over {days} day{'s' * (days > 1)}, the last with a sell-off\n"
        f"  drill/          {drill:,} more, which open with a fall of {DROP[2]:.0%} in 20 seconds\n"
        "  book.csv        Long and short holdings\n"
        "  tailwatch.toml  Settings, with a limit for the book"
    )


def _history(market: Market) -> Iterator[Records]:
    """A day at a time, so that memory stays small."""
    calm_until = SELL_OFF_AT - BAR_NS
    while market.time < calm_until:
        yield market.until(min(market.time + DAY, calm_until))
    market.plan_sell_offs(every_bars=2 * DAY // BAR_NS)  # The next would come after the drill.
    yield market.until(END)


def _write_ticks(folder: Path, batches: Iterable[Records]) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    count = 0
    with (folder / "trades.csv").open("wb") as trades, (folder / "quotes.csv").open("wb") as quotes:
        for ticks in batches:
            for out, (kind, fields) in zip((trades, quotes), TICK_FILES.values(), strict=True):
                _append(out, ticks[ticks["kind"] == kind], fields)
            count += len(ticks)
    return count


def _append(out: BinaryIO, ticks: Records, fields: tuple[str, ...]) -> None:
    columns = {
        "symbol": pa.array(NAMES).take(np.ascontiguousarray(ticks["symbol"])),
        "ts": pa.array(ticks["ts"] // 10**6, pa.timestamp("ms", "UTC")),
        **{name: ticks[name] for name in fields},
    }
    if not out.tell():
        out.write(f"{','.join(columns)}\n".encode())
    pyarrow.csv.write_csv(pa.table(columns), out, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))
