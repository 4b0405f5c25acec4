"""Inputs that once gave a wrong result. All records here are synthetic."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import calib
from tests import rough
from tests.benches import DATASETS, HARD
from tests.helpers import quick_fit, shipped_spec
from tests.plain_feed import inlet_pressure

STABLE = HARD | {"feed_length": 8.55, "initial_flow_offset": 0.0}


def formula_spec(formula, starts, **columns):
    return {
        "model": {"outputs": {"y": formula}},
        "data": [{"file": pd.DataFrame(columns)}],
        "parameters": {name: {"start": start} for name, start in starts.items()},
    }


def said(result):
    return " ".join(result.validation.reasons + result.validation.warnings)


def errors_in_sds(result, truth):
    found = (result.parameters[name] for name in ("B1", "B2", "T_K"))
    return [abs(p.value - truth[n]) / p.sd for n, p in zip(("B1", "B2", "T_K"), found, strict=True)]


@pytest.mark.parametrize("seed", range(3))
def test_the_band_of_a_new_reading_on_five_points_is_students(seed):
    x, y, new = np.arange(1.0, 10, 2), np.array([1.1, 2.45, 4.2, 5.55, 7.3]), np.array([1.0, 5, 9])
    result = calib.fit(formula_spec("a + b * x", {"a": 1, "b": 1}, x=x, y=y), "lsq", seed, jobs=1)
    s = np.sqrt(np.polyfit(x, y, 1, full=True)[1][0] / 3)
    reach = stats.t.ppf(0.975, 3) * s * np.sqrt(1 + 1 / 5 + (new - 5) ** 2 / 40)
    band = result.predict({"x": new}, noise=True)
    assert ((band.y_high - band.y_low) / 2).to_numpy() == approx(reach, rel=0.03)


@pytest.mark.parametrize("method", ["lsq", "mcmc"])
@pytest.mark.parametrize("rows", [30, 200])
@pytest.mark.long
def test_the_place_of_a_step(method, rows):
    x = np.linspace(0, 10, rows)
    y = np.random.default_rng(0).normal(1 + 0.2 * x + 0.8 * (x > 6.03), 0.08)
    starts = {"a": 1, "b": 1, "c": 1, "x0": 4}
    result = quick_fit(formula_spec("a + b * x + where(x > x0, c, 0)", starts, x=x, y=y), method)
    linear = np.linalg.lstsq(np.column_stack([x**0, x, x > 6.03]), y)[0]
    assert [result.parameters[name].value for name in "abc"] == approx(linear, rel=1e-6)
    gap, place = (x[x < 6.03].max(), x[x > 6.03].min()), result.parameters["x0"]
    assert place.interval == approx(gap, abs=0.1 * np.ptp(gap))
    assert place.status == "identified"
    assert "say nothing" not in said(result)


@pytest.mark.parametrize("seed", range(3))
def test_a_quintic_in_kelvin_is_determined(seed):
    x = np.linspace(278.15, 318.15, 21)
    y = np.random.default_rng(seed).normal(1 + np.exp((278 - x) / 30), 1e-3)
    formula = " + ".join(f"c{k} * x**{k}" for k in range(6))
    result = quick_fit(formula_spec(formula, {f"c{k}": 0 for k in range(6)}, x=x, y=y))
    centred, covariance = np.polyfit(x - 298, y, 5, cov=True)
    found, sd = result.parameters["c5"], covariance[0, 0] ** 0.5
    assert (found.value, found.sd) == (approx(centred[0], abs=0.1 * sd), approx(sd, rel=0.02))
    assert "write the model in x less 298" in said(result)


def test_a_prior_from_the_same_record_is_warned_of(tmp_path):
    def spec_of(name, seed, b):
        x = np.arange(1.0, 9)
        y = np.random.default_rng(seed).normal(2 * x, 0.1)
        pd.DataFrame({"x": x, "y": y}).to_csv(tmp_path / name, index=False)
        data = [{"file": tmp_path / name}]
        return {"model": {"outputs": {"y": "b * x"}}, "data": data, "parameters": {"b": b}}

    (tmp_path / "first.json").write_text(
        quick_fit(spec_of("a.csv", 0, {"start": 1})).to_json(), encoding="utf-8"
    )
    prior = {"prior": {"from": str(tmp_path / "first.json")}}
    assert "count twice" in said(quick_fit(spec_of("copy.csv", 0, prior)))
    assert "count twice" not in said(quick_fit(spec_of("b.csv", 1, prior)))


@pytest.mark.parametrize(("tolerance", "verdict"), [(0.01, "failed"), (0.4, "validated")])
def test_censored_readings_alone_test_no_tolerance(tolerance, verdict):
    time = np.arange(20.0) * 30
    y = np.random.default_rng(0).normal(10 * np.exp(-time / 150), 0.15).clip(min=1.0)
    spec = formula_spec(
        "c0 * exp(-time / tau)", {"c0": 8, "tau": "100 s"}, y=y, **{"time [s]": time}
    )
    spec |= {"noise": {"y": {"clipped_below": 1.0}}, "validation": {"tolerance": {"y": tolerance}}}
    found = quick_fit(spec).validation
    assert found.verdict == verdict
    assert 0.05 < found.errors[0].held_out < 0.3


@pytest.mark.parametrize(
    ("value", "sd", "status"), [(0.43, 0.89, "weak"), (-0.00669, 5e-5, "identified")]
)
def test_a_status_follows_the_interval(value, sd, status):
    spec = formula_spec("a + 0 * x", {"a": 1}, x=np.arange(4), y=np.full(4, value))
    found = quick_fit(spec | {"noise": {"y": {"sigma": 2 * sd}}}).parameters["a"]
    assert (found.value, found.sd, found.status) == (approx(value), approx(sd), status)


def test_a_search_never_ends_worse_than_its_start():
    """Of the many optima that so fast a wave has, the start lies in the true one."""
    time = np.sort(np.random.default_rng(0).uniform(0, 10, 40))
    y = np.random.default_rng(1).normal(np.sin(37 * time), 0.05)
    spec = formula_spec("a * sin(w * time)", {"a": 1, "w": "37.02 1/s"}, y=y, **{"time [s]": time})
    assert quick_fit(spec).parameters["w"].value == approx(37, abs=0.01)


@pytest.mark.long
def test_coloured_noise_and_a_drift_need_no_statement():
    record = {"file": DATASETS / "feed-synthetic-drift.csv"}
    spec = shipped_spec("feed-rough") | {"data": [record]}
    first, second = (calib.fit(spec, "lsq", seed, jobs=1) for seed in (0, 1))
    assert max(errors_in_sds(first, HARD)) < 3
    assert "correlation" in first.description.terms
    assert [p.value for p in first.parameters.values()] == [
        p.value for p in second.parameters.values()
    ]


def stable_pump(start, peak, length):
    truth = STABLE | {"pulse1_start": start, "pulse1_peak": peak}
    times = np.arange(round(1000 * length) + 1) / 1000
    record = rough.table(
        times, np.random.default_rng(0).normal(inlet_pressure(truth, times, 1e-8), 500)
    )
    return truth, rough.fit_file(record, truth, rough.PULSE_NAMES)


@pytest.mark.parametrize(("start", "peak"), [(0.2, 0.06), (0.7, 0.2)])
@pytest.mark.long
def test_the_pulse_on_a_stable_pump_is_found(start, peak, unprofiled):
    truth, spec = stable_pump(start, peak, 1.2)
    result = quick_fit(spec)
    assert result.description.terms == []
    assert max(errors_in_sds(result, truth)) < 3.5
    assert result.parameters["B1"].sd < 0.01 * abs(truth["B1"])
    assert result.parameters["pulse1_start"].value == approx(start, abs=0.02)


@pytest.mark.long
def test_a_stable_pump_with_two_traces_is_validated_before_it_has_rung_down(unprofiled):
    truth, spec = stable_pump(0.5, 0.1, 4.0)
    record, random = spec["data"][0]["file"], np.random.default_rng(1)
    run = calib.simulate("feed-system", truth | {"time": record["time [s]"].to_numpy()})
    record["outlet_pressure [Pa]"] = random.normal(run["outlet_pressure"], 2e3)
    result = quick_fit(spec | {"validation": {"tolerance": {"inlet_pressure": "5 %"}}})
    assert max(errors_in_sds(result, truth)) < 3.5
    assert result.validation.verdict == "validated"
    assert "the motion in each run" in result.validation.hold_out
