import json

import numpy as np
import pandas as pd
import pytest

import hivest
from hivest.district.data import read_inputs
from hivest.district.inputs.observations import used
from hivest.district.inputs.tables import tiling
from hivest.district.settings import FitSettings
from hivest.labels import AGES_15_49, AgeRange

FITTED = ["area_id", "source", "indicator", "time", "sex", "age_group", "value", "size"]


def fitted_rows(inputs, source=None):
    rows = used(inputs.observations)[FITTED]
    rows = rows if source is None else rows[rows["source"] == source]
    return rows.sort_values(FITTED).reset_index(drop=True)


def said(inputs, text):
    return any(text in warning for warning in inputs.warnings)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("15-24 25-49 15-49 15+", "15-49"),
        ("0-14 15-29 15-24 25-34 35-49 50+", "15-24 25-34 35-49"),
        ("15-24 30-49", None),
        ("15-24 25-54", None),
    ],
)
def test_age_groups_are_chosen_to_cover_each_age_once(given, expected):
    found = tiling([AgeRange.parse(text) for text in given.split()], AGES_15_49)
    assert (found and " ".join(map(str, found))) == expected


def test_untrimmed_files_give_the_same_inputs(folder):
    plain = folder.read()
    people, surveys, counts = (
        folder["population"],
        folder["survey_indicators"],
        folder["art_number"],
    )
    groups = {"Y000_014": 0.9, "Y015_024": 0.25, "Y025_049": 0.75, "Y050_999": 0.2, "Y015_999": 1.2}
    del folder["population"], folder["survey_indicators"]
    folder["syn_population_agesex"] = pd.concat(
        people.assign(age_group=ages, population=share * people["population"], asfr=None)
        for ages, share in groups.items()
    )
    national = surveys.drop_duplicates(["indicator", "survey_id"]).assign(area_id="SYN")
    others = [{"sex": "male"}, {"age_group": "Y015_024"}, {"res_type": "urban"}]
    surveys = surveys.assign(res_type="all")
    folder["syn_survey_hiv_indicators"] = pd.concat(
        [
            surveys,
            national,
            *(surveys.assign(estimate=0.9, **other) for other in others),
            surveys[:3].assign(indicator="viral_suppression_plhiv", estimate=None),
        ]
    )
    district = counts[counts["area_id"] != "SYN"]
    folder["art_number"] = pd.concat(
        [
            counts.assign(sex="female", art_current=counts["art_current"] - 5),
            counts.assign(sex="male", art_current=5),
            counts.assign(age_group="Y000_014"),
            district.assign(calendar_quarter=district["calendar_quarter"].str.replace("Q4", "Q2")),
            district[:1].assign(area_id="SYN_1_1"),
        ]
    )
    untrimmed = folder.read()
    pd.testing.assert_frame_equal(fitted_rows(untrimmed), fitted_rows(plain))
    times = np.array([2000, 2013.25])
    np.testing.assert_allclose(*(i.population.at(times, i.rates) for i in (untrimmed, plain)))
    (warning,) = untrimmed.warnings
    assert warning.endswith("these indicators are not used: viral_suppression_plhiv")
    assert str(folder.path) not in warning  # reports are passed around


def test_rows_with_no_result_are_left_out_aloud(folder):
    for name, column in [("survey_indicators", "estimate"), ("anc_sites", "n")]:
        folder[name] = folder[name].assign(**{column: folder[name][column][1:]})
        assert said(folder.read(), f"no result or no sample: {name}.csv, row 2")


def test_doubts_about_the_table_of_rates_are_recorded(folder):
    rates = folder["national_rates"].assign(source="Национальная оценка")
    rates.to_csv(folder.path / "national_rates.csv", index=False, encoding="cp1251")
    assert said(folder.read(), "national_rates.csv: is not UTF-8")


