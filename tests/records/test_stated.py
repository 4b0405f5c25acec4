"""What a format, a header or a key states of a file's numbers. All files are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from pytest import approx

import calib
from calib.formats.fit_file import Data
from calib.model import Quantity
from calib.records.matrix import read_matrix
from calib.setup.reading.table import Table
from tests.records.forms import xlsx


def in_si(record, name, unit="1", **data):
    return Table(record, Data(file="", **data)).si(Quantity(name, unit))


@pytest.mark.parametrize("units", [{}, {"eff": "percent"}, {"eff": "1"}])
@pytest.mark.parametrize("heading", ["eff_pct", "eff (percent)", "eff [‰]", "eff"])
def test_cells_shown_in_per_cent_are_fractions_under_any_heading(read, heading, units):
    record = read(xlsx(heading, "0%", [0.7, 0.8]))
    assert in_si(record, "eff", units=units) == approx([0.7, 0.8])


def test_typed_per_cent_serves_under_any_spelling(read):
    assert in_si(read(b"n,eff_pct\n1,70%\n2,80\n"), "eff") == approx([0.7, 0.8])


def test_fractions_under_any_spelling_of_per_cent_are_pointed_out(read):
    assert "never exceeds" in read(xlsx("eff_pct", "0.0", [0.7, 0.8])).warnings[0]


@pytest.mark.parametrize(
    ("heading", "cell", "told"), [("x [%]", "0,7", "as 0.7 %"), ("x", 70, "as 7000 %")]
)
def test_a_bare_cell_on_another_scale_than_its_column_is_pointed_out(read, heading, cell, told):
    assert told in read(xlsx(heading, ["0%", "General"], [0.8, cell])).warnings[0]


def test_text_is_not_scaled_by_its_cells_format(read):
    assert read(xlsx("x [%]", "0%", [0.8, "70"]))["x"].tolist() == [80, 70]


def matrix(path, caption, codes, top="General"):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, caption)
        sheet.write(1, 0, "n")
        sheet.write_row(1, 1, [0.25, 0.5], book.add_format({"num_format": top}))
        sheet.write_column(2, 0, [1, 2])
        for c, code in enumerate(codes, 1):
            sheet.write_column(2, c, [0.6, 0.8], book.add_format({"num_format": code}))
    data = Data(file=path, matrix={"across": "x", "cells": "y"})
    return read_matrix(path, data, data.matrix)


@pytest.mark.parametrize(
    ("caption", "codes", "unit", "units", "expected"),
    [
        ("y [%]", ["0%", "0%"], "1", {}, [0.6, 0.6]),
        ("Table", ["0%", "0%"], "1", {"y": "%"}, [0.6, 0.6]),
        ("Table", ['0.0 "mm"', '0.0 "cm"'], "m", {}, [6e-4, 6e-3]),
        ("y [m]", ['0.0 "mm"', '0.0 "mm"'], "m", {}, [6e-4, 6e-4]),
    ],
)
def test_a_matrix_keeps_the_format_of_its_cells(tmp_path, caption, codes, unit, units, expected):
    record = matrix(tmp_path / "a.xlsx", caption, codes)
    assert in_si(record, "y", unit, units=units)[:2] == approx(expected)
    assert bool(record.warnings) == (caption == "y [m]")


@pytest.mark.parametrize(("top", "unit", "size"), [("0%", "1", 1), ('0.00 "bar"', "Pa", 1e5)])
def test_a_matrix_keeps_the_format_of_its_top(tmp_path, top, unit, size):
    record = matrix(tmp_path / "a.xlsx", "x [%]" if unit == "1" else "Table", ["0.0"] * 2, top)
    assert in_si(record, "x", unit)[:2] == approx([0.25 * size, 0.5 * size])


@pytest.mark.parametrize(
    ("header", "row", "step"),
    [
        ("Sample interval: 1,000 ms", "1.5\t2.5", 1),
        ("Sample interval: 1,000 ms", "1,5\t2,5", 1e-3),
        ("Sample interval: 1.000 ms", "1,5\t2,5", 1),
        ("Sample interval: 1.000 ms", "1.5\t2.5", 1e-3),
        ("Sample interval: 0,001 s", "1.5\t2.5", 1e-3),
        ("Sample rate: 1,000,000 Hz", "1\t2", 1e-6),
        ("Sample interval: 1,000 ms", "1\t2", None),
        ("Sample rate: 1.000 Hz", "1\t2", None),
    ],
)
def test_a_stated_step_follows_the_tables_decimal_mark(read, header, row, step):
    record = read(f"{header}\n\na\tb\n{row}\n{row}\n".encode())
    if step:
        assert record["time"] == approx([0, step])
    else:
        assert "time" not in record.units
        assert "time_step" in record.warnings[0]


def test_a_start_without_a_step_is_pointed_out(read):
    record = read(b"time [s],a\n0,1\n1,2\n", time_start="5 s")
    assert "time_start was not used" in record.warnings[0]


@pytest.mark.parametrize(
    ("cells", "mark"),
    [
        ("9.999 1.5 9999", 9999),
        ("9,999 1,5 9.999", 9999),
        ("9,999 1,5 -999,9", "-999,9"),
        ("9.999 1.5 9,999", "9,999"),
    ],
)
def test_a_mark_for_a_gap_is_read_as_its_column_is(read, cells, mark):
    text = "n;a\n" + "".join(f"1;{cell}\n" for cell in cells.split())
    found = read(text.encode(), missing=[mark])["a"]
    assert found == approx([9.999, 1.5, np.nan], nan_ok=True)


def test_a_table_may_begin_far_down(read):
    text = "A remark, of no use\n" * 1200 + "a;b\n" + "".join(f"{k};2\n" for k in range(1100))
    for keys in ({"first_row": 1202}, {"header_rows": [1201]}):
        assert read(text.encode(), **keys)["a"].tolist() == [*range(1100)]
    frame = pd.DataFrame({"a": range(1300)})
    assert calib.read_record(frame, first_row=1202)["a"].tolist() == [*range(1200, 1300)]
