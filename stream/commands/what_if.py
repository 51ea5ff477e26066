"""`tailwatch what-if`: ask a running monitor what some trades or shocks would do to a portfolio."""

from pathlib import Path
from typing import Annotated

import typer

from stream.base.errors import InputError
from stream.commands.flags import option


def what_if(
    portfolio: Annotated[str, typer.Argument(metavar="PORTFOLIO", help="Its name, such as equities/tech.")],
    trade: Annotated[
        list[str] | None, option("Add this to the holdings. Negative sells. Repeatable.", "AAPL=-100")
    ] = None,
    shock: Annotated[
        list[str] | None, option("Move this price, and the others with it. Repeatable.", "SPY=-5%")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Write the whole answer as JSON.")] = False,
    config: Annotated[Path | None, option("The monitor's settings file.", "FILE")] = None,
    host: Annotated[str | None, option("The monitor's. Default 127.0.0.1.", "ADDRESS")] = None,
    http_port: Annotated[int | None, option("Its HTTP port. Default 9464.", "PORT")] = None,
    url: Annotated[list[str] | None, option("In place of those two. Repeat it for each instance.", "URL")] = None,
    http_token_file: Annotated[
        Path | None, option("A file with the token. Or set TAILWATCH_HTTP_TOKEN.", "FILE")
    ] = None,
) -> None:
    """Try trades or shocks on a running monitor's portfolio."""
    from stream.settings.sources import load_settings, secret
    from stream.watch.what_if import ask, show

    settings = load_settings(config, {"host": host, "http_port": http_port, "http_token_file": http_token_file})
    if not (url or settings.http_port):
        raise InputError("port 0 lets the monitor pick one: give the port that it printed as --http-port")
    question = {
        "portfolio": portfolio,
        "trades": [{"symbol": symbol, "quantity": size} for symbol, size in (_pair("--trade", t) for t in trade or [])],
        "shocks": dict(_pair("--shock", each) for each in shock or []),
    }
    own = f"http://{'127.0.0.1' if settings.host == '0.0.0.0' else settings.host}:{settings.http_port}"
    show(ask(url or [own], question, secret(settings.http_token, settings.http_token_file)), json)


def _pair(flag: str, text: str) -> tuple[str, float]:
    """A symbol may hold an equals sign itself.

    >>> _pair("--shock", "EURUSD=X=-2%")
    ('EURUSD=X', -0.02)
    """
    symbol, _, number = text.rpartition("=")
    percent = flag == "--shock" and number.endswith("%")
    try:
        if symbol:
            return symbol, float(number.removesuffix("%") if percent else number) / (100 if percent else 1)
    except ValueError:
        pass
    raise InputError(f"{flag} {text!r} is not like {'SPY=-5% or SPY=-0.05' if flag == '--shock' else 'AAPL=-100'}")
