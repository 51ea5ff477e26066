"""The two sources that are compared: the working tree, and the release that is unpacked beside it."""

import functools
import importlib.metadata
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

RELEASE = "f4233f7"
ROOT = Path(__file__).parents[2]
PEERS = Path(__file__).with_name("peers")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tailwatch-benchmarks"


class Tree(NamedTuple):
    """A source of Tailwatch, to be run by this interpreter."""

    name: str
    path: tuple[Path, ...]

    @property
    def env(self) -> dict[str, str]:
        return {"PYTHONPATH": os.pathsep.join(map(str, self.path))}

    def python(self, *arguments: object) -> list[str]:
        """-P keeps the working folder, which holds one of the trees, off the path."""
        return [sys.executable, "-P", *map(str, arguments)]

    def run(self, *arguments: object) -> str:
        """Run Python to its end, and give what it printed."""
        done = subprocess.run(self.python(*arguments), env=os.environ | self.env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout


@functools.cache
def working() -> Tree:
    """This tree, with its kernels compiled."""
    return _compiled(Tree("this tree", (ROOT,)))


@functools.cache
def release() -> Tree:
    """It shares our packages. Those that only it needs are installed in a folder of its own."""
    source, packages = CACHE / RELEASE, CACHE / f"{RELEASE}-packages"
    if not (done := source / "unpacked").exists():
        source.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        pins = [line for line in (source / "constraints.txt").read_text().splitlines() if "==" in line]
        if missing := [pin for pin in pins if not any(importlib.metadata.distributions(name=pin.partition("==")[0]))]:
            install = ["pip", "install", "--quiet", "--no-deps", "--upgrade", "--target", packages]
            subprocess.run([sys.executable, "-m", *install, *missing], check=True)
        done.touch()
    return _compiled(Tree(RELEASE, (source, packages)))


def _compiled(tree: Tree) -> Tree:
    tree.run("-m", "compileall", "-q", *(tree.path[0] / name for name in ("estimators", "operators", "stream")))
    tree.run("-m", "stream.warmup")
    return tree
