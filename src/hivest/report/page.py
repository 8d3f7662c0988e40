"""The page that every method's sections go into. It carries its scripts, to work offline."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from platformdirs import user_cache_path

from hivest.errors import InputError
from hivest.io.folders import file_written_whole
from hivest.io.text import write_text
from hivest.report.parts import Section
from hivest.results import Run

_EXPORTS = "window.vegaEmbed = vegaEmbed;"


def document(
    *,
    title: str,
    subtitle: str,
    warnings: Sequence[str],
    sections: Sequence[Section],
    run: Run | None = None,
    **about_the_run: Any,
) -> str:
    templates = Environment(
        loader=PackageLoader("hivest.report", "."), autoescape=True, undefined=StrictUndefined
    )
    shown = {"title": title, "subtitle": subtitle, "warnings": warnings, "sections": sections}
    return templates.get_template("page.html").render(
        run=run, vega=vega_script(), **shown, **about_the_run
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
