"""A kernel's cache follows every file that the kernel could have taken a constant from."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from estimators import jit

# By case: how the kernel's module gets VALUE, the file that defines it, and the files in between.
CASES = {
    "module": ("from operators.module.value import VALUE", "value.py", {}),
    "package": ("from operators.package import VALUE", "__init__.py", {}),
    "subpackage": ("from operators.subpackage import inner\nVALUE = inner.VALUE", "inner/__init__.py", {}),
    "reexport": (
        "from operators.reexport import VALUE",
        "value.py",
        {"__init__.py": "from operators.reexport.value import VALUE"},
    ),
    "star": ("from operators.star import *", "value.py", {"__init__.py": "from .value import *"}),
    "indented": ("if True:\n    from operators.indented.value import VALUE", "value.py", {}),
    "plain": ("import math, operators.plain.value as source\nVALUE = source.VALUE", "value.py", {}),
    "parent": ("import operators.parent.other\nVALUE = operators.parent.VALUE", "__init__.py", {"other.py": ""}),
    "relative": ("from ..relative import value\nVALUE = value.VALUE", "value.py", {}),
    "wrapped": ("from operators.wrapped import (  # (why)\n    value,\n)\nVALUE = value.VALUE", "value.py", {}),
    "continued": ("from operators.continued \\\n    import value\nVALUE = value.VALUE", "value.py", {}),
}
KERNEL = "from estimators.jit import kernel\n{}\n\n@kernel\ndef read():\n    return VALUE\n"
RUN = """
import importlib, json, sys
kernels = {case: importlib.import_module(f"operators.{case}.use").read for case in sys.argv[1:]}
print(json.dumps({case: [read(), bool(read.stats.cache_hits)] for case, read in kernels.items()}))
"""


@pytest.fixture(scope="module")
def after_edits(tmp_path_factory):
    """For each case, what its kernel returns once VALUE has gone from 1 to 2, and whether it came from the cache."""
    root = tmp_path_factory.mktemp("project")

    def write(name, text):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)

    def run(value):
        for case, (_, source, _) in CASES.items():
            write(f"operators/{case}/{source}", f"VALUE = {value}")
        command = [sys.executable, "-B", "-c", RUN, *CASES, "untouched"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(root / "cache")}
        return json.loads(subprocess.check_output(command, cwd=root, env=environment))

    for package in ("estimators", "operators"):
        write(f"{package}/__init__.py", "")
    shutil.copy(jit.__file__, root / "estimators")
    write("operators/untouched/use.py", KERNEL.format("VALUE = 1"))
    for case, (imports, _, between) in CASES.items():
        for name, text in {"__init__.py": "", "use.py": KERNEL.format(imports), **between}.items():
            write(f"operators/{case}/{name}", text)
    run(1)
    return run(2)


@pytest.mark.parametrize("case", CASES)
def test_an_edit_to_an_imported_constant_reaches_the_kernel(after_edits, case):
    assert after_edits[case] == [2, False]


def test_edits_elsewhere_leave_a_kernel_cached(after_edits):
    assert after_edits["untouched"] == [1, True]
