"""What has been released stays: additions pass, and removals and changes fail."""

import re

import pytest
from release import surface

import hivest
from hivest.methods import METHODS


def test_everything_released_is_still_there():
    assert sorted(surface.listed() - surface.facts()) == []


@pytest.mark.parametrize(
    ("later", "compatible"),
    [
        (lambda source, out=None, *, seed=1, threads=None: None, True),
        (lambda source, out=None: None, False),
        (lambda source, out=None, *, seed=2: None, False),
        (lambda source, *, out=None, seed=1: None, False),
        (lambda source, out=None, *, seed=1, threads: None, False),
        (lambda folder, out=None, *, seed=1: None, False),
    ],
    ids=["added", "removed", "new default", "keyword only", "newly required", "renamed"],
)
def test_the_listing_tells_additions_from_changes(later, compatible):
    released = set(surface.python_facts("fit", lambda source, out=None, *, seed=1: None))
    assert (released <= set(surface.python_facts("fit", later))) == compatible


def test_the_api_reference_has_every_public_name():
    page = (surface.LISTING.parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"^::: hivest\.([\w.]+)$", page, re.MULTILINE))
    public = {
        name if name not in METHODS else f"{name}.{member}"
        for name in set(hivest.__all__) - {"__version__"}
        for member in getattr(getattr(hivest, name), "__all__", [""])
    }
    # Where a module has the name of its function, the page must give the whole path.
    assert public <= {re.sub(r"\..*\.", ".", name) for name in documented}


def test_the_changelog_begins_with_this_version():
    text = (surface.LISTING.parents[2] / "CHANGELOG.md").read_text(encoding="utf-8")
    assert re.search(r"^## (.*)$", text, re.MULTILINE)[1] == hivest.__version__
