"""What each kind of file has besides its cells: labels, formats, formulas, code pages, members."""

import tracemalloc
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from saving import save, write_xls, zipped

from hivest import InputError
from hivest.io.table import Column, grid, limits, parse_flag, read_table, statistical
from hivest.io.table.cells import as_shown
from hivest.labels import AgeRange

NAMES = {
    "cp1251": ["Север", "Юг"],
    "koi8_r": ["Москва", "Одесса"],
    "cp866": ["Москва", "Минск"],
    "gbk": ["北京", "云南"],
    "cp950": ["臺北", "高雄"],
    "cp949": ["서울", "부산"],
    "cp932": ["東京", "さいたま"],
}


def cells(path, *columns, **options):
    return read_table(path, columns, other_columns="ignore", **options).frame.to_dict("list")


@pytest.mark.parametrize("page", NAMES)
def test_names_in_a_code_page(tmp_path, page):
    names = NAMES[page]
    (tmp_path / "a.csv").write_bytes(f"area;n\n{names[0]};1\n{names[1]};2\n".encode(page))
    stored = [name.encode(page).decode("latin-1") for name in names]
    frame = pd.DataFrame({"area": pd.Categorical(stored), "text": stored})
    frame.to_stata(tmp_path / "a.dta", write_index=False, version=114)
    for name in ("a.csv", "a.dta"):
        table = read_table(tmp_path / name, [Column("area")], other_columns="ignore")
        assert list(table.frame["area"]) == names
        assert [warning.code for warning in table.warnings] == ["file.code_page"]
    assert cells(tmp_path / "a.dta", Column("text")) == {"text": names}


def test_western_names_pass_without_a_word_and_garbled_ones_do_not(tmp_path):
    names = ["Conceição", "N\u2019Zérékoré", "Poções", "été", "«Nord»", "AÇÃO"]
    (path := tmp_path / "a.csv").write_bytes("\n".join(["area", *names]).encode("cp1252"))
    table = read_table(path, [Column("area")])
    assert (list(table.frame["area"]), table.warnings) == (names, ())
    for name, page in (("北部", "cp932"), ("القاهرة", "cp1256"), ("Αθήνα", "cp1253")):
        path.write_bytes(f"area\n{name}\n".encode(page))
        assert read_table(path, [Column("area")]).warnings[0].code == "file.code_page"


@pytest.mark.parametrize("kind", [".dta", ".sav"])
def test_value_labels(tmp_path, kind):
    frame = pd.DataFrame({"used": [0, 1], "year": [1, 2], "n": [95, 98], "id": [1, 2]})
    labels = {"used": {0: "yes", 1: "no"}, "year": {1: "2010", 2: "2015"}}
    labels |= {"n": {95: "95+", 98: "Don't know"}, "id": {1: "North", 2: "South"}}
    path = save(frame, tmp_path / f"a{kind}", labels)
    columns = Column("used", parse_flag), Column("year", "integer"), Column("id")
    assert cells(path, *columns) == {
        "used": [True, False],
        "year": [2010, 2015],
        "id": ["North", "South"],
    }
    np.testing.assert_array_equal(cells(path, Column("n", "count", False))["n"], [95, np.nan])
    assert cells(path, Column("id", codes=frozenset("123"))) == {"id": ["1", "2"]}
    with pytest.raises(InputError, match="'North' is not a number"):
        cells(path, Column("id", "number"))


def test_a_date_keeps_the_precision_that_it_was_stored_with(tmp_path):
    day = datetime(2012, 5, 7)
    shown = {"d": "2012-05-07", "m": "2012-05", "q": "2012Q2", "y": "2012"}

    def read(name, *keys):
        found = cells(tmp_path / name, *map(Column, keys))
        assert found == {key: [shown[key]] for key in keys}, name

    frame = pd.DataFrame(dict.fromkeys(shown, day), [0])
    frame.to_stata(tmp_path / "a.dta", convert_dates={key: f"t{key}" for key in shown})
    read("a.dta", *shown)
    forms = {"d": "ADATE10", "m": "MOYR8", "q": "QYR8"}
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_format=forms)
    read("a.sav", *forms)
    days = pd.DataFrame(dict.fromkeys(shown, (day - datetime(1960, 1, 1)).days), [0])
    forms = {"d": "DATE9.", "m": "MONYY7.", "q": "YYQ6.", "y": "YEAR4."}
    pyreadstat.write_xport(days, tmp_path / "a.xpt", variable_format=forms)
    read("a.xpt", *forms)
    pyreadstat.write_dta(days, tmp_path / "b.dta", variable_format={"m": "%tdMon_CCYY"})
    read("b.dta", "m")
    forms = {"d": "dd/mm/yyyy", "m": "[$-409]mmm\\-yy", "y": "yyyy"}
    write_xls(
        tmp_path / "a.xls", [forms, [day] * 3], {(1, n): f for n, f in enumerate(forms.values())}
    )
    read("a.xls", *forms)
    book = openpyxl.Workbook()
    for column, (key, form) in enumerate(forms.items(), start=1):
        book.active.cell(1, column, key)
        book.active.cell(2, column, day).number_format = form
    book.save(tmp_path / "a.xlsx")
    read("a.xlsx", *forms)
    with pytest.raises(InputError, match="'2012-05' is a date"):
        cells(tmp_path / "a.xlsx", Column("m", AgeRange.parse))


