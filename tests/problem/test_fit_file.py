import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.problem.study import read_study
from tests.benches import DATASETS
from tests.helpers import line, line_spec, noisy_line, quick_fit, shipped_spec


def bound(record, **data):
    """The times and pressures that a [[data]] block makes of a record."""
    spec = shipped_spec("feed-system") | {"data": [{"file": pd.DataFrame(record), **data}]}
    spec["parameters"] = {
        n: e["start"] if isinstance(e, dict) else e for n, e in spec["parameters"].items()
    }
    (binding,) = read_study(spec).bindings
    return binding.columns["time"], binding.outputs["inlet_pressure"], binding.warnings


@pytest.mark.parametrize(
    ("heading", "data", "expected"),
    [
        ("inlet_pressure [barg]", {}, [201325, 301325]),
        (
            "P1",
            {"columns": {"inlet_pressure": "p1"}, "units": {"inlet_pressure": "kPa"}},
            [1e3, 2e3],
        ),
        (
            "Inlet pressure [V]",
            {"convert": {"inlet_pressure": {"gain": "50 kPa/V", "offset": "10 kPa"}}},
            [6e4, 11e4],
        ),
        ("inlet_pressure [mV]", {"convert": {"inlet_pressure": {"gain": "50 kPa/V"}}}, [50, 100]),
        (
            "inlet_pressure",
            {"convert": {"inlet_pressure": {"gain": "2 kgf/cm2"}}},
            [196133, 392266],
        ),
        (
            "inlet_pressure [mA]",
            {"convert": {"inlet_pressure": {"gain": "1 bar/mA", "offset": "-1 barg"}}},
            [101325, 201325],
        ),
        (
            "inlet_pressure [V]",
            {"convert": {"inlet_pressure": {"gain": "1 barg/V", "offset": "-1 bar"}}},
            [101325, 201325],
        ),
    ],
)
def test_columns_reach_si(heading, data, expected):
    assert bound({"t [ms]": [0, 1], heading: [1, 2]}, **data)[1] == approx(expected)


def test_a_window_a_filter_and_averaging():
    record = {
        "time [ms]": range(12),
        "inlet_pressure [Pa]": range(12),
        "state": ["ok"] * 11 + ["lost"],
    }
    times, pressures, _ = bound(record, window=["2 ms", "1 s"], keep={"state": "ok"}, average=3)
    assert times == approx([3e-3, 6e-3, 9e-3])
    assert pressures == approx([3, 6, 9])


def test_unordered_and_repeated_stamps():
    times, pressures, warnings = bound(
        {"time [s]": [0, 2, 1, 2, 3, 3], "inlet_pressure [Pa]": [5, 7, 6, 7, 8, 9]}
    )
    assert (times.tolist(), pressures.tolist()) == ([0, 1, 2, 3, 3], [5, 6, 7, 8, 9])
    assert [
        "backwards" in warnings[0],
        "repeat others" in warnings[1],
        "time_step" in warnings[2],
    ] == [True] * 3


def test_records_share_what_is_not_their_own():
    x = np.linspace(0, 1, 10)
    data = [
        {"file": pd.DataFrame({"x": x, "y": a + 2 * x}), "name": name, "set": own}
        for name, a, own in (
            ("one", 1, {}),
            ("two", 5, {"a": 5.0}),
            ("three", 7, {"a": {"start": 0}}),
        )
    ]
    result = quick_fit(line_spec(x, x, data=data, noise={"y": {"sigma": 0.1}}))
    values = {name: (p.value, p.status) for name, p in result.parameters.items()}
    fitted = {"a": 1, "b": 2, "a[three]": 7}
    assert values == {n: (approx(v), "identified") for n, v in fitted.items()} | {
        "a[two]": (5, "fixed")
    }
    found = result.predict({"record": ["one", "two", "three"], "x": 1.0})
    assert found.y.tolist() == approx([3, 7, 9])


def test_groups_that_share_nothing_are_separate_problems():
    spec = shipped_spec("injector")
    assert [len(part.unknowns) for part in read_study(spec).problem.parts()] == [8, 8, 8]
    spec["parameters"]["knee"] = "fit"
    assert [len(part.unknowns) for part in read_study(spec).problem.parts()] == [22]


def test_an_empty_output_cell_costs_that_reading_alone():
    record = pd.read_csv(DATASETS / "regulator-synthetic.csv")
    record.iloc[0, 2] = record.iloc[1, 3] = np.nan
    study = read_study(shipped_spec("regulator") | {"data": [{"file": record}]})
    assert (study.records[0].rows_left_out, len(study.problem.readings)) == (1, 69)


def test_merged_cells_that_are_not_filled_down_are_pointed_out():
    spec = shipped_spec("injector-as-printed")
    del spec["data"][0]["fill_down"]
    assert "fill_down" in read_study(spec).bindings[0].warnings[0]


def test_a_users_function_gets_arrays_and_floats_in_si():
    seen = set()

    def spring(stretch, stiffness, power=1):
        seen.add((type(stretch), type(stiffness)))
        return {"force": stiffness * stretch**power}

    record = pd.DataFrame({"stretch [mm]": [1, 2, 3], "force [kN]": [2.0, 4.1, 5.9]})
    parameters = {"stiffness": {"start": "1 kN/mm"}}
    result = quick_fit({"model": spring, "data": [{"file": record}], "parameters": parameters})
    stiffness = result.parameters["stiffness"]
    assert (stiffness.value, stiffness.unit) == (approx(27.9 / 14 * 1e6), "kg/s^2")
    assert seen == {(np.ndarray, float)}


def test_a_function_that_fails_for_some_values_is_a_bad_point():
    def touchy(x, a, b):
        if b > 2.2:
            raise ValueError("too steep")
        return line(x, a, b)

    x, y = noisy_line()
    result = quick_fit(line_spec(x, y, model=touchy), "mcmc")
    assert result.parameters["b"].value == approx(np.polyfit(x, y, 1)[0])
    assert max(result.draws["b"]) <= 2.2


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x, a, b: a + b * x, "must return a dict"),
        (lambda x, a, b: {"y": x[:3]}, "has shape"),
        (lambda x, a, b: {"z": x}, "no column holds an output"),
        (lambda x, a, b: {"y": {}[a]}, "KeyError"),
        (lambda x, a: {"y": x}, "parameters.b: unknown name"),
        (lambda x, a, b, c: {"y": x}, "no column 'c'"),
    ],
)
def test_a_faulty_function(model, message):
    with pytest.raises(calib.InputError, match=message):
        quick_fit(line_spec(*noisy_line(), model=model))
