"""The chain of upgrades, with made-up formats."""

import asyncio
from dataclasses import dataclass

import numpy as np
import pytest

from estimators import stored
from operators.window import Window
from stream.checkpoints import envelope, upgrades
from stream.checkpoints.archive import Archive
from stream.checkpoints.codec import Unbuilt
from stream.checkpoints.folder import FolderStore
from stream.checkpoints.upgrades import Step, recast

CENTS = np.dtype([("cents", "i4"), ("spare", "i4")])
PRICES = np.dtype([("price", "f8"), ("size", "f4")], align=True)


@dataclass(frozen=True)
class OldFit:
    percent: float


@dataclass
class OldState:
    fits: dict
    rows: Window
    spare: int


@dataclass(frozen=True)
class Fit:
    share: float


@dataclass
class State:
    fits: dict
    window: Window
    first: Fit


def to_share(fit):
    fit.fields["share"] = fit.fields.pop("percent") / 100


def to_state(state):
    state.name = "test.state"
    state.fields["window"] = state.fields.pop("rows")
    state.fields["first"] = Unbuilt("test.fit", {"share": state.fields.pop("spare")})


def to_prices(array):
    return recast(array, PRICES, price=array["cents"] / 100, size=1) if "cents" in array.dtype.names else array


def halve(fit):
    fit.fields["share"] /= 2


SECOND = Step({"test.fit": to_share, "test.old": to_state}, to_prices)
THIRD = Step({"test.fit": halve}, lambda array: recast(array, PRICES, size=2 * array["size"]))
"""It would show if this were applied twice."""


@pytest.fixture
def release(monkeypatch):
    """Become the code that has these steps and these stored classes."""

    def become(steps, classes):
        monkeypatch.setattr(envelope, "VERSION", len(steps) + 1)
        monkeypatch.setattr(upgrades, "STEPS", dict(enumerate(steps, 1)))
        for name, kind in classes.items():
            monkeypatch.setitem(stored.TYPES, name, kind)
            monkeypatch.setitem(stored.NAMES, kind, name)

    return become


def restart(folder, first=None):
    """Restore, and save a checkpoint again."""

    async def story():
        archive = Archive(FolderStore(folder, "s"))
        parts = await archive.restore(pytest.fail) or [first]
        await archive.save(archive.snapshot(parts))
        return parts[0]

    return asyncio.run(story())


@pytest.fixture
def folder(release, tmp_path):
    release([], {"test.fit": OldFit, "test.old": OldState})
    rows = Window.of(CENTS, 5000)
    rows.extend(np.array([(cents, 7) for cents in range(5000)], CENTS))
    restart(tmp_path, OldState({"a": [(OldFit(40.0),)]}, rows, 3))
    return tmp_path


def formats(folder, kind):
    return {envelope.unseal(path.read_bytes(), "")[1] for path in folder.glob(f"*/{kind}-*")}


def test_there_is_a_step_from_every_earlier_format():
    assert sorted(upgrades.STEPS) == list(range(1, envelope.VERSION))


@pytest.mark.parametrize("restarts_between", [0, 2])
def test_each_file_takes_each_step_once(release, folder, restarts_between):
    release([SECOND], {"test.fit": Fit, "test.state": State})
    for _ in range(restarts_between):
        assert restart(folder).fits == {"a": [(Fit(0.4),)]}
    release([SECOND, THIRD], {})
    for _ in range(3):
        state = restart(folder)
        assert (state.fits, state.first) == ({"a": [(Fit(0.2),)]}, Fit(1.5))
        assert state.window.view().rows().tolist() == [(cents / 100, 2) for cents in range(5000)]
        parts = *(chunk.rows() for chunk in state.window.chunks), state.window.open
        assert [part.flags.writeable for part in parts] == [False, False, True]
    assert (formats(folder, "state"), formats(folder, "pack")) == ({3}, {1, 2 if restarts_between else 3})


def test_a_step_that_fails_leaves_the_files_as_they_were(release, folder):
    before = {path.name: path.read_bytes() for path in folder.glob("*/*")}
    release([THIRD], {})
    with pytest.raises(envelope.Damaged, match=r"size|share"):
        restart(folder)
    assert {path.name: path.read_bytes() for path in folder.glob("*/*")} == before


def test_records_are_recast_by_name_at_every_depth():
    old = np.array([(1, (2, 3))], [("a", "i4"), ("inner", [("b", "i4"), ("c", "i4")])])
    new = np.dtype([("inner", [("c", "f8"), ("added", "i4")]), ("renamed", "i8")])
    assert recast(old, new, renamed=old["a"]).tolist() == [((3.0, 0), 1)]
    with pytest.raises(ValueError, match="no field 'a'"):
        recast(old, new, a=1)
