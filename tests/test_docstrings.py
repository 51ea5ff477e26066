"""Public names say what they are for, and the examples in docstrings run."""

import ast
import doctest
import inspect
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("estimators", "operators", "stream", "tailwatch")
DOCUMENTED = ("estimators", "stream.notebook", "stream.report.page", "tailwatch")
"""The packages and modules in which every name without a leading underscore has a docstring."""

SOURCES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file.read_text("utf-8")
    for package in PACKAGES
    for file in sorted((ROOT / package).rglob("*.py"))
}


def public(parent):
    return [
        node
        for node in parent.body
        if isinstance(node, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef) and node.name[0] != "_"
    ]


def undocumented(module):
    """Read from the source, since a dataclass makes up a `__doc__`. A method may rely on the one that it overrides."""
    tree = ast.parse(SOURCES[module])
    if not ast.get_docstring(tree):
        yield module
    for node in public(tree):
        if not ast.get_docstring(node):
            yield f"{module}.{node.name}"
        if isinstance(node, ast.ClassDef):
            owner = getattr(import_module(module), node.name)
            for method in public(node):
                if not inspect.getdoc(getattr(owner, method.name)):
                    yield f"{module}.{node.name}.{method.name}"


@pytest.mark.parametrize("part", DOCUMENTED)
def test_every_public_name_has_a_docstring(part):
    modules = [module for module in SOURCES if f"{module}.".startswith(f"{part}.")]
    assert modules
    assert [name for module in modules for name in undocumented(module)] == []


@pytest.mark.parametrize("module", [module for module, source in SOURCES.items() if ">>> " in source])
def test_the_examples_run(module):
    failed, attempted = doctest.testmod(import_module(module), verbose=False)
    assert failed == 0
    assert attempted == SOURCES[module].count(">>> ")
