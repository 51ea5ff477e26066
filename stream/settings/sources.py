"""Settings from a file, then TAILWATCH_* variables, then flags. Each overrides the one before."""

import datetime as dt
import difflib
import logging
import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import SecretStr, ValidationError

from stream.base.errors import InputError
from stream.inputs.files.text import read_text
from stream.inputs.formats.options import InputOptions
from stream.settings.schema import BasketSettings, PortfolioSettings, Settings

PREFIX = "TAILWATCH_"
_SECRETS = ("sasl_password", "http_token", "schema_registry", "schema_registry_password")

Layer = dict[str, Any]


def load_settings(file: Path | None = None, flags: Mapping[str, Any] | None = None) -> Settings:
    """`flags` may hold other things too. Those that are None were not given."""
    given = {name: value for name, value in (flags or {}).items() if value not in (None, [], ()) and is_setting(name)}
    return _load(file, _nest(given), lambda path: "--" + path[-1].replace("_", "-"))


def settings_from_keywords(file: Path | None, keywords: Mapping[str, Any]) -> Settings:
    """With a call's keywords in place of flags. An unknown one is an error, and an empty list is a value."""
    given = {name: _as_written(value) for name, value in keywords.items() if value is not None}
    unknown = {name: value for name, value in keywords.items() if not is_setting(name)}
    table = {"input": given.pop("input")} if "input" in given else {}
    return _load(file, overlay(table, _nest(given)) | unknown, ".".join)


def _as_written(value: Any) -> Any:
    if isinstance(value, dt.timedelta):
        return f"{value / dt.timedelta(milliseconds=1):f}ms"
    return str(value) if isinstance(value, dt.tzinfo) else value


def _load(file: Path | None, given: Layer, name_given: Callable[[list[str]], str]) -> Settings:
    file = file or (Path(named) if (named := os.environ.get(f"{PREFIX}CONFIG")) else None)
    sources = [
        (_read_file(file) if file else {}, lambda path: f"{file}: {'.'.join(path)}"),
        (_nest(_environment()), lambda path: PREFIX + path[-1].upper()),
        (given, name_given),
    ]
    merged: Layer = {}
    for layer, _ in sources:
        merged = overlay(merged, layer)
    if merged.get("timezone") and isinstance(merged.get("input", {}), dict):
        merged["input"] = {"timezone": merged["timezone"]} | merged.get("input", {})
    try:
        return Settings(**merged)
    except ValidationError as error:
        path = [str(part) for part in error.errors()[0]["loc"]]
        path = path[: {"input": 2, "baskets": 3, "portfolios": 3, "fx": 2}.get(path[0], 1)]
        name = next((name for layer, name in reversed(sources) if _holds(layer, path)), sources[0][1])
        raise InputError(f"{name(path)}: {explain(error)}") from None


def overlay(base: Layer, layer: Layer) -> Layer:
    """`layer` over `base`. A calendar replaces the hours beneath it."""
    if layer.get("calendar") and layer.get("hours"):
        raise InputError("both a calendar and hours are given: keep one of them")
    merged = base | ({"hours": None} if "calendar" in layer else {}) | layer
    if isinstance(base.get("input"), dict) and isinstance(layer.get("input"), dict):
        merged["input"] = base["input"] | layer["input"]
    return merged


def explain(error: ValidationError) -> str:
    """The first fault, in a few words."""
    fault = error.errors()[0]
    name = str(fault["loc"][-1])
    if fault["type"] == "extra_forbidden":
        known = [*Settings.model_fields, *InputOptions.model_fields, *BasketSettings.model_fields]
        known += PortfolioSettings.model_fields
        if name in known:
            return "this setting does not belong here: see `tailwatch init` for its place"
        close = difflib.get_close_matches(name, known, 1)
        return "no such setting: " + (f"did you mean {close[0]}?" if close else "`tailwatch init` lists them all")
    message = fault["msg"].removeprefix("Value error, ")
    quiet = fault["type"] in ("value_error", "missing") or name in _SECRETS
    return message if quiet else f"{message[0].lower()}{message[1:]}, not {fault['input']!r}"


def secret(value: SecretStr | None, file: Path | None) -> str | None:
    """A secret that was given directly or in a file."""
    if file is None:
        return value.get_secret_value() if value else None
    if not (text := read_text(file).strip()):
        raise InputError(f"{file} is empty, and should hold a secret")
    return text


def _read_file(file: Path) -> Layer:
    try:
        return tomllib.loads(read_text(file))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file} is not valid TOML: {error}") from None


def _environment() -> Layer:
    found = {key.removeprefix(PREFIX).lower(): value for key, value in os.environ.items() if key.startswith(PREFIX)}
    for name in found:
        # Others' variables share the prefix (Kubernetes adds TAILWATCH_PORT), so only a near miss draws a warning.
        if not is_setting(name) and (close := difflib.get_close_matches(name, Settings.model_fields, 1, 0.8)):
            logging.warning("%s is no setting: did you mean %s?", PREFIX + name.upper(), PREFIX + close[0].upper())
    return {name: value for name, value in found.items() if is_setting(name)}


def is_setting(name: str) -> bool:
    """Whether it names a setting, at the top or under `[input]`."""
    return name in Settings.model_fields or name in InputOptions.model_fields


def _nest(flat: Layer) -> Layer:
    """Move the input options under `input`."""
    layer = {name: value for name, value in flat.items() if name in Settings.model_fields}
    options = {name: value for name, value in flat.items() if name in InputOptions.model_fields}
    return layer | ({"input": options} if options else {})


def _holds(layer: Any, path: list[str]) -> bool:
    return not path or (isinstance(layer, dict) and path[0] in layer and _holds(layer[path[0]], path[1:]))