def test_problems_in_different_files_are_reported_together(folder):
    for name, row, column, value in [
        ("population", 0, "area_id", "SYN_2_l"),
        ("survey_indicators", 1, "estimate", 12.5),
        ("anc_sites", 2, "type", "census"),
        ("art_number", 0, "calendar_quarter", "CY2005Q4"),
    ]:
        table = folder[name]
        table.loc[row, column] = value
        folder[name] = table
    folder["national_rates"] = folder["national_rates"].query("year != 2007")
    problems = folder.problems()
    assert "population.csv, row 2: the area_id 'SYN_2_l' is not in" in problems
    assert "survey_indicators.csv, row 3, column 'estimate': 12.5 is above 1" in problems
    assert "anc_sites.csv, row 4, column 'type'" in problems
    assert "art_number.csv, row 2: the year 2004 is not that of CY2005Q4" in problems
    assert "national_rates.csv: no row for both in 2007" in problems


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        (
            "population",
            lambda t: t[t["area_id"] != "SYN_2_3"],
            "no population for the districts SYN_2_3",
        ),
        ("population", lambda t: t[1:], "SYN_2_1 has no population aged 15-49"),
        ("population", lambda t: t.assign(population=t["population"] / 1000), "on ART, but"),
        ("population", lambda t: t[:0], "has no rows"),
        ("survey_indicators", lambda t: pd.concat([t, t[:1]]), "has the same indicator"),
        ("survey_indicators", lambda t: t.assign(age_group="15-24"), "no usable row of prevalence"),
        ("survey_indicators", lambda t: t[:0], "no usable row of prevalence"),
        ("art_number", lambda t: t.replace({2004: 2003, "CY2004Q4": "CY2003Q4"}), "before 2004"),
        ("art_number", lambda t: t.assign(year=None, calendar_quarter=None), "has no date"),
        ("national_rates", lambda t: t[t["sex"] != "both"], "no rows whose sex is both"),
    ],
)
def test_bad_tables_are_refused(folder, name, edit, message):
    folder[name] = edit(folder[name])
    assert message in folder.problems()


def test_missing_and_misnamed_files_are_named(folder):
    (folder.path / "art_number.csv").rename(folder.path / "art_numbers.csv")
    assert said(folder.read(), "art_numbers.csv: not used (did you mean 'art_number'?)")
    del folder["national_rates"], folder["survey_indicators"]
    problems = folder.problems()
    assert "has no survey_indicators.csv" in problems
    assert "--spectrum" in problems


def test_tables_with_no_rows_are_as_if_absent(folder):
    for name in ("art_number", "anc_sites"):
        folder[name] = folder[name][:0]
    assert set(folder.read().observations["source"]) == {"survey"}


def test_population_follows_national_growth_outside_its_dates(folder):
    folder["population"] = folder["population"].query("calendar_quarter != 'CY2000Q2'")
    inputs = folder.read()
    first = folder["population"].query("area_id == 'SYN_2_1'").groupby("calendar_quarter")
    early, late = first["population"].sum()
    found = inputs.population.at(np.array([2000.5, 2015.5]), inputs.rates)[:, 0, 0]
    assert found == pytest.approx([early * np.exp(-0.27), np.sqrt(early * late)], rel=1e-4)


def test_sexes_are_pooled_by_population_not_by_sample(folder):
    surveys = folder["survey_indicators"][:1]
    folder["survey_indicators"] = pd.concat(
        [
            surveys.assign(sex="male", estimate=0.1, n_eff_kish=100),
            surveys.assign(sex="female", estimate=0.2, n_eff_kish=900),
        ]
    )
    (row,) = fitted_rows(folder.read(), "survey").itertuples()
    assert row.value == pytest.approx(0.48 * 0.1 + 0.52 * 0.2, rel=1e-4)
    assert row.size == pytest.approx(1 / (0.48**2 / 100 + 0.52**2 / 900), rel=1e-3)
    assert list(fitted_rows(folder.read(two_sexes=True), "survey")["value"]) == [0.2, 0.1]


def test_national_counts_serve_only_years_without_district_counts(folder):
    national = pd.DataFrame({"year": [2010, 2012], "art_current": [7, 1_000]})
    folder["art_number_national"] = national.assign(area_id="SYN", sex="both", age_group="15+")
    inputs = folder.read()
    rows = fitted_rows(inputs, "art_count").query("area_id == 'SYN'")
    assert list(rows["time"]) == list(range(2005, 2012))
    assert 7 not in set(rows["value"])
    assert said(inputs, "differ by over 10% in CY2012Q4")


def test_district_antenatal_totals(folder):
    totals = {"area_id": "SYN_2_2", "age_group": "Y015_049", "year": 2017, "anc_clients": 1100}
    counts = {"anc_known_pos": 60, "anc_tested": 900, "anc_tested_pos": 20, "anc_known_neg": 40}
    folder["anc_testing"] = pd.DataFrame([totals | counts])
    sites = folder["anc_sites"]
    folder["anc_sites"] = pd.concat([sites, sites[:1].assign(type="ancrt", year=2017)])
    assert fitted_rows(folder.read(), "anc_routine").empty
    (row,) = fitted_rows(folder.read(routine_anc=True), "anc_routine").itertuples()
    assert (row.area_id, row.time, row.value, row.size) == ("SYN_2_2", 2017.5, 0.08, 1000)
    del folder["anc_sites"]
    assert len(fitted_rows(folder.read(), "anc_routine")) == 1


