"""Number formats and hidden sheets, on synthetic workbooks."""

import datetime
import io
import zipfile

import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_allclose

import calib
from calib.records import sheet_names
from tests.records.checks import holds
from tests.records.forms import xlsx

DAY = 86400


def days(*seconds):
    return [x / DAY for x in seconds]


@pytest.mark.parametrize("date_1904", [False, True])
@pytest.mark.parametrize(
    ("heading", "codes", "values", "unit", "expected"),
    [
        ("x [%]", "0.0%", [0.004, 0.009], "%", [0.4, 0.9]),
        ("x [%]", ["0%", "General"], [0.7, 80], "%", [70, 80]),
        ("x", "0%", [0.7, 1.1], None, [0.7, 1.1]),
        ("x", '0"%"', [70, 110], "%", [70, 110]),
        ("x", '0.0 "bar";[Red]-0.0 "bar"', [1.5, -0.5], "bar", [1.5, -0.5]),
        ("x", r"0\ \m\m", [1, 2], "mm", [1, 2]),
        ("x", 'General" L/s"', [1, 2], "L/s", [1, 2]),
        ("x", ['0 "mm"', '0 "cm"'], [1, 2], "mm", [1, 20]),
        ("x", '#,##0.0, "kPa"', [1500, 2500], "kPa", [1.5, 2.5]),
        ("x [Pa]", '0.0,," MPa"', [1.5e6, 2.5e6], "Pa", [1.5e6, 2.5e6]),
        ("x", '[>=1000]0.0," kPa";0" Pa"', [500, 2500], "Pa", [500, 2500]),
        ("x [Pa]", '0,"k"', [1500, 2500], "Pa", [1500, 2500]),
        ("x [Pa]", "#,##0.00_);(#,##0.00)", [1500, 2500], "Pa", [1500, 2500]),
        ("x", "mm:ss.0", days(30.3, 42.1), "s", [30.3, 42.1]),
        ("x", "[s].00", days(30.25, 90000), "s", [30.25, 90000]),
        ("x", "h:mm:ss", days(-2, 0, 2), "s", [-2, 0, 2]),
        ("x", "h:mm:ss", days(42, 38, 61, 35), "s", [42, 38, 61, 35]),
        ("x", "hh:mm:ss", days(DAY - 1, DAY, DAY + 1), "s", [0, 1, 2]),
        ("x", "h:mm AM/PM", days(DAY - 60, 0, 60), "s", [0, 60, 120]),
        ("x", "mm:ss.0", [45000, 45000 + 1.5 / DAY], "s", [0, 1.5]),
        ("x", "yyyy-mm-dd hh:mm", [44999.75, 45000, 45000.25], "s", [0, DAY / 4, DAY / 2]),
    ],
)
def test_xlsx_formats(read, heading, codes, values, unit, expected, date_1904):
    record = read(xlsx(heading, codes, values, date_1904=date_1904))
    assert (record.units["x"], record.warnings) == (unit, ())
    assert_allclose(record["x"], expected, atol=1e-9)


def test_dates_from_1904(read):
    record = read(xlsx("x", "yyyy-mm-dd hh:mm", [366.5, 367], date_1904=True))
    assert str(record.column("x").zero) == "1905-01-01T12:00:00"


@pytest.mark.parametrize(
    ("code", "expected", "warning"),
    [("0.0,", 1.5, "shows 1500 as 1.5"), ('0 "bar"', 1500, "shows bar, but it was read in kPa")],
)
def test_a_format_at_odds_with_its_heading_is_pointed_out(read, code, expected, warning):
    record = read(xlsx("x [kPa]", code, [1500, 2500]))
    assert record["x"][0] == expected
    assert warning in record.warnings[0]


