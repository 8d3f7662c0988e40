"""The first tutorial's steps in the browser, which make the screenshots in docs/pictures."""

import re
import zipfile
from contextlib import closing
from pathlib import Path

import pytest
from release.manual import PICTURE, ROOT, picture_folder
from web.driving import Server, User

TUTORIAL = ROOT / "docs" / "tutorials" / "national.md"


def cells_to_paste():
    """The tutorial's first table, as a browser copies it."""
    table = re.search(r"(^\|.*\n)+", TUTORIAL.read_text(encoding="utf-8"), re.MULTILINE)[0]
    rows = [row.strip("| ").split(" | ") for row in table.splitlines() if "---" not in row]
    return "\n".join(map("\t".join, rows))


@pytest.fixture
def user(browser, tmp_path):
    server = Server(tmp_path / "hivest-workspace", "--threads", "1")
    context = browser.new_context(
        viewport={"width": 1100, "height": 720},
        locale="en-GB",
        permissions=["clipboard-read", "clipboard-write"],
        reduced_motion="reduce",
    )
    try:
        with closing(context):
            yield User(context, server)
    finally:
        server.stop()


@pytest.mark.slow
def test_the_first_tutorial_can_be_followed_in_the_browser(user, tmp_path):
    page, taken = user.page, []
    folder = picture_folder(tmp_path)

    def press(label):
        page.get_by_role("button", name=label).first.click()
        user.settle()

    def take(name, top="header"):
        page.locator(top).evaluate("part => part.scrollIntoView()")
        page.mouse.move(0, 0)
        taken.append(f"{name}.png")
        for path in page.locator("#run-list > p").all():  # of this computer's workspace
            path.evaluate("part => part.hidden = true")
        page.screenshot(path=folder / taken[-1])

    def fit(name):
        user.start(name)
        page.wait_for_selector(f"#run-heading h3:has-text('{name}')")
        user.settle()
        return user.shown()

    press("Example: A generalised epidemic")
    press("Next: Review")
    page.wait_for_selector("#plots .mark-symbol.role-mark path")
    take("review")
    fit("First fit")
    take("report")

    press("Edit and fit again")
    user.paste("surveys", cells_to_paste())
    assert page.inner_text("#edit-count") == "Edits: 2"
    fit("With the new survey")
    press(re.compile("^Compare$"))
    page.wait_for_selector("#frame iframe[src*=compar]")
    user.shown().locator(".chart").first.scroll_into_view_if_needed()
    take("compare", "#run")

    press("Next: Take away")
    with page.expect_download() as download:
        press("Files for Spectrum")
    take("take-away")
    with zipfile.ZipFile(download.value.path()) as archive:
        names = {Path(name).name for name in archive.namelist()}
    assert names == {"hivest.SPT", "hivest.SPU", "incidence.csv"}
    assert user.complaints == []
    shown = PICTURE.findall(TUTORIAL.read_text(encoding="utf-8"))
    assert set(taken) == {Path(name).name for name in shown if name.endswith(".png")}
