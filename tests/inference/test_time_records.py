"""The search on the feed system and on a user's time series. All records are synthetic."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from benchmarks.feed_recovery import fit_file, other_bench
from calib.inference.curvature import Linearisation
from calib.setup.study import read_study
from tests.benches import FEED_CASES, HARD, PULSE, PUMP
from tests.helpers import quick_fit, shipped_spec

PUMP_NAMES = ("B1", "B2", "T_K")
UNITS = {
    "inlet_pressure": "Pa",
    "outlet_pressure": "Pa",
    "inlet_flow": "kg/s",
    "outlet_flow": "kg/s",
}


def record(values, times, seed=0, **noise):
    run = calib.simulate("feed-system", values | {"time": times})
    random = np.random.default_rng(seed)
    noise = noise or {"inlet_pressure": 1e3}
    readings = {
        f"{n} [{UNITS[n]}]": run[n] + random.normal(0, sd, len(times)) for n, sd in noise.items()
    }
    return pd.DataFrame({"time [s]": times} | readings)


def assert_within_4_sd(result, truth, names):
    for name in names:
        found = result.parameters[name]
        assert found.value == approx(truth[name], abs=4 * found.sd), name


def test_the_shipped_record(shipped):
    result = shipped("feed-system", "mcmc")
    for name in (*PUMP_NAMES, *PULSE):
        assert result.parameters[name].value == approx(
            HARD[name], rel=0.01 if name in PUMP else 0.03
        )
    shares = [result.parameters[name].sd / abs(HARD[name]) for name in PUMP_NAMES]
    assert shares == approx([4e-4, 6e-4, 8e-4], rel=0.15)
    assert (result.validation.verdict, result.sampling.converged) == ("validated", True)
    assert result.validation.errors[0].held_out == approx(1e3, rel=0.05)
    assert result.derived["frequency"].value == approx(162.81 / (2 * np.pi), rel=1e-3)


@pytest.mark.long
def test_no_starts_and_uneven_sampling():
    times = np.append(0, np.sort(np.random.default_rng(0).uniform(0, 1.2, 1500)))
    result = quick_fit(fit_file(record(HARD, times), starts=False))
    assert_within_4_sd(result, HARD, (*PUMP_NAMES, *PULSE))
    assert result.noise["inlet_pressure.sigma"].value < 1060


@pytest.mark.long
def test_no_starts_and_an_opening_that_is_lost_in_the_noise():
    truth, readings = other_bench(102, needs_large_cycle=False)
    assert_within_4_sd(quick_fit(fit_file(readings, starts=False)), truth, (*PUMP_NAMES, *PULSE))


def test_a_very_sensitive_bench_keeps_true_error_bars():
    """Its pulse barely sets off the large cycle, so the solver's own error is much magnified."""
    truth, readings = other_bench(108, needs_large_cycle=True)
    problem = read_study(fit_file(readings)).problem
    values = truth | {"initial_pressure_offset": 0, "inlet_pressure.sigma": 1e3}
    u = problem.coordinates.of(np.array([values[name] for name in problem.index]))
    sd = Linearisation(problem, u).curvature().sd[problem.index["T_K"]]

    # Error that passes for information would grow as the step shrinks.
    fine = replace(problem, model=replace(problem.model, step=1e-4))
    assert sd == approx(Linearisation(fine, u).curvature().sd[problem.index["T_K"]], rel=0.1)
    assert sd > 2e-3


@pytest.mark.long
def test_a_weak_pulse():
    truth = HARD | {"pulse1_peak": 0.2}
    spec = fit_file(record(truth, np.arange(2401) / 2000))
    spec["parameters"]["pulse1_peak"]["range"] = ["0.05 kg/s", "3 kg/s"]
    result = quick_fit(spec)
    assert_within_4_sd(result, truth, (*PUMP_NAMES, *PULSE))
    assert result.noise["inlet_pressure.sigma"].value < 1050


@pytest.mark.long
def test_without_a_pulse_b2_and_t_k_are_hardly_separable():
    spec = fit_file(record(PUMP, np.arange(4001) / 2000))
    spec["parameters"] = {n: e for n, e in spec["parameters"].items() if n not in PULSE}
    result = quick_fit(spec)
    assert_within_4_sd(result, PUMP, PUMP_NAMES)
    assert any(
        "B2 and T_K are hardly separable (correlation -0.999" in w
        for w in result.validation.warnings
    )


