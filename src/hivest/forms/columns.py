"""Headings, and columns to type in, that the sheets of several methods share."""

from collections.abc import Iterable

from hivest.forms.sheets import Entry
from hivest.labels import SEXES
from hivest.locale.terms import term
from hivest.notices import Notice, capitalised
from hivest.report import words

SURVEYS = Notice("sheet.surveys", "Household surveys")
ANTENATAL_SITES = Notice("sheet.anc", "Antenatal data")
ANTENATAL_TOTALS = Notice("sheet.anc_totals", "Routine antenatal testing, in total")

SITE = Notice("column.site", "Site")
KIND = Notice("column.kind", "Type")
SAMPLE_SIZE = Notice("column.sample_size", "Sample size")
TESTED = Notice("column.tested", "Tested")
TESTED_POSITIVE = Notice("column.tested_positive", "Tested positive")
KNOWN_POSITIVE = Notice("column.known_positive", "Already known positive")
KNOWN_NEGATIVE = Notice("column.known_negative", "Already known negative")


def in_percent(title: str) -> Notice:
    return words.glossed(title, "%")


def title_of(code: str) -> Notice:
    return capitalised(term(code))


def offered(names: Iterable[str]) -> dict[str, str]:
    return {name: name for name in names if name}


PREVALENCE = in_percent(title_of("prevalence"))
YEAR = Entry("year", words.YEAR)
SEX = Entry("sex", words.SEX, {sex: term(sex) for sex in SEXES})
AGES = Entry("age_group", words.AGES)


def already_there(place: str, observation: str) -> Notice:
    return Notice(
        "edits.already_there",
        "{place}: there is a figure already for {observation}. To replace it, switch that one off",
        place=place,
        observation=observation,
    )
