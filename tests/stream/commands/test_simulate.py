import pytest

from stream.base.errors import InputError
from stream.commands.simulate import simulate


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*.*")}


def test_the_seed_decides_the_files(tmp_path):
    for name, seed in (("a", 3), ("b", 3), ("c", 4)):
        simulate(tmp_path / name, 1, seed, force=False)
    assert contents(tmp_path / "a") == contents(tmp_path / "b") != contents(tmp_path / "c")


def test_a_file_that_exists_is_replaced_only_by_force_and_others_never(tmp_path):
    for name in ("book.csv", "notes.txt"):
        (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"book\.csv exists.*--force"):
        simulate(tmp_path, 1, 1, force=False)
    assert contents(tmp_path) == before
    simulate(tmp_path, 1, 1, force=True)
    assert (tmp_path / "book.csv").read_text().startswith("portfolio,symbol,quantity\n")
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"cannot write .*file"):
        simulate(tmp_path / "file", 1, 1, force=False)
