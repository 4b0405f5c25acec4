"""Computed columns, ties, limits and stand-ins. Records are synthetic."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import curve_fit

import calib
from tests.benches import FLUME, PUMP, VENTURI
from tests.helpers import line_spec, noisy_line, quick_fit

CASES = Path(__file__).parent.parent / "cases" / "sheets"
G = 9.80665
FLOW = np.linspace(2e-3, 6e-3, 30)
SPEED_HEAD = (FLOW / (np.pi / 4 * 0.05**2)) ** 2 / (2 * G)
NOISE = np.random.default_rng(0).normal(size=30)


def by_weir(weir="1.38 m^0.5/s", crest="2 cm", **changes):
    notch = 0.02 + (FLOW / 1.38) ** 0.4
    record = pd.DataFrame(
        {"Notch [mm]": 1e3 * notch, "head_loss [m]": 2 * SPEED_HEAD + NOISE / 1e4}
    )
    data = {"file": record, "compute": {"flow": "weir * over**2.5", "over": "notch - crest"}}
    parameters = {
        "diameter": 0.05,
        "length": 0,
        "roughness": 0,
        "zeta": "fit",
        "weir": weir,
        "crest": crest,
    }
    return {"model": "pipe", "data": [data], "parameters": parameters} | changes


def test_an_input_from_a_weir_carries_the_doubt_of_its_constant():
    exact = quick_fit(by_weir())
    assert exact.parameters["zeta"].value == approx(2, rel=1e-3)
    assert exact.sensitivity["zeta"]["weir"] == approx(-2, rel=1e-3)
    assert {r.name for r in exact.ranges} == {"flow", "reynolds"}
    assert exact.predict({"flow": FLOW[0]}).head_loss[0] == approx(2 * SPEED_HEAD[0], rel=1e-3)
    assert quick_fit(by_weir("1.38 m^0.5/s ± 1 %")).parameters["zeta"].sd == approx(0.04, rel=0.01)
    free = quick_fit(by_weir(crest={"start": "1.5 cm"})).parameters
    assert free["crest"].value == approx(0.02, abs=3 * free["crest"].sd)
    assert free["crest"].sd < 1e-4


def test_a_raw_column_may_have_an_accuracy():
    noise = {"notch": {"accuracy": "0.01 mm"}, "head_loss": {"sigma": 0.01}}
    over = (FLOW / 1.38) ** 0.4
    slope = 2 * 5 * (SPEED_HEAD**2 / over).sum() / (SPEED_HEAD**2).sum()
    lines = {line.source: line for line in quick_fit(by_weir(noise=noise)).budget["zeta"]}
    assert lines["notch.accuracy"].sd == approx(1e-5 / 3**0.5)
    assert lines["notch.accuracy"].sensitivity == approx(slope, rel=0.01)


@pytest.mark.parametrize("as_function", [False, True])
def test_an_output_with_an_uncertain_constant_is_not_shrunk_towards_zero(as_function):
    """Many readings would gain much from a smaller constant, were their noise to shrink with it."""
    x = np.linspace(1, 2, 2000)
    caught = 3 * x * 10 + np.random.default_rng(0).normal(0, 0.3, len(x))
    record = pd.DataFrame({"x": x, "caught [L]": caught, "took [s]": 10.0})
    result = quick_fit({
        "model": (lambda x, a: {"flow": a * x}) if as_function else {"outputs": {"flow": "a * x"}},
        "data": [{"file": record, "compute": {"flow": "tank * caught / took"}}],
        "parameters": {"a": {"start": "1 L/s"}, "tank": "1 ± 0.02"},
    })  # fmt: skip
    assert result.parameters["a"].value == approx(3e-3, rel=1e-3)
    assert result.parameters["a"].sd == approx(6e-5, rel=0.01)
    assert result.predict({"x": 1.0}).flow[0] == approx(3e-3, rel=1e-3)


def test_a_gauge_zero_may_be_uncertain():
    record = pd.DataFrame({"x": [1.0, 2, 3], "y [cm]": 30.0})
    gauge = {"offset": "-10 ± 0.3 cm", "gain": "1 ± 0.01"}
    result = quick_fit({
        "model": {"outputs": {"y": "a + 0 * x"}},
        "data": [{"file": record, "convert": {"y": gauge}}],
        "parameters": {"a": {"start": "1 m"}},
        "noise": {"y": {"sigma": 1e-6}},
    })  # fmt: skip
    found = result.parameters["a"]
    assert (found.value, found.sd) == approx((0.2, np.hypot(0.003, 0.003)), rel=1e-3)


@pytest.mark.parametrize(
    ("compute", "message"),
    [
        ({"flow": "weir * (notch - crest)"}, "where m³/s is needed"),
        ({"flow": "weir * (nutch - crest)**2.5"}, "'nutch' is neither"),
        ({"flow": "weir * (notch - 6 * crest)**2.5"}, "no value in rows 2, "),
        ({"flow": "flow * crest / notch * weir / weir"}, "circle"),
        ({"flow": "weir * (notch - crest)**2.5", "flw": "notch"}, "compute.flw: nothing takes"),
    ],
)
def test_a_formula_at_fault_is_named(compute, message):
    spec = by_weir()
    spec["data"][0]["compute"] = compute
    with pytest.raises(calib.InputError, match=message):
        quick_fit(spec)


def test_equals_ties_one_coefficient_to_another(tmp_path):
    x, y = noisy_line()
    spec = line_spec(x, y, parameters={"a": "fit", "b": {"equals": "2 * a"}})
    (a,), ((variance,),) = curve_fit(lambda x, a: a + 2 * a * x, x, y)
    quick_fit(spec).save(tmp_path)
    stored = calib.load(tmp_path)
    tied = stored.parameters["b"]
    assert (tied.value, tied.status) == (approx(2 * a), "tied")
    assert tied.sd == approx(2 * variance**0.5, rel=0.08)
    assert stored.predict({"x": 1.0}, model=spec["model"]).y[0] == approx(3 * a)


def test_a_tie_may_have_a_unit():
    x = np.linspace(1, 2, 10)
    result = quick_fit({
        "model": {"outputs": {"y": "speed * x"}},
        "data": [{"file": pd.DataFrame({"x [s]": x, "y [m]": 3 * x + NOISE[:10] / 1e4})}],
        "parameters": {"speed": {"equals": "sqrt(2 * g * fall)"}, "fall": {"start": "1 m"}},
    })  # fmt: skip
    assert result.parameters["fall"].value == approx(9 / 2 / G, rel=1e-3)
    assert result.predict({"x": 4.0}).y[0] == approx(12, rel=1e-4)


def test_a_tie_may_vary_by_row():
    head = (2 + 1e-3 / FLOW) * SPEED_HEAD + NOISE / 1e6
    pipe = {"diameter": 0.05, "length": 0, "roughness": 0, "zeta": {"equals": "k + viscous / flow"}}
    result = quick_fit({
        "model": "pipe",
        "data": [{"file": pd.DataFrame({"flow [m^3/s]": FLOW, "head_loss [m]": head})}],
        "parameters": pipe | {"k": "fit", "viscous": {"start": "2 L/s"}},
    })  # fmt: skip
    assert result.parameters["viscous"].value == approx(1e-3, rel=1e-3)
    assert result.predict({"flow": FLOW[3]}).head_loss[0] == approx(head[3], rel=1e-4)


@pytest.mark.parametrize("key", ["at_most", "at_least"])
def test_a_limit_that_is_active_is_said_to_be(key):
    folder = CASES / "constraint-c-below-n"
    parameters = {"c": {"start": 1.0, "range": [0.1, 10]}, "n": {"start": 1.3, "range": [0.5, 3]}}
    limited, other = ("c", "n") if key == "at_most" else ("n", "c")
    parameters[limited][key] = other
    data = [{"file": folder / "data.csv"}]
    result = quick_fit(
        {"model": f"{folder / 'model.py'}:f", "data": data, "parameters": parameters}
    )
    found = result.parameters
    assert [found["c"].value, found["n"].value] == approx([1.3852] * 2, abs=1e-4)
    assert found[limited].status == "at_bound"
    assert any("limit is active" in text for text in result.validation.warnings)
    assert np.all(np.array(result.draws["c"]) <= np.array(result.draws["n"]) + 1e-12)


def test_a_limit_that_is_not_reached_changes_nothing():
    spec = line_spec(*noisy_line())
    free = quick_fit(spec).parameters["a"]
    result = quick_fit(spec | {"parameters": {"a": {"at_most": "b"}, "b": "fit"}})
    assert result.parameters["a"].value == approx(free.value)
    assert result.parameters["a"].interval == approx(free.interval, abs=0.2 * free.sd)
    assert set(result.parameters) == set(result.covariance.names) == {"a", "b"}


LEVELS = {"upstream_level": 0.9, "downstream_level": 0.6}
HEADS = np.linspace(0.02, 0.35, 12)
FLOWS = calib.simulate("regulator", FLUME | LEVELS | {"well_level": 0.6 - 0.3 * HEADS})


def regulator(record, parameters, **data):
    free = {"zeta_port": "fit", "zeta_chamber": "fit"}
    data = [{"file": pd.DataFrame(record), **data}]
    return quick_fit({"model": "regulator", "data": data, "parameters": parameters | free})


def test_the_regulator_takes_h_against_u_with_diameters_and_an_area_ratio():
    areas = {name: x for name, x in FLUME.items() if name.endswith("_area")}
    sizes = {n.replace("area", "diameter"): (4 / np.pi * x) ** 0.5 for n, x in areas.items()}
    del sizes["nozzle_diameter"]
    given = {n: x for n, x in FLUME.items() if n not in areas} | sizes | {"area_ratio": 1.0}
    u = FLOWS["injected_flow"] / FLOWS["motive_flow"] + NOISE[:12] / 1e6
    for record, data in (
        ({"h": HEADS, "u": u}, {"columns": {"relative_head": "h", "injection_ratio": "u"}}),
        ({"relative_head": HEADS, "injection_ratio": u}, {}),
    ):
        result = regulator(record, given | LEVELS, **data)
        assert result.parameters["zeta_port"].value == approx(0.45, rel=1e-3)
        assert result.parameters["nozzle_area"].value == approx(0.005)
    predicted = result.predict({"well_level": 0.6 - 0.3 * HEADS})
    assert [*predicted.motive_flow] == approx([*FLOWS["motive_flow"]], rel=1e-4)
    with pytest.raises(calib.InputError, match="nozzle_area is given twice"):
        regulator(record, given | LEVELS | {"nozzle_area": 0.005})


@pytest.mark.long
def test_no_reading_is_fitted_twice():
    Q1 = FLOWS["motive_flow"] * (1 + NOISE[:12] / 1e5)
    Q0 = FLOWS["injected_flow"] + NOISE[12:24] / 1e8
    record = {
        "well_level [m]": 0.6 - 0.3 * HEADS, "injected_flow [m^3/s]": Q0,
        "total_flow [m^3/s]": Q1 + Q0, "injection_ratio": Q0 / Q1, "relative_head": HEADS,
    }  # fmt: skip
    result = regulator(record, FLUME | LEVELS)
    assert set(result.noise_laws) == {"injected_flow", "total_flow"}
    assert result.parameters["zeta_port"].value == approx(0.45, rel=1e-3)
    whole = regulator(record | {"motive_flow [m^3/s]": Q1}, FLUME | LEVELS)
    assert set(whole.noise_laws) == {"injected_flow", "motive_flow"}


def test_the_injector_takes_h_against_q():
    h, inlet = np.linspace(0.55, 0.75, 10), {"inlet_pressure": 2e5}
    flows = calib.simulate("injector", VENTURI | inlet | {"outlet_pressure": 2e5 * h})
    q = flows["suction_flow"] / flows["motive_flow"] + NOISE[:10] / 1e7
    data = [{"file": pd.DataFrame({"relative_head": h, "flow_ratio": q})}]
    parameters = VENTURI | inlet | {"zeta_mixing": "fit"}
    result = quick_fit({"model": "injector", "data": data, "parameters": parameters})
    assert result.parameters["zeta_mixing"].value == approx(0.14, rel=1e-3)


def test_a_limit_goes_with_computed_columns():
    head = np.linspace(0.1, 0.4, 8)
    record = pd.DataFrame(
        {"head [m]": head, "caught [m^3]": 17 * head**1.5 + NOISE[:8] / 1e3, "took [s]": 10.0}
    )
    result = quick_fit({
        "model": {"outputs": {"flow": "c * head**1.5"}},
        "data": [{"file": record, "compute": {"flow": "caught / took"}}],
        "parameters": {"c": {"start": "1 m^1.5/s", "at_most": "most"}, "most": "2 m^1.5/s"},
    })  # fmt: skip
    assert result.parameters["c"].value == approx(1.7, rel=1e-3)


def test_percentages_of_a_workbook_are_fractions_whichever_unit_is_stated():
    file = CASES.parent / "files" / "workbook" / "percent110.xlsx"
    for units in ({}, {"speed": "1"}, {"speed": "%"}):
        data = {"file": file, "units": units, "columns": {"y": 2}}
        spec = {
            "model": {"outputs": {"y": "a * speed"}},
            "data": [data],
            "parameters": {"a": "fit"},
        }
        (tested,) = quick_fit(spec).ranges
        assert (tested.low, tested.high) == approx((0.7, 1.1))


def test_the_feed_system_takes_a_table_of_small_cycles():
    """The eigenvalue at 40 kPa, 2.254 + 162.81i, is from an independent linearisation."""
    pump = {name: x for name, x in PUMP.items() if not name.startswith("initial")}
    pressures = np.array([40e3, 50e3, 60e3, 75e3, 90e3])
    others = calib.simulate("feed-system", pump | {"steady_pressure": pressures[1:], "time": 0.0})
    record = pd.DataFrame({
        "steady_pressure [kPa]": pressures / 1e3,
        "frequency [Hz]": [162.81 / 2 / np.pi, *np.ravel(others["frequency"])],
        "growth_rate [1/s]": [2.254, *np.ravel(others["growth_rate"])],
    })  # fmt: skip
    free = {"B1": "fit", "B2": "fit", "B1_exponent": "fit"}
    noise = {"frequency": {"sigma": "0.01 Hz"}, "growth_rate": {"sigma": "0.01 1/s"}}
    spec = {"model": "feed-system", "data": [{"file": record}], "parameters": pump | free}
    result = quick_fit(spec | {"noise": noise})
    found = [result.parameters[name].value for name in free]
    assert found == approx([-1e10, -55.5e3, 1.5], rel=1e-3)
    predicted = result.predict({"steady_pressure": 40e3})
    assert predicted.frequency[0] == approx(162.81 / 2 / np.pi, rel=1e-3)
    assert len(result.plan(points=2).points) == 2
    assert result.figures()
