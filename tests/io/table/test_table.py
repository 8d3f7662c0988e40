import openpyxl
import pandas as pd
import pytest

from hivest import InputError
from hivest.io.table import Column, parse_flag, read_table, write_table
from hivest.io.table.grid import frame_grid
from hivest.labels import AgeRange, parse_sex

COLUMNS = [
    Column("site"),
    Column("sex", parse_sex),
    Column("age_group", AgeRange.parse),
    Column("prevalence", "proportion"),
    Column("n", "integer", low=0),
    Column("weight", "number", required=False),
]
PLAIN = "site,sex,age_group,prevalence,n\nSão Tomé,female,15-49,0.125,1234\nNA,male,50+,0.5,7\n"
EXPECTED = [
    ["São Tomé", "female", AgeRange(15, 49), 0.125, 1234],
    ["NA", "male", AgeRange(50, None), 0.5, 7],
]


@pytest.fixture
def read(tmp_path):
    def run(content, columns=COLUMNS, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, columns, **options)

    return run


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        PLAIN.replace("São Tomé", "Sa\u0303o\u00a0Tome\u0301\u200b"),
        PLAIN.encode().replace("é".encode(), "é".encode("cp1252")),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " , "),
        PLAIN.replace("\n", ",,\n"),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        PLAIN.replace("1234", '"1,234"'),
        PLAIN.replace("1234", "1\u202f234"),
        PLAIN.replace("0.125", "12.5%").replace("0.5", "50 %"),
        PLAIN.replace("prevalence", "Prevalence (%)").replace("0.125", "12.5").replace("0.5", "50"),
        "Sites, by sex\n\n" + PLAIN.replace("\n", "\n,,,,\n"),
        PLAIN.replace("age_group", " AGE GROUP").replace("female", "Femme").replace("male", "M"),
        PLAIN.replace("15-49", "Y015_049").replace("50+", "Y050_999"),
    ],
)
def test_forms_of_one_table(read, content):
    table = read(content)
    assert table.frame.drop(columns="weight").to_numpy().tolist() == EXPECTED
    assert not table.warnings and "weight" not in table.present


def test_excel_and_stata(read, tmp_path):
    read(PLAIN)
    frame = pd.read_csv(tmp_path / "table.csv", keep_default_na=False).assign(weight=1.234)
    with pd.ExcelWriter(tmp_path / "table.xlsx") as book:
        pd.DataFrame({"Notes": ["none"]}).to_excel(book, sheet_name="About")
        frame.to_excel(book, sheet_name="Data", index=False, startrow=2)
        book.sheets["Data"]["D4"].number_format = "0.0%"
    frame.to_stata(tmp_path / "table.dta", write_index=False, version=118)
    for name in ("table.xlsx", "table.dta"):
        found = read_table(tmp_path / name, COLUMNS).frame.to_numpy().tolist()
        assert found == [[*row, 1.234] for row in EXPECTED]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("prevalence", "prevalance", "no column 'prevalence' (did you mean 'prevalance'?)"),
        (",n\n", ",n,N\n", "the columns 'n' and 'N' are the same one"),
        ("0.125", "12.5", "row 2, column 'prevalence': 12.5 is above 1, which is 100%"),
        ("0.125", "125%", "row 2, column 'prevalence': 125% is above 100%"),
        ("0.125", "-0.1", "-0.1 is below 0"),
        ("0.125", "", "row 2, column 'prevalence': is empty"),
        ("0.125", "0,125", "row 2: 6 cells, but the header has 5"),
        (",7\n", "\n", "row 3: 4 cells, but the header has 5"),
        (",7", ",7.5", "7.5 is not a whole number"),
        (",7", ",inf", "'inf' is not a number"),
        (",7", ",1_0", "'1_0' is not a number"),
        ("50+", "2024-05-09", "'2024-05-09' is a date"),
        ("50+", "49-15", "ends before it starts"),
        (",male", ",x", "'x' is not a sex"),
        ("NA,", '"NA,', "row 3: a quotation mark is opened and never closed"),
        ("NA,", "São Tomé,", "row 3: has the same site as row 2"),
        (PLAIN, "", "the file is empty"),
        (PLAIN, "\x01\x02\x03", "not text"),
        ("NA,", "N\x00A,", "line 3 has the control character 0x00"),
    ],
)
def test_refusals_name_the_place_and_cause(read, old, new, message):
    with pytest.raises(InputError, match=r"table\.csv") as refusal:
        read(PLAIN.replace(old, new), key=["site"])
    assert message in str(refusal.value)


