"""Writing output whole, also where renaming is refused as Windows refuses it."""

import errno
import subprocess
import sys
from pathlib import Path

import pytest

from hivest import InputError
from hivest.io import folders
from hivest.io.folders import file_written_whole, folder_written_whole, require_vacant


@pytest.fixture
def out(tmp_path):
    """An earlier result, beside a file of the user's."""
    (folder := tmp_path / "out").mkdir()
    (folder / "result").write_bytes(b"earlier")
    (folder / "notes").write_bytes(b"mine")
    return folder


@pytest.fixture
def lock(monkeypatch):
    """Refuse, so many times, to rename what has a name with this ending."""
    monkeypatch.setattr(folders, "_PAUSES", (0, 0))

    def hold(ending, times=100):
        refusals, replace = iter(range(times)), Path.replace

        def refusing(source, target):
            if source.name.endswith(ending) and next(refusals, None) is not None:
                raise PermissionError(errno.EACCES, "Access is denied", source, None, target)
            return replace(source, target)

        monkeypatch.setattr(Path, "replace", refusing)

    return hold


def write(folder, replaced=("result",)):
    with folder_written_whole(folder, replaced) as draft:
        (draft / "result").write_bytes(b"new")


def contents(folder):
    return {p.name: p.read_bytes() if p.is_file() else contents(p) for p in folder.iterdir()}


@pytest.mark.parametrize("ending", ["result", "new"])
def test_a_brief_lock_is_waited_out(out, lock, ending):
    lock(ending, times=2)
    write(out)
    assert contents(out.parent) == {"out": {"result": b"new", "notes": b"mine"}}


@pytest.mark.parametrize(
    ("locked", "replaced", "message"),
    [
        ("result", ["result"], "open in another program"),
        ("nothing", [], "result: is in the way"),
    ],
)
def test_what_cannot_make_way_costs_neither_result(out, lock, locked, replaced, message):
    lock(locked)
    with pytest.raises(InputError, match=message) as refusal:
        write(out, replaced)
    (aside,) = out.glob("out.*")
    assert str(aside) in str(refusal.value)
    assert contents(out) == {"result": b"earlier", "notes": b"mine", aside.name: {"result": b"new"}}


def test_an_open_file_of_the_users_is_no_obstacle(out, lock):
    lock("notes")
    write(out)
    assert contents(out) == {"result": b"new", "notes": b"mine"}


def test_an_open_file_is_left_as_it_was(out, lock):
    lock("new")
    with (
        pytest.raises(InputError, match="open in another program"),
        file_written_whole(out / "result") as draft,
    ):
        draft.write_bytes(b"new")
    assert contents(out) == {"result": b"earlier", "notes": b"mine"}


@pytest.mark.skipif(sys.platform == "win32", reason="has no such permissions")
def test_what_is_private_stays_private(out):
    out.chmod(0o700)
    (out / "notes").chmod(0o600)
    write(out)
    with file_written_whole(out / "notes") as draft:
        draft.write_bytes(b"new")
    assert [path.stat().st_mode & 0o777 for path in (out, out / "notes")] == [0o700, 0o600]


def test_a_mount_point_is_written_from_within(tmp_path):
    (disk := tmp_path / "disk" / "lost+found").mkdir(parents=True)
    disk, before = disk.parent, disk.parent.stat().st_ino
    require_vacant(disk)
    with folder_written_whole(disk) as draft:
        (draft / "result").write_bytes(b"new")
        assert list(tmp_path.iterdir()) == [disk]
    assert disk.stat().st_ino == before and (disk / "result").read_bytes() == b"new"


KILLED = """
import os, sys
from pathlib import Path
from hivest.io import folders

steps = iter(range(int(sys.argv[2])))
def dying(step):
    return lambda *given: os._exit(9) if next(steps, None) is None else step(*given)
with folders.folder_written_whole(Path(sys.argv[1]), ["result", "other"], "result") as draft:
    folders._move, folders.shutil.rmtree = dying(folders._move), dying(folders.shutil.rmtree)
    for name in ("result", "other"):
        (draft / name).write_bytes(b"new")
"""


@pytest.mark.parametrize("steps", range(7))
def test_a_kill_at_any_step_leaves_the_earlier_output_or_the_new(out, steps):
    (out / "other").write_bytes(b"earlier")
    assert subprocess.run([sys.executable, "-c", KILLED, out, str(steps)]).returncode == 9
    if (out / "result").exists():
        assert (out / "result").read_bytes() == (out / "other").read_bytes()
    folders.tidy(out)
    whole = b"earlier" if steps < 3 else b"new"
    assert contents(out) == {"result": whole, "other": whole, "notes": b"mine"}


def test_only_abandoned_drafts_are_removed(tmp_path):
    (tmp_path / ".first.0123abcd.partial").mkdir()
    with folder_written_whole(tmp_path / "first") as draft:
        (draft / "result").write_bytes(b"new")
        folders.tidy(tmp_path)
    assert contents(tmp_path) == {"first": {"result": b"new"}}


@pytest.mark.skipif(sys.platform == "win32", reason="links need privileges")
def test_a_link_in_a_draft_moves_nothing(out, tmp_path):
    (work := tmp_path / "received" / ".run.0123abcd.partial").mkdir(parents=True)
    (work / "ready").symlink_to(out)
    folders.tidy(work.parent)
    assert contents(out) == {"result": b"earlier", "notes": b"mine"}


def test_a_name_of_nearly_the_greatest_length(tmp_path):
    write(folder := tmp_path / ("\u1200" * 84))  # Amharic letters take three bytes each
    assert contents(folder) == {"result": b"new"}


def test_places_that_cannot_be_written_are_named(out, monkeypatch):
    def refuse(path):
        raise PermissionError(errno.EACCES, "Access is denied")

    with pytest.raises(InputError, match="notes: cannot be written"):
        write(out / "notes")
    assert contents(out) == {"result": b"earlier", "notes": b"mine"}
    with monkeypatch.context() as patch, pytest.raises(InputError, match="the current folder"):
        patch.chdir(out)
        write(out)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="Access is denied"):
        patch.setattr(Path, "iterdir", refuse)
        require_vacant(out)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="a drive that exists"):
        patch.setattr(Path, "exists", lambda path: False)
        write(out)
