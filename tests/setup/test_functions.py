"""A user's function, as people write them. Expected values are SciPy's curve_fit's, or NumPy's."""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.runs.calibration import calibrate
from calib.runs.provenance import Settings, provenance
from calib.runs.workers import Workers
from calib.setup.study import read_study
from tests.helpers import (
    calib_command,
    calib_process,
    line,
    line_spec,
    noisy_line,
    printed_table,
    quick_fit,
)

CASES = Path(__file__).parents[1] / "cases" / "functions"
WEIR = {"c": (1.6937, 0.0101), "n": (1.5454, 0.0063)}
PUMP = {"a": (62444, 573), "b": (-5.12e6, 2.59e6), "c": (-3.63e10, 0.23e10)}


def case(name, tmp_path, **files):
    """The fit file of a copy, in which these modules are written anew."""
    shutil.copytree(CASES / name, tmp_path, dirs_exist_ok=True)
    for stem, text in files.items():
        (tmp_path / f"{stem}.py").write_text(text, encoding="utf-8")
    return tmp_path / "fit.toml"


def assert_fits(result, expected):
    for name, (value, sd) in expected.items():
        assert result.parameters[name].value == approx(value, abs=sd / 10)
        assert result.parameters[name].sd == approx(sd, rel=0.09)


@pytest.mark.parametrize(
    ("name", "expected", "warning"),
    [
        ("column-G-taken-for-g", {"cd": (0.6301, 0.0008)}, "'G' was not used"),
        ("external-program-fails-once", WEIR, r"\d+ trial point.*CalledProcessError.*n = 2\.\d"),
        ("import-neighbour-module", WEIR, ""),
        ("solver-prints-five-digits", WEIR, "seems to round"),
        ("solver-reads-five-digits", WEIR, "seems to round"),
        ("solver-stops-early", {"start_level": (0.9997, 0.001), "k": (0.003998, 6e-6)}, "shape"),
        ("sys-exit-gives-status-0", WEIR, "sys.exit"),
        ("text-output-crash", WEIR, ""),
        ("tiny-start", PUMP, ""),
    ],
)
@pytest.mark.long
def test_a_case(name, expected, warning):
    result = calib.fit(CASES / name / "fit.toml", "lsq", jobs=1)
    assert_fits(result, expected)
    assert re.search(warning, " ".join(result.validation.warnings))
    assert result.validation.verdict != "failed"


def test_a_complex_output_is_named():
    with pytest.raises(calib.InputError, match="'response' is complex"):
        read_study(CASES / "complex-output" / "fit.toml")


def test_an_integer_needs_an_annotation(tmp_path):
    fit = case("fixed-integer-and-options", tmp_path)
    with pytest.raises(calib.InputError, match=r"line 2, in f.*annotate it as int"):
        read_study(fit)
    model = tmp_path / "model.py"
    model.write_text(
        model.read_text(encoding="utf-8").replace("gates):", "gates: int):"), encoding="utf-8"
    )
    assert_fits(calib.fit(fit, "lsq", jobs=1), WEIR)


def test_what_a_model_and_its_programs_print_stays_out(tmp_path):
    model = (CASES / "print-spoils-csv" / "model.py").read_text(encoding="utf-8")
    model = model.replace("    return", "    os.system('echo program ok')\n    return")
    fit = case("print-spoils-csv", tmp_path, model=f"import os\nprint('loaded')\n{model}")
    out, err = calib_process("simulate", fit).communicate()
    assert out.splitlines()[:2] == ["head [m],flow [m3/s]", f"0.05,{0.05**1.3:.15g}"]
    assert len(out.splitlines()) == 17
    assert all(text in err for text in ("loaded", "solver ok", "program ok"))


@pytest.mark.parametrize("start", [1e-30, 1e12, 1e40])
@pytest.mark.parametrize(("name", "expected"), [("tiny-start", PUMP), ("print-spoils-csv", WEIR)])
@pytest.mark.long
def test_a_start_of_any_size(name, expected, start):
    spec = {"model": f"{CASES / name}/model.py:f", "data": {"file": CASES / name / "data.csv"}}
    parameters = {name: {"start": start} for name in expected}
    assert_fits(quick_fit(spec | {"parameters": parameters}), expected)


@pytest.mark.long
def test_a_fit_that_never_moved_does_not_blame_the_data():
    result = quick_fit(line_spec(*noisy_line(), model=lambda x, a, b: {"y": 1 + 2 * x}))
    assert "never moved" in result.validation.reasons[0]
    assert not any("data say" in warning for warning in result.validation.warnings)


def test_a_start_that_fails_ends_nothing():
    def touchy(x, a, b):
        return line(x, a, b) if b > 1.2 else {}[b]

    x, y = noisy_line()
    result = quick_fit(line_spec(x, y, model=touchy))
    assert result.parameters["b"].value == approx(np.polyfit(x, y, 1)[0])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x, a, b: sys.exit("no licence"), r"sys.exit\(no licence\).*every other point"),
        (lambda x, a, b: {"y": ["high"] * len(x)}, "'y' is not numbers"),
        (lambda x, a, b: {"y": None}, "'y' is not numbers"),
        (lambda x, a, b: {"y": x[:1]}, r"'y' has shape \(1,\)"),
        (3, "is no model"),
    ],
)
def test_a_function_that_fails_everywhere(model, message):
    with pytest.raises(calib.InputError, match=message):
        quick_fit(line_spec(*noisy_line(), model=model))


