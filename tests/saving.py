"""A data frame in each kind of file. Stata and SPSS get their text as codes with value labels."""

import zipfile
from random import Random

import pandas as pd
import pyreadstat
import xlwt


def coded(frame, random):
    """Text as codes in any order, and their labels."""
    frame, labels = frame.copy(), {}
    for name in frame.select_dtypes(exclude="number"):
        texts = sorted(frame[name].dropna().unique())
        first = random.choice([0, 1, 10])
        codes = random.sample(range(first, first + len(texts)), len(texts))
        labels[name] = dict(zip(codes, texts, strict=True))
        frame[name] = frame[name].map(dict(zip(texts, codes, strict=True))).astype(float)
    return frame, labels


def write_xls(path, rows, formats=None):
    """``formats`` are by (row, column)."""
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for number, row in enumerate(rows):
        for column, value in enumerate(row):
            if (number, column) in (formats or {}):
                sheet.write(number, column, value, xlwt.easyxf("", formats[number, column]))
            elif value == value:
                sheet.write(number, column, value)
    book.save(path)


def save(frame, path, labels=None, seed=0):
    """By the path's suffix. Given ``labels``, the frame is taken to be coded already."""
    if path.suffix in (".dta", ".sav"):
        frame, labels = (frame, labels) if labels is not None else coded(frame, Random(seed))
        write = pyreadstat.write_dta if path.suffix == ".dta" else pyreadstat.write_sav
        write(frame, path, variable_value_labels=labels)
    elif path.suffix == ".xls":
        write_xls(path, [list(frame), *frame.astype(object).to_numpy().tolist()])
    elif path.suffix in (".xlsx", ".ods"):
        frame.to_excel(path, index=False, engine="odf" if path.suffix == ".ods" else "openpyxl")
    elif path.suffix == ".zip":
        zipped(path, save(frame, path.with_suffix(".dta"), labels, seed))
    else:
        frame.to_csv(path, index=False)
    return path


def zipped(path, *files):
    """As downloaded: in a folder, beside notes and a Mac's leavings."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/README.txt", "Terms of use")
        for file in files:
            archive.write(file, f"data/{file.name}")
            archive.writestr(f"__MACOSX/data/._{file.name}", "?")
    return path


def as_r_writes(frame: pd.DataFrame, path):
    """write.csv: numbered rows, quoted text and NA."""

    def cell(value):
        return (
            "NA" if value != value else f'"{value}"' if isinstance(value, str) else f"{value:.15g}"
        )

    rows = [["", *frame], *([str(n), *row] for n, row in enumerate(frame.to_numpy(object), 1))]
    path.write_text("".join(",".join(map(cell, row)) + "\n" for row in rows), encoding="utf-8")
    return path
