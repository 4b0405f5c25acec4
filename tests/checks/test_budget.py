"""Stated values, budgets and sensitivities, against GTC and closed forms. Records are synthetic."""

import tomllib
from pathlib import Path

import GTC
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.formats.plus_minus import parted
from tests.helpers import calib_command, line_spec, noisy_line, quick_fit, shipped_spec

CASES = Path(__file__).parent.parent / "cases" / "verdict"
G = 9.80665


def case(folder, name):
    spec = tomllib.loads((CASES / folder / f"{name}.toml").read_text(encoding="utf-8"))
    spec["data"][0]["file"] = CASES / folder / spec["data"][0]["file"]
    return spec


def shares(result, name):
    return {line.source: line.share for line in result.budget[name]}


def shares_by_gtc(value, sources):
    found = {n: sum(GTC.component(value, x) ** 2 for x in xs) for n, xs in sources.items()}
    return {name: part / value.u**2 for name, part in found.items()}


@pytest.mark.parametrize(
    ("text", "value", "sd"),
    [
        ("15 ± 0.05 mm", "15 mm", "0.05 mm"),
        ("15 mm ± 0.3 %", "15 mm", "0.045 mm"),
        ("15 mm +/- 50 um", "15 mm", "50 um"),
        ("(−1.5e-3 +- 2e-5) m^3/s", "-1.5e-3 m^3/s", "2e-05 m^3/s"),
        ("0.5±10%", "0.5", "0.05"),
        ("70 % ± 2 %", "70 %", "2 %"),
        ("15 mm ± 0", "15 mm", None),
    ],
)
def test_the_ways_to_write_a_stated_value(text, value, sd):
    assert parted(text) == (value, sd)


def fitting(flow, head, method="lsq", **changes):
    """A fitting with no length, so that ζ = 2g·h/v²."""
    record = pd.DataFrame({"flow [m^3/s]": flow, "head_loss [m]": head})
    spec = {
        "model": "pipe",
        "data": [{"file": record}],
        "parameters": {"diameter": "15 ± 0.05 mm", "length": 0, "roughness": 0, "zeta": "fit"},
        "noise": {
            "flow": {"accuracy": "1.5 %"},
            "head_loss": {"sigma": "1 cm", "accuracy": "0.1 % of 10 m"},
        },
    }
    return quick_fit(spec | changes, method)


@pytest.mark.parametrize("method", ["lsq", "mcmc"])
def test_the_budget_of_a_pipe_is_gtcs(method):
    flow = np.linspace(2e-4, 6e-4, 12)
    head = 2.0 * (flow / (np.pi / 4 * 0.015**2)) ** 2 / (2 * G)
    result = fitting(flow, head, method)

    # The estimator: generalised least squares, with the head's shared error in its covariance.
    diameter, gain = GTC.ureal(0.015, 5e-5), GTC.ureal(1, 0.015 / 3**0.5)
    zero, scatter = GTC.ureal(0, 0.01 / 3**0.5), [GTC.ureal(0, 0.01) for _ in flow]
    weights = np.linalg.solve(0.01**2 * np.eye(len(flow)) + zero.u**2, flow**2)
    slope = sum(w * (h + zero + e) for w, h, e in zip(weights, head, scatter, strict=True))
    zeta = slope / (weights @ flow**2) * 2 * G * (np.pi / 4 * diameter**2 * gain) ** 2
    sources = {"diameter": [diameter], "flow.accuracy": [gain], "head_loss.accuracy": [zero]}
    expected = shares_by_gtc(zeta, sources | {"head_loss.readings": scatter})

    found = result.parameters["zeta"]
    assert (found.value, found.status) == (approx(2.0), "identified")
    assert found.sd == approx(zeta.u, rel=0.005 if method == "lsq" else 0.05)
    assert shares(result, "zeta") == approx(expected, rel=0.01)
    lines = {line.source: line for line in result.budget["zeta"]}
    assert lines["diameter"].sensitivity == approx(4 * 2.0 / 0.015, rel=1e-3)
    assert result.parameters["diameter"].status == "stated"
    assert not [text for text in result.validation.warnings if "misfit" not in text]

    # The doubt about the bore cancels in a prediction for this very pipe; the meter's does not.
    predicted = result.predict({"flow": 5e-4}).iloc[0]
    relative = (predicted.head_loss_high - predicted.head_loss_low) / 3.92 / predicted.head_loss
    assert relative == approx(zeta.u / 2 * (1 - expected["diameter"]) ** 0.5, rel=0.1)


