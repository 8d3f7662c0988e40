import shutil

import numpy as np
import pandas as pd
import pytest

import hivest
from hivest.district.cautions import cautions
from hivest.district.data import read_inputs
from hivest.district.inputs.count_checks import jumps
from hivest.district.settings import FitSettings


def coded(warnings, code):
    return [warning for warning in warnings if warning.code == f"district.{code}"]


@pytest.mark.parametrize("factor", [0.1, 0.5, 2, 10])
def test_a_jump_is_laid_to_the_count_that_is_wrong(folder, factor):
    rows = folder.read().observations
    assert jumps(rows).empty
    series = rows.index[(rows["source"] == "art_count") & (rows["area_id"] == "SYN_2_3")]
    assert len(series) == 8
    for row in series:
        mistyped = rows.assign(value=rows["value"].mask(rows.index == row, rows["value"] * factor))
        assert list(jumps(mistyped).index) == [row]


def test_a_lone_series_may_grow_fast_at_first_but_not_later():
    def blamed(*counts):
        rows = pd.DataFrame({"value": counts, "time": 2005.0 + np.arange(len(counts))})
        keys = {"area_id": "", "sex": "", "age_group": "", "source": "art_count", "reason": ""}
        return list(jumps(rows.assign(**keys)).index)

    assert blamed(1e4, 3e4, 6e4, 9e4, 1.2e5, 1.3e5) == []
    assert blamed(1e4, 3e4, 6e4, 9e4, 1.2e5, 2.6e5) == [5]
    assert blamed(1e4, 3e4, 6e4, 9e3, 1.2e5, 1.3e5) == [3]
    assert blamed(1e5, 3e4, 6e4, 9e4, 1.2e5, 1.3e5) == [0]
    assert blamed(1e4, 3e4, 6e4, 9e4, 1.2e5, 1.1e5) == [5]
    assert blamed(1e4, 3e4, 4e4, 4.4e4, 6e4, 5.4e4) == []  # the last but one is as doubtful
    assert blamed(1e4, 3e4, 6e4, 9e4, 8e4, 1.4e5) == [4]
    assert blamed(4, 1, 5, 3) == []


def test_inspect_names_a_jump_and_lists_a_blank(folder):
    table = folder["art_number"].set_index(["area_id", "year"]).astype({"art_current": "Int64"})
    table.loc[("SYN_2_3", 2018), "art_current"] *= 2
    table.loc[("SYN_2_5", 2014), "art_current"] = pd.NA
    folder["art_number"] = table.reset_index()
    found = hivest.inspect(folder.path)
    blank, jump = found["warnings"]
    assert "(SYN_2_5 CY2014Q4)" in blank
    assert f"District 3 (SYN_2_3) has {table['art_current']['SYN_2_3', 2018]:,} in CY2018Q4" in jump
    (left_out,) = (own for own in found["observations"] if not own["used"])
    assert (left_out["rows"], left_out["reason"]) == (1, "the count is blank")


def test_two_sexes_need_data_by_sex(folder):
    def warned():
        found = cautions(folder.read(two_sexes=True), FitSettings(two_sexes=True))
        return len(coded(found, "no_data_by_sex"))

    assert warned() == 1
    surveys = folder["survey_indicators"]
    folder["survey_indicators"] = pd.concat(surveys.assign(sex=sex) for sex in ("male", "female"))
    assert warned() == 0


def test_counts_are_compared_with_spectrums(shared, tmp_path):
    for path in (shared / "data" / "malawi").iterdir():
        if path.name != "art_number.csv":
            shutil.copyfile(path, tmp_path / path.name)
    spectrum = shared / "data" / "pjnz" / "demo_mwi2019.PJNZ"
    inputs = read_inputs(tmp_path, FitSettings(), spectrum)
    assert not coded(inputs.warnings, "counts_unlike_spectrum")
    assert not coded(inputs.warnings, "count_jumps")
    published = inputs.rates.published.query("year == 2018").set_index("indicator")["value"]
    stored = pd.read_csv(shared / "reference" / "district" / "spectrum_2019.csv")
    stored = stored.query("area_id == 'MWI' and sex == 'both' and year == 2018").iloc[0]
    for name, value in published.items():
        assert value == pytest.approx(stored[name.removeprefix("new_")], rel=1e-3)

    counts = pd.read_csv(path := tmp_path / "art_number_national.csv")
    counts.assign(art_current=counts["art_current"] // 10).to_csv(path, index=False)
    warnings = read_inputs(tmp_path, FitSettings(), spectrum).warnings
    assert "CY2018Q4 (76,917 and 769,179)" in coded(warnings, "counts_unlike_spectrum")[0]
