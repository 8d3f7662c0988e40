"""The page in Chromium, against the real server, with the methods that take no time."""

import re
import shutil
import zipfile
from pathlib import Path

import openpyxl
import pytest
from web.driving import eventually

import hivest
from hivest.io.text import MAX_FILE_BYTES
from hivest.web.words import WORDS

MARKUP = "<img src=x onerror=alert(1)>"


def test_the_page_uses_every_word_and_no_other():
    folder = Path(hivest.__file__).parent / "web" / "static"
    source = "\n".join(path.read_text(encoding="utf-8") for path in folder.iterdir())
    said = set(re.findall(r'(?:say\(|data-word=|data-label=)"(\w+)"', source))
    assert said - set(WORDS) == {"too_large"}
    states = {"waiting", "running", "done", "failed", "cancelled"}  # which the server names
    assert {word for word in WORDS if f'"{word}"' not in source} <= states
    assert not re.search(r"innerHTML|insertAdjacentHTML|https?:", source)


def test_a_survey_from_upload_to_download_by_both_methods(user, people, command, repeat, tmp_path):
    page = user.page
    user.drop(people)
    page.wait_for_selector("#plots .mark-rect path")
    assert page.locator("#methods .ready").count() == 2 and "SECRET" not in page.content()
    for method, analysis, extra in (
        ("recency", "estimate", ["--preset", "phia"]),
        ("transitions", "rates", []),
    ):
        user.click("#step-fit")
        user.click(f"#method-{method}")
        user.choose(seed="5", variance="bootstrap", resamples="20")
        user.fit(method)
        assert not user.server.holding(b"SECRET")
        run, line = user.take_run(tmp_path)
        assert not [p for p in run.rglob("*") if p.is_file() and b"SECRET" in p.read_bytes()]
        options = [
            "--layout",
            "phia",
            *extra,
            "--variance",
            "bootstrap",
            "--resamples",
            20,
            "--seed",
            5,
        ]
        command(method, analysis, people, *options, "--out", out := tmp_path / f"{method} by hand")
        shutil.copy(people, run / "inputs")
        assert (run / "estimates.csv").read_bytes() == (out / "estimates.csv").read_bytes()
        assert repeat(run, line) == (out / "estimates.csv").read_bytes()
        user.click("#step-files")
        user.click("#give-again")
    assert user.server.holding(b"SECRET")
    page.close(run_before_unload=True)
    eventually(lambda: not user.server.holding(b"SECRET"), 60)  # a silent tab's wait is longer


@pytest.mark.slow
def test_in_french_on_a_phone_by_keyboard_and_with_markup_for_a_name(visit, server, tmp_path):
    user = visit(server, width=390, locale="fr-SN")
    page, keys = user.page, user.page.keyboard

    def press(target, key="Enter"):
        for _ in range(80):
            if page.evaluate("document.activeElement.id") == target:
                break
            keys.press("Tab")
        assert page.evaluate("document.activeElement.id") == target
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.evaluate(UNLABELLED) == []
        keys.press(key)
        user.settle()

    assert page.inner_text("#step-files").endswith("Fichiers") and page.is_visible("#model-made")
    press("type-recency")
    press("cell-counts-0-0", "5")
    for text in (" 000", "1000", "900", "soixante", "2016", "", "15-49", MARKUP):
        keys.type(text)
        keys.press("Tab")
    keys.press("Tab")
    press("next")
    press("setting-preset", "ArrowDown")
    assert "ligne 2" in page.inner_text("#messages") and "soixante" in page.inner_text("#messages")
    user.click("#step-review")
    page.fill("#cell-counts-0-3", "70")
    page.focus("#start")
    keys.press("Enter")
    report = page.frame_locator("#frame iframe")
    assert (
        MARKUP in report.locator("body").inner_text()
        and "ajouté" in report.locator("body").inner_text()
    )
    press("next")
    book = openpyxl.load_workbook(user.download("workbook", tmp_path))
    assert book.sheetnames[0] == "Synthèse" and book["edits"]["B2"].value == "added"
    assert "ajouté" in book.active["A3"].value
    assert 'lang="fr"' in user.download("report", tmp_path).read_text(encoding="utf-8")
    for language, word in (("pt", "Ficheiros"), ("es", "Archivos")):
        page.select_option("#language", language)
        user.settle()
        assert page.inner_text("#step-files").endswith(word)
    user.answer = "nouveau nom"
    user.click("#rename")
    expected = hivest.recency.estimate(n=5000, positive=1000, tested=900, recent=70, preset="phia")
    found = hivest.load(server.workspace / "nouveau nom").tables["incidence"]["incidence"][0]
    assert abs(found / expected.tables["incidence"]["incidence"][0] - 1) < 1e-10
    user.click("#reopen")
    assert page.input_value("#cell-counts-0-7") == MARKUP and MARKUP in page.inner_text(
        "#rows-counts"
    )


