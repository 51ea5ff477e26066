"""One module an exchange. Its name is the exchange's on the command line, and its ADAPTER is the class."""

import importlib
import pkgutil
import re
from collections.abc import Sequence

from stream.base.errors import InputError
from stream.feeds.exchange import Exchange


def adapters() -> dict[str, type[Exchange]]:
    """Every exchange, by name."""
    modules = (module.name for module in pkgutil.iter_modules(__path__))
    return {name.replace("_", "-"): importlib.import_module(f"{__name__}.{name}").ADAPTER for name in modules}


def choose(name: str, symbols: Sequence[str]) -> Exchange:
    """The adapter of this name, for these symbols. Each may be several, with commas between."""
    known = adapters()
    if (adapter := known.get(name.strip().lower())) is None:
        raise InputError(f"there is no feed {name!r}: choose one of {', '.join(sorted(known))}")
    symbols = [part.strip() for each in symbols for part in each.split(",") if part.strip()]
    if not 0 < len(symbols) <= adapter.most_symbols:
        raise InputError(f"name from 1 to {adapter.most_symbols} symbols of {adapter.title}, such as {adapter.example}")
    for symbol in symbols:
        if not re.fullmatch(r"\w[\w./-]{0,39}", symbol) or ".." in symbol:
            raise InputError(f"{symbol!r} is no symbol: those of {adapter.title} are like {adapter.example}")
    return adapter(symbols)