def test_the_budget_of_a_jet_pump_is_gtcs():
    motive, suction = np.full(8, 2e-3), np.linspace(0.5e-3, 4e-3, 8)

    def rise(Q1, Q0, nozzle, chamber, mixing):
        A1, A2 = np.pi / 4 * nozzle**2, np.pi / 4 * chamber**2
        v1, v0, v2 = Q1 / A1, Q0 / (A2 - A1), (Q1 + Q0) / A2
        momentum = 2 * (Q1 * v1 + Q0 * v0) / A2
        return (momentum - (1 + mixing) * v2**2 - 1.1 * v0**2) / (2 * G)

    head = rise(motive, suction, 0.012, 0.034, 0.2)
    columns = {"motive_flow [m^3/s]": motive, "suction_flow [m^3/s]": suction}
    record = pd.DataFrame(columns | {"head_rise [m]": head}).tail(1)
    result = quick_fit({
        "model": "jet-pump",
        "data": [{"file": record}],
        "parameters": {
            "nozzle_diameter": "12 ± 0.02 mm", "chamber_diameter": "34 mm ± 0.1 %",
            "zeta_suction": "0.1 ± 0.01", "zeta_mixing": "fit",
        },
        "noise": {
            "motive_flow": {"accuracy": "0.5 %"}, "suction_flow": {"accuracy": "0.02 L/s"},
            "head_rise": {"sigma": "5 mm"},
        },
    })  # fmt: skip

    stated = {
        "nozzle_diameter": GTC.ureal(0.012, 2e-5),
        "chamber_diameter": GTC.ureal(0.034, 3.4e-5),
        "zeta_suction": GTC.ureal(0.1, 0.01),
        "motive_flow.accuracy": GTC.ureal(0, 0.005 / 3**0.5),
        "suction_flow.accuracy": GTC.ureal(0, 2e-5 / 3**0.5),
        "head_rise.readings": GTC.ureal(head[-1], 0.005),
    }
    nozzle, chamber, port, gain, offset, reading = stated.values()
    Q1, Q0 = motive[-1] / (1 + gain), suction[-1] - offset
    A2 = np.pi / 4 * chamber**2
    lossless = rise(Q1, Q0, nozzle, chamber, 0) - (port - 0.1) * (
        Q0 / (A2 - np.pi / 4 * nozzle**2)
    ) ** 2 / (2 * G)
    mixing = (lossless - reading) * 2 * G / ((Q1 + Q0) / A2) ** 2

    assert result.parameters["zeta_mixing"].value == approx(mixing.x)
    assert result.parameters["zeta_mixing"].sd == approx(mixing.u, rel=1e-3)
    expected = shares_by_gtc(mixing, {name: [x] for name, x in stated.items()})
    assert shares(result, "zeta_mixing") == approx(expected, rel=0.005)


@pytest.mark.long
def test_a_meters_class_and_a_measured_bore():
    """By hand: 0.047 from 1 % of the flow as an sd, 0.027 as a limit, 0.041 from 0.05 mm."""
    folder = "meter-class-and-plus-minus"
    limit = case(folder, "relative") | {"noise": {"flow": {"accuracy": "1 %"}}}
    for spec, source, by_hand in (
        (case(folder, "gain-prior"), "flow.gain", 0.047),
        (case(folder, "plus-minus"), "diameter", 0.041),
        (limit, "flow.accuracy", 0.027),
    ):
        result = quick_fit(spec)
        zeta = result.parameters["zeta"]
        assert zeta.sd * shares(result, "zeta")[source] ** 0.5 == approx(by_hand, abs=0.002)
        assert zeta.status == "identified"
        assert not [w for w in result.validation.warnings if "eak" in w or "separable" in w]


def test_tested_ranges_are_of_the_corrected_input():
    result = quick_fit(case("input-offset-wrong-range", "fit"))
    (tested,) = [each for each in result.ranges if each.name == "flow"]
    assert (tested.low, tested.high) == approx((1e-4, 5e-4))
    assert [*result.predict({"flow": [1.5e-4, 6.5e-4]}).outside_range] == [False, True]
    assert result.plan(points=2).points.flow.max() <= 5.001e-4


