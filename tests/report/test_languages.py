"""The catalogues are whole, and a report leaves nothing untranslated but what the user wrote."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from babel.messages.catalog import Message
from pseudo_language import (
    english_in,
    messages,
    names_in,
    page_texts,
    pseudo_language,
    workbook_texts,
)

import hivest
from hivest.locale import CODES, FOLDER, Language, Translation, catalogue, language_of
from hivest.notices import Notice, number, stored
from hivest.report.workbook import write_workbook

RELEASED = ("csavr", "district", "project", "recency", "transitions", "scenarios")


@pytest.fixture(scope="module")
def by_code():
    return {source.code: source for source in messages()}


@pytest.mark.parametrize("code", CODES[1:])
def test_no_message_lacks_a_translation_or_a_placeholder(code, by_code):
    """`python -m hivest.locale` adds new messages to the catalogues, and lists the faults."""
    assert catalogue.faults(catalogue.refreshed(FOLDER / f"{code}.po", by_code)) == {}


@pytest.mark.parametrize(
    ("translation", "fault"),
    [
        ("{share:.0%} de {names: et }", ""),
        ("", "not translated"),
        ("{share:.0%} de {noms: et }", "placeholders"),
        ("{share:.0%} de {names.__class__}", "placeholders"),
        ("{share} de {names: et }", "format of share"),
        ("{share:.0%} de {names: and }", "must be translated"),
        ("{share:.0% de", "brace"),
    ],
)
def test_a_slip_in_a_translation_is_found(translation, fault):
    found = catalogue.fault_of(Message("{share:.0%} of {names: and }", translation))
    assert fault in found and bool(found) == bool(fault)


def test_a_refresh_keeps_translations_and_doubts_those_of_changed_english(by_code, tmp_path):
    path = shutil.copy(FOLDER / "fr.po", tmp_path / "fr.po")
    few = {code: by_code[code] for code in ("word.year", "word.area", "page.see_warnings")}
    few["word.area"] = few["word.area"]._replace(templates=("Region",))
    catalogue.write_catalogue(catalogue.refreshed(path, few), path)
    path.write_text(path.read_text("utf-8"), "utf-8-sig", newline="\r\n")  # as Notepad saves it
    again = catalogue.refreshed(path, few)
    assert list(catalogue.faults(again)) == ["word.area"]
    assert again.get("Year", "word.year").string == "Année"


def test_plurals_and_numbers_follow_the_language():
    def see(count):
        return Notice(
            "page.see_warnings", "one {numbers}", "more {numbers}", numbers="3", count=count
        )

    french, spanish = language_of("fr"), language_of("es")
    assert [see(1), see(2)] == ["one 3", "more 3"]
    assert ["les" in french.word(see(count)) for count in (0, 1, 2, 10**6)] == [
        False,
        False,
        True,
        True,
    ]
    assert ["las" in spanish.word(see(count)).split() for count in (0, 1, 2)] == [True, False, True]
    shown = [language_of(code).word(number(12.3456, ",.1%")) for code in CODES]
    assert shown == ["1,234.6%", "1\xa0234,6\xa0%", "1\xa0234,6%", "1\xa0234,6\xa0%"]


def test_a_broken_translation_leaves_the_english():
    broken = Language("fr", {"own": Translation("{a}", ("{b}",))})
    assert broken.word(Notice("own", "{a}", a="kept")) == "kept"


def test_a_text_that_a_table_has_kept_is_known_again():
    pseudo = pseudo_language()
    kept = ["outside the projection, 1971 to 2025", "Date of art start: only the year is known"]
    assert english_in([pseudo.word(stored(text)) for text in kept], ()) == []
    assert "1971" in pseudo.word(stored(kept[0]))
    assert pseudo.word(stored("from here to there")) == "from here to there"


def left_in_english(run, path):
    language = pseudo_language()
    recent = run.estimates[
        run.estimates["year"].fillna(9999) >= run.estimates["year"].fillna(0).max()
    ]
    short = replace(
        run, estimates=recent, tables={k: v for k, v in run.tables.items() if k == "areas"}
    )
    write_workbook(short, path, language)
    # The sheet about the run gives each indicator's unit by its code.
    cells = [text for text in workbook_texts(path) if not set(text.split()) & set(run.units)]
    return english_in([*page_texts(run.report(language=language)), *cells], names_in(run))


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASED)
def test_no_english_is_left_but_the_warnings_of_format_1(released, name, tmp_path):
    run = hivest.load(released / name)
    assert left_in_english(run, tmp_path / "book.xlsx") == []
    texts = page_texts(run.report(language="pt"))
    assert all(warning in texts for warning in run.warnings)


def test_no_english_is_left_in_a_fit_a_survey_or_a_comparison(fitted, released, tmp_path):
    survey = hivest.recency.difference(n=900, positive=90, tested=80, recent=[0, 4], preset="phia")
    assert survey.warnings and left_in_english(survey, tmp_path / "book.xlsx") == []
    assert left_in_english(fitted, tmp_path / "book.xlsx") == []
    assert english_in(page_texts(survey.report()), names_in(survey))  # so the check can fail

    district = hivest.load(released / "district")
    hivest.compare({"1": fitted, "2": district}, tmp_path / "page.html", language=pseudo_language())
    names = names_in(fitted) | names_in(district) | {"auto", "laplace", *fitted.options}
    assert english_in(page_texts((tmp_path / "page.html").read_text("utf-8")), names) == []


def test_a_name_that_equals_a_message_is_not_translated(released):
    run = hivest.load(released / "district")
    areas = run.tables["areas"].replace(
        {"area_name": {"District 1": "Women", "District 2": "Year"}}
    )
    run = replace(run, title="Whole population", tables={**run.tables, "areas": areas})
    page = run.report(language="fr")
    assert "<h1>Whole population</h1>" in page and "<td>Women</td>" in page
    menu = run.figures(language="fr")["areas"].specification["params"][0]["bind"]
    assert {"Women", "Year"} <= set(menu["labels"]) and menu["name"] == "Zone"


def test_one_process_serves_several_languages_at_once(released):
    run = hivest.load(released / "recency")
    with ThreadPoolExecutor(len(CODES)) as pool:
        pages = list(pool.map(lambda code: run.report(language=code), CODES))
    assert pages == [run.report(language=code) for code in CODES] and len(set(pages)) == len(CODES)


def test_the_option_reaches_the_report_and_the_terminal_but_not_the_data(command, tmp_path):
    counts = ["recency", "estimate", "--n=900", "--positive=90", "--tested=90", "--recent=2"]
    counts += ["--preset=phia", "--out"]
    status, _, errors = command(*counts, tmp_path / "fr", "--language", "fr")
    assert status == 0 and "Avertissement\xa0: l'erreur type relative" in errors
    assert "Warning: the relative standard error" in command(*counts, tmp_path / "en")[2]
    assert '<html lang="fr">' in (tmp_path / "fr" / "report.html").read_text("utf-8")
    for name in ("run.json", "estimates.csv", "incidence.csv"):
        assert (tmp_path / "fr" / name).read_bytes() == (tmp_path / "en" / name).read_bytes()
    status, _, errors = command("report", tmp_path / "en", "--language", "pt", "--ages", "x")
    assert status == 2 and errors.startswith("Erro: 'x' não")
    with pytest.raises(hivest.InputError, match="choose en, fr, pt, es"):
        hivest.load(tmp_path / "en").save(tmp_path / "de", language="de")
    assert not (tmp_path / "de").exists()
