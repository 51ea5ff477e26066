"""`tailwatch watch`: what a running monitor publishes, as a live table or as JSON lines."""

from pathlib import Path
from typing import Annotated

import typer

from stream.base.errors import InputError, ServiceError


def watch(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="SYMBOL...", help="Symbols, baskets or portfolios. Default all.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Write each message as a line of JSON.")] = False,
    kind: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Only these kinds of message.")] = None,
    seconds: Annotated[float | None, typer.Option(min=0, metavar="N", help="Stop after this long.")] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The monitor's settings file.")] = None,
    host: Annotated[str | None, typer.Option(metavar="ADDRESS", help="The monitor's. Default 127.0.0.1.")] = None,
    zmq_port: Annotated[int | None, typer.Option(metavar="PORT", help="Its ZeroMQ port. Default 5556.")] = None,
    server_key: Annotated[Path | None, typer.Option(metavar="FILE", help="Its public CURVE key.")] = None,
    client_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your secret CURVE key, if it admits only listed clients.")
    ] = None,
) -> None:
    """Follow a running monitor in the terminal."""
    import contextlib

    from stream.settings.sources import load_settings
    from stream.watch.follow import show_table, write_lines
    from stream.watch.subscriber import Selection, Subscriber

    settings = load_settings(config, {"host": host, "zmq_port": zmq_port})
    if not settings.zmq_port:
        raise InputError("port 0 lets the monitor pick one: give the port that it printed as --zmq-port")
    # A monitor that binds to every interface is reached on the loopback.
    address = f"tcp://{'127.0.0.1' if settings.host == '0.0.0.0' else settings.host}:{settings.zmq_port}"
    kinds = [part.strip() for listed in kind or [] for part in listed.split(",")]
    selection = Selection(frozenset(names or []), frozenset(kinds))
    with contextlib.closing(Subscriber(address, selection, server_key or settings.zmq_key_file, client_key)) as source:
        (write_lines if json else show_table)(source, seconds)
    if seconds is not None and source.heartbeat is None:
        raise ServiceError(f"no heartbeat came from {address}: check that the monitor is running, and any CURVE keys")
