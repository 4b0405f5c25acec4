"""A traced function's defaults hold, unless the fit file or the record gives another value."""

import pandas as pd
import pytest
from pytest import approx

import calib
from calib.formulas.parser import parse
from calib.formulas.values import evaluate
from calib.setup.study import read_study
from tests.benches import PUMP


def known(parameters=None, columns=None, outputs=lambda v: {"speed": v}):
    model = calib.equations(lambda g=1.62, share=1.0: {"v": share * g}, outputs)
    frame = pd.DataFrame({"time [s]": [0, 1, 2], "speed [m/s]": [0, 2, 4]} | (columns or {}))
    parameters = {"initial_v": "0 m/s"} | (parameters or {})
    spec = {"model": model, "data": [{"file": frame}], "parameters": parameters}
    return read_study(spec).problem.blocks[0].known


def test_a_default_of_equations_holds_until_another_value_is_given():
    assert known()["g"] == 1.62
    assert known({"g": "3.7 m/s^2"})["g"] == 3.7
    assert known(columns={"share": 0.5})["share"] == approx(0.5)


def test_two_defaults_of_one_name_are_refused():
    with pytest.raises(calib.InputError, match=r"g has the defaults 1\.62 and 9\.8"):
        known(outputs=lambda v, g=9.8: {"speed": v * g / g})


@pytest.mark.parametrize(("given", "expected"), [({}, 8), ({"n": 2}, 4)])
def test_a_default_of_a_law_holds_until_another_value_is_given(given, expected):
    frame = pd.DataFrame({"time [s]": [0, 1e-3, 2e-3], "inlet_pressure [kPa]": 40})
    spec = {
        "model": "feed-system",
        "laws": {"B1": lambda B1, z, n=3: B1 * z**n},
        "data": [{"file": frame}],
        "parameters": PUMP | {"steady_pressure": "40 kPa"} | given,
    }
    law = read_study(spec).problem.model.laws["B1"]
    assert evaluate(parse(law).root, {"B1": 1, "z": 2} | given) == expected
