import pytest

from hivest import InputError
from hivest.epp.settings import FitSettings
from hivest.io.settings import resolve
from hivest.recency.settings import CombinedSettings


def test_options_override_the_file_which_overrides_defaults(tmp_path):
    path = tmp_path / "config.toml"
    path.write_text("seed = 5\ndraws = 200\n[rlogistic.t_mid]\nsd = 2\n", encoding="utf-16")
    settings = resolve(FitSettings, path, seed=6, model=None)
    assert (settings.seed, settings.draws, settings.model) == (6, 200, "rhybrid")
    assert (settings.rlogistic.t_mid.mean, settings.rlogistic.t_mid.sd) == (1993, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("knot_spaceing = 1", "unknown setting 'knot_spaceing' (did you mean 'knot_spacing'?)"),
        ("[anc.bias]\nsd = 0", "anc.bias.sd: Input should be greater than 0"),
        ("[iota]\nlower = 0.5", "iota: lower must be below upper"),
        ("knot_spacing = nan", "knot_spacing"),
        ("draws = ", "not valid TOML"),
        pytest.param("draws = " + "9" * 5000, "not valid TOML", id="huge"),
        ('model = "C:\\Users"', "a Windows path in single quotes"),
    ],
)
def test_refusals_name_the_file_and_setting(tmp_path, text, message):
    (tmp_path / "config.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=r"config\.toml") as refusal:
        resolve(FitSettings, tmp_path / "config.toml", seed=1)
    assert message in str(refusal.value)


def test_a_wrong_choice_gets_one_line_with_all_of_them():
    with pytest.raises(InputError) as refusal:
        resolve(FitSettings, {"model": "r-hybrid"})
    assert refusal.value.problems == (
        "settings: model: 'r-hybrid' is not one of rhybrid, rspline, rtrend, rlogistic, all "
        "(did you mean 'rhybrid'?)",
    )
    with pytest.raises(InputError) as refusal:
        resolve(CombinedSettings, None, excess_mortality=-1)  # which may be a number or a file
    assert refusal.value.problems == (
        "options: excess_mortality: Input should be greater than or equal to 0",
    )


def test_each_fault_is_laid_on_the_file_or_on_the_options(tmp_path):
    (path := tmp_path / "config.toml").write_text("draws = -1\nseed = -1\n", encoding="utf-8")
    with pytest.raises(InputError) as refusal:
        resolve(FitSettings, path, seed=1, knot_spacing=-1)  # the file's seed is overridden
    blamed = {tuple(problem.split(": ")[:2]) for problem in refusal.value.problems}
    assert blamed == {(str(path), "draws"), ("options", "knot_spacing")}
