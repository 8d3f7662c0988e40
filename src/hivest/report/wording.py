"""Figures in a reader's language."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from hivest.locale import Language
from hivest.notices import Notice
from hivest.report.charts import NOTICES
from hivest.results.figure import Figure


def worded_figure(figure: Figure, language: Language) -> Figure:
    """Its name stays, for programs. Its rows hold mere text, so a cell is translated only if the
    chart lists it as a notice: in its field's ``scale.domain`` or ``sort``, or by ``inline``."""
    labels: dict[str, dict[str, str]] = defaultdict(dict)
    for column, label in _labels(figure.specification):
        if isinstance(label, Notice) and (text := language.word(label)) != label:
            labels[column][str(label)] = text

    def worded(part: Any) -> Any:
        if isinstance(part, list | tuple):
            return [worded(own) for own in part]
        if not isinstance(part, dict):
            return language.word(part) if isinstance(part, Notice) else part
        if isinstance(part.get("values"), str) and labels:
            part = part | {"values": _relabelled(part["values"], labels)}
        if "datasets" in part and labels:
            shared = {name: _relabelled(text, labels) for name, text in part["datasets"].items()}
            part = part | {"datasets": shared}
        return {key: worded(own) for key, own in part.items() if key != NOTICES}

    specification = worded(figure.specification)
    if language.translations:
        decimal, thousands, percent = language.numbers
        marks = {"decimal": decimal, "thousands": thousands, "percent": percent}
        numbers = marks | {"grouping": [3], "currency": ["", ""]}
        # Vega describes a chart to screen readers in English only.
        settings = {"locale": {"number": numbers}, "aria": False}
        specification["config"] = specification.get("config", {}) | settings
    caption, area = map(language.word, (figure.caption, figure.area))
    return replace(figure, caption=caption, area=area, specification=specification)


def _labels(part: Any) -> Iterator[tuple[str, object]]:
    if isinstance(part, dict):
        yield from part.get(NOTICES, ())
        for listed in (part.get("sort"), (part.get("scale") or {}).get("domain")):
            if "field" in part and isinstance(listed, list):
                yield from ((part["field"], label) for label in listed)
        part = list(part.values())
    if isinstance(part, list):
        for own in part:
            yield from _labels(own)


def _relabelled(text: str, labels: dict[str, dict[str, str]]) -> str:
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    for position, column in enumerate(header):
        for row in rows if column in labels else ():
            row[position] = labels[column].get(row[position], row[position])
    written = io.StringIO()
    csv.writer(written, lineterminator="\n").writerows([header, *rows])
    return written.getvalue()