@pytest.mark.parametrize("rows", [15, 16, 17, 18, 40])
@pytest.mark.parametrize("kind", ["dta", "sav", "xpt"])
def test_blocks_of_rows_are_put_together(tmp_path, monkeypatch, kind, rows):
    monkeypatch.setattr(statistical, "_BLOCK_CELLS", 4)
    frame = pd.DataFrame({"n": np.arange(rows), "site": [f"s{n}" for n in range(rows)]})
    write = getattr(pyreadstat, f"write_{'xport' if kind == 'xpt' else kind}")
    write(frame, tmp_path / f"a.{kind}")
    assert cells(tmp_path / f"a.{kind}", Column("n", "integer"), Column("site")) == frame.to_dict(
        "list"
    )


def test_single_precision_has_its_shortest_digits():
    single = (10 ** np.random.default_rng(1).uniform(-6, 5, 2000)).astype(np.float32)
    np.testing.assert_array_equal(as_shown(single), single.astype(str).astype(float))


def rewritten(path, changes):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            for old, new in changes.items():
                content = content.replace(old, new)
            archive.writestr(name, content)


@pytest.mark.parametrize(
    "column", [Column("p", "proportion", False), Column("p"), Column("p", parse_flag)]
)
def test_a_placeholder_is_not_the_result_of_a_formula(tmp_path, column):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    book.active.append(["p", "n"])
    book.active.append(["=0/B2", 400])
    book.save(path)
    rewritten(path, {"<v />": "<v>0</v>", "<v></v>": "<v>0</v>", "<v/>": "<v>0</v>"})
    with pytest.raises(InputError, match="row 2, column 'p': '=0/B2' is a formula with no result"):
        cells(path, column)
    assert cells(path, Column("n", "count")) == {"n": [400]}
    rewritten(path, {'fullCalcOnLoad="1"': ""})  # as a spreadsheet leaves it
    assert cells(path, column)["p"] in ([0], ["0"])


def test_an_old_workbook_is_read_as_it_is_seen(tmp_path):
    book, path = xlwt.Workbook(), tmp_path / "a.xls"
    sheet = book.add_sheet("Data")
    for column, title in enumerate(["area", "p (%)", "formula", "error"]):
        sheet.write(0, column, title)
    sheet.write_merge(1, 2, 0, 0, "Север")
    sheet.write(1, 1, 0.125, xlwt.easyxf("", "0.0%"))
    sheet.write(2, 1, 0.5)
    sheet.write(1, 2, xlwt.Formula("1/2"))
    sheet.row(1).set_cell_error(3, 7)
    book.save(path)
    found = cells(path, Column("area"), Column("p", "proportion"))
    assert found == {"area": ["Север"] * 2, "p": [0.125, 0.005]}
    for name, cause in (("formula", "a formula with no result"), ("error", "#DIV/0!")):
        with pytest.raises(InputError, match=cause):
            cells(path, Column(name, "number", False))


def write_ods(path, rows, styles=""):
    kinds = {"office": "office", "table": "table", "text": "text", "style": "style"}
    spaces = " ".join(
        f'xmlns:{prefix}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for prefix, name in (kinds | {"number": "datastyle"}).items()
    )
    table = f'<table:table table:name="Data">{rows}</table:table>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("META-INF/manifest.xml", "")
        archive.writestr(
            "content.xml", f"<office:document {spaces}>{styles}{table}</office:document>"
        )
    return path


