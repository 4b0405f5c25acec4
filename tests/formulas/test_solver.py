"""The equations that people write, against closed forms and SciPy. All records are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest
from fluids.friction import Colebrook
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import ndtr

import calib
from calib.formats.fit_file import Formulas
from calib.model.written import Written, written_model
from tests.helpers import quick_fit
from tests.tank import SUMP, sump_level

DOSED = {"h": "fill * (time > opens) * (time < shuts) - k * h"}
LAG = {"rates": {"h": "(gain * delayed(valve, dead) - h) / tau"}, "outputs": {"level": "h"}}


def solved(rates, output="h", logged=(), more=None, **values):
    written = Written(Formulas(rates=rates, outputs={"y": output}, **(more or {})))
    inputs = dict.fromkeys(("time", *logged), "1")
    parameters = {name: "1" for name in written.names if name not in inputs}
    model = written_model(written, inputs, parameters, {"y": "1"})
    return model.run(model.with_defaults(values))["y"]


def dose(time, opens, shuts, k=0.005, fill=0.05):
    since = [np.maximum(time - moment, 0) for moment in (shuts, opens)]
    return fill / k * (np.exp(-k * since[0]) - np.exp(-k * since[1]))


@pytest.mark.parametrize("k", [0.005, 5e3])
def test_a_short_dose_into_an_empty_tank_is_never_stepped_over(k):
    time, opens = np.arange(31) * 40.0, np.array([[410.0], [399.0], [0.0], [1111.1]])
    found = solved(DOSED, time=time, opens=opens, shuts=opens + 2, k=k, fill=10 * k, initial_h=0.0)
    assert found == approx(dose(time, opens, opens + 2, k, 10 * k), abs=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("gate", ["abs(time - 411) < 1", "mod(time - 410, 2000) < 2"])
def test_other_ways_to_write_a_dose(gate):
    time = np.arange(31) * 40.0
    found = solved({"h": f"0.05 * ({gate}) - 0.005 * h"}, time=time, initial_h=0.0)
    assert found[0] == approx(dose(time, 410, 412), abs=1e-7)


@pytest.mark.long
def test_a_tank_drains_to_empty_through_a_switch():
    time = np.linspace(0, 30, 16)
    found = solved({"h": "where(h > 0, -0.1 * sqrt(h), 0)"}, time=time, initial_h=1.0)
    assert found[0] == approx((1 - 0.05 * time).clip(0) ** 2, abs=1e-8)


@pytest.mark.long
def test_a_smooth_dose_is_never_stepped_over():
    time, width = np.arange(289) * 300.0, np.array([[0.5], [10.0], [30.0], [600.0]])
    rate = "exp(-0.5 * ((time - 20000) / width)**2) / (width * 2.5066282746310002) - h / 7200"
    since = time - 20000
    exact = np.exp(width**2 / 2 / 7200**2 - since / 7200) * ndtr(since / width - width / 7200)
    assert solved({"h": rate}, time=time, width=width, initial_h=0.0) == approx(exact, abs=1e-8)
    last = solved({"h": rate}, time=time[[0, 70]], width=width, initial_h=0.0)[:, 1]
    assert last == approx(exact[:, 70], abs=1e-8)


@pytest.mark.long
def test_a_pump_between_two_level_switches_keeps_its_time():
    time = np.linspace(0, 3000, 21)
    found = solved(SUMP, more={"limits": {"on": (0, 1)}}, time=time, initial_h=0.8, initial_on=0.0)
    assert found[0] == approx(sump_level(time), abs=1e-4)


@pytest.mark.long
def test_a_fit_that_is_held_where_the_solution_ends_fails_with_the_cure():
    time = np.linspace(0, 30, 61)
    level = np.random.default_rng(0).normal((1 - 0.05 * time).clip(0) ** 2, 0.003)

    def fitted(depth):
        model = {"rates": {"h": f"-k * sqrt({depth})"}, "outputs": {"level": "h"}}
        data = [{"file": pd.DataFrame({"time [s]": time, "level [m]": level})}]
        parameters = {"k": {"start": "0.05 m^0.5/s"}, "initial_h": "1 m"}
        return quick_fit({"model": model, "data": data, "parameters": parameters})

    held = fitted("h").validation
    assert (held.verdict, held.findings[0].code) == ("failed", "blocked")
    assert "max(h, 0)" in held.findings[0].cure
    assert fitted("max(h, 0)").parameters["k"].value == approx(0.1, rel=0.01)


@pytest.mark.long
def test_an_open_limit_is_stored_and_a_first_value_of_zero_needs_no_unit():
    time = np.linspace(0, 10, 30)
    level = np.random.default_rng(0).normal(2 * (1 - np.exp(-time / 3)), 0.01)
    model = {"rates": {"h": "(top - h) / tau"}, "outputs": {"level": "h"}}
    result = quick_fit(
        {
            "model": model | {"limits": {"h": [0, np.inf]}},
            "data": [{"file": pd.DataFrame({"time [s]": time, "level [m]": level})}],
            "parameters": {"top": "2 m", "tau": {"start": "2 s"}, "initial_h": 0},
        }
    )
    assert json.loads(result.to_json())["formulas"]["limits"] == {"h": [0, "inf"]}
    assert "model-units" not in [finding.code for finding in result.validation.findings]


def test_a_bracket_may_begin_at_rest():
    head = "10 - friction_factor(speed * 5e4, 1e-3) * 2000 * speed**2 / (2 * g)"
    written = Written(
        Formulas(solve={"speed": {"zero": head, "between": [0, 9]}}, outputs={"y": "speed"})
    )
    peer = brentq(lambda v: 10 - Colebrook(v * 5e4, 1e-3) * 2000 * v**2 / (2 * 9.80665), 0.1, 9)
    with np.errstate(all="ignore"):
        assert written({})["y"] == approx(peer)


def test_a_switch_that_chatters_is_named_at_once():
    record = pd.DataFrame({"time [s]": np.arange(10.0), "level": np.ones(10)})
    model = {"rates": {"h": "where(h > top, -q, q)"}, "outputs": {"level": "h"}}
    parameters = {"top": 1, "q": {"start": "0.5 1/s"}, "initial_h": 0}
    with pytest.raises(calib.InputError, match="h: the switch on h and top chatters from 2 s"):
        quick_fit({"model": model, "data": [{"file": record}], "parameters": parameters})


@pytest.mark.long
def test_robertsons_stiff_reactions():
    rates = {"a": "-0.04 * a + 1e4 * b * c", "b": "0.04 * a - 1e4 * b * c - 3e7 * b**2"}
    time = np.append(0, np.geomspace(1e-3, 1e5, 17))

    def plain(_, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return -slow, slow - fast, fast

    first = {"initial_a": 1.0, "initial_b": 0.0, "initial_c": 0.0}
    found = solved(rates | {"c": "3e7 * b**2"}, "b", time=time, **first)
    peer = solve_ivp(plain, time[[0, -1]], [1, 0, 0], "Radau", time, rtol=1e-11, atol=1e-18)
    assert found[0] == approx(peer.y[1], rel=1e-7)


@pytest.mark.long
def test_a_stiff_fit_takes_no_filter():
    time = np.arange(101) * 0.2
    model = {"rates": {"h": "fill - k * h", "z": "fast * (h - z)"}, "outputs": {"y": "z"}}
    y = np.random.default_rng(0).normal(5 * (1 - np.exp(-0.2 * time)), 0.003)
    fixed = {"initial_h": 0, "initial_z": 0, "fast": "1e6 1/s", "fill": "1 1/s"}
    data = [{"file": pd.DataFrame({"time [s]": time, "y": y})}]
    result = quick_fit(
        {"model": model, "data": data, "parameters": fixed | {"k": {"start": "0.1 1/s"}}}
    )
    assert result.parameters["k"].value == approx(0.2, abs=3 * result.parameters["k"].sd)
    assert result.description.terms == []


@pytest.mark.parametrize("how", ["hold", "linear", "smooth"])
@pytest.mark.parametrize("dead", [0.0, 0.37])
@pytest.mark.long
def test_an_input_between_its_rows_and_its_dead_time(how, dead):
    time = np.cumsum(np.random.default_rng(0).uniform(0.5, 1, 12))
    valve, spline = np.sin(time), CubicSpline(time, np.sin(time))
    signal = {
        "hold": lambda t: valve[np.searchsorted(time, t, "right") - 1],
        "linear": lambda t: np.interp(t, time, valve),
        "smooth": spline,
    }[how]
    values = {"valve": valve, "valve.between_rows": how, "dead": np.array([[dead], [0.9]])}
    found = solved(LAG["rates"], "h", ["valve"], time=time, gain=1, tau=2, initial_h=0, **values)

    def rate(t, h):
        return (signal(max(t - dead, time[0])) - h) / 2

    peer = solve_ivp(rate, time[[0, -1]], [0], t_eval=time, rtol=1e-10, atol=1e-12)
    assert found[0] == approx(peer.y[0], abs=1e-7)


def lag_spec(time, valve, level, **parameters):
    record = pd.DataFrame({"time [s]": time, "valve": valve, "level [m]": level})
    starts = {"gain": {"start": "0.4 m"}, "tau": {"start": "10 s"}, "initial_h": "0 m"}
    return {"model": LAG, "data": [{"file": record}], "parameters": starts | parameters}


@pytest.mark.parametrize("of_the_input", [True, False])
@pytest.mark.long
def test_a_dead_time_is_fitted(of_the_input):
    time = np.arange(100.0) * 2
    truth = dose(time, 27.3, 107.3, 1 / 15, 0.5 / 15)
    level, valve = np.random.default_rng(0).normal(truth, 0.005), 1.0 * (abs(time - 59) < 40)
    spec = lag_spec(time, valve, level, dead={"start": "3 s"} if of_the_input else "0 s")
    result = quick_fit(spec if of_the_input else spec | {"noise": {"level": {"delay": "fit"}}})
    found = result.parameters["dead"] if of_the_input else result.noise["level.delay"]
    assert found.value == approx(7.3, abs=2.5 * found.sd)
    assert (found.sd < 0.15, "lag" in result.description.terms) == (True, False)
    assert result.options["valve.between_rows"].value == "hold"
    if of_the_input:
        assert result.predict({"time": time, "valve": valve}).level.to_numpy() == approx(
            truth, abs=0.005
        )


@pytest.mark.long
def test_the_record_says_that_its_input_is_smooth_and_the_set_keeps_that(tmp_path):
    time, w, tau = np.arange(80.0) * 4, np.array([[0.3], [0.05]]), 15
    waves = 0.5 * (np.sin(w * time) - w * tau * (np.cos(w * time) - np.exp(-time / tau)))
    level = np.random.default_rng(0).normal((waves / (1 + (w * tau) ** 2)).sum(axis=0), 1e-3)
    spec = lag_spec(time, np.sin(w * time).sum(axis=0), level, dead="0 s")
    result = quick_fit(spec)
    assert result.parameters["gain"].value == approx(0.5, rel=0.02)
    assert "Between its rows, valve follows a cubic spline." in result.description.notes
    (tmp_path / "set.json").write_text(result.to_json(), encoding="utf-8")
    stored, record = calib.load(tmp_path / "set.json"), spec["data"][0]["file"]
    assert stored.predict(record).level.to_numpy() == approx(level, abs=5e-3)
    assert stored.check(record).errors[0].held_out < 2e-3

    spec["data"][0]["between_rows"] = {"valve": "hold"}
    assert quick_fit(spec).options["valve.between_rows"].value == "hold"
    spec["data"][0]["between_rows"] = {"valves": "hold"}
    with pytest.raises(calib.InputError, match=r"between_rows.valves.*Did you mean 'valve'"):
        quick_fit(spec)


def test_a_prediction_goes_on_from_the_fitted_first_state():
    time = np.arange(16.0) * 20
    level = np.random.default_rng(0).normal(0.5 + 0.5 * np.exp(-time / 120), 0.002)
    result = quick_fit(lag_spec(time, 1.0, level, dead="0 s", initial_h={"start": "1 m"}))
    later = result.predict({"time": [200.0, 100.0], "valve": 1.0}).level.to_numpy()
    assert later == approx(0.5 + 0.5 * np.exp(-np.array([200, 100]) / 120), abs=0.003)
    anew = result.predict({"time": [100.0, 200.0], "valve": 1.0, "initial_h": 0.2})
    assert anew.level[0] == 0.2


@pytest.mark.long
def test_an_implicit_step_in_a_rate():
    """The outflow q solves q + q³ = h, so that the time is ln q + 1.5·q² from the start."""
    more = {"let": {"loss": "q + q**3"}, "solve": {"q": {"zero": "loss - h", "between": [0, 5]}}}
    q = np.linspace(1, 0.05, 9)
    found = solved({"h": "-q"}, "q", more=more, time=1.5 - np.log(q) - 1.5 * q**2, initial_h=2.0)
    assert found[0] == approx(q, rel=1e-8)


@pytest.mark.long
def test_the_measured_silverbox(reference_data):
    folder = reference_data / "oscillations"
    result = calib.fit(folder / "silverbox.toml", "lsq", jobs=1)
    found = result.check(folder / "silverbox-test.csv").errors[0]
    assert found.held_out < 1e-3
