"""The coefficient table, the summary and the budget, on sets written out by hand."""

import io
import re

import openpyxl
import pytest
from pytest import approx

import calib
from calib.present import budget
from calib.present.display import Units
from calib.present.export import export
from calib.present.report.page import figures_of, report_files
from calib.present.sheets import Sheet
from calib.present.sheets.latex import as_latex
from calib.present.sheets.xlsx import as_xlsx
from calib.present.table import table_file
from calib.results.views import Views
from tests.benches import HOSTILE, ROOT
from tests.helpers import output_of, tool

FOREIGN = ["Ду 25, ЩУКА", "ζ₁ ΔΩ µm", "Ünïçødé ї 管", "W" * 90]


def fitted(value, sd, unit="1", status="identified", **more):
    interval = (value - 2 * sd, value + 2 * sd)
    return {"value": value, "sd": sd, "interval": interval, "unit": unit, "status": status, **more}


def pipe_set(labels=(), **fields):
    parameters = {
        "zeta": fitted(0.8, 0.05),
        "diameter": fitted(0.015, 5e-5, "m", "stated"),
        "length": {"value": 2.0, "unit": "m", "status": "fixed"},
        "flow.accuracy": fitted(0.0, 0.0087, status="stated"),
        "flow.offset": fitted(1e-5, 2e-6, "m^3/s"),
    }
    for name in ("roughness", "bend"):
        parameters |= {f"{name}[{x}]": fitted(0.25, 0.0123, per="kind") for x in labels}
    sources = [
        {"source": "diameter", "share": 0.64, "sd": 5e-5, "unit": "m", "sensitivity": -800.0},
        {"source": "head_loss.readings", "share": 0.36},
        *({"source": f"bore[{x}]", "share": 0.0} for x in labels),
    ]
    document = {
        "format": "calib-parameters",
        "version": 1,
        "model": "pipe",
        "parameters": parameters,
        "noise": {
            "head_loss.sigma": fitted(0.002, 3e-4, "m"),
        },
        "derived": {"cd": {"value": 0.745, "unit": "1", "sd": 0.0104}},
        "budget": {"zeta": sources},
        "sensitivity": {"zeta": {"length": -3.5}},
        "provenance": {
            "settings": {
                "parameters": {"diameter": {"start": "15.01 mm", "sd": "0.06 mm"}},
                "noise": {"flow": {"accuracy": "1.5 %"}},
            }
        },
    }
    return calib.ParameterSet.model_validate(document | fields)


def sections_of(stored):
    text = table_file({"set": stored}, Units(), "md").decode()
    head, *parts = text.split("### ")
    return {"head": head} | dict(part.split("\n", 1) for part in parts)


def test_what_is_assumed_stands_apart_from_what_was_found():
    parts = sections_of(pipe_set())
    assert re.findall(r"^\| (\S+)", parts["Coefficients"], re.M) == ["coefficient", "---", "zeta"]
    assert "diameter = 15.01 mm ± 0.06 mm" in parts["head"]
    assert "accuracy of the flow sensor 1.5 %" in parts["head"]
    assert "flow.offset" in parts["Run conditions and sensors"]
    assert "head_loss.sigma" in parts["Noise"]
    assert "| length | 2 | m |" in parts["Values taken as exact"]


def test_a_feed_set_holds_at_its_operating_point():
    stored = calib.load(ROOT / "tests" / "release" / "stored" / "436be0b" / "feed-system.json")
    swept = {"name": "inlet_pressure", "unit": "Pa", "low": 2e4, "high": 16e4, "derived": True}
    ranges = [*stored.ranges, type(stored.ranges[0])(**swept)]
    parts = sections_of(stored.model_copy(update={"ranges": ranges}))
    assert re.findall(r"^\| (\w+)", parts["Coefficients"], re.M)[1:] == ["B1", "B2", "T_K"]
    assert "pulse1_peak" in parts["Run conditions and sensors"]
    (valid,) = re.findall("Valid for.*", parts["head"])
    assert "reference_pressure 40000 Pa" in valid
    assert "inlet_pressure from 20000 to 160000 Pa" in valid
    assert "time" not in valid


def test_each_size_and_each_set_has_a_column():
    rows = sections_of(pipe_set(["1in", "2in"]))["Coefficients"]
    assert "| coefficient | unit | 1in | 2in |" in rows
    assert "| bend |  | 0.250 ± 0.012 | 0.250 ± 0.012 |" in rows
    both = table_file({"a": pipe_set(), "b": pipe_set()}, Units(), "md").decode()
    assert "| zeta |  | 0.800 ± 0.050 | 0.800 ± 0.050 |" in both


