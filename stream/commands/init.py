"""`tailwatch init`: a settings file with every setting, its meaning and its default, all commented out."""

import json
import re
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from stream.base.errors import InputError
from stream.inputs.formats.options import InputOptions
from stream.settings.schema import BasketSettings, PortfolioSettings, Settings

HEADINGS = {
    "calendar": "The market. These and the models' settings may also be set for one symbol: see the end.",
    "models": "The models",
    "grace": "The monitor",
    "feed": "An exchange's feed",
    "bootstrap": "Kafka",
    "state_dir": "Checkpoints",
    "host": "Outputs",
}
INTRODUCTION = """\
## Tailwatch's settings. Use them with `--config FILE`, and remove the # from a line to change it.
## A line shows the default, or an example where there is none.
## TAILWATCH_NAME variables override this file, and flags override both.
"""
SYMBOLS = """\
## --- One symbol's own settings

# [symbols."BRK.B"]
# tick_size = 0.01
# position = 500
"""


def init(file: Path, force: bool) -> None:
    """Write the template to `file`. Only with `force` is one that exists replaced."""
    try:
        with file.open("w" if force else "x", encoding="utf-8") as out:
            out.write(template())
    except FileExistsError:
        raise InputError(f"{file} exists: add --force to replace it") from None
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    print(f"Wrote {file}. Use it with --config {file}")


def template() -> str:
    """A settings file that lists every setting, with its meaning and default."""
    parts = [
        INTRODUCTION,
        *_entries(Settings),
        "## --- Reading records and files\n\n[input]\n",
        *_entries(InputOptions),
        "## --- A basket, for volatility spillovers\n\n# [baskets.gulf]\n",
        *_entries(BasketSettings),
        '## --- A portfolio. A / in its name nests it.\n\n# [portfolios."equities/tech"]\n',
        *_entries(PortfolioSettings),
        SYMBOLS,
    ]
    return "\n".join(parts)


def _entries(section: type[BaseModel]) -> list[str]:
    entries = []
    for name, field in section.model_fields.items():
        if section is Settings and name in HEADINGS:
            entries.append(f"## --- {HEADINGS[name]}\n")
        if field.description:
            value = field.examples[0] if field.examples else field.get_default(call_default_factory=True)
            line = (
                f"## {name}: {field.description}"
                if value is None
                else f"## {field.description}\n# {name} = {_toml(value)}"
            )
            entries.append(f"{line}\n")
    return entries


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key) else json.dumps(key) for key in value)
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in zip(keys, value.values(), strict=True)) + "}"
    return json.dumps(value, default=str)
