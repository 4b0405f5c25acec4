"""Benches that once gave a wrong result or none. Their records are synthetic, by other solvers."""

import re
import tomllib

import numpy as np
import pytest
from pytest import approx

import calib
from tests import rough
from tests.benches import HARD, ROOT

CASES = ROOT / "tests" / "cases" / "pump"
TRUTH = {"B1": -1e10, "B2": -55500.0, "T_K": 0.005}
RIGID = {"wave_speed": "rigid", "backflow_inertance": 0, "tap_distance": 0}
LONG = {"wave_speed": "1200 m/s ± 3 %", "line_damping": 0.0055}
RESPONSE = {"drive_frequency": "frequency", "response_gain": "gain", "response_phase": "phase"}


def fitted(name, stated, columns=None):
    spec = tomllib.loads((CASES / name / "fit.toml").read_text(encoding="utf-8"))
    spec["data"][0] |= {"file": CASES / name / spec["data"][0]["file"], "columns": columns or {}}
    spec["parameters"] |= stated
    spec["validation"] = {"hold_out": False}
    return calib.fit(spec, "lsq", jobs=1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "stated"),
    [
        ("backflow", {"backflow_inertance": "40 ± 2 1/m"}),
        ("chirp-logged", {}),
        ("law-of-flow", {}),
        ("long-1200-hard", LONG),
        ("long-1200-inlet", LONG),
        ("long-1200-table", LONG),
        ("ramp-logged", {}),
        ("short-1200", LONG | {"line_damping": 0.052}),
        ("tap-upstream", {"tap_distance": "55 mm"}),
        ("transfer-table", {}),
    ],
)
def test_a_stated_bench_gives_the_truth(name, stated, unprofiled):
    columns = RESPONSE if name == "transfer-table" else None
    result = fitted(name, RIGID | stated, columns)
    assert result.validation.verdict != "failed", result.validation.reasons
    for coefficient, truth in TRUTH.items():
        found = result.parameters[coefficient]
        assert found.value == approx(truth, abs=3 * (found.sd or 0)), coefficient
    assert result.parameters["B1"].sd < 0.05e10


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "key"), [("backflow", "backflow_inertance"), ("long-1200-inlet", "wave_speed")]
)
def test_what_is_left_out_is_the_first_warning(name, key, unprofiled):
    assert f"({key}) would move" in fitted(name, {}).validation.warnings[0]


@pytest.mark.long
def test_a_cycle_of_the_line_itself_is_named(unprofiled):
    (reason,) = fitted("long-1200-cycle", {}).validation.reasons
    assert re.search(r"at 7[12]\S* Hz, above the feed line's quarter wave", reason)
    assert "wave_speed" in reason


@pytest.mark.long
def test_a_short_line_predicts_the_boundary_of_a_long_one(unprofiled):
    result = fitted("short-1200", RIGID | LONG | {"line_damping": 0.052})
    at = {"feed_length": 8.55, "line_damping": 0.0055, "steady_pressure": "55.5 kPa"}
    found = result.predict(over=at, landmarks=True).iloc[0]
    assert found["growth_rate_low"] < 0 < found["growth_rate_high"]


@pytest.mark.long
@pytest.mark.parametrize(("shaking", "method"), [((0, 0), "mcmc"), ((0.01, 300), "lsq")])
def test_tables_are_fitted_together_with_a_run(shaking, method, tmp_path, unprofiled):
    random = np.random.default_rng(0)
    run = rough.table(*rough.as_read(rough.shaken_run(HARD, 1.2, random, *shaking)[0], random))
    spec = rough.fit_file(run, free=rough.PULSE_NAMES)
    spec["parameters"] |= RIGID
    del spec["parameters"]["feed_length"], spec["parameters"]["wave_speed"]
    short = {"feed_length": 0.91, "wave_speed": "rigid"}
    spec["data"][0] |= {"name": "run", "set": short}
    alone = calib.fit(spec, "lsq", jobs=1)
    spec["data"][:0] = [
        {
            "name": "response",
            "file": CASES / "transfer-table" / "table.csv",
            "columns": RESPONSE,
            "set": short | {"steady_pressure": 35e3},
        },
        {
            "name": "free",
            "file": CASES / "long-1200-table" / "table.csv",
            "set": {"feed_length": 8.55, "wave_speed": 1200.0, "line_damping": 0.0055},
        },
    ]
    spec["validation"] = {"tolerance": {"inlet_pressure": "5 %", "frequency": "1 %"}}
    joint = calib.fit(spec, method, jobs=1)
    assert joint.validation.verdict == "validated", joint.validation.reasons
    assert ("process noise" in joint.description.terms) == any(shaking)
    for name, truth in TRUTH.items():
        assert joint.parameters[name].value == approx(truth, abs=3 * joint.parameters[name].sd)
    assert joint.parameters["B1"].sd < alone.parameters["B1"].sd
    joint.save(tmp_path)
    again = joint.check(CASES / "long-1200-table" / "table.csv", like="free")
    assert [error.output for error in again.errors] == ["frequency", "growth_rate"]
    assert again.errors[0].held_out < 0.05
    assert "Response gain" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.long
def test_a_shaft_speed_does_not_put_the_frequency_in_rpm(tmp_path):
    table = fitted("growth-in-rpm", RIGID).predict(
        over={"steady_pressure": "40 kPa", "speed": "20000 rpm"}, out=tmp_path / "a.md"
    )
    assert (table["frequency"][0], table["growth_rate"][0]) == approx((8.64, -3.49), rel=0.02)
    text = (tmp_path / "a.md").read_text(encoding="utf-8")
    assert "frequency [1/s]" in text
    assert "growth_rate [rpm]" not in text