def test_sensitivities_are_those_of_the_closed_form_and_draw_one_warning():
    flow = np.linspace(2e-4, 6e-4, 12)
    head = 2.0 * (flow / (np.pi / 4 * 0.015**2)) ** 2 / (2 * G)
    head += np.random.default_rng(0).normal(0, 0.002, 12)
    exact = {"diameter": "15 mm", "length": 0, "roughness": 0, "zeta": "fit"}
    result = fitting(flow, head, parameters=exact, noise={})
    assert result.sensitivity == {"zeta": {"diameter": approx(4.0, rel=1e-4)}}
    (warning,) = result.validation.warnings
    assert 'diameter = "15 mm ± ' in warning
    stated = fitting(flow, head, parameters=exact | {"diameter": "15 ± 0.1 mm"}, noise={})
    assert (stated.sensitivity, stated.validation.warnings) == ({}, [])


@pytest.mark.long
def test_sensitivities_are_those_of_a_refit_defaults_included():
    spec = shipped_spec("regulator") | {"validation": {"hold_out": False}}
    del spec["parameters"]["zeta_entry"]
    result = quick_fit(spec)
    for name, moved in (("zeta_entry", 0.5005), ("port_area", "50.05 cm^2")):
        again = quick_fit(spec | {"parameters": spec["parameters"] | {name: moved}})
        which = "zeta_nozzle" if name == "zeta_entry" else "zeta_port"
        change = again.parameters[which].value / result.parameters[which].value - 1
        assert result.sensitivity[which][name] == approx(change / 0.001, rel=0.02)


def test_the_data_may_pull_a_stated_value_beyond_its_statement():
    spec = line_spec(*noisy_line(sigma=0.01), parameters={"a": "0.9 ± 0.01", "b": "fit"})
    spec["noise"] = {"y": {"sigma": 0.01}}
    validation = quick_fit(spec).validation
    assert any("stated" in text and " a " in text for text in validation.warnings)


@pytest.mark.parametrize(
    ("truth", "named"),
    [({"head": 0.05}, "an offset in the sensor of head_loss"), ({"length": 6.0}, "length being")],
)
def test_a_pattern_is_put_down_to_what_would_remove_it(truth, named):
    flow = np.linspace(2e-5, 6e-4, 40)
    pipe = {"diameter": 0.015, "length": 3.0, "roughness": 0.0}
    given = pipe | {"flow": flow, "zeta": 2.0, "length": truth.get("length", 3.0)}
    head = calib.simulate("pipe", given)["head_loss"] + truth.get("head", 0)
    head += np.random.default_rng(1).normal(0, 0.002, 40)
    result = fitting(flow, head, parameters=pipe | {"zeta": "fit"}, noise={})
    (warning,) = [text for text in result.validation.warnings if "misfit points" in text]
    assert named in warning
    assert "correlated = true" not in " ".join(result.validation.warnings)


def test_a_share_of_the_reading_is_counted_from_the_scales_own_zero():
    def offset(pressure, a):
        return {"y": a + 0 * pressure}

    def sd(unit, reading):
        record = pd.DataFrame({"pressure": [1.0, 2, 3], f"y [{unit}]": reading})
        noise = {"y": {"accuracy": "1 %", "sigma": "1e-6 K"}}
        spec = {"model": offset, "data": [{"file": record}], "noise": noise}
        return quick_fit(spec | {"parameters": {"a": {"start": "290 K"}}}).parameters["a"].sd

    assert sd("degC", 20.0) == approx(0.2 / 3**0.5, rel=1e-3)
    assert sd("K", 293.15) == approx(2.9315 / 3**0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("accuracy", "message"),
    [("0.5 % FS", "Give the full scale"), (0.01, "a share or an amount"), ("2 kg", "dimension")],
)
def test_an_accuracy_that_is_not_plain_is_refused(accuracy, message):
    with pytest.raises(calib.InputError, match=f"noise.flow: accuracy: .*{message}"):
        fitting([1e-4, 2e-4], [0.1, 0.4], noise={"flow": {"accuracy": accuracy}})


def test_stated_values_reach_the_export_and_stay_out_of_the_coefficients(tmp_path):
    quick_fit(case("meter-class-and-plus-minus", "plus-minus")).save(tmp_path)
    stored = calib.load(tmp_path)
    assert np.std(stored.draws["diameter"]) == approx(5e-5, rel=0.15)
    assert "diameter" in calib_command("export", tmp_path, "--format", "python").stdout
