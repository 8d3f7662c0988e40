import numpy as np
import pytest
from synthetic import edited

import hivest
from hivest.csavr.settings import years_in
from hivest.errors import InputError
from hivest.projection.synthetic import YEARS

BASE = "year,new_diagnoses,aids_deaths\n" + "".join(f"{y},100,10\n" for y in range(2000, 2006))
CATEGORIES = "cd4_under_200,cd4_200_349,cd4_350_499,cd4_500_plus"


def extended(columns, *rows):
    """The base table with more columns, filled in its first rows."""
    header, *lines = BASE.splitlines()
    cells = [*rows, *["," * columns.count(",")] * (len(lines) - len(rows))]
    return "\n".join(map(",".join, zip([header, *lines], [columns, *cells], strict=True)))


def used(data, series, column="value"):
    return data.used[data.used["name"] == series].set_index("year")[column]


def in_years(first, last, value, *shape):
    values = np.where((first <= YEARS) & (last >= YEARS), float(value), np.nan)
    return np.broadcast_to(values, (*shape, len(YEARS)))


def test_missing_is_skipped_and_zero_is_kept(prepared):
    data, _, _ = prepared(BASE + "2007,,0\n2006,NA,\n2010,7.5,\n")
    assert used(data, "new_diagnoses").loc[2005:].to_dict() == {2005: 100, 2010: 7.5}
    assert used(data, "aids_deaths").loc[2005:].to_dict() == {2005: 10, 2007: 0}


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (BASE + "2006,-3,1\n", {}, "row 8, column 'new_diagnoses': -3 is below 0"),
        (BASE + "2003,3,1\n", {}, "row 8: has the same year as row 5"),
        (BASE.replace("aids_deaths", "aids_death"), {}, "did you mean 'aids_deaths'"),
        ("year,new_diagnoses\n2000,5\n2001,6\n", {}, "too little data: 2 of the years"),
        (BASE.replace("100,10", "0,10"), {}, "new_diagnoses is zero in every year"),
        (BASE.replace("100,10", ","), {}, "holds no diagnoses or AIDS deaths"),
        ("year,new_diagnoses\n", {}, "holds no diagnoses or AIDS deaths"),
        (BASE.replace("100,10", "900000,10"), {}, "imply an incidence"),
        (BASE + "1974,0,2\n", {}, "cases in 1974, but the epidemic starts in 1975"),
        (BASE, {"diagnosis": {"first_year": 2002}}, "diagnoses in 2000, before"),
        (BASE, {"series": ["new_diagnoses", "plhiv"]}, "plhiv .* there are no values"),
        (BASE, {"series": ["deaths"]}, r"'deaths' is not one of new_diag.*'aids_deaths'\?\)$"),
        (BASE, {"years": {"aids_deaths": "1980-1990"}}, "aids_deaths .* year was not chosen"),
        (BASE, {"years": {"aids_deaths": "83-96"}}, "not a span of years"),
        (BASE, {"diagnoses_include_migrants": True}, "needs the stage model, and csavr_migrant"),
        (BASE, {"deaths_source": 2}, "deaths_source chooses among the input's"),
        (
            extended("on_art", "5"),
            {"series": ["aids_deaths", "on_art"]},
            "takes ART from the input",
        ),
        (extended(CATEGORIES, "5,5,,5"), {}, "row 2: cd4_350_499 is empty"),
        (extended(CATEGORIES, "50,50,5,5"), {}, "row 2: 110 people .* only 100 new_diagnoses"),
        (extended("mean_cd4", "0"), {}, "column 'mean_cd4': 0 is below 1"),
        (extended("aids_deaths_undercount", "20"), {}, "above 1"),
        (extended("aids_deaths_undercount", "100%"), {}, "nothing would be reported"),
    ],
)
def test_refusals(simulation, table, content, options, cause):
    with pytest.raises(InputError, match=cause):
        hivest.csavr.fit(simulation.source, data=table(content), config=options)


def test_a_curve_needs_more_observations_than_parameters(simulation, table):
    with pytest.raises(InputError, match=r"spline5: its 13 parameters need 16 .* there are 12"):
        hivest.csavr.fit(simulation.source, data=table(BASE), curve="spline5")


def test_spans_of_years():
    assert years_in("1990, 1995 - 1997") == {1990, 1995, 1996, 1997}
    assert (max(years_in("-1996")), min(years_in("2003-"))) == (1996, 2003)
    for wrong in ("", "-", "19901995", "1990 1995", "1995-1990"):
        with pytest.raises(ValueError, match="years"):
            years_in(wrong)


def test_choice_of_series_and_years(prepared):
    content = extended("plhiv", "900", "950")
    assert prepared(content)[0].series == ["new_diagnoses", "aids_deaths"]
    data, _, _ = prepared(content, series=["plhiv", "aids_deaths"], years={"aids_deaths": "2001-"})
    assert data.series == ["aids_deaths", "plhiv"]
    assert list(used(data, "aids_deaths").index) == [2001, 2002, 2003, 2004, 2005]


