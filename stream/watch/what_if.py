"""Puts a what-if to a running monitor, and shows its answer in the terminal."""

import http.client
import json
import sys
import urllib.error
import urllib.request
from typing import Any

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from stream.base.errors import InputError, ServiceError
from stream.watch.text import STYLES, clock, money, plain

PATIENCE_SECONDS, ROWS_SHOWN = 30, 10


def ask(urls: list[str], question: dict[str, Any], token: str | None) -> dict[str, Any]:
    """Of each instance in turn, until one holds the portfolios."""
    # No proxy is used, and the token follows no redirect.
    opener, failures = urllib.request.build_opener(urllib.request.ProxyHandler({})), []
    for url in urls:
        if not url.startswith(("http://", "https://")):
            raise InputError(f"--url {url!r} is not like http://monitor:9464")
        request = urllib.request.Request(f"{url.rstrip('/')}/api/what-if", json.dumps(question).encode())
        request.add_header("Content-Type", "application/json")
        if token:
            request.add_unredirected_header("Authorization", f"Bearer {token}".encode().decode("latin-1"))
        try:
            with opener.open(request, timeout=PATIENCE_SECONDS) as response:
                return json.load(response)
        except urllib.error.HTTPError as error:
            if error.code == 401:
                raise InputError(
                    f"{url} wants its token: set TAILWATCH_HTTP_TOKEN, or give --http-token-file"
                ) from None
            if error.code in (400, 413):
                raise InputError(_cause(error)) from None
            failures.append(f"{url}: {_cause(error)}")
        except (OSError, ValueError, http.client.HTTPException) as error:
            failures.append(f"no answer from {url} ({getattr(error, 'reason', error)}): is the monitor running?")
    raise ServiceError("; ".join(failures))


def show(answer: dict[str, Any], as_json: bool) -> None:
    """The figures before and after, the largest parts, and the stress."""
    if as_json:
        sys.stdout.write(json.dumps(answer) + "\n")
        return
    console, before, after, stress = Console(highlight=False), answer["before"], answer["after"], answer["stress"]
    unit = f", in {after['currency']}" if after["currency"] else ""
    title = plain(f"{after['portfolio']}, for the bar of {clock(after['start'], '%d %b %H:%M %Z')}{unit}  ")
    console.print(Text.assemble((title, "bold"), (after["status"], STYLES[after["status"]])))
    for note in filter(None, [after["reason"], *(f"{symbol}: {why}" for symbol, why in after["notes"].items())]):
        console.print(Text(plain(note), "yellow"))

    level, further = f"{100 * after['level']:g}%", after["horizons"].keys() & before["horizons"].keys()
    figures = [(f"{level} VaR", before["var"], after["var"]), (f"{level} ES", before["es"], after["es"])]
    figures += [
        (f"VaR, {h}", before["horizons"][h]["var"], own["var"]) for h, own in after["horizons"].items() if h in further
    ]
    figures += [("Gross", before["gross"], after["gross"]), ("Net", before["net"], after["net"])]
    if stress["loss"] is not None:
        figures.append(("Loss in the shock", stress["before"], stress["loss"]))
    rows = [
        (name, money(old), money(new), money(None if None in (old, new) else new - old)) for name, old, new in figures
    ]
    _print(console, ("", "Before", "After", "Change"), rows)
    if after["limit"] and after["var"] is not None:
        use = after["var"] / after["limit"]
        console.print(
            Text(f"That is {use:.0%} of its limit of {money(after['limit'])}.", STYLES["limit"] if use > 1 else "")
        )

    moves = {move["symbol"]: (f"{move['move']:+.1%}", money(move["loss"])) for move in stress["moves"]}
    parts = sorted(after["contributions"], key=lambda part: -abs(part["var"]))[:ROWS_SHOWN]
    _print(
        console,
        ("Largest parts, after", "Exposure", "Part of VaR", "VaR alone", *(("Move", "Loss") if moves else ())),
        [
            (p["symbol"], *(money(p[name]) for name in ("exposure", "var", "standalone")), *moves.get(p["symbol"], ()))
            for p in parts
        ],
    )
    worst = [(f"Bar to {clock(bar['end'], '%d %b %Y %H:%M')}", bar) for bar in stress["worst_bars"]]
    worst += [(f"Day of {day['day']}", day) for day in stress["worst_days"]]
    _print(
        console, ("Worst of the past", "Before", "After"), [(n, money(w["before"]), money(w["loss"])) for n, w in worst]
    )
    if stress["incomplete"]:
        console.print(
            Text(plain(f"The stress lacks some or all of the history of {', '.join(stress['incomplete'])}."), "yellow")
        )


def _print(console: Console, titles: tuple[str, ...], rows: list[Any]) -> None:
    table = Table(titles[0], *(Column(title, justify="right") for title in titles[1:]), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    console.print("", table)


def _cause(error: urllib.error.HTTPError) -> str:
    try:
        return plain(str(json.load(error)["error"]))
    except (ValueError, KeyError, TypeError):
        return f"HTTP {error.code}"
