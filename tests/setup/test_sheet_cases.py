"""Synthetic sheets whose fit files were written before the keys that they needed."""

import tomllib

import pandas as pd
import pytest
from pytest import approx

import calib
from tests.benches import ROOT
from tests.helpers import calib_command, quick_fit

CASES = ROOT / "tests" / "cases" / "sheets"
FLUME = {"zeta_nozzle": 0.08, "zeta_port": 0.45, "zeta_chamber": 0.04}


def spec_of(case, name):
    spec = tomllib.loads((CASES / case / f"{name}.toml").read_text(encoding="utf-8"))
    for data in spec["data"]:
        data["file"] = CASES / case / data["file"]
    return spec | {"validation": {"hold_out": False}}


def assert_finds(result, truth):
    for name, value in truth.items():
        assert result.parameters[name].value == approx(value, abs=3 * result.parameters[name].sd)


@pytest.fixture(scope="module")
def worked_up():
    return quick_fit(spec_of("flume-messages", "offset-only"))


def test_an_offset_needs_no_gain(worked_up):
    assert_finds(worked_up, FLUME)


@pytest.mark.long
def test_a_raw_log_takes_diameters_and_the_total_flow(worked_up):
    spec = spec_of("flume-messages", "raw-log")
    with pytest.raises(calib.InputError, match=r"no column 'Volume / Time'.*compute"):
        quick_fit(spec)

    (data,) = spec["data"]
    del data["columns"]["total_flow"], data["columns"]["injected_flow"]
    del spec["parameters"]["nozzle_diameter"]
    data["columns"] |= {"notch": "V-notch head", "nozzle_diameter": "Nozzle dia"}
    data["compute"] = {"total_flow": "weir * notch**2.5", "injected_flow": "Volume / Time"}
    data["convert"] = spec_of("flume-messages", "offset-only")["data"][0]["convert"]
    data["sheet"] = "*"
    spec["parameters"] |= {"weir": "1.38 m^0.5/s", "temperature": "15 degC"}
    assert_finds(quick_fit(spec), {name: worked_up.parameters[name].value for name in FLUME})


def test_h_against_u_needs_only_the_two_levels():
    spec = spec_of("flume-messages", "hu")
    with pytest.raises(calib.InputError, match=r"upstream_level.*under \[parameters\]"):
        quick_fit(spec)
    spec["parameters"] |= {"upstream_level": "1 m", "downstream_level": "0.6 m"}
    spec["parameters"]["zeta_chamber"] = FLUME["zeta_chamber"]  # one geometry hardly tells three
    assert_finds(quick_fit(spec), {name: FLUME[name] for name in ("zeta_nozzle", "zeta_port")})


@pytest.mark.long
def test_a_matrix_read_a_column_at_a_time_is_one_device(tmp_path):
    spec = spec_of("manufacturer-matrix", "nine-blocks")
    for data in spec["data"][1:]:
        data["columns"]["motive_flow"] = False
    result = quick_fit(spec)
    assert_finds(result, {"nozzle_diameter": 4.5e-3, "area_ratio": 0.2, "coupling": 0.35})

    (file := tmp_path / "parameters.json").write_text(result.to_json(), encoding="utf-8")
    assert "outlet_pressure 0 to 40 psi" in calib_command("table", file, "--unit", "psi").stdout
    duty = {"area": "2 ha", "dose": "15 kg/ha", "strength": "100 g/L", "time": "4 h"}
    sized = result.size(**duty, inlet="3 bar", outlet="1.8 bar")
    assert list(sized.outside_range) == [False]


def test_a_matrix_without_its_key_is_told_of_it():
    with pytest.raises(calib.InputError, match="matrix = "):
        quick_fit(spec_of("manufacturer-matrix", "direct"))


def test_a_prior_that_shares_a_stated_value_with_the_new_fit(tmp_path):
    """y = a·x·width: the width's 2 % stays in a, however many tests are made."""
    record = pd.DataFrame({"x": [1, 2, 3, 4], "y": [2.001, 3.999, 6.002, 7.999]})
    spec = {"model": {"outputs": {"y": "a * x * width"}}, "data": [{"file": record}]}
    first = quick_fit(spec | {"parameters": {"a": "fit", "width": "1 ± 0.02"}})
    (file := tmp_path / "first.json").write_text(first.to_json(), encoding="utf-8")
    carried = {"prior": {"from": str(file)}}

    twice = quick_fit(spec | {"parameters": {"a": carried, "width": "1 ± 0.02"}})
    assert "already includes the uncertainty of width" in str(twice.validation.warnings)
    once = quick_fit(spec | {"parameters": {"a": carried, "width": carried}})
    assert "already includes" not in str(once.validation.warnings)
    assert once.parameters["a"].sd == approx(0.04, rel=0.1)
