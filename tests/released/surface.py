"""What is public, one line for each thing, as this code shows it. To write a release's list:

python -m tests.released.surface > tests/released/VERSION.txt
"""

import json
import re
import tempfile
from pathlib import Path

import pyarrow.parquet as pq

from operators.market.ticks import Symbols
from stream.inputs import encode_ticks
from stream.runtime.simulator import Market
from stream.settings.schema import Settings, SymbolSettings
from tests.live import tailwatch
from tests.markets import BAR, MONDAY
from tests.released.paths import field_paths
from tests.released.python_names import python_names
from tests.released.service import service

REPLAY_SETTINGS = """
models = ["historical", "gjr_t"]
spread_models = ["desk"]
sample = "60s"
first_fit = 250
threshold_after = 50
baskets.both = {members = ["A", "B"], model = "vmem_full", first_fit = 250}
"""


def commands():
    for command in re.findall(r"^  ([\w-]+)", tailwatch("--help").stdout.partition("Commands:")[2], re.MULTILINE):
        yield f"command {command}"
        for names in re.findall(r"^  (-.*?)(?:  |$)", tailwatch(command, "--help").stdout, re.MULTILINE):
            yield from (f"flag {command} {flag}" for flag in re.findall(r"(?<!\S)--?[a-z][\w-]*", names))


def settings():
    for model, prefix in ((Settings, ""), (SymbolSettings, "symbols.*")):
        schema = model.model_json_schema()
        yield from _settings(schema, prefix, schema.get("$defs", {}))


def _settings(schema, path, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for choice in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"setting {path} = {choice}"
    inside = [(each, path) for each in [*schema.get("anyOf", []), schema.get("items")]]
    inside.append((schema.get("additionalProperties"), f"{path}.*"))
    for name, field in schema.get("properties", {}).items():
        inside.append((field, f"{path}.{name}".lstrip(".")))
        yield f"setting {inside[-1][1]}"
    for each, place in inside:
        if isinstance(each, dict):
            yield from _settings(each, place, definitions)


def replay_files():
    symbols = Symbols()
    ticks = Market(symbols, MONDAY, "AB", trades_per_bar=3).until(MONDAY + 600 * BAR)
    with tempfile.TemporaryDirectory() as scratch:
        file, config, out = (Path(scratch, name) for name in ("ticks.jsonl", "settings.toml", "out"))
        file.write_bytes(b"\n".join([*encode_ticks(ticks, symbols), b"{not json"]))
        config.write_text(REPLAY_SETTINGS)
        tailwatch("replay", file, "--config", config, "--workers", 1, "--out", out)
        yield from (f"file {path.name}" for path in out.iterdir())
        for path in out.glob("*.parquet"):
            yield from (f"column {path.name} {field.name}: {field.type}" for field in pq.read_schema(path))
        summary = json.loads((out / "summary.json").read_text())
    yield from (f"summary {path}" for path in field_paths(summary, {"A", "B", "historical", "gjr_t"}))


PARTS = [commands, settings, service, replay_files, python_names]

if __name__ == "__main__":
    for part in PARTS:
        print(f"[{part.__name__}]", *sorted(set(part())), "", sep="\n")
