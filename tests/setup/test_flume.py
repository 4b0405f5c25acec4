"""A raw flume workbook, read as the guide does, against the same readings worked up by hand."""

import tomllib

import openpyxl
import pytest
from pytest import approx

import calib
from calib.records.notes import notes_in
from tests import flume
from tests.helpers import quick_fit
from tests.manual import DOCS, blocks


def guide_spec():
    (text,) = (text for _, file, text in blocks(DOCS / "guide.md") if file == "flume.toml")
    spec = tomllib.loads(text)
    spec["data"][0]["file"] = flume.WORKBOOK
    return spec | {"validation": {"hold_out": False}}


@pytest.fixture(scope="module")
def stated():
    return quick_fit(guide_spec())


def test_the_workbook_is_what_its_generator_makes():
    shipped, made = openpyxl.load_workbook(flume.WORKBOOK), flume.workbook()
    assert shipped.sheetnames == made.sheetnames
    for name in made.sheetnames:
        assert list(shipped[name].values) == list(made[name].values)


@pytest.mark.long
def test_the_raw_workbook_gives_the_clean_records_coefficients():
    spec = guide_spec() | {"noise": {}}
    spec["parameters"] |= {"weir": "1.38 m^0.5/s", "pipe_diameter": "100 mm"}
    spec["parameters"] |= {"port_diameter": "80 mm", "chamber_diameter": "110 mm"}
    raw = quick_fit(spec)
    clean = quick_fit({
        "model": "regulator",
        "data": [{"file": flume.clean_record()}],
        "parameters": flume.BENCH | dict.fromkeys(flume.TRUTH, "fit"),
    })  # fmt: skip
    for name in flume.TRUTH:
        assert raw.parameters[name].value == approx(clean.parameters[name].value, rel=1e-5)
        assert raw.parameters[name].sd == approx(clean.parameters[name].sd, rel=1e-3)


def test_the_guides_intervals_hold_the_truth(stated):
    for name, truth in flume.TRUTH.items():
        low, high = stated.parameters[name].interval
        assert low < truth < high
    assert stated.provenance.synthetic


def test_a_plan_sets_a_diameter_that_was_a_column(stated):
    assert stated.plan(points=2).points.nozzle_diameter.between(0.059, 0.081).all()


def test_a_new_record_may_have_a_value_in_place_of_a_column(stated):
    table = calib.read_record(flume.WORKBOOK, sheet="B").to_frame()
    checked = stated.check(
        table, tolerance="2 %", set={"nozzle_diameter": "70 mm", "crest": "4.2 cm"}
    )
    assert checked.verdict == "validated"


@pytest.mark.parametrize(
    ("row", "note"),
    [
        (["Nozzle, mm", 60], "Nozzle = 60 mm"),
        (["Nozzle:", "", 60.125, "mm"], "Nozzle = 60.125 mm"),
        (["Nozzle = 60,5 mm", ""], "Nozzle = 60.5 mm"),
        (["Gauge 1 zero (cm)", "-2.5"], "Gauge 1 zero = -2.5 cm"),
        (["Supply abs", 2, "bar"], "Supply abs = 2 bar abs"),
        (["Opening, %", 0.45], None),
        (["Nozzle, mm", "6 cm"], None),
        (["Zeros, cm", 12.35, 8.1], None),
        (["Head, mm", "1,250"], None),
        (["Head, mm", "1 250"], None),
        (["Date", "12.05.2024"], None),
        (["Start: 12:30"], None),
        (["Flume 2"], None),
    ],
)
def test_a_note_is_a_label_and_one_number_beyond_doubt(row, note):
    assert [str(each) for each in notes_in([row], ".")] == [note] * bool(note)


def test_a_note_is_used_only_where_it_is_named(tmp_path):
    (file := tmp_path / "a.csv").write_text(
        "b,5\nb,6\n\nx,y\n1,2\n2,4.1\n3,5.9\n", encoding="utf-8"
    )
    spec = {"model": {"outputs": {"y": "a * x + b"}}, "parameters": {"a": "fit"}}
    with pytest.raises(calib.InputError, match=r"\bb\b"):
        quick_fit(spec | {"data": [{"file": file}]})
    with pytest.raises(calib.InputError, match="noted twice"):
        quick_fit(spec | {"data": [{"file": file, "columns": {"b": "b"}}]})