def test_a_coarser_level_sums_the_finer_areas(folder):
    path = folder.path / "areas.geojson"
    content = json.loads(path.read_text())
    for region, district in [(1, 3), (2, -1)]:
        content["features"][region]["geometry"] = content["features"][district]["geometry"]
    path.write_text(json.dumps(content))
    surveys = folder["survey_indicators"]
    folder["survey_indicators"] = pd.concat([surveys, surveys[:1].assign(area_id="SYN_1_1")])
    fine, coarse = folder.read(), folder.read(area_level=1)
    assert coarse.geography.district_labels == ["SYN_1_1", "SYN_1_2"]
    people = [i.population.at(np.array([2010.5]), i.rates).sum() for i in (fine, coarse)]
    patients = [fitted_rows(i, "art_count")["value"].sum() for i in (fine, coarse)]
    assert people[0] == pytest.approx(people[1])
    assert patients[0] == patients[1]
    assert len(fitted_rows(coarse, "anc_sentinel")) == len(fitted_rows(fine, "anc_sentinel"))


def test_given_borders_replace_the_maps(folder):
    pairs = [("SYN_2_1", "SYN_2_9"), ("SYN_2_9", "SYN_2_2"), ("SYN_2_3", "SYN_2_4")]
    folder["adjacency"] = pd.DataFrame(pairs, columns=["area_id", "neighbour_id"])
    inputs = folder.read()
    assert list(inputs.geography.distance[0, [1, 2, 8]]) == [2, np.inf, 1]
    assert said(inputs, "no neighbours for District 5")
    assert said(inputs, "in 2 pieces")


def test_rates_from_spectrum(folder, country, tmp_path):
    from hivest.io.spectrum.folder import write_folder

    (spectrum := tmp_path / "spectrum").mkdir()
    write_folder(country, spectrum)
    inputs = read_inputs(folder.path, FitSettings(start_year=2008), spectrum)
    rates = inputs.rates.table.set_index("year")
    assert inputs.rates.first_art_year == 2004
    assert list(rates.loc[2012, ["eligible_2", "eligible_3"]]) == [0.1, 1]
    assert rates.loc[2012, "art_dropout"] == pytest.approx(-np.log(0.97))
    # What leaves ages 15-49 is what entered, less the growth.
    entering = country.demography.population[:, 15, 2013 - 1970].sum()
    growth = rates["population"].diff()[2013]
    assert rates.loc[2012, "exit_all"] * rates.loc[2012, "population"] == pytest.approx(
        entering - growth, rel=0.05
    )
    assert sum(inputs.rates.natural_history[2008]["art_shares"]) == pytest.approx(1)
    assert said(inputs, "national_rates.csv: not used")
    del folder["national_rates"]
    summary = hivest.inspect(folder.path, spectrum=spectrum, config={"start_year": 2008})
    assert (summary["problems"], summary["first_year"]) == ([], 2008)


def test_inspect_lists_what_a_district_folder_holds(folder, command):
    sites = folder["anc_sites"]
    folder["anc_sites"] = pd.concat([sites, sites[:1].assign(type="ancrt", year=2017)])
    status, shown, errors = command("inspect", folder.path, "--anc", "more.csv")
    assert status == 0
    for text in ("9, with 16 borders", "no: routine testing was not", "hivest district fit: ready"):
        assert text in shown
    assert "--routine-anc adds it" in errors
    assert "--anc is not used" in errors
    summary = json.loads(command("inspect", folder.path, "--json")[1])
    counts = next(row for row in summary["observations"] if row["source"] == "art_count")
    assert (counts["rows"], counts["areas"], counts["data_years"]) == (7 + 9 * 8, 10, [2004, 2018])


def test_inspect_finds_all_that_would_stop_a_district_fit(folder, command):
    folder["national_rates"] = folder["national_rates"].assign(art_dropout=4)
    summary = hivest.inspect(folder.path, config={"until": 2015})
    assert "commands" not in summary
    until, rates = summary["problems"]
    assert "before the last year with data" in until
    assert "per person-year, not percent" in rates

    (folder.path / "areas.geojson").unlink()
    (folder.path / "art_number.csv").rename(folder.path / "art_numbers.csv")
    folder["anc_sites"] = folder["anc_sites"].assign(type="census")
    status, shown, errors = command("inspect", folder.path)
    assert status == 2
    assert "anc_sites.csv, national_rates.csv" in shown
    for text in ("has no areas.geojson", "column 'type'", "did you mean 'art_number'?"):
        assert text in errors
