"""What must not depend on a text file's length, its encoding, its captions and its durations."""

import numpy as np
import pytest

import calib
from calib.formats.fit_file import read_fit_file
from calib.records import bulk
from tests.records.checks import holds


@pytest.mark.parametrize("separator", [",", "; ", "  "])
@pytest.mark.parametrize(
    "cells",
    [
        ["01", "001"],
        ["1.1", "1.10"],
        ["1e1", "10", "+10"],
        ["007", "A", "B"],
        ["TRUE", "true", "False"],
        ["INF", "1", "2"],
        ["Infinity", "1", "2"],
        ["err", "1", "2"],
        ["20240330100000000001", "20240330100000000002"],
        ["10:00:01", "10:00:02.5", "10:00:03 AM"],
        ["10:00:01", "10:00:02", "10:00:03", "12"],
        ["10:00:01", "10:00:02", "10:00:03.1234567891"],
        ["10:00:01", "10:00:02", "10:00:03", "збій"],
    ],
    ids=" ".join,
)
def test_a_files_length_does_not_change_its_cells(read, monkeypatch, separator, cells):
    monkeypatch.setattr(bulk, "PIECE", 4000)  # so that some pieces hold one kind of cell alone

    def column(repeats):
        rows = [separator.join(["2.5", "3.5", cell]) for cell in cells for _ in range(repeats)]
        text = "\n".join([separator.join(["p", "q", "x"]), *rows, ""])
        record = read(text, missing=["INF", "err"], header_rows=[1])
        return record.take(slice(None, None, repeats)).column("x")

    short, long = column(2), column(600)
    assert long.labels().tolist() == short.labels().tolist()
    assert len(set(short.labels())) == len(cells)
    np.testing.assert_array_equal(long.values, short.values)
    np.testing.assert_array_equal(long.is_text, short.is_text)


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        ("gbk", "阀门半开"),
        ("cp932", "バルブ、半開"),
        ("cp949", "밸브"),
        ("cp1251", "Кран"),
        ("cp1252", "Düse"),
    ],
)
def test_a_guessed_encoding_says_so(read, encoding, word):
    text = f"note,p [bar]\n{word},1.5\nsteady,2.5\n"
    record = read(text.encode(encoding))
    assert record["p"].tolist() == [1.5, 2.5]
    assert "encoding is a guess" in record.warnings[0]
    stated = read(text.encode(encoding), encoding=encoding)
    assert (stated.column("note").labels()[0], stated.warnings) == (word, ())
    assert read(text).warnings == read(text.encode("utf-16")).warnings == ()


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("A;H;R;R;B;H;R;R", "AABB"),
        ("Bench 3;;A;;H;R;R;;B;R;R", "AABB"),
        ("Bench 3;H;A;R;R;B;R;R", "AABB"),
        ("A;H;R;B;H;R;R;R;R;R;R", "ABBBBBB"),
        ("A;H;R;R;B;H;R;R;A;H;R", "AABBA"),
    ],
)
def test_a_caption_above_the_first_header(read, text, labels):
    text = text.replace(";", "\n").replace("H", "p [bar],q [L/s]").replace("R", "1.5,10")
    assert "".join(read(text, section="size").column("size").labels()) == labels


@pytest.mark.parametrize(
    ("heading", "cells", "seconds"),
    [
        ("Fill time", "0:30.3 0:42.1 1:01.2", [30.3, 42.1, 61.2]),
        ("duration [mm:ss]", "45:00 2:00", [2700, 120]),
        ("bucket", "00:00:42 00:00:38 00:01:01", [42, 38, 61]),
    ],
)
def test_durations_written_as_text_keep_their_size(read, heading, cells, seconds):
    record = read("\n".join([f"{heading},n", *(f"{cell},1" for cell in cells.split()), ""]))
    holds(record, {f"{heading.removesuffix(' [mm:ss]')} [s]": seconds, "n": [1] * len(seconds)})
    assert record.warnings == ()


def test_a_duration_that_may_be_minutes_or_hours_is_pointed_out(read):
    assert "[mm:ss]" in read("fill time,n\n0:42,1\n0:38,2\n").warnings[0]


@pytest.mark.parametrize(
    "path",
    [r"C:\Users\lab\a.csv", r"data\day1.csv", r"data\new.csv", r"C:\temp\bench.csv", "logs\\"],
)
def test_a_windows_path_is_told_its_cure(tmp_path, path):
    file = tmp_path / "fit.toml"
    file.write_text(
        f'model = "pipe"\n[[data]]\nfile = "{path}"\nseparator = "\\t"\n', encoding="utf-8"
    )
    with pytest.raises(calib.InputError, match="backslashes") as error:
        read_fit_file(file)
    assert path.replace("\\", "/") in str(error.value)
    file.write_text(
        file.read_text(encoding="utf-8").replace(f'"{path}"', f"'{path}'"), encoding="utf-8"
    )
    assert read_fit_file(file).data[0].file == path


def test_a_path_that_python_has_unescaped_is_told_its_cure():
    with pytest.raises(calib.InputError, match="backslashes"):
        calib.read_record("data\new.csv")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("n,p（bar）\n1,2\n", {"n": [1], "p [bar]": [2]}),
        (b"note,p\nopen\0\0,1\nshut\0,2\n", {"note": ["open", "shut"], "p": [1, 2]}),
        (
            "T [°C],q [m³/s],note\n1,2,".encode() + b"D\xfcse\n",
            {"T [°C]": [1], "q [m³/s]": [2], "note": ["Düse"]},
        ),
        ("n;m;speed\n1;1;70,5%\n2;2;110 %\n", {"n": [1, 2], "m": [1, 2], "speed [%]": [70.5, 110]}),
        ("n,p [bar]\n1,2\n2,2.5 bar\n3,3\n", {"n": [1, 2, 3], "p [bar]": [2, 2.5, 3]}),
        (
            "Date,Time\n45365,10:00\n45367,10:00\n",
            {"Date": [45365, 45367], "Time [s]": [0, 172800]},
        ),
    ],
)
def test_what_other_programs_leave_in_a_file(read, content, expected):
    holds(read(content), expected)


def test_percentages_still_serve_as_labels(read):
    assert read("open,p,q\n25%,1,1\n50%,2,2\n").column("open").labels().tolist() == ["25%", "50%"]
