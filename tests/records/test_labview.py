"""LabVIEW's text and binary files, on synthetic examples."""

import io

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from numpy import nan

import calib
from calib.records import sheet_names
from tests.records.checks import holds


def lvm(*segments, top=""):
    """Bars stand for tabs and semicolons for line ends."""
    text = f"LabVIEW Measurement|;Separator|Tab;{top}***End_of_Header***|;;" + ";".join(segments)
    return text.replace("|", "\t").replace(";", "\r\n")


def segment(rows, headings="p|q", **tags):
    count = len(headings.split("|"))
    tags = {"Date": "2024/03/30", "Time": "10:00:00", "X0": "0", "Delta_X": "0.5"} | tags
    lines = [f"{k}|{v if '|' in v else '|'.join([v] * count)}" for k, v in tags.items()]
    return ";".join([*lines, "***End_of_Header***", f"X_Value|{headings}|Comment", rows, ""])


TWO = "|1|5;|2|6"
PQ, PQ_TWICE = {"p": [1, 2], "q": [5, 6]}, {"p": [1, 2, 1, 2], "q": [5, 6, 5, 6]}
LATE_Q = {"time [s]": [0, 0.5, 1], "p": [1, 2, nan], "q": [nan, 5, 6]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        pytest.param(
            lvm(segment("|1|5;|2|6;|3|", Delta_X="0.5|1")),
            {"time [s]": [0, 0.5, 1], "p": [1, 2, 3], "q": [5, nan, 6]},
            id="two rates and no X",
        ),
        pytest.param(
            lvm(segment("0|1|5;0.5|2|6;1||7", Delta_X="1|0.5")),
            {"time [s]": [0, 0.5, 1], "p": [1, nan, 2], "q": [5, 6, 7]},
            id="the one X is the longest channel's",
        ),
        pytest.param(
            lvm(segment("0|1|5;0.5|2|;1|3|6;1.5|4|", Delta_X="0.5|1", Samples="2|1")),
            {"time [s]": [0, 0.5, 1, 1.5], "p": [1, 2, 3, 4], "q": [5, nan, 6, nan]},
            id="packets under one header",
        ),
        pytest.param(
            lvm(segment("0|1|5;0.7|2|6", Delta_X="0.001|0.1", Samples="1")),
            {"time [s]": [0, 0.7]} | PQ,
            id="packets of one reading",
        ),
        pytest.param(
            lvm(segment("0|1|5;0.5|2|6", Delta_X="0.5|1", Date="2024/03/30|1903/12/31")),
            {"time [s]": [0, 0.5]} | PQ,
            id="a computed channel with no times",
        ),
        pytest.param(lvm(segment(TWO, X0="0|0.5")), LATE_Q, id="X0"),
        pytest.param(lvm(segment(TWO, Time="10:00:00|10:00:00,5")), LATE_Q, id="Time"),
        pytest.param(
            lvm(segment(TWO, Time="10:00:00|10:00:00.000014")),
            {"time [s]": [0, 0.5]} | PQ,
            id="one scan",
        ),
        pytest.param(
            lvm(segment(TWO, Delta_X="0.5|500", X_Unit_Label="s|ms")),
            {"time [s]": [0, 0.5]} | PQ,
            id="two units of X",
        ),
        pytest.param(
            lvm(segment(TWO, Time="23:59:50"), segment(TWO, Date="2024/03/31", Time="00:00:10")),
            {"time [s]": [0, 0.5, 20, 20.5]} | PQ_TWICE,
            id="midnight",
        ),
        pytest.param(
            lvm(segment(TWO), segment(TWO, Time="10:01:00", X0="60")),
            {"time [s]": [0, 0.5, 60, 60.5]} | PQ_TWICE,
            id="X0 and Time both advance",
        ),
        pytest.param(
            lvm(
                *(
                    segment("0|1|5;2|2|6", Delta_X="2", X_Unit_Label="ms", Time=f"10:00:0{k}")
                    for k in "01"
                )
            ),
            {"time [ms]": [0, 2, 1000, 1002]} | PQ_TWICE,
            id="a written X starts again",
        ),
        pytest.param(
            lvm(segment(TWO, X0="3794637600"), top="Time_Pref|Absolute;"),
            {"time [s]": [0, 0.5]} | PQ,
            id="seconds since 1904",
        ),
        pytest.param(
            lvm(segment(TWO, X_Dimension="Frequency", X_Unit_Label="Hz")),
            {"X_Value [Hz]": [0, 0.5]} | PQ,
            id="a spectrum",
        ),
        pytest.param(
            lvm(segment("|1|5|a\\09b;***Start_Special***;7|7|7;***End_Special***;|2|6")),
            {"time [s]": [0, 0.5]} | PQ | {"Comment": ["a b", ""]},
            id="a special block among the data",
        ),
    ],
)
def test_lvm(read, text, expected):
    holds(record := read(text), expected)
    assert record.warnings == ()


