"""Tailwatch as it is installed: away from the checkout, for a user who cannot write to it."""

import os
import pwd
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import pytest

from tests.deploy.tools import ROOT, run, tool

NOBODY = pwd.getpwnam("nobody")
AS_USER = {"user": NOBODY.pw_uid, "group": NOBODY.pw_gid, "extra_groups": []} if os.getuid() == 0 else {}
DEPENDENCIES = sysconfig.get_path("purelib")
PIP = ["-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]
REPLAY = """
import importlib.resources, numpy as np, pandas as pd, tailwatch

times = pd.date_range("2025-06-02", periods=300, freq="5min", tz="UTC")
trades = pd.DataFrame({"price": 100 + np.sin(np.arange(300)) / 100, "size": 1}, times)
result = tailwatch.replay(trades, symbol="A", workers=1)
print(result.summary["accepted"], (importlib.resources.files(tailwatch) / "py.typed").is_file())
"""


class Machine:
    """An environment that borrows our dependencies. Every install has the same path, so they share one compile."""

    def __init__(self, folder):
        self.folder, self.home, self.prefix, self.source = folder, folder / "home", folder / "env", folder / "source"
        self.python = self.prefix / "bin/python"
        folder.chmod(0o755)
        self.home.mkdir()
        self.home.chmod(0o777)
        self._base = self._usable_python()
        self._commit_the_checkout()

    def _usable_python(self):
        check = f"import os, sys; assert sys.version_info[:2] == {sys.version_info[:2]}; os.listdir({DEPENDENCIES!r})"
        for python in (os.path.realpath(sys.executable), "/usr/bin/python3"):
            try:
                self.as_user(python, "-c", check)
            except (OSError, AssertionError):
                continue
            return python
        pytest.skip("the user `nobody` cannot use a Python of this version with the installed dependencies")

    def _commit_the_checkout(self):
        if not (ROOT / ".git").exists():
            pytest.skip("this is not a git checkout")
        git = tool("git")
        for name in run(git, "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0"):
            if (ROOT / name).is_file():
                (self.source / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / name, self.source / name)
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
        for step in (["init"], ["add", "."], [*identity, "commit", "--message", "The working tree"]):
            run(git, *step, cwd=self.source)

    def install(self, requirement):
        self.remove()
        run(self._base, "-m", "venv", "--without-pip", self.prefix)
        # The .pth files of a folder that is added in this way are not read, so the editable install stays unseen.
        (next(self.prefix.glob("lib/*/site-packages")) / "dependencies.pth").write_text(DEPENDENCIES)
        run(self.python, *PIP, "install", "--ignore-installed", *OFFLINE, requirement, cwd=self.home)
        run("chmod", "-R", "a+rX,a-w", self.prefix)

    def remove(self):
        if self.prefix.exists():
            subprocess.run(["chmod", "-R", "u+w", self.prefix], check=True)
            shutil.rmtree(self.prefix)

    def as_user(self, *command, **variables):
        # The processor is named as in the Dockerfile.
        usual = {"HOME": str(self.home), "NUMBA_CPU_NAME": "generic", "OPENBLAS_NUM_THREADS": "1"}
        return run(*command, cwd=self.home, env=usual | variables, **AS_USER)


@pytest.fixture(scope="module")
def machine():
    # pytest's own folders are closed to other users.
    with tempfile.TemporaryDirectory() as folder:
        yield Machine(Path(folder))


@pytest.fixture(scope="module")
def wheel(machine):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", machine.folder / "dist", machine.source)
    (file,) = machine.folder.glob("dist/*.whl")
    return file


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_and_a_replay_run(machine, wheel, origin):
    machine.install(wheel if origin == "wheel" else f"git+{machine.source.as_uri()}")
    where = "import os, stream; print(stream.__file__, os.access(stream.__path__[0], os.W_OK))"
    file, writable = machine.as_user(machine.python, "-c", where).split()
    assert Path(file).is_relative_to(machine.prefix)
    assert writable == "False"
    flags = ["--seconds", 4, "--speed", 600, "--http-port", 0, "--zmq-port", 0]
    output = machine.as_user(machine.prefix / "bin/tailwatch", "demo", *flags)
    assert output.count("desk is ready") == 5
    assert "A simulated sell-off begins" in output
    assert " breach " in output
    assert list(machine.home.glob(".cache/tailwatch/**/*.nbc"))
    printed = machine.as_user(machine.python, "-m", "tailwatch", "--version")
    assert printed.split() == ["tailwatch", wheel.name.split("-")[1]]
    assert machine.as_user(machine.python, "-c", REPLAY).split() == ["300", "True"]


def test_kernels_run_where_no_cache_can_be_written(machine, wheel):
    machine.install(wheel)
    code = """
import numpy as np
from estimators import jit
from estimators.tail.gpd.pareto import fit_pareto
from numba.core import event

with event.install_recorder("numba:compile") as compiled:
    fit = fit_pareto(np.random.default_rng(0).exponential(2.0, 5000))
print(jit.cache_root(), bool(compiled.buffer), round(fit.scale))
"""
    assert machine.as_user(machine.python, "-c", code, HOME=str(machine.prefix)).split() == ["None", "True", "2"]