def ods(style, cells, hidden=""):
    """Its second column takes the style by default, as LibreOffice writes it."""
    names = {"office": "office", "table": "table", "style": "style", "number": "datastyle"}
    spaces = " ".join(
        f'xmlns:{short}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for short, name in (names | {"text": "text"}).items()
    )
    head = "".join(
        f'<table:table-cell office:value-type="string"><text:p>{x}</text:p></table:table-cell>'
        for x in ("n", "x [%]" if "percentage" in style else "x")
    )
    first = '<table:table-cell office:value-type="float" office:value="1"/>'
    rows = [head, *(f"{first}<table:table-cell {cell}/>" for cell in cells)]
    table = '<table:table-column/><table:table-column table:default-cell-style-name="c"/>'
    table += "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    hidden = (
        hidden and f'<table:table table:name="{hidden}" table:style-name="h">{table}</table:table>'
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:automatic-styles>{style}"
            '<style:style style:name="c" style:family="table-cell" style:data-style-name="N"/>'
            '<style:style style:name="h" style:family="table">'
            '<style:table-properties table:display="false"/></style:style>'
            f"</office:automatic-styles><office:body><office:spreadsheet>{hidden}"
            f'<table:table table:name="data">{table}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return content.getvalue()


def numbers(kind, *values):
    return [f'office:value-type="{kind}" office:value="{x}"' for x in values]


def times(*values):
    return [f'office:value-type="time" office:time-value="{x}"' for x in values]


def style(kind, parts, more=""):
    return f'<number:{kind}-style style:name="N" {more}>{parts}</number:{kind}-style>'


HMS = "<number:hours/><number:text>:</number:text><number:minutes/><number:seconds/>"
KPA = '<number:number number:display-factor="1000"/><number:text> kPa</number:text>'


@pytest.mark.parametrize(
    ("style", "cells", "unit", "expected"),
    [
        (style("percentage", "<number:number/>"), numbers("percentage", 0.7, 1.1), "%", [70, 110]),
        (style("number", KPA), numbers("float", 1500, 2500), "kPa", [1.5, 2.5]),
        (style("time", HMS), times("PT23H59M59S", "PT24H00M01S"), "s", [0, 2]),
        (style("time", HMS), times("-PT00H00M02S", "PT00H00M01.5S"), "s", [-2, 1.5]),
        (
            style("time", HMS, 'number:truncate-on-overflow="false"'),
            times("PT00H00M42.1S", "PT25H00M00S"),
            "s",
            [42.1, 90000],
        ),
    ],
)
def test_ods_formats(read, style, cells, unit, expected):
    record = read(ods(style, cells))
    assert (record.units["x"], record.warnings) == (unit, ())
    assert_allclose(record["x"], expected)


def test_a_hidden_sheet_is_read_only_when_named(read, tmp_path):
    content = ods("", numbers("float", 1, 2), hidden="old")
    assert (read(content).guesses["sheet"], read(content).warnings) == ("data", ())
    assert read(content, sheet="old").guesses["sheet"] == "old"
    assert sheet_names(tmp_path / "record") == ["data"]


def test_xls(read):
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    columns = {
        "time": ("hh:mm:ss", days(DAY - 1, DAY, DAY + 1)),
        "x": ("[h]:mm:ss", days(42, 43, 44)),
        "speed [%]": ("0%", [0.9, 1, 1.1]),
    }
    for column, (heading, (code, values)) in enumerate(columns.items()):
        sheet.write(0, column, heading)
        for row, value in enumerate(values, 1):
            sheet.write(row, column, value, xlwt.easyxf(num_format_str=code))
    book.save(content := io.BytesIO())
    record = read(content.getvalue())
    assert_allclose([record["time"], record["x"]], [[0, 1, 2], [42, 43, 44]])
    assert "'speed' is in %" in record.warnings[0]


def test_durations_in_a_dataframe():
    frame = pd.DataFrame({"took": [datetime.timedelta(seconds=s) for s in (42.5, -3)], "n": [1, 2]})
    holds(calib.read_record(frame), {"took [s]": [42.5, -3], "n": [1, 2]})
