import pkgutil
from importlib import import_module

import pytest

from scripts import benchmarks, validation

MODULES = [
    found.name
    for each in (benchmarks, validation)
    for found in pkgutil.iter_modules(each.__path__, f"{each.__name__}.")
]


@pytest.mark.parametrize("name", MODULES)
def test_a_script_finds_all_that_it_imports(name):
    assert import_module(name).__doc__