def test_years_beyond_the_projection_are_named(prepared):
    data, _, warnings = prepared(BASE + "2030,5,\n")
    assert data.used["year"].max() == 2005
    assert any("new_diagnoses of 2030 is left out: outside" in text for text in warnings)


def test_cd4_is_fitted_once_a_year_and_needs_two_people(prepared):
    rows = ("300,,,,,", "310,40,,,,", "320,1,,,,", "330,,10,20,30,15")
    data, _, warnings = prepared(extended(f"mean_cd4,n_cd4,{CATEGORIES}", *rows))
    assert used(data, "mean_cd4", "n").to_dict() == {2000: 100, 2001: 40}
    assert used(data, "cd4_categories").loc[2003].tolist() == [10, 20, 30, 15]
    assert any("mean_cd4 of 2002 is left out" in text for text in warnings)


def test_those_with_aids_count_as_under_200(prepared):
    data, _, _ = prepared(extended(f"diagnosed_with_aids,{CATEGORIES}", "20,10,10,10,10"))
    # Of all 100, 20 + 20 are under 200; the 60 with a known stage set the weight.
    assert used(data, "cd4_categories").tolist() == pytest.approx([24, 12, 12, 12])


def test_year_end_art_is_moved_to_mid_year(prepared):
    content = BASE.replace("aids_deaths", "on_art").replace("2004,100,10", "2004,100,30")
    data, _, warnings = prepared(content + "2008,100,50\n", diagnosis_model="cohort")
    assert used(data, "on_art").loc[2004:].to_dict() == {2004: 20, 2005: 20}
    assert any("on_art of 2008 is left out" in text for text in warnings)


def test_undercount_by_year_overrides_the_setting(prepared):
    content = extended("aids_deaths_undercount (%)", "50", "0")
    data, _, _ = prepared(content, undercount={"aids_deaths": 0.2})
    assert used(data, "aids_deaths", "reported").tolist()[:3] == [0.5, 1, 0.8]


def test_reports_in_the_input(prepared, simulation):
    source = edited(
        simulation.source,
        csavr_diagnoses=in_years(2000, 2004, 90),
        csavr_diagnoses_sex=in_years(2003, 2006, 40, 2),
        csavr_diagnoses_sex_age_cd4=in_years(2005, 2005, 1, 2, 8, 4) * np.arange(4)[:, None] / 2,
        csavr_deaths=np.stack([in_years(2000, 2002, 5), in_years(2001, 2002, 8)]),
        csavr_deaths_source=1,
        csavr_undercount_percent=np.outer([0, 10, 25, 0], np.ones(len(YEARS))),
        csavr_ages=1,
    )
    data, _, _ = prepared(None, source)
    assert used(data, "new_diagnoses").tolist() == [90] * 5 + [80] * 2
    assert used(data, "cd4_categories").tolist() == [0, 4, 8, 12] * 2
    assert used(prepared(None, source, pattern="fixed")[0], "cd4_categories").tolist() == [
        0,
        8,
        16,
        24,
    ]
    assert used(data, "aids_deaths").to_dict() == {2001: 8, 2002: 8}
    assert set(used(data, "aids_deaths", "reported")) == {0.75} and str(data.ages) == "15-49"
    assert used(prepared(None, source, deaths_source=1)[0], "aids_deaths").tolist() == [5] * 3
    with pytest.raises(InputError, match="has 2 series of deaths"):
        prepared(None, source, deaths_source=3)


def test_migrants_are_modelled_by_stage_and_warned_of_by_cohort(prepared, simulation):
    source = edited(simulation.source, csavr_migrant_diagnoses=in_years(2001, 2001, 5, 2, 17))
    data, _, warnings = prepared(BASE, source)
    assert data.migrants[2001 - YEARS[0], 0].tolist() == [1] * 65 + [5]
    assert data.migrants.sum() == 140 and not warnings
    assert "not modelled" in prepared(BASE, source, diagnosis_model="cohort")[2][0]


def test_public_files(prepared, spectrum_file, shared):
    dutch = spectrum_file("Netherlands2017")
    data, _, warnings = prepared(None, dutch)
    assert data.used.groupby("series").size().to_dict() == {"aids_deaths": 13, "new_diagnoses": 19}
    assert any("count all ages" in text for text in warnings)
    ecdc = (shared / "data/csavr/netherlands_ecdc2019.csv").read_text()
    assert prepared(ecdc, dutch)[0].series == ["new_diagnoses", "cd4_categories"]
    with pytest.raises(InputError, match="holds no diagnoses or AIDS deaths"):
        prepared(None, spectrum_file("france_default"))
