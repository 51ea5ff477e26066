"""`import tailwatch`, and the command's version and help."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import tailwatch
from stream.cli import app


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout


def test_importing_it_loads_nothing_heavy():
    loaded = python("-c", "import sys, tailwatch; print(*sys.modules)").split()
    assert "tailwatch" in loaded
    assert not {"numpy", "numba", "pandas", "pydantic", "typer"} & set(loaded)


def test_type_checkers_see_the_names_that_load():
    (guard,) = [node for node in ast.parse(Path(tailwatch.__file__).read_text()).body if isinstance(node, ast.If)]
    seen = {(node.module, each.name) for node in guard.body for each in node.names}
    assert seen == {(module, name) for module, names in tailwatch._MODULES.items() for name in names}
    assert {name for _, name in seen} | {"__version__"} == set(tailwatch.__all__) == set(dir(tailwatch))
    assert all(getattr(tailwatch, name).__name__ == name for _, name in seen)
    assert not hasattr(tailwatch, "reply")


def test_the_package_runs_as_the_command():
    assert python("-m", "tailwatch", "--version") == f"tailwatch {tailwatch.__version__}\n"


@pytest.mark.parametrize(
    "command",
    [[], *([each.name or each.callback.__name__.replace("_", "-")] for each in app.registered_commands)],
    ids=str,
)
def test_h_is_help(command):
    short, long = (CliRunner().invoke(app, [*command, flag]) for flag in ("-h", "--help"))
    assert short.exit_code == 0
    assert short.output == long.output


def test_the_usage_shows_the_arguments_as_they_are_typed():
    usages = {"run": "", "replay": " FILE...", "watch": " [SYMBOL...]", "fit": " MODEL FILE"}
    for command, arguments in usages.items():
        assert CliRunner().invoke(app, [command, "-h"]).output.partition("\n")[0].endswith(f"[OPTIONS]{arguments}")


def test_flags_are_grouped_by_topic():
    sections = dict(re.findall(r"^(\w.*):\n((?:  .*\n)+)", CliRunner().invoke(app, ["run", "-h"]).output, re.MULTILINE))
    for topic, flag in {"Options": "--config", "Kafka": "--bootstrap", "Hours and bars": "--calendar"}.items():
        assert [title for title, text in sections.items() if f"\n  {flag} " in f"\n{text}"] == [topic]
