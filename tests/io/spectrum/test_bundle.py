from dataclasses import replace

import pytest
from synthetic import members, write_zip

import hivest
from hivest import InputError, read_input


@pytest.fixture(scope="module")
def bundle(country, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundle")
    paths = {"North": "north/a.PJNZ", "South": "south/a.PJNZ", "East": "../East.pjnz"}
    contents = {
        path: write_zip(folder / "one", members(replace(country, name=name))).read_bytes()
        for name, path in paths.items()
    }
    return write_zip(folder / "all.zip", contents | {"__MACOSX/._East.pjnz": "?", "note.txt": "?"})


@pytest.mark.parametrize(("member", "name"), [("south/a.PJNZ", "South"), ("east", "East")])
def test_a_member_can_be_named(bundle, member, name):
    assert read_input(bundle / member).name == name


@pytest.mark.parametrize(("member", "count"), [("a.PJNZ", 2), ("west.PJNZ", 0)])
def test_a_name_must_fit_one_member(bundle, member, count):
    with pytest.raises(InputError, match=f"holds {count} PJNZ files called .* south/a.PJNZ"):
        read_input(bundle / member)


def test_a_command_for_one_input_says_how_to_name_it(command, bundle, tmp_path):
    status, _, errors = command("project", bundle, "--out", tmp_path / "run")
    assert status == 2 and f"'{bundle}/East.pjnz'" in errors


@pytest.mark.slow
def test_each_member_is_inspected_and_converted(command, bundle, tmp_path):
    status, shown, _ = command("inspect", bundle)
    assert status == 0 and shown.count("hivest epp fit: ready") == 3
    hivest.convert(bundle, tmp_path / "folders")
    found = {path.name: read_input(path).name for path in (tmp_path / "folders").iterdir()}
    assert found == {"East": "East", "north_a": "North", "south_a": "South"}