UNLABELLED = """() => [...document.querySelectorAll("input, select, button, iframe, progress")]
    .filter((own) => own.checkVisibility())
    .filter((own) => !(own.ariaLabel || own.labels?.length || own.title))
    .filter((own) => !own.matches("button:not(:empty)"))
    .map((own) => own.outerHTML)"""


@pytest.mark.slow
def test_an_example_is_put_away_and_edits_pass_to_another_file_only_if_asked(user, tmp_path):
    page, (first, second) = user.page, (tmp_path / f"{name}.csv" for name in ("first", "second"))
    for path in (first, second):
        path.write_text(f"area,year,n,positive,tested,recent\n{path.stem},2016,5000,1000,900,70\n")
    user.click("#example-key-populations")
    user.click("#next")
    page.locator("#plots .mark-symbol.role-mark path").last.click(force=True)
    page.wait_for_selector("#edit-count:text('Edits: 1')")
    user.start()
    page.click("#fit-list button")
    page.wait_for_selector("#fit-list [data-state=cancelled]")
    user.click("#step-files")
    user.answer = None
    user.click("#anew")  # no run has the edit, so this asks first
    assert page.locator("#file-list li").count() > 0
    user.drop(first)
    assert page.locator("#file-list li").count() == 1 and not page.is_visible("#edit-count")
    user.click("#next")
    user.paste("counts", "typed\t2016\t4 000\t800\t700\t30")
    assert page.inner_text("#edit-count") == "Edits: 1"
    user.drop(second)
    user.click("#next")
    assert "second" in page.inner_text("#rows-counts") and not page.is_visible("#edit-count")
    assert page.input_value("#cell-counts-0-0") == ""

    # The first file is still listed, and its menu can put it back in the second's place.
    user.paste("counts", "typed\t2016\t4 000\t800\t700\t30")
    for name, answer, is_kept in (("first.csv", "", True), ("second.csv", None, False)):
        user.click("#step-files")
        user.answer = answer
        page.select_option(f'[data-file="{name}"] select', "counts")
        user.settle()
        user.click("#next")
        rows = page.inner_text("#rows-counts")
        assert Path(name).stem in rows and ("typed" in rows) == is_kept

    # So can another file of the same name.
    user.paste("counts", "typed\t2016\t4 000\t800\t700\t30")
    user.drop(second)
    user.click("#next")
    assert "typed" not in page.inner_text("#rows-counts")

    # Rows that cannot be read yet are not put away unasked either.
    user.paste("counts", "flawed\t2016\tmany\t800\t700\t30")
    user.click("#step-files")
    user.click("#anew")
    assert page.locator("#file-list li").count() == 2


def test_the_browser_is_refused_too(user, server, tmp_path):
    page, other = user.page, user.page.context.new_page()
    with (big := tmp_path / "big.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    (cut := tmp_path / "cut.PJNZ").write_bytes(b"PK\x03\x04 and no more")
    with zipfile.ZipFile(many := tmp_path / "many.zip", "w") as archive:
        for number in range(2_001):
            archive.writestr(str(number), "")
    user.drop(big, cut, many)
    assert "big.csv: larger than the limit of 512 MB" in page.inner_text("#alert")
    assert "truncated or damaged" in page.inner_text('[data-file="cut.PJNZ"] .problem')
    assert "limit of 2,000 members" in page.inner_text('[data-file="many.zip"] .problem')

    # The same server by its other name stands for any other origin.
    elsewhere = server.address.replace("127.0.0.1", "localhost")
    assert (
        page.evaluate("url => fetch(url, {mode: 'no-cors'}).then(() => 1, () => 0)", elsewhere) == 0
    )
    assert all("Content Security Policy" in text or text == elsewhere for text in user.complaints)
    user.complaints.clear()
    assert other.goto(f"http://127.0.0.1:{server.port}/").status == 403
    assert other.goto(server.address.replace("127.0.0.1", "other.localhost")).status == 403
    (form := tmp_path / "form.html").write_text(
        f'<form method=post action="{server.address}draft"><button>'
    )
    other.goto(form.as_uri())
    with other.expect_response(f"{server.address}draft") as answer:
        other.click("button")
    assert answer.value.status == 403

    # A report from someone else runs hivest's scripts, and none that were added to it.
    run = hivest.recency.estimate(n=900, positive=90, tested=90, recent=4, preset="phia")
    run.save(folder := server.workspace / "from a colleague")
    report = (folder / "report.html").read_text(encoding="utf-8")
    added = "<script>document.title = 'changed'</script>"
    (folder / "report.html").write_text(report + added, encoding="utf-8")
    assert added in other.goto(f"{server.address}report?run={folder.name}").text()
    other.wait_for_selector("td[data-heading]", state="attached")  # which its own script adds
    assert other.title() != "changed" and other.evaluate("window.origin") == "null"