def test_an_ambiguous_number_is_settled_or_refused(read):
    columns = [Column("a", "number"), Column("b", "number")]

    def first(content, **options):
        return read(content, columns, **options).frame["a"].iloc[0]

    assert first("a;b\n1,234;1\n2,5;1\n") == 1.234  # by the column
    assert first("a;b\n1,234;0.5\n") == 1234  # by the table
    assert first("a,b\n1.234,1\n") == 1.234  # by the delimiter
    assert first("a;b\n1,234;1\n", decimal="comma") == 1.234
    for content in ("a;b\n1,234;1\n", "a;b\n1.234;1\n"):
        with pytest.raises(InputError, match="--decimal point or --decimal comma"):
            first(content)
    with pytest.raises(InputError, match="'2,5' is not a number with a decimal point"):
        first("a;b\n1.5;1\n2,5;1\n")


def test_other_columns(read):
    with_column = PLAIN.replace("\n", ",1\n").replace("n,1\n", "n,{}\n")
    assert "the column 'comment' is not used" in read(with_column.format("comment")).warnings[0]
    with pytest.raises(InputError, match=r"unknown column 'wieght' \(did you mean 'weight'"):
        read(with_column.format("wieght"))


def test_text_is_never_written_as_a_formula(tmp_path):
    names = ["=1+1", "@home", "-x", "'quoted", "plain"]
    write_table(pd.DataFrame({"site": names, "n": -1}), tmp_path / "table.csv")
    assert "\n'=1+1,-1\n" in (tmp_path / "table.csv").read_text("utf-8")
    table = read_table(tmp_path / "table.csv", [Column("site"), Column("n", "integer")])
    assert list(table.frame["site"]) == names


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("0.125", "12.5%"), "row 3, column 'prevalence': 0.5 could be a proportion"),
        (PLAIN.replace(",n\n", ",n (%)\n"), "no column 'n'"),
        (PLAIN.replace(",7\n", ",1e300\n"), "beyond the limit of 1e+15"),
        (PLAIN.replace("50+", "45421"), "'45421' is a date"),
        ("A,male,15-49,0.1,5\n" + PLAIN, "row 1: holds data, but is above the header"),
        (PLAIN.replace("São Tomé,", '",').replace("NA,", '",'), "not closed until row 3"),
    ],
)
def test_what_could_be_misread_is_refused(read, content, message):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("letters", "sexes"),
    [("HM", ["male", "female"]), ("MF", ["male", "female"]), ("HMF", ["male", "male", "female"])],
)
def test_the_column_tells_whether_m_is_male_or_mulher(read, letters, sexes):
    assert list(read("\n".join(["sex", *letters]), COLUMNS[1:2]).frame["sex"]) == sexes


def test_percentages_are_the_same_numbers_as_proportions(read):
    columns = [Column("a", "proportion"), Column("b", "ratio")]
    frame = read("a\tb (%)\n12,345%\t140\n0\t7\n", columns).frame
    assert frame.to_dict("list") == {"a": [0.12345, 0], "b": [1.4, 0.07]}


def test_the_decimal_option_settles_only_what_is_in_doubt(read, tmp_path):
    columns = [Column("a", "number"), Column("b", "number")]
    table = read("a,b\n1.234,0.5\n", columns, decimal="comma")
    assert table.frame["a"].item() == 1.234 and "despite --decimal comma" in table.warnings[0]
    assert read("a,b\n1.234,5\n", columns, decimal="comma").frame["a"].item() == 1234
    write_table(pd.DataFrame({"a": [1.234], "b": 5}), tmp_path / "own.csv", unambiguous=True)
    assert read_table(tmp_path / "own.csv", columns, decimal="comma").frame["a"].item() == 1.234