WITH_NEIGHBOURS = """
from __future__ import annotations
from dataclasses import dataclass
import helper

@dataclass
class Law:
    c: float
    n: float

def f(head, c, n, gates: int = 1):
    import late
    law = Law(c, n)
    assert n < 2.2, "too steep"
    return helper.base(head, c=law.c, n=law.n, width=late.WIDTH)
"""


@pytest.mark.long
def test_workers_get_the_neighbours_and_count_the_same_failures(tmp_path):
    fit = case("import-neighbour-module", tmp_path, model=WITH_NEIGHBOURS, late="WIDTH = 1")
    alone = calib.fit(fit, "lsq", jobs=1)
    assert_fits(alone, WEIR)
    assert "too steep" in alone.validation.warnings[0]
    with Workers(1) as workers:
        workers._executor = workers._pool()  # so short a fit would not start one
        assert calibrate(read_study(fit), Settings("lsq"), workers.run).to_json() == alone.to_json()
    calib_command("fit", fit, "--method", "lsq", "--jobs", 1, "--out", tmp_path / "out")
    assert calib.load(tmp_path / "out").validation == alone.validation


def test_each_folder_has_its_own_neighbours_and_they_count_in_the_fingerprint(tmp_path):
    studies = []
    for folder, width in (("a", 1), ("b", 2), ("b", 3)):
        files = {"model": WITH_NEIGHBOURS, "late": f"WIDTH = {width}"}
        studies.append(read_study(case("import-neighbour-module", tmp_path / folder, **files)))
    values = {"head": np.ones(2), "c": 1.0, "n": 1.0}
    assert [studies[k].problem.model.run(values)["flow"][0, 0] for k in (0, 2)] == [1, 3]
    assert len({provenance(study, Settings()).fingerprint for study in studies}) == 3


@pytest.mark.parametrize("along", ["x", "time"])
def test_words_lists_and_text_columns_arrive_as_written(along, tmp_path):
    (tmp_path / "m.py").write_text(
        f"def f({along}, side, a, b, law, drowned, terms, size: str, gates: int, ratio, count=1):\n"
        "    assert (law, drowned, terms, size) == ('free', False, [1, 2.5, 'x'], '1,5 in')\n"
        "    assert [*map(type, (drowned, terms[0], gates, ratio, count))] "
        "== [bool, int, int, float, int]\n"
        f"    return {{'y': a * (side == 'left') + b * {along}}}\n",
        encoding="utf-8",
    )
    x, side = np.arange(12.0), np.array(["left", "right", "right"] * 4)
    y = 3 * (side == "left") + 2 * x + np.random.default_rng(0).normal(0, 0.1, 12)
    heading = {"x": "x", "time": "time [s]"}[along]
    pd.DataFrame({heading: x, "side": side, "y": y}).to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "fit.toml").write_text(
        'model = "m.py:f"\n[[data]]\nfile = "d.csv"\nset = { drowned = false }\n[parameters]\n'
        'a = "fit"\nb = "fit"\nlaw = "free"\nterms = [1, 2.5, "x"]\nsize = "1,5 in"\n'
        "gates = 2\nratio = 2\ncount = 3\n",
        encoding="utf-8",
    )
    result = calib.fit(tmp_path / "fit.toml", "lsq", jobs=1)
    result.save(tmp_path / "out")
    assert (
        json.loads((tmp_path / "out" / "parameters.json").read_text(encoding="utf-8"))["version"]
        == 1
    )

    a, b = np.linalg.lstsq(np.column_stack([side == "left", x]), y)[0]
    asked = pd.DataFrame({heading: [1, 2, 3], "side": ["left", "right", "top"]})
    asked.to_csv(tmp_path / "ask.csv", index=False)
    again = ("--model", f"{tmp_path / 'm.py'}:f")
    printed = calib_command("predict", tmp_path / "out", tmp_path / "ask.csv", *again)
    for found in (printed_table(printed), result.predict(asked)):
        assert found.filter(regex=r"^y( |$)").squeeze().tolist() == approx([a + b, 2 * b, 3 * b])
        assert found.outside_range.tolist() == [False, False, True]


def test_a_column_that_replaces_a_default_is_told_of():
    def model(x, a, b, gain=1.0):
        return line(gain * x, a, b)

    spec = line_spec(*noisy_line(), model=model)
    spec["data"][0]["file"]["Gain"] = 2.0
    assert "'Gain' is used as gain" in read_study(spec).bindings[0].warnings[0]
    spec["data"][0]["columns"] = {"gain": "Gain"}
    assert not read_study(spec).bindings[0].warnings


@pytest.mark.parametrize("command", ["fit", "simulate"])
def test_a_fault_in_calib_leaves_its_traceback(command, tmp_path, monkeypatch):
    monkeypatch.setattr("calib.setup.study.read_records", lambda *_: 1 / 0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    done = calib_command(command, CASES / "tiny-start" / "fit.toml")
    (file,) = tmp_path.iterdir()
    assert (done.returncode, str(file) in done.stderr) == (1, True)
    assert re.search(r"(?s)study\.py.*ZeroDivisionError", file.read_text(encoding="utf-8"))