def ods_row(*own, times=1):
    row = "".join(
        f"<table:table-cell {cell}/>" if "=" in cell and "<" not in cell
        else cell if "<table" in cell
        else f"<table:table-cell><text:p>{cell}</text:p></table:table-cell>"
        for cell in own
    )  # fmt: skip
    return f'<table:table-row table:number-rows-repeated="{times}">{row}</table:table-row>'


def test_an_open_document_is_read_as_it_is_seen(tmp_path):
    styles = (
        '<number:date-style style:name="N1"><number:month/><number:year/></number:date-style>'
        '<style:style style:name="month" style:data-style-name="N1"/>'
    )
    date = 'office:value-type="date" office:date-value="2012-05-01" table:style-name="month"'
    area = (
        '<table:table-cell table:number-rows-spanned="3"><office:annotation><text:p>a note</text:p>'
        "</office:annotation><text:p>Old<text:s/>Town</text:p></table:table-cell>"
    )
    number, rest = (
        'office:value-type="float" office:value=',
        'table:number-columns-repeated="16000"',
    )
    rows = ods_row("area", "p (%)", "when", "formula")
    formula = f'{number}"0" table:formula="of:=1/2"'
    rows += ods_row(area, 'office:value-type="percentage" office:value="0.125"', date, formula)
    rows += ods_row("<table:covered-table-cell/>", f'{number}"0.5"', date, rest, times=2)
    path = write_ods(tmp_path / "a.ods", rows + ods_row(rest, times=10**6), styles)
    assert cells(path, Column("area"), Column("p", "proportion"), Column("when")) == {
        "area": ["Old Town"] * 3,
        "p": [0.125, 0.005, 0.005],
        "when": ["2012-05"] * 3,
    }
    with pytest.raises(InputError, match="'=1/2' is a formula with no result"):
        cells(path, Column("formula", "number", False))
    with pytest.raises(InputError, match="more than the limit of 50,000,000 cells"):
        cells(write_ods(path, ods_row(f'{number}"1" {rest}', times=10**6)), Column("a"))


def test_the_table_in_a_zip(tmp_path):
    first, second, other = (
        save(pd.DataFrame({title: [value]}), tmp_path / name)
        for name, title, value in (("a.csv", "n", 1), ("b.sav", "n", 2), ("c.csv", "label", 3))
    )
    count = Column("n", "count")
    inner = zipped(tmp_path / "inner.zip", second)
    assert cells(zipped(tmp_path / "one.zip", inner, other), count) == {"n": [2]}
    with pytest.raises(InputError, match=r"holds several tables, a\.csv, b\.sav; name the one"):
        cells(zipped(tmp_path / "two.zip", first, second), count)
    assert cells(tmp_path / "two.zip" / "data" / "a.csv", count) == {"n": [1]}
    with zipfile.ZipFile(tmp_path / "flat.zip", "w") as archive:
        archive.writestr("ZZAR61FL.DAT", "0001")
    with pytest.raises(InputError, match=r"holds no CSV.*ZZAR61FL\.DAT"):
        cells(tmp_path / "flat.zip", count)


@pytest.mark.parametrize(
    ("content", "number", "warned"),
    [
        ('n,year\n"8,154",2004', 8154, False),
        ("n;year\n8.154;2004", 8154, False),
        ("n;year\n8,154;2004", 8154, True),
        ("n\tyear\n8.154\t2004", 8154, True),
        ("n,year\n8.154,2004", 8.154, False),
        ("n;year\n8,154;2004\n9,5;2005", 8.154, False),
    ],
)
def test_thousands_in_a_count(tmp_path, content, number, warned):
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    table = read_table(tmp_path / "a.csv", [Column("n", "count"), Column("year", "integer")])
    assert (table.frame["n"].iloc[0], bool(table.warnings)) == (number, warned)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_cells_are_counted_before_they_are_held(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(limits, "MAX_CELLS", 500_000)
    (path := tmp_path / "a.csv").write_text("a,b\n" + ("11," * 49 + "11\n") * 10_000, encoding)
    tracemalloc.start()
    with pytest.raises(InputError, match="more than the limit of 500,000 cells"):
        cells(path, Column("a"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * 2**20  # the cells themselves would take 30 MB
    path.write_text("a,b\n" + ('1,"' + "," * 99 + '"\n') * 6_000, encoding)
    assert len(cells(path, Column("a"))["a"]) == 6_000


def test_running_out_of_memory_is_a_refusal(tmp_path, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(grid, "_text_rows", exhausted)
    with pytest.raises(InputError, match="too large for this computer's memory"):
        cells(save(pd.DataFrame({"a": [1]}), tmp_path / "a.csv"), Column("a"))