@pytest.mark.long
def test_runs_on_two_lines_share_the_pump():
    long = HARD | {
        "feed_length": 8.55,
        "steady_pressure": 45e3,
        "pulse1_start": 0.3,
        "pulse1_peak": 0.5,
    }
    times = np.arange(900) / 1000
    spec = fit_file(record(HARD, times, outlet_pressure=1e3, inlet_flow=0.01))
    own = {
        "feed_length": 8.55,
        "steady_pressure": 45e3,
        "pulse1_start": {"start": 0.32, "range": [0.2, 0.4]},
    }
    spec["data"].append(
        {
            "file": record(long, times, 1, inlet_pressure=500, outlet_flow=0.002),
            "name": "long",
            "set": own,
        }
    )
    spec["parameters"]["pulse1_peak"]["per"] = spec["parameters"]["initial_flow_offset"]["per"] = (
        "record"
    )
    result = quick_fit(spec)
    truth = HARD | {"pulse1_start[long]": 0.3, "pulse1_peak[long]": 0.5}
    assert_within_4_sd(
        result, truth, (*PUMP_NAMES, "pulse1_start", "pulse1_start[long]", "pulse1_peak[long]")
    )
    assert result.noise["outlet_pressure.sigma"].value < 1100


@pytest.mark.long
def test_a_free_shape_recovers_an_unknown_stroke():
    truth = HARD | {"pulse1_shape": "half-sine", "pulse1_peak": 0.8}
    spec = fit_file(record(truth, np.arange(901) / 1000, inlet_pressure=500))
    spec["parameters"] |= {"pulse1_shape": "free", "pulse1_knots": 13, "pulse1_rise": 0.5}
    spec["parameters"] |= {"pulse1_start": 0.48, "pulse1_length": 0.14, "pulse1_peak": 1.0}
    result = quick_fit(spec)
    stroke = 0.8 * np.sin(np.pi * np.clip((np.arange(1, 14) * 0.01 - 0.02) / 0.1, 0, 1))
    assert [result.parameters[f"pulse1_knot{k}"].value for k in range(1, 14)] == approx(
        stroke, abs=0.06
    )
    assert [result.parameters[n].value for n in PUMP_NAMES] == approx(
        [HARD[n] for n in PUMP_NAMES], rel=0.01
    )


@pytest.mark.long
def test_a_second_pulse_with_no_start():
    truth = FEED_CASES["quench"] | {"pulse2_start": 1.0, "pulse2_peak": 0.6}
    spec = fit_file(record(truth, np.arange(1401) / 1000))
    spec["parameters"] |= {"pulse2_start": "fit", "pulse2_peak": "fit", "pulse2_length": 0.1}
    result = quick_fit(spec)
    assert_within_4_sd(result, truth, ("pulse1_start", "pulse2_start", "pulse2_peak"))
    assert result.noise["inlet_pressure.sigma"].value < 1060


def drifting(**sections):
    spec = shipped_spec("feed-system") | {"data": shipped_spec("feed-system-drift")["data"]}
    spec["data"][0] |= {"window": [0, 1.1], "average": 2}
    return spec | {"validation": {"hold_out": False}} | sections


@pytest.mark.long
def test_a_drifting_record_is_only_nearly_right_as_one_trajectory(unprofiled):
    result = quick_fit(drifting(process={"noise": False}))
    assert_within_4_sd(result, HARD, PUMP_NAMES)
    assert any("only nearly right" in warning for warning in result.validation.warnings)
    assert max(each.share for each in result.budget["T_K"] if "misfit" in each.source) > 0.9


@pytest.mark.long
def test_a_drifting_record_with_correlated_noise_is_followed_unasked():
    result = quick_fit(drifting())
    assert_within_4_sd(result, HARD, PUMP_NAMES)
    assert {"process noise", "correlation"} <= set(result.description.terms)
    assert result.validation.reasons == []


@pytest.mark.long
def test_a_drift_that_is_allowed_for():
    spec = shipped_spec("feed-system-drift")
    spec["data"][0]["window"] = [0, 0.9]
    spec["parameters"]["tank_drift_step"] = "0.075 s"
    result = quick_fit(spec)
    assert_within_4_sd(result, HARD, PUMP_NAMES)
    assert result.validation.errors[0].fit < 1100
    assert result.noise["inlet_pressure.correlation"].value == approx(0.8, abs=0.04)


def test_the_horizon_serves_a_users_time_series():
    def tone(time, frequency, phase):
        return {"y": np.sin(2 * np.pi * frequency * time + phase)}

    times = np.linspace(0, 10, 3000)
    y = tone(times, 17.3, 1.0)["y"] + np.random.default_rng(0).normal(0, 0.2, len(times))
    parameters = {
        "frequency": {"start": 12, "range": [5, 40]},
        "phase": {"start": 0, "range": [-3, 3]},
    }
    data = [{"file": pd.DataFrame({"time [s]": times, "y": y})}]
    result = quick_fit({"model": tone, "data": data, "parameters": parameters})
    assert result.parameters["frequency"].value == approx(17.3, abs=1e-3)
