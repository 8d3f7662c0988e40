"""The same data give the same result as CSV, as a workbook, and as a Stata or SPSS file."""

import io
import shutil

import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from resaving import assert_alike, text
from saving import save

from hivest import InputError
from hivest.district.data import read_inputs
from hivest.district.settings import FitSettings

KINDS = (".xlsx", ".xls", ".ods", ".dta", ".sav", ".zip")
MOST_ROWS = 40
# As R and Stata show PHIA's codes.
WORDS = {
    "hivstatusfinal": {1: "HIV Positive", 2: "HIV Negative", 99: "Missing"},
    "gender": {1: "Male", 2: "Female"},
}


def outcome(read, path):
    try:
        return read(path, None)
    except InputError as refusal:
        return [problem.code for problem in refusal.problems]


@pytest.mark.slow
def test_every_reader(single_table, tmp_path):
    @settings(max_examples=3, deadline=None, derandomize=True, phases=[Phase.generate])
    @given(st.randoms(use_true_random=True))
    def holds(random):
        check_kinds(*single_table, tmp_path, random)

    holds()


def check_kinds(rows, read, tmp_path, random):
    """In any order of rows and columns, with any codes for the labels, and numbers as text."""
    frame = pd.read_csv(io.StringIO(text(rows)), keep_default_na=False, na_values=[""])
    frame = frame.head(MOST_ROWS) if "personid" in frame else frame
    frame = frame.drop(columns=frame.filter(regex="btwt0(0[4-9]|[1-9])").columns)
    plain = outcome(read, save(frame, tmp_path / "table.csv"))
    assert not (isinstance(plain, list) and isinstance(plain[0], str)), plain
    frame = frame.sample(frac=1, random_state=random.randrange(99))
    frame = frame[random.sample(list(frame), frame.shape[1])]
    expected = outcome(read, save(frame, tmp_path / "table.csv"))
    labelled = frame.copy()
    for name in frame.select_dtypes("number"):
        if name in WORDS:  # whose codes the layout knows, so they keep their place
            labelled[name] = [f"{code:g} - {WORDS[name][code]}" for code in frame[name]]
        elif random.random() < 0.3 and not name.startswith(("hiv", "recent", "arv", "art", "bt_")):
            labelled[name] = frame[name].map(lambda x: f"{x:.17g}", na_action="ignore")
    for kind in KINDS:
        own = labelled if kind in (".dta", ".sav") and "cd4count" not in frame else frame
        path = save(own, tmp_path / f"table{kind}", seed=random.random())
        assert_alike(outcome(read, path), expected, where=kind)


@pytest.mark.parametrize("kind", [".sav", ".zip"])
def test_the_district_folder(example, tmp_path, kind):
    folder = shutil.copytree(example("district"), tmp_path / "district")
    (folder / "truth.csv").unlink()
    expected = read_inputs(folder, FitSettings(two_sexes=True))
    for path in list(folder.glob("*.csv")):
        frame = pd.read_csv(path)
        save(frame, tmp_path / f"{path.stem}{kind}").rename(path.with_suffix(kind))
        path.unlink()
    assert_alike(read_inputs(folder, FitSettings(two_sexes=True)), expected)
