"""The README and the manual against the product: their examples, messages, options and links.

The tutorials' examples are run by building the manual; see docs/hooks.py.
"""

import re
from string import Formatter

import jax
import pytest
from release import surface
from release.manual import FENCE, MANUAL, README, ROOT, TUTORIALS, examples, follow, picture_folder

import hivest
from hivest.locale.catalogue import sources

NOTICES = ROOT / "docs" / "notices.md"
QUOTATION = re.compile(r"“([^”]+)”(?: `([\w.]+)`)?")  # hivest's own words, and their code


def each(pages):
    def name(page):
        return page.relative_to(ROOT).with_suffix("").as_posix()

    return pytest.mark.parametrize("page", pages, ids=name)


@pytest.fixture(autouse=True)
def optimised():
    """As users have JAX, where the other tests spare it the optimising."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.mark.slow
def test_the_readme_runs_and_its_demo_finds_the_truth(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown = "".join(follow(README))
    assert "Converged" in shown and "The true incidence" in shown
    run = hivest.load("hivest-demo")
    truth = run.tables["comparison"].query("area == 'total' and 1995 <= year <= 2017")
    truth = truth.query("indicator == 'incidence' and age_group == '15-49'")
    assert (truth["hivest"] / truth["value"] - 1).abs().max() < 0.25
    assert command("demo")[0] == 2
    run.plot("incidence").save(picture := picture_folder(tmp_path) / "demo.svg")
    assert "Truth" in picture.read_text(encoding="utf-8")


@pytest.mark.slow
@each([page for page in MANUAL if examples(page) and page not in TUTORIALS])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(page)


@each([README, *MANUAL])
def test_no_example_escapes_by_its_fence(page):
    text = page.read_text(encoding="utf-8")
    languages = [language for language, _ in FENCE.findall(text)]
    assert set(languages) <= {"sh", "python", "text", "toml", "json", "csv", ""}
    assert 2 * len(languages) == len(re.findall(r"^\s*```", text, re.MULTILINE))


def test_a_broken_example_is_caught(tmp_path):
    page = tmp_path / "page.md"
    script = "pip install . && hivest --version  # fine\nhivest \\\n  --no-such-option\n"
    page.write_text(f"```text\nnonsense\n```\n\n```sh\n{script}```\n", encoding="utf-8")
    with pytest.raises(AssertionError, match=r"page\.md:6: hivest --no-such-option"):
        follow(page)


@pytest.fixture(scope="module")
def messages():
    """Each notice's code and words, with … for whatever fills them."""
    return [
        (source.code, "".join(words + "…" * bool(name) for words, name, *_ in parts))
        for source in sources()
        for parts in map(Formatter().parse, source.templates)
    ]


def misquoted(text, messages):
    return [
        words
        for words, code in QUOTATION.findall(" ".join(text.split()))
        if not any(words in whole and code in ("", own) for own, whole in messages)
    ]


@each([page for page in MANUAL if "“" in page.read_text(encoding="utf-8")])
def test_quoted_messages_and_codes_exist(page, messages):
    assert misquoted(page.read_text(encoding="utf-8"), messages) == []


def test_the_page_of_notices_gives_each_its_code():
    quotations = QUOTATION.findall(NOTICES.read_text(encoding="utf-8"))
    assert quotations and [words for words, code in quotations if not code] == []


def test_a_changed_message_or_code_is_caught(messages):
    assert misquoted("“…: holds an\nearlier run” `run.exists`, “Start the fit”", messages) == []
    for text in ("“holds an older run” `run.exists`", "“holds an earlier run” `run.gone`", "“Go!”"):
        assert misquoted(text, messages)


def test_every_option_that_is_named_exists():
    known = set(re.findall(r"--[\w-]+", " ".join(surface.facts()))) | {"--help"}
    unknown = []
    for page in {README, *MANUAL} - {ROOT / "docs" / "performance.md"}:  # that has benchmarks'
        text = page.read_text(encoding="utf-8")
        text = re.sub(r"(?:python\s+benchmarks/|pytest |\w+\.py )[^`]*", "", text)  # not hivest's
        unknown += [(page.name, own) for own in set(re.findall(r"--[a-z][\w-]*", text)) - known]
    assert unknown == []


@each([README, ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"])
def test_links_into_the_manual_lead_somewhere(page):
    """Building the manual checks only its own."""
    for path, anchor in re.findall(r"\]\((docs/[^)#]+)#?(.*?)\)", page.read_text(encoding="utf-8")):
        assert (ROOT / path).exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", (ROOT / path).read_text(encoding="utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", own).lower().replace(" ", "-") for own in headings]
            assert anchor in slugs, f"{path}#{anchor}"
