"""Words and figures for the terminal. What came over the wire stays text."""

import time

from rich.text import Text

STYLES = {
    "ready": "green",
    "degraded": "yellow",
    "warming": "cyan",
    "stale": "bold magenta",
    "breach": "bold red",
    "warning": "yellow",
    "wide": "blue",
    "night": "bold red",
    "split": "blue",
    "market": "cyan",
    "limit": "bold red",
}


def one_line(*parts: str | tuple[str, str]) -> Text:
    """Cut short where it does not fit."""
    return Text.assemble(*parts, no_wrap=True, overflow="ellipsis")


def plain(text: str) -> str:
    """Control characters are spelled out, so that a symbol cannot drive the terminal."""
    return "".join(letter if letter.isprintable() else letter.encode("unicode_escape").decode() for letter in text)


def money(amount: float | None) -> str:
    """Whole units, unless it is small.

    >>> money(1234567.8), money(-0.012345), money(None)
    ('1,234,568', '-0.0123', '–')
    """
    return "–" if amount is None else f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:z.3g}"


def clock(time_ns: int, layout: str) -> str:
    """In local time."""
    return time.strftime(layout, time.localtime(time_ns / 1e9))
