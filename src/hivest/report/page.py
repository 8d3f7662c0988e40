"""The page that every method's sections go into. It carries its scripts, to work offline."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from platformdirs import user_cache_path

from hivest.errors import InputError, listed
from hivest.io.folders import file_written_whole
from hivest.io.text import write_text
from hivest.locale import Language
from hivest.notices import Notice
from hivest.report import words
from hivest.report.checks import Check
from hivest.report.parts import Section
from hivest.report.wording import worded_figure

_EXPORTS = "window.vegaEmbed = vegaEmbed;"
_TEXTS = {
    "checks": Notice("page.checks", "Check before you use these numbers"),
    "technical": Notice("page.technical", "Technical section"),
    "warnings": words.WARNINGS,
    "about": Notice("page.about", "About this run"),
    "settings": words.SETTINGS,
    "show": Notice("page.show_table", "Show the table"),
    "summary": Notice(
        "page.printed",
        "This is the printed summary. The report on screen has more figures, the data and the "
        "technical details.",
    ),
    "credit": Notice(
        "page.credit",
        "Figures are drawn by Vega and Vega-Lite ({licence}).",
        licence="BSD-3-Clause, University of Washington Interactive Data Lab",
    ),
    "model_made": words.MODEL_MADE,
}
# What only the report of a run has.
_ABSENT: dict[str, Any] = dict.fromkeys(
    ("alarm", "caveat", "answer", "key", "further", "year", "verdict", "note", "options"), ""
) | {"warnings": (), "about": (), "headline": None}


def document(
    language: Language,
    *,
    title: str,
    subtitle: str,
    checks: Sequence[Check],
    sections: Sequence[Section],
    **about_the_run: Any,
) -> str:
    """Whatever the template prints is put into ``language``, and then escaped."""
    worded = [
        replace(part, figures=tuple(worded_figure(own, language) for own in part.figures))
        for part in sections
    ]
    return _template(language).render(
        _ABSENT | about_the_run,
        language=language,
        title=title,
        subtitle=subtitle,
        checks=checks,
        sections=worded,
        texts=_TEXTS,
        estimates_for=_estimates_for,
        further_warnings=_further_warnings,
        see=_see,
        vega=vega_script(),
    )


@lru_cache(maxsize=8)  # compiling it is a tenth of the cost of a report
def _template(language: Language) -> Template:
    return Environment(
        loader=PackageLoader("hivest.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: language.word(value) if isinstance(value, Notice) else value,
    ).get_template("page.html")


def _estimates_for(year: int) -> Notice:
    return Notice("page.estimates_for", "Estimates for {year}", year=year)


def _further_warnings(count: int) -> Notice:
    return Notice(
        "page.further_warnings",
        "{count} more warning is in the technical section.",
        "{count} more warnings are in the technical section.",
        count=count,
    )


def _see(numbers: Sequence[int]) -> Notice:
    return Notice(
        "page.see_warnings",
        "See warning {numbers}",
        "See warnings {numbers}",
        numbers=listed(numbers, 6),
        count=len(numbers),
    )


@cache
def vega_script() -> str:
    """Vega, Vega-Lite and Vega-Embed. Bundling takes seconds, so the result is kept on disk."""
    path = user_cache_path("hivest") / f"vega-{version('vl-convert-python')}.js"
    with suppress(OSError, UnicodeDecodeError):
        if "vegaEmbed" in (kept := path.read_text(encoding="utf-8"))[-200:]:
            return kept
    import vl_convert

    # Either sequence would end or derail the HTML element that holds the script.
    bundle = (
        vl_convert.javascript_bundle(_EXPORTS)
        .replace("</script", r"<\/script")
        .replace("<!--", r"\x3C!--")
    )
    with suppress(InputError), file_written_whole(path) as draft:  # the cache is optional
        write_text(draft, bundle)
    return bundle
