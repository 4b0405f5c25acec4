import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.problem.parts import separate_parts
from calib.setup.study import read_study
from tests.benches import DATASETS, PUMP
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
        ("inlet_pressure [kPa]", {"convert": {"inlet_pressure": {"gain": 1.02}}}, [1020, 2040]),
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
    spec = shipped_spec("injector-each-size")
    assert [len(part.unknowns) for part in separate_parts(read_study(spec).problem)] == [8, 8, 8]
    spec["parameters"]["knee"] = "fit"
    assert [len(part.unknowns) for part in separate_parts(read_study(spec).problem)] == [22]


def test_an_empty_output_cell_costs_that_reading_alone():
    record = pd.read_csv(DATASETS / "regulator-synthetic.csv")
    record.iloc[0, 2] = record.iloc[1, 3] = np.nan
    study = read_study(shipped_spec("regulator") | {"data": [{"file": record}]})
    assert (study.records[0].rows_left_out, len(study.problem.readings)) == (1, 69)


def test_merged_cells_that_are_not_filled_down_are_pointed_out():
    spec = shipped_spec("injector-as-printed")
    del spec["data"][0]["fill_down"]
    assert "fill_down" in " ".join(read_study(spec).bindings[0].warnings)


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


@pytest.mark.parametrize("heading", ["temprature [degC]", "Water temperature [degC]"])
def test_a_heading_that_nearly_matches_is_pointed_out(heading):
    record = pd.read_csv(DATASETS / "sanger-jet-pump.csv").assign(**{heading: 60, "Remarks": "ok"})
    (binding,) = read_study(shipped_spec("jet-pump") | {"data": [{"file": record}]}).bindings
    assert [warning.endswith("columns = { temperature = 5 }.") for warning in binding.warnings] == [
        True
    ]


def test_runs_within_one_record_keep_their_own_fixed_values():
    def ramp(time, level, rate):
        return {"y": level + rate * time}

    record = pd.DataFrame(
        {"run": [*"aaabbb"], "time [s]": [0, 1, 2] * 2, "level": [1] * 3 + [5] * 3}
    )
    data = [{"file": record.assign(y=[1, 3, 5, 5, 8, 11])}]
    spec = {"model": ramp, "data": data, "parameters": {"rate": {"per": "run"}}}
    result = quick_fit(spec | {"noise": {"y": {"sigma": 0.1}}})
    found = result.predict({"run": ["a", "b"], "time": 3.0, "level": [1, 5]})
    assert found.y.tolist() == approx([7, 14])

    record["inlet_pressure [kPa]"], record["steady_pressure [kPa]"] = 40, [40] * 3 + [45] * 3
    spec = shipped_spec("feed-system") | {
        "data": [{"file": record.assign(**{"time [s]": [0, 1e-3, 2e-3] * 2})}]
    }
    spec["parameters"] = PUMP | {"initial_flow_offset": {"per": "run"}}
    result = quick_fit(
        spec | {"noise": {"inlet_pressure": {"sigma": 1e3}}, "validation": {"hold_out": False}}
    )
    found = result.predict({"run": ["a", "b"], "time": 0.0})
    assert found.inlet_pressure.tolist() == approx([40e3, 45e3], rel=1e-12)


def test_names_that_differ_only_in_case_stay_apart():
    def model(time, Q, a, q=0.5):
        return {"y": a * time + q * Q}

    record = pd.DataFrame(
        {"Elapsed [s]": [0, 1, 2], "T [degC]": [20, 30, 50], "Q": [2, 4, 8], "y": [1, 5, 10]}
    )
    result = quick_fit({"model": model, "data": [{"file": record}], "parameters": {"a": "fit"}})
    assert result.parameters["a"].value == approx(3)


def test_a_multiplier_in_a_heading_is_not_ignored():
    with pytest.raises(calib.InputError, match="multiplier"):
        bound({"time [s]": [0, 1], "p x10^5 [Pa]": [1, 2]}, columns={"inlet_pressure": 2})


def test_labels_that_are_equal_as_numbers_stay_apart():
    data = [
        {
            "file": pd.DataFrame(
                {"x": [0, 1] * 2, "y": [0, 1, 0, 2], "run": ["1.1"] * 2 + ["1.10"] * 2}
            )
        }
    ]
    result = quick_fit(
        line_spec(
            [], [], data=data, parameters={"a": 0, "b": {"per": "run"}}, noise={"y": {"sigma": 1}}
        )
    )
    assert [result.parameters[f"b[{run}]"].value for run in ("1.1", "1.10")] == approx([1, 2])


def test_a_prediction_needs_the_columns_that_its_record_had():
    record = pd.DataFrame({"flow [L/s]": [1, 2, 3], "head_loss [m]": [0.1, 0.4, 0.9]})
    data = [
        {"file": record.assign(**{"temperature [degC]": 80}), "set": {"size": "hot"}},
        {"file": record, "set": {"size": "cold"}},
    ]
    parameters = {"diameter": 0.05, "length": 5, "roughness": 0, "zeta": {"per": "size"}}
    result = quick_fit({"model": "pipe", "data": data, "parameters": parameters})
    assert result.predict({"flow": 2e-3, "size": "cold"}).head_loss[0] == approx(0.4, rel=0.05)
    with pytest.raises(calib.InputError, match="no column 'temperature'"):
        result.predict({"flow": 2e-3, "size": "hot"})
