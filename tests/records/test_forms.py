import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

import calib
from calib.records import archive, bulk, reader
from tests.records.checks import holds

PQ = {"p [bar]": [1.5, 2.5], "q [L/s]": [10, 20]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5,10\n2.5,20", {"column 1": [1.5, 2.5], "column 2": [10, 20]}),
        ("p [bar]\n1,5\n2,5", {"p [bar]": [1.5, 2.5]}),
        ("p [bar] q [L/s]\n1,5 10\n2,5 20", PQ),
        ("# made today\n# p [bar]  q [L/s]\n1.5  10\n# checked\n2.5  20\n", PQ),
        ("| p [bar] | q [L/s] |\n|---|---|\n| 1.5 | 10 |\n| 2.5 | 20 |", PQ),
        ('"p\n(bar)","q\n(L/s)"\n1.5,10\n2.5,20', PQ),
        ("p [bar],q [L/s]\n1.5,10\n2.5,20\nTotal,30\n\nSigned,me\n", PQ),
        (
            "Rate,Gain\n5,2\n\np [bar],q [L/s]\n" + "1.5,10\n2.5,20\n" * 4,
            {k: v * 4 for k, v in PQ.items()},
        ),
        (",Run,q\n,A,1\n,B,2\n,C,6\n,Mean,3\n,Std. deviation,2", {"Run": [*"ABC"], "q": [1, 2, 6]}),
        (
            "pipe,q\nSD 20,1\nSTD,2\n# 1,3\n#2-b,4",
            {"pipe": ["SD 20", "STD", "# 1", "#2-b"], "q": [1, 2, 3, 4]},
        ),
        ("p (a) [bar],p (b) [bar]\n1,2", {"p (a) [bar]": [1], "p (b) [bar]": [2]}),
        ("Тиск, бар\n1,5\n3,25", {"Тиск [бар]": [1.5, 3.25]}),
        ("p (a) [bar],q [bar] (g)\n1,2", {"p (a) [bar abs]": [1], "q (g) [bar (g)]": [2]}),
        (
            "Q [L/s],P [bar],\nmain,inlet,outlet\n1,2,3",
            {"Q main [L/s]": [1], "P inlet [bar]": [2], "P outlet [bar]": [3]},
        ),
        (
            "p[bar] q[L/s]\n1.5 10 # the valve was stuck\n2.5 20\n1.5 10\n2.5 20",
            {k: v * 2 for k, v in PQ.items()},
        ),
        ("p    q    note\nbar  L/s\n1.5  10\n2.5  20", PQ),
        ("time p\n2024-01-01 10:00:00 1\n2024-01-01 10:00:05 2", {"time [s]": [0, 5], "p": [1, 2]}),
        ("t [mm:ss],p\n00:30,1\n01:00,2", {"t [s]": [0, 30], "p": [1, 2]}),
        ("t,p\n59:58.5,1\n59:59,2\n00:00.5,3", {"t [s]": [0, 0.5, 2], "p": [1, 2, 3]}),
        (
            "Sample interval,10,ms\np,q\n1,1\n-,-\n3,3",
            {"time [s]": [0, 0.01, 0.02], "p": [1, nan, 3], "q": [1, nan, 3]},
        ),
        ("p,q\nbar,L/s\n1.5,10\n2.5,20", PQ),
        (
            "p [bar],q [L/s],,Operator,me\n1.5,10,,Air,101\n2.5,20,,,",
            PQ | {"Operator": ["Air", ""], "me": [101, nan]},
        ),
        ("q,q\n1,2\n3,4", {"q": [1, 3], "q #2": [2, 4]}),
        ("a;b\n1,234;0,5\n2,345;1", {"a": [1.234, 2.345], "b": [0.5, 1]}),
        ("a\tb\n1,234\t1\n12,345.5\t2", {"a": [1234, 12345.5], "b": [1, 2]}),
        ("a,b\n1.234,5\n2.345,6", {"a": [1.234, 2.345], "b": [5, 6]}),
        (
            "a  b    c\n1  2.5  3\n4       6\n7  8.5  9",
            {"a": [1, 4, 7], "b": [2.5, nan, 8.5], "c": [3, 6, 9]},
        ),
        (
            "Pressure, bar;;Flow\ninlet;outlet;L/h\n2;1;300\n3;2;400".replace(
                "Flow\n", "Flow, L/h\n"
            ).replace(";L/h\n2", ";\n2"),
            {
                "Pressure inlet [bar]": [2, 3],
                "Pressure outlet [bar]": [1, 2],
                "Flow [L/h]": [300, 400],
            },
        ),
        ("time,p\n23:59:59.5,1\n00:00:00.5,2", {"time [s]": [0, 1], "p": [1, 2]}),
        ("t;p\n31.01.2024 23:59:00;1\n01.02.2024 00:01:00;2", {"t [s]": [0, 120], "p": [1, 2]}),
        (
            "t,p\n2024-03-31T01:30:00+01:00,1\n2024-03-31T03:30:00+02:00,2",
            {"t [s]": [0, 3600], "p": [1, 2]},
        ),
        (
            "Date,Time,p\n12/31/2023,11:00 PM,1\n01/02/2024,1:00 AM,2",
            {"Date": ["12/31/2023", "01/02/2024"], "Time [s]": [0, 26 * 3600], "p": [1, 2]},
        ),
        (
            "Start,2\nSample rate [kHz],4\n\np [V],q [V]\n1,2\n3,4\n5,6",
            {"time [s]": [2, 2.00025, 2.0005], "p [V]": [1, 3, 5], "q [V]": [2, 4, 6]},
        ),
    ],
)
def test_kinds_of_text(read, text, expected):
    holds(read(text), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "binary"),
        (b"PK\x03\x04 and then nothing", "not a workbook"),
        ("only,words\nin,here", "no rows of numbers"),
        ("a;b\n1,234;5\n2,345;6", r"row 2: '1,234' could be 1234 or 1.234.*decimal"),
        ("a;b\n480;5\n1.560;6", "could be 1.56 or 1560"),
        pytest.param("a;b\n" + "5;950\n" * 1100 + "6;1.050\n", "1102: '1.050' could be", id="late"),
        ("a;b\n1;2,51\n2;2,52\n3;2.512\n", "row 4: '2.512' could be"),
        pytest.param("a,b\n" + "1,2\n" * 400 + "\0\0\n3,4", "row 402 holds zero bytes", id="hole"),
        ("a\tb\n950\t5\n1.500\t6", "could be 1.5 or 1500"),
        ("t,p\n24-03-30 23:59:59,1\n24-03-31 00:00:00,2", "day_first"),
        ("p,q\n1.5,10\n2,5,20\n3.5,30", "row 3 has more cells"),
        ("t,p\n01/02/2024 10:00,1\n01/03/2024 10:00,2", "day_first"),
        ("a b c\n1 2 3\n44 55\n7 8 9", "row 3 has 2 cells"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(calib.InputError, match=message):
        read(content)


@pytest.mark.parametrize("row", [2, 3, 5])
@pytest.mark.parametrize("column", [0, 1])
def test_text_in_a_number_cell_is_never_skipped(read, row, column):
    rows = [["p", "q"], *([str(k), str(k + 0.5)] for k in range(4))]
    rows[row - 1][column] = "1O"
    record = read("\n".join(map(",".join, rows)))
    with pytest.raises(calib.InputError, match=f"row {row}, column '{'pq'[column]}': '1O'"):
        record[column + 1]


def test_a_second_table_in_other_units_is_not_run_on(read):
    with pytest.raises(calib.InputError, match="row 4"):
        read("p [bar],q [L/s]\n1,2\n3,4\np [psi],q [L/s]\n15,2\n45,4")["p"]


def test_every_guess_can_be_overridden(read):
    text = "x|y\n7|7\nр|q\n1,234|-9999\n|5\nrun B\n2,000|6\n9|9".encode("koi8-r")
    record = read(
        text, encoding="koi8-r", separator="|", decimal=".", header_rows=[3], last_row=7,
        missing=[-9999], fill_down=[1], section="run", time_step="2 ms", time_start="1 s",
    )  # fmt: skip
    expected = {"р": [1234, 1234, 2000], "q": [nan, 5, 6], "run": ["", "", "run B"]}
    holds(record, {"time [s]": [1, 1.002, 1.004]} | expected)


def test_thousands_decided_by_other_columns_are_announced(read):
    record = read("a\tb\n1,234\t0.5\n2,345\t1.5")
    assert record["a"].tolist() == [1234, 2345]
    assert "thousands" in record.warnings[0]


def test_headings_match_whatever_the_case_and_spacing(read):
    record = read("Inlet Pressure (kPa),x,X,q,q\n1,2,3,4,5")
    assert [record[name][0] for name in ("inlet_pressure", "x", "X", 5)] == [1, 2, 3, 5]
    with pytest.raises(calib.InputError, match="columns 4, 5"):
        record["q"]


ROWS = [["Test 4"], ["p [bar]", "q [L/s]"], [1.5, 10], [None, "20,5"], [2.5, 30]]


def xlsx(content):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    for name in ("first", "second"):
        sheet = book.create_sheet(name)
        for row in ROWS:
            sheet.append(row)
        sheet.merge_cells("A3:A4")
    book.save(content)


def xls(content):
    import xlwt

    book = xlwt.Workbook()
    for name in ("first", "second"):
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for r, row in enumerate(ROWS):
            for c, cell in enumerate(row):
                sheet.write(r, c, cell)
        sheet.write_merge(2, 3, 0, 0, 1.5)
    book.save(content)


def ods(content):
    from odf import opendocument, table, text

    book = opendocument.OpenDocumentSpreadsheet()
    for name in ("first", "second"):
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for row in ROWS:
            sheet.addElement(line := table.TableRow())
            for value in row:
                if value is None:
                    cell = table.CoveredTableCell()
                elif isinstance(value, str):
                    (cell := table.TableCell(valuetype="string")).addElement(text.P(text=value))
                else:
                    cell = table.TableCell(
                        valuetype="float", value=value, numberrowsspanned=1 + (value == 1.5)
                    )
                line.addElement(cell)
    book.save(content)


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_workbooks(read, write):
    write(content := io.BytesIO())
    record = read(content.getvalue())
    holds(record, {"p [bar]": [1.5, 1.5, 2.5], "q [L/s]": [10, 20.5, 30]})
    assert record.rows.tolist() == [3, 4, 5]
    assert "'first', not second" in record.warnings[0]
    assert read(content.getvalue(), sheet="second").guesses["sheet"] == "second"
    with pytest.raises(calib.InputError, match="Did you mean 'second'"):
        read(content.getvalue(), sheet="secnod")


def test_times_in_a_workbook_and_a_dataframe(read):
    stamps = [
        datetime.datetime(2024, 1, 1, 23, 59, 59) + datetime.timedelta(seconds=s) for s in (0, 1.5)
    ]
    frame = pd.DataFrame({"time": stamps, "p (bar)": [1, 2]})
    frame.to_excel(content := io.BytesIO(), index=False)
    for record in (read(content.getvalue()), calib.read_record(frame.set_index("time"))):
        holds(record, {"time [s]": [0, 1.5], "p [bar]": [1, 2]})


def test_cells_that_may_be_formatted_as_percentages_are_pointed_out(read):
    pd.DataFrame({"x [%]": [0.1, 0.2], "y [%]": [10, 20]}).to_excel(
        content := io.BytesIO(), index=False
    )
    assert [warning[:20] for warning in read(content.getvalue()).warnings] == [
        "Column 'x' is in % b"
    ]


def test_tdms(read):
    from nptdms import ChannelObject, TdmsWriter

    properties = {"unit_string": "kPa", "wf_increment": 0.5, "wf_start_offset": 2.0}
    with TdmsWriter(content := io.BytesIO()) as writer:
        writer.write_segment([ChannelObject("run", "p1", np.array([40.0, 41.0]), properties)])
    holds(read(content.getvalue()), {"time [s]": [2, 2.5], "p1 [kPa]": [40, 41]})


def test_a_tdms_group_of_two_rates_that_was_cut_short(read):
    from nptdms import ChannelObject, TdmsWriter

    slow = ChannelObject("run", "T", np.array([20.0, 21.0]), {"wf_increment": 2.0})
    fast = ChannelObject("run", "p", np.arange(4.0), {"wf_increment": 1.0})
    with TdmsWriter(content := io.BytesIO()) as writer:
        writer.write_segment([slow, fast])
    holds(first := read(content.getvalue()), {"time [s]": [0, 2], "T": [20, 21]})
    assert "run #2" in first.warnings[0]
    holds(cut := read(content.getvalue()[:-8], sheet=2), {"time [s]": [0, 1, 2], "p": [0, 1, 2]})
    assert "cut short" in cut.warnings[0]


def test_a_labview_file_of_two_segments(read):
    segment = "Y_Unit_Label\tbar\nX0\t0\nDelta_X\t0.5\n***End_of_Header***\n"
    segment += "X_Value\tp\tComment\n\t1\n\t2\n\n"
    record = read("LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\n\n" + 2 * segment)
    holds(record, {"time [s]": [0, 0.5, 1, 1.5], "p [bar]": [1, 2, 1, 2]})
    with pytest.raises(calib.InputError, match="other channels or units"):
        read("LabVIEW Measurement\t\n" + segment + segment.replace("bar", "kPa"))


def test_size_limits(read, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(sparse := io.BytesIO())
    with pytest.raises(calib.InputError, match="over the limit"):
        read(sparse.getvalue())

    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as bomb:
        bomb.writestr("xl/sharedStrings.xml", " " * 2**21)
    for module in (archive, reader):
        monkeypatch.setattr(module, "LARGEST_FILE", 2**20)
    with pytest.raises(calib.InputError, match="unpacks to over the limit of 1 MB"):
        read(packed.getvalue())
    with pytest.raises(calib.InputError, match="over the limit of 1 MB"):
        read("1,2\n" * 2**19)


@pytest.mark.parametrize("odd", ["True", "-", '"two\nlines"', "1,2,3", ""])
def test_pieces_of_a_long_file_join_up(read, monkeypatch, odd):
    """Whole pieces hold only the odd cell, so pandas gives their column another type."""
    lines = [f"{k},{odd if 1500 <= k < 1700 else k / 4}" for k in range(2000)]
    text = "\n".join(["n,x [m]", *lines])
    layout = {"header_rows": [1]}
    whole = read(text, **layout).to_frame()
    monkeypatch.setattr(bulk, "PIECE", 300)
    record = read(text, **layout)
    pd.testing.assert_frame_equal(record.to_frame(), whole)
    assert_allclose(record["n"], np.arange(2000))
    assert_allclose(record.column("x").values[1700:], np.arange(1700, 2000) / 4)
    assert odd == "1,2,3" or np.isnan(record.column("x").values[1500:1700]).all()


@pytest.mark.parametrize(
    "written",
    [
        lambda t: t.isoformat(),
        lambda t: t.astimezone(datetime.timezone(-datetime.timedelta(minutes=210 * (t.hour % 2)))),
        lambda t: f" {t.day}.{t.month}.{t.year} {t.hour}:{t:%M:%S.%f} ",
        lambda t: f"{t:%d %b %Y %I:%M:%S.%f}\u202f{t:%p}",
    ],
)
def test_a_long_log_whose_stamps_change_their_form(read, written):
    start, seconds = datetime.datetime(2024, 2, 27, tzinfo=datetime.UTC), 777.25 * np.arange(1500)
    stamps = [written(start + datetime.timedelta(seconds=s)) for s in seconds]
    record = read("\n".join(["time;p [bar]", *(f"{stamp};1.5" for stamp in stamps)]))
    assert_allclose(record["time"], seconds, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("stamps", "seconds"),
    [
        ("59:58 59:59 1:00:00 1:00:01", [0, 1, 2, 3]),
        ("12:29:59 12:30 12:30:01", [0, 1, 2]),
        ("00:00:01 00:00:00 23:59:59 23:59:58", [3, 2, 1, 0]),
        ("22:00:00:000 22:00:00:250", [0, 0.25]),
        ("999:59:59 1000:00:00", [0, 1]),
    ],
)
def test_clocks(read, stamps, seconds):
    record = read("time,p [bar]\n" + "".join(f"{stamp},1\n" for stamp in stamps.split()))
    assert (record["time"].tolist(), record.warnings) == (seconds, ())


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("12:59:58,1\n12:59:59,1\n01:00:00,1\n01:00:01,1\n", "time steps back at row 4"),
        ("1,948.5\n2,947.0\n3,9", "row 4, whose last number looks cut short"),
    ],
)
def test_a_loggers_accidents_are_pointed_out(read, rows, warning):
    assert warning in read("time,q [L/h]\n" + rows).warnings[0]


@pytest.mark.parametrize("rows", [5, 1500])
def test_two_logs_joined_end_to_end(read, rows):
    log = "\ufeffLogger\nSerial,1234\n\ntime [s],p [bar]\n" + "0.5,2.5\n" * rows
    holds(
        read(2 * log + "\0" * 300 + "\n"),
        {"time [s]": [0.5] * 2 * rows, "p [bar]": [2.5] * 2 * rows},
    )


@pytest.mark.parametrize("late", ["2.5", "2,5"])
def test_a_decimal_mark_that_first_shows_far_down(read, late):
    assert read("a;b\n" + "1;0\n" * 1100 + f"2;{late}\n")["b"][-2:].tolist() == [0, 2.5]