def test_segments_that_had_to_be_joined_say_so(read):
    assert "joined" in read(lvm(segment(TWO), segment(TWO))).warnings[0]


def test_text_in_an_lvm_file_is_found_by_its_line(read):
    with pytest.raises(calib.InputError, match="row 12, column 'p': 'err'"):
        read(lvm(segment("|1|5;|err|6;|3|7")))["p"]


def tdms(*channels):
    with TdmsWriter(content := io.BytesIO()) as writer:
        writer.write_segment(
            [ChannelObject(*path.split("/"), np.array(x), given) for path, x, given in channels]
        )
    return content.getvalue()


def wave(step, start=0.0, **more):
    moment = np.datetime64("2024-03-30T10:00:00") + np.timedelta64(int(1e6 * start), "us")
    return {"wf_increment": step, "wf_start_time": moment} | more


def scale(kind):
    given = {"Scale_Type": kind, "Linear_Slope": 2.0, "Linear_Y_Intercept": 1.0}
    return {f"NI_Scale[0]_{name}": value for name, value in given.items()}


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        ([("g/p", [1, 2], wave(2.0, wf_xunit_string="ms"))], {"time [ms]": [0, 2], "p": [1, 2]}),
        (
            [("g/p", [1, 2], wave(2.0, wf_xunit_string="Hz", wf_xname="Frequency"))],
            {"Frequency [Hz]": [0, 2], "p": [1, 2]},
        ),
        ([("g/p", [1, 2], scale("Linear") | {"NI_UnitDescription": "bar"})], {"p [bar]": [3, 5]}),
        ([("g/p", [1, 2], scale("Odd") | {"NI_Scaling_Status": "scaled"})], {"p": [1, 2]}),
        (
            [("g/p", [1, 2], wave(0.5)), ("g/q", [5, 6], wave(0.5, 1e-5))],
            {"time [s]": [0, 0.5]} | PQ,
        ),
        (
            [("g/Elapsed", [0, 7], {"unit_string": "ms"}), ("g/p", [1, 2], {"wf_increment": 1.0})],
            {"Elapsed [ms]": [0, 7], "p": [1, 2]},
        ),
        (
            [("g/Time", [3, 3.5], {}), ("g/p", [1, 2], wave(0.5))],
            {"Time [s]": [3, 3.5], "p": [1, 2]},
        ),
        (
            [("g/T", [20, 21], wave(0.5, unit_string="K")), ("g/open", [True, False], wave(0.5))],
            {"time [s]": [0, 0.5], "T [K]": [20, 21], "open": [1, 0]},
        ),
    ],
)
def test_tdms(read, channels, expected):
    holds(record := read(tdms(*channels)), expected)
    assert record.warnings == ()


@pytest.mark.parametrize(
    ("channels", "warning"),
    [
        ([("g/p", [1, 2], scale("Odd")), ("g/q", [5, 6], {})], "'p' was left out"),
        ([("g/p", [1, 2], {}), ("g/q", [5, 6, 7], {})], "fewer readings of p"),
        ([("g/p", [1, 2], {"wf_increment": 1.0})], "told no rate"),
    ],
)
def test_doubts_about_tdms(read, channels, warning):
    assert warning in read(tdms(*channels)).warnings[0]


def test_a_group_by_its_name_has_all_its_rates(read, tmp_path):
    content = tdms(("g/p", [1, 2, 3], wave(0.5)), ("g/q", [5, 6], wave(1.0)))
    holds(read(content, sheet="g"), {"time [s]": [0, 0.5, 1], "p": [1, 2, 3], "q": [5, nan, 6]})
    assert 'sheet = "g"' in read(content).warnings[1]
    assert sheet_names(tmp_path / "record") == ["g"]


def test_groups_share_a_zero_only_where_they_overlap(read):
    starts = {"a": 0, "b": 0.25, "c": 60}
    content = tdms(*((f"{name}/p", [1, 2], wave(0.5, start)) for name, start in starts.items()))
    assert [read(content, sheet=name)["time"][0] for name in starts] == [0, 0.25, 0]
