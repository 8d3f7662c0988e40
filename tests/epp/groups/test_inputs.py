"""The folder that a team types its groups into, and what one wrong cell does."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import hivest
from hivest.epp.sampling import plan_fit
from hivest.epp.settings import FitSettings
from hivest.notices import to_record

MEN, WOMEN = "Men who have sex with men", "Sex workers"
SIZES, CONDITIONS = "area,year,size,share,lower,upper\n", "area,year,above,below\n"
KEY_SIZES = f"{SIZES}{MEN},2018,80000,,,\nPeople who inject,2018,20000,,,\n{WOMEN},"


@pytest.fixture
def edited(example, tmp_path):
    """The example with ``old`` replaced in a table or, for None, with the table rewritten."""

    def edit(table, old, new):
        folder = tmp_path / "edited"
        if not folder.exists():
            shutil.copytree(example, folder)
        path = folder / "epp" / f"{table}.csv"
        assert old is None or old in path.read_text("utf-8")
        path.write_text(new if old is None else path.read_text("utf-8").replace(old, new), "utf-8")
        return folder

    return edit


def planned(source, **settings):
    return plan_fit(hivest.read_input(source), FitSettings(**settings), None)


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("sizes", None, f"{KEY_SIZES}2018,40000,,,\nOther men,2018,,0.4,,", r"add up to \d\d\.\d%"),
        ("sizes", "40000,25000,64000", "0,,", "'Sex workers': its size is 0 in 1980"),
        ("sizes", "40000,25000,64000", "0.005,,", "row 2: .* belongs in the column 'share'"),
        ("sizes", "40000,25000,64000", "40000,50000,64000", "row 2: lower and upper"),
        ("sizes", "40000,25000,64000", "40000,,64000", "row 2: lower and upper"),
        ("sizes", "40000,25000,64000", "9000000,,", "leave nobody for 'Other women'"),
        ("sizes", "Sex workers,2018,40000,25000,64000\n", "", "no row for the group 'Sex workers'"),
        ("sizes", None, f"{KEY_SIZES}2018,40000,0.01,,", "row 4: give either a size or a share"),
        ("sizes", "Sex workers", "Sex worker", "did you mean 'Sex workers'"),
        ("groups", ",8.0,", ",0.125,", "'Sex workers': turnover_years is 0.125"),
        ("groups", "8.0,Other women,replace", "8.0,,", "'Sex workers': has turnover, but"),
        ("groups", "8.0,Other women", "8.0,Other wimen", "did you mean 'Other women'"),
        ("groups", "8.0,Other women", "8.0,Other men", "which is of the other sex"),
        ("groups", "8.0,Other women", "8.0,People who inject", "has turnover itself"),
        ("groups", "8.0,Other women", ",Other women", "has no turnover_years"),
        ("groups", "female sex workers", "sex wrkers", "row 2, column 'kind'"),
        ("groups", "replace,,,none,,", "replace,,0.2,none,,", "given for 1 of 5"),
        ("groups", "replace,,,none,,", "replace,0.9,,none,,", "excess_mortality is 0.9"),
        ("groups", "replace,,,none,,", "replace,,,value,5,2010", "'Sex workers': calibration"),
        ("groups", "replace,,,none,,", "replace,,,none,0.8,", "'Sex workers': calibration"),
        ("groups", "0,1980,8.0", "0,1999,8.0", "start year, 1999, .* first data, in 1998"),
        ("anc", "City 1,1998,15-49", "City 1,1965,15-49", "City 1'.* before the epidemic's start"),
        ("anc", "City 1,1998,15-49", "City 1,1998,15-24", "City 1': is of people aged 15-24"),
        ("surveys", "Survey 2016,both", "Survey 2016,male", "is of male aged 15-49"),
        ("conditions", None, f"{CONDITIONS}{WOMEN},1975,0.01,", "condition on prevalence in 1975"),
        ("conditions", None, f"{CONDITIONS}{WOMEN},2000,0.2,0.1", "prevalence in 2000"),
        ("one_group", None, "year,art_15_49\n2010,500\n", "values are missing in 1970"),
    ],
)
def test_a_wrong_cell_is_refused_by_name(edited, table, old, new, message):
    with pytest.raises(hivest.InputError, match=message):
        planned(edited(table, old, new))


@pytest.mark.parametrize(
    ("table", "old", "new", "code"),
    [
        ("groups", "inject,85,", "inject,0.85,", "groups.unusual_sex"),
        ("sizes", "64000", "640000", "groups.lopsided_bounds"),
        ("groups", ",8.0,", ",96,", "groups.long_stay"),
        ("sizes", None, f"{KEY_SIZES}2018,,0.3,,", "groups.unusual_size"),
        ("sizes", None, f"{KEY_SIZES}2018,4000,,,\n{WOMEN},2019,40000,,,", "groups.sudden_change"),
        ("groups", "add,,,none", "add,,,last survey", "workset.shifted"),
    ],
)
def test_a_doubtful_cell_is_warned_of(edited, table, old, new, code):
    warnings = planned(edited(table, old, new)).warnings
    assert code in str([to_record(own) for own in warnings])


def test_a_group_without_data_is_refused_and_one_with_little_is_warned_of(example):
    source = hivest.read_input(example)

    def since(year):
        anc = tuple(row for row in source.workset.anc if row.area != MEN or row.year >= year)
        return planned(replace(source, workset=replace(source.workset, anc=anc)))

    assert any(f"'{MEN}' has data only in 2018 and 2022" in own for own in since(2018).warnings)
    with pytest.raises(hivest.InputError, match=f"group '{MEN}': has no usable"):
        since(2023)


def test_sizes_become_shares_and_the_remaining_get_the_rest_of_their_sex(edited):
    rows = f"{KEY_SIZES}2010,,0.01,0.005,0.02\n{WOMEN},2000,,0.02,0.019,0.021\n"
    source = hivest.read_input(edited("sizes", None, rows))
    men, women = source.demography.population[:, 15:50].sum(axis=1)
    groups = {group.name: group for group in source.workset.regions}
    share = groups[WOMEN].population / (men + women)
    np.testing.assert_allclose(share[[0, 30, 35, 40, -1]], [0.02, 0.02, 0.015, 0.01, 0.01])
    assert groups[WOMEN].size_bounds == (0.5, 2) and groups[MEN].population[48] == 80_000
    by_sex = sum(np.outer(group.sex_shares, group.population) for group in groups.values())
    np.testing.assert_allclose(by_sex, [men, women])


def test_a_condition_after_the_data_binds(edited):
    folder = edited("conditions", None, f"{CONDITIONS}{WOMEN},2025,0.02,0.04")
    posterior = planned(folder).tasks[0].posterior()
    points = posterior.prior.draw(np.random.default_rng(1), 500).T
    rows = [replace(posterior.region.used[0], year=2025)]
    values = posterior.model_values(posterior.named(points), rows)
    prevalence = values.series("prevalence", "both", rows[0].age_group)[-1]
    possible = np.isfinite(posterior.log_likelihood(points, 1))
    assert possible.any() and (possible == ((prevalence > 0.02) & (prevalence < 0.04))).all()


def test_inspect_describes_the_groups(example, command):
    status, shown, _ = command("inspect", example)
    assert status == 0 and "8 years, to Other women" in shown and "epp fit: ready" in shown


@pytest.mark.parametrize(
    ("name", "as_in_file"), [("DominicanRepublic2017", False), ("Botswana2018", True)]
)
def test_a_converted_file_is_fitted_as_the_file_is(spectrum_file, tmp_path, name, as_in_file):
    hivest.convert(spectrum_file(name), tmp_path / "folder")
    plans = [
        planned(own, as_in_file=as_in_file) for own in (spectrum_file(name), tmp_path / "folder")
    ]
    assert (tmp_path / "folder/epp/groups.csv").exists() == name.startswith("Dominican")
    for first, second in zip(*(plan.tasks for plan in plans), strict=True):
        assert first.settings == second.settings
        for field in ("measurements", "conditions", "calibration", "start_year"):
            assert getattr(first.region, field) == getattr(second.region, field)
        np.testing.assert_equal(first.region.inputs.to_arrays(), second.region.inputs.to_arrays())


def test_series_from_spectrums_results_are_near_epps(spectrum_file):
    source = spectrum_file("DominicanRepublic2017")
    only_people = {"population": source.workset.one_group["population"]}
    without = replace(source, workset=replace(source.workset, one_group=only_people))
    own, derived = (planned(given).tasks[0].region.inputs for given in (source, without))
    for name in ("turning_15", "turning_50", "hiv_turning_50", "art_target"):
        ratio = getattr(derived, name)[36:42] / getattr(own, name)[36:42]
        assert 0.7 < ratio.min() <= ratio.max() < 1.5 and (ratio != 1).all(), name


def test_an_edit_of_spectrums_art_is_not_lost_in_silence(spectrum_file):
    source = spectrum_file("DominicanRepublic2017")
    more = replace(source.treatment, art_input=1.1 * source.treatment.art_input)
    for given, warned in ((source, False), (replace(source, treatment=more), True)):
        assert ("groups.other_art" in {own.code for own in planned(given).warnings}) == warned