def test_a_slip_in_an_optional_title_is_named_even_among_ignored_columns(read):
    with_column = PLAIN.replace("\n", ",1\n").replace("n,1\n", "n,{}\n")
    with pytest.raises(InputError, match=r"'Weigght' \(did you mean 'weight'"):
        read(with_column.format("Weigght"), other_columns="ignore")
    assert not read(with_column.format("height"), other_columns="ignore").warnings
    untitled = read(PLAIN.replace("site,sex", "site,"), [COLUMNS[0], *COLUMNS[2:]])
    assert "column 2 has no title" in untitled.warnings[0]


@pytest.fixture
def sheet(tmp_path):
    """A sheet to edit, and a function that reads it."""
    book = openpyxl.Workbook()
    for row in (["sex", "p", "n"], ["male", 0.07, 1.234], [None, 0.5, 2]):
        book.active.append(row)
    columns = [
        Column("sex", parse_sex, required=False),
        Column("p", "proportion"),
        Column("n", "number", required=False),
    ]

    def read(**options):
        book.save(tmp_path / "table.xlsx")
        return read_table(tmp_path / "table.xlsx", columns, **options).frame.to_dict("list")

    return book.active, read


def test_a_workbook_is_read_as_it_is_seen(sheet):
    cells, read = sheet
    cells.merge_cells("A2:A3")
    cells["B2"].number_format, cells["B3"].number_format = "0%", '0.0"%"'
    assert read(decimal="comma") == {"sex": ["male"] * 2, "p": [0.07, 0.005], "n": [1.234, 2]}


def test_stored_numbers_do_not_settle_those_typed_as_text(sheet):
    cells, read = sheet
    cells["C3"] = "2,345"
    with pytest.raises(InputError, match="--decimal point or --decimal comma"):
        read()
    assert read(decimal="comma")["n"] == [1.234, 2.345]


def test_a_formula_without_a_result_is_not_a_gap(sheet):
    cells, read = sheet
    cells["C3"] = "=C2*2"
    with pytest.raises(
        InputError, match="row 3, column 'n': '=C2\\*2' is a formula with no result"
    ):
        read()


def test_a_second_sheet_of_data_is_not_passed_over(sheet):
    cells, read = sheet
    other = cells.parent.create_sheet("2020")
    other.append(["p", "a note on this column"])
    assert read()["p"] == [0.07, 0.5]
    other["B1"] = "sex"
    with pytest.raises(InputError, match="the sheets Sheet, 2020 all have columns"):
        read()


def test_single_precision_keeps_its_digits(tmp_path):
    frame, path = pd.DataFrame({"p": [0.1]}, dtype="float32"), tmp_path / "a.dta"
    frame.to_stata(path, write_index=False)
    for grid in (None, frame_grid(frame, 1)):
        assert read_table(path, [Column("p", "proportion")], grid=grid).frame["p"].item() == 0.1


def test_only_0_and_1_are_numbers_for_no_and_yes():
    assert all(map(parse_flag, ("1", "1.0", "Oui")))
    assert not any(map(parse_flag, ("0", "0,0", "Não")))
    for text in ("-1", "<1", ">0", "1+", "10", "0.5", "1%"):
        with pytest.raises(ValueError, match="neither yes nor no"):
            parse_flag(text)


def test_an_unknown_decimal_mark_is_refused(read):
    with pytest.raises(InputError, match="',' is neither 'point' nor 'comma'"):
        read(PLAIN, decimal=",")


def test_a_name_in_another_case_is_the_same_name(read):
    table = read("site\nOld Town\nOLD  TOWN\nOld Town 2\n", [Column("site", any_case=True)])
    assert list(table.frame["site"]) == ["Old Town", "Old Town", "Old Town 2"]