def test_a_workbook_holds_numbers_and_no_formula():
    content = table_file(dict.fromkeys(HOSTILE, pipe_set(HOSTILE)), Units(), "xlsx")
    book = openpyxl.load_workbook(io.BytesIO(content))
    cells = [cell for tab in book for row in tab for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert {*HOSTILE, 0.25, 0.012} <= {cell.value for cell in cells}

    content = as_xlsx([Sheet("=SUM(A1)", ["=SUM(A1)"], [["a", "b"], ["007", "0.250"]])])
    label, number = openpyxl.load_workbook(io.BytesIO(content)).active[4][:2]
    assert (label.value, number.value, number.number_format) == ("007", 0.25, "0.000")


@pytest.mark.parametrize("is_included", [False, True])
def test_latex_compiles_and_fits_the_page(tmp_path, is_included):
    sets = {name: pipe_set([*HOSTILE, *FOREIGN]) for name in FOREIGN[:2]}
    sets["few"] = pipe_set(FOREIGN)
    large = Sheet("large", rows=[[f"{r}.{c:05}" for c in range(20)] for r in range(100)])
    (tmp_path / "table.tex").write_bytes(table_file(sets, Units(), "latex"))
    (tmp_path / "large.tex").write_bytes(as_latex([large]))
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{table}\input{large}\end{document}",
        encoding="utf-8",
    )
    name = "paper" if is_included else "table"
    output_of(tool("pdflatex"), "-halt-on-error", "-interaction=batchmode", name, cwd=tmp_path)
    log = (tmp_path / f"{name}.log").read_text(errors="replace", encoding="utf-8")
    assert not re.findall(r"Overfull.*|Missing character.*", log)
    assert r"50\%\_a" in (tmp_path / "table.tex").read_text(encoding="utf-8")


def test_the_budget_as_a_laboratory_writes_it():
    stored = pipe_set()
    assert budget.budget_tables(stored, Units.as_written(stored))["zeta"][1:] == [
        ["diameter", "0.05 mm", "-0.8 per mm", "0.04", "64.0 %"],
        ["scatter of the head_loss readings", "", "", "0.03", "36.0 %"],
        ["combined (one sd)", "", "", "0.05", "100 %"],
    ]
    assert "diameter 64 %, head_loss.readings 36 %" in str(stored)
    bars = figures_of(stored)["Uncertainty budget"].axes[0].collections
    assert [bar.get_paths()[0].vertices[:, 0].max() for bar in bars] == approx([64, 100])


def test_the_verdict_and_the_decisive_warnings_come_first():
    error = {"output": "head_loss", "group": None, "fit": 0.1, "held_out": 0.2, "largest": 4.0}
    error |= {"naive": 0.21, "worst_relative": 0.5, "relative_tolerance": 0.05, "where": "low down"}
    validation = {
        "verdict": "unchecked",
        "reasons": ["No better than a constant."],
        "warnings": ["Grave.", "Slight."],
        "decisive_warnings": 1,
        "errors": [error],
    }
    stored = pipe_set(HOSTILE, validation=validation)
    page = report_files(stored, Views([], [], [], [], [], 0))["report.html"].decode()
    for text in (str(stored), stored._repr_html_(), page):
        places = [text.index(x) for x in ("UNCHECKED", "a constant", "Grave.", "0.800", "Slight.")]
        assert places == sorted(places)
        assert all(x in text for x in ("0.21", "50.0 %", "5.0 % of reading", "low down"))
        assert "No tolerance was stated" not in text
    assert "<script>" not in page + stored._repr_html_()
    assert "-3.5 % for length" in page
    assert set(re.findall('href="#([^"]+)', page)) == set(re.findall(' id="([^"]+)', page))


def test_exports_carry_stated_and_derived_values():
    exec(export(pipe_set(), "python"), module := {})
    expected = {"diameter_sd": 5e-5, "flow_accuracy_sd": 0.0087, "cd": 0.745, "cd_sd": 0.0104}
    assert {name: module[name] for name in expected} == expected
    # A Fortran program must declare every name of a group that it reads.
    assert "cd" not in export(pipe_set(), "fortran").partition("&calib_derived")[0]


def test_pymoca_reads_the_modelica_record():
    from pymoca import parser

    covariance = {"names": ["zeta", "diameter"], "matrix": [[2.5e-3, -2e-6], [-2e-6, 2.5e-9]]}
    text = export(pipe_set(HOSTILE, covariance=covariance), "modelica")
    symbols = parser.parse(text, bypass_cache=True).classes["CalibParameters"].symbols

    def given(name):
        arguments = symbols[name].class_modification.arguments
        return {a.value.component.name: a.value.modifications[0] for a in arguments}

    assert given("zeta")["value"].value == 0.8
    assert given("flow_offset")["unit"].value == "m3/s"
    assert given("covariance")["value"].values[1].values[1].value == 2.5e-9
    assert len(symbols) == 5 + 2 * len(HOSTILE) + 4 + 2
