"""A set of differential equations means the same in every use. All records are synthetic."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import calib
from tests.handover import consumers
from tests.helpers import quick_fit

pytestmark = pytest.mark.long

LAG = {"rates": {"h": "(top - h) / tau"}, "outputs": {"level": "h"}}


def filling(since, first=0.2):
    return 1 - (1 - first) * np.exp(-since / 20)


def run_from(start):
    since = np.arange(30) * 2.0
    level = np.random.default_rng(start).normal(filling(since), 1e-4)
    return {"name": f"at{start}", "file": pd.DataFrame({"time [s]": start + since, "level": level})}


@cache
def three_runs():
    """Their clocks start at different times, and they share a first state, which is tied."""
    parameters = {"top": 1.0, "tau": {"start": "15 s"}, "gap": {"start": 0.7}}
    parameters["initial_h"] = {"equals": "top - gap"}
    data = [run_from(start) for start in (100, 130, 5000)]
    return quick_fit({"model": LAG, "data": data, "parameters": parameters})


def test_a_late_time_belongs_to_the_run_that_holds_it():
    assert three_runs().predict({"time": [5020.0]}).level[0] == approx(filling(20), abs=1e-3)
    with pytest.warns(UserWarning, match=r"start at different times \(100 s, 130 s\)"):
        assert three_runs().predict({"time": [140.0]}).level[0] == approx(filling(40), abs=1e-3)
    found = three_runs().predict({"time": [140.0], "record": "at130"})
    assert found.level[0] == approx(filling(10), abs=1e-3)


def test_an_export_has_each_runs_start_and_starts_a_new_run_as_predict_does(tmp_path):
    def exported(**more):
        return consumers.in_python(three_runs(), tmp_path, {}, ["level"], 0, [140.0, 150.0], **more)

    assert exported(record="at130")["level"] == approx(filling(np.array([10, 20])), abs=1e-3)
    anew = exported(record="at130", initial_h=0.5)["level"]
    assert anew == approx(filling(np.array([0, 10]), 0.5), abs=1e-3)


def test_a_first_state_follows_the_parameter_that_it_is_tied_to():
    found = three_runs().predict(over={"time": [100, 120], "top": 2.0, "record": "at100"})
    assert found.level.to_numpy() == approx(1 + filling(np.array([0, 20])), abs=1e-3)


def test_a_fitted_first_state_is_not_moved_in_silence():
    with pytest.warns(UserWarning, match="starts at 0 s, from the value of initial_h"):
        three_runs().predict({"time": [0.0, 10.0]})
    with pytest.warns(UserWarning, match="starts at 100 s, and the times are on that clock"):
        found = three_runs().predict(over={"record": "at100"}, solve="time", wanted={"level": 0.6})
    assert found.time[0] == approx(100 + 20 * np.log(2), abs=0.05)


def test_a_time_far_beyond_the_record_gets_the_steps_that_it_needs():
    time = np.linspace(0, 20, 201)
    level = np.random.default_rng(0).normal(np.cos(3 * time), 1e-6)
    result = quick_fit(
        {
            "model": {"rates": {"h": "v", "v": "-w**2 * h"}, "outputs": {"level": "h"}},
            "data": [{"file": pd.DataFrame({"time [s]": time, "level": level})}],
            "parameters": {"w": {"start": "3 1/s"}, "initial_h": 1, "initial_v": 0},
            "process": {"noise": False},
        }
    )
    assert result.predict({"time": [1e4]}).level[0] == approx(np.cos(3e4), abs=1e-3)


TIME = np.arange(0, 1200, 10.0)
INFLOW = np.where(TIME < 600, 3e-3, 5e-4)


def basin():
    """Its area is 1 + 2·h² square metres."""

    def rate(t, h):
        return ((3e-3 if t < 600 else 5e-4) - 2e-3 * np.sqrt(h)) / (1 + 2 * h**2)

    level = solve_ivp(rate, TIME[[0, -1]], [0.2], t_eval=TIME, rtol=1e-10, atol=1e-12).y[0]
    level = np.random.default_rng(0).normal(level, 2e-4)
    return pd.DataFrame({"time [s]": TIME, "inflow [m3/s]": INFLOW, "level [m]": level})


AREAS = {
    "tie": {"area": {"equals": "a + b * level**2"}, "a": {"start": "1.5 m^2"}, "b": {"start": 1}},
    "curve": {"area": {"curve": "level", "start": "1.5 m^2", "log": True}},
}


@pytest.mark.parametrize("law", AREAS)
def test_a_tie_or_a_curve_may_vary_within_a_run(law, tmp_path):
    model = {"rates": {"h": "(inflow - k * sqrt(h)) / area"}, "outputs": {"level": "h"}}
    parameters = {"k": "0.002 m^2.5/s", "initial_h": "0.2 m"} | AREAS[law]
    result = quick_fit({"model": model, "data": [{"file": basin()}], "parameters": parameters})
    if law == "curve":
        assert result.derived["area[level = 0.5 m]"].value == approx(1.5, rel=0.01)
    else:
        assert [result.parameters[name].value for name in "ab"] == approx([1, 2], rel=0.01)
    result.save(tmp_path)
    assert "area_curve" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    stored, level = calib.load(tmp_path), basin()["level [m]"].to_numpy()
    found = stored.predict({"time": TIME, "inflow": INFLOW})
    assert (found.level.to_numpy(), found.outside_range.any()) == (approx(level, abs=1e-3), False)
    assert stored.check(basin()).errors[0].held_out < 3e-4
    exported = consumers.in_c(
        stored, tmp_path, {"inflow": INFLOW.tolist()}, ["level"], 0, [*TIME.tolist()]
    )
    assert exported["level"] == approx(found.level.to_numpy(), abs=1e-6)


def test_a_curve_over_a_state_that_was_not_measured_is_refused():
    model = {"rates": {"h": "(inflow - k * sqrt(h)) / area"}, "outputs": {"level": "h"}}
    parameters = {"k": "0.002 m^2.5/s", "initial_h": "0.2 m"}
    parameters["area"] = {"curve": "h", "start": "1.5 m^2"}
    with pytest.raises(calib.InputError, match="the range of h is not known"):
        quick_fit({"model": model, "data": [{"file": basin()}], "parameters": parameters})
