"""Running `tailwatch fit` in this process."""

import json

import typer
from typer.testing import CliRunner

from stream.commands.fit import fit

N = 1500


def run(*arguments):
    app = typer.Typer(rich_markup_mode=None)
    app.command()(fit)
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def values(*arguments):
    return json.loads(run(*arguments, "--json"))


def save(folder, frame, name="table.csv"):
    frame.to_csv(folder / name, index=False)
    return folder / name
