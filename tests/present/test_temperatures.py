"""A temperature has the zero of its scale, and a difference of two has none."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from tests.helpers import calib_command, printed_table, quick_fit


@pytest.fixture(scope="module")
def heater(tmp_path_factory):
    inlet = np.linspace(10, 40, 8)
    record = pd.DataFrame({"T_in [degC]": inlet, "T_out [degC]": inlet + 5 + [1e-3, -1e-3] * 4})
    spec = {
        "model": {"outputs": {"T_out": "T_in + step - loss"}},
        "data": [{"file": record}],
        "parameters": {"step": {"start": "6 delta_degC"}, "loss": "2 K", "room": "293.15 K"},
        "derived": {"rise": "T_out - T_in", "mean": "T_in + rise / 2", "over": "mean - room"},
    }
    calib.ParameterSet.save(quick_fit(spec), folder := tmp_path_factory.mktemp("heater"))
    return folder


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        ("technical", {"T_out [degC]": 35, "mean [degC]": 32.5, "rise [K]": 5, "over [K]": 12.5}),
        ("rise=degF", {"rise [delta_degF]": 9}),
        ("delta_degF", {"rise [delta_degF]": 9, "mean [K]": 305.65}),
    ],
)
def test_predictions(heater, unit, expected):
    found = printed_table(calib_command("predict", heater, "--over=T_in=30 degC", "--unit", unit))
    assert found[list(expected)].iloc[0].to_dict() == approx(expected, abs=0.01)


def test_tables_and_grids(heater):
    stored = calib.load(heater)
    assert stored.table(units="technical").value.tolist() == approx([7], abs=0.01)
    printed = calib_command("table", heater, "--unit", "technical").stdout
    printed += calib_command("predict", heater, "--over=T_in=30 degC", "--format=md").stdout
    assert "-26" not in printed.replace("−", "-")
    assert "| room | 20 | °C |" in " ".join(printed.split())
    found = stored.predict(over={"T_in": "30 degC", "step": "12 degC"})
    assert found.rise[0] == approx(10)
