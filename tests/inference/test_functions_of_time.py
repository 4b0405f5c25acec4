"""A plain function of time has no state to filter, so its misfit widens its intervals."""

import numpy as np
import pandas as pd
import pytest
from numba import njit
from pytest import approx

import calib
from tests.helpers import quick_fit
from tests.rough import wander


@njit
def _levels(u, drain, pump, first):
    """Both tanks drain alike, and what overflows the upper one falls into the lower."""
    upper, lower, levels = first, 5.0, np.empty(len(u))
    for i in range(len(u)):
        levels[i], between = lower, drain * upper**0.5
        filled = upper + 4 * (pump * u[i] - between)
        upper, spilt = min(max(filled, 0), 10), max(filled - 10, 0)
        lower = min(max(lower + spilt + 4 * (between - drain * lower**0.5), 0), 10)
    return levels


def tanks(time, u, drain, pump, first):
    return {"y": _levels(u, drain, pump, first)}


def fit_tanks(reference_data, run, **sections):
    table = pd.read_csv(reference_data / "measured" / "cascaded-tanks.csv")
    record = pd.DataFrame(
        {"time [s]": 4.0 * table.index, "u": table[f"u{run}"], "y": table[f"y{run}"]}
    )
    parameters = {name: {"start": 0.05, "range": [0.005, 0.5]} for name in ("drain", "pump")}
    parameters["first"] = {"start": 5, "range": [0, 10]}
    spec = {"model": tanks, "data": [{"file": record}], "parameters": parameters}
    return calib.fit(spec | sections, "lsq", jobs=1)


@pytest.mark.long
def test_two_measured_runs_of_the_cascaded_tanks_agree(reference_data):
    fits = [fit_tanks(reference_data, run) for run in ("Est", "Val")]
    assert [fit.validation.verdict for fit in fits] == ["unchecked"] * 2
    for name in ("drain", "pump"):
        a, b = (fit.parameters[name] for fit in fits)
        assert a.value == approx(b.value, abs=3 * np.hypot(a.sd, b.sd))
        assert max(a.sd / a.value, b.sd / b.value) < 0.1


@pytest.mark.long
def test_a_fitted_correlation_does_not_trade_the_fit_away(reference_data):
    plain = fit_tanks(reference_data, "Est")
    result = fit_tanks(reference_data, "Est", noise={"y": {"correlated": True}})
    assert result.validation.errors[0].fit < 1.25 * plain.validation.errors[0].fit
    assert any("ran towards 1" in warning for warning in result.validation.warnings)


@pytest.mark.long
def test_the_measured_water_hammer_as_a_square_wave(reference_data):
    def hammer(time, speed, closed, edge, high, low):
        rises, falls = (np.tanh((time - at) / edge) for at in (closed, closed + 2 * 37.23 / speed))
        return {"p": low + (high - low) * (rises - falls) / 2}

    starts = {
        "speed": "1200 m/s",
        "closed": "3 ms",
        "edge": "2 ms",
        "high": "2 MPa",
        "low": "1 kPa",
    }
    data = {"file": reference_data / "measured" / "water-hammer.csv", "window": [0, 0.3]}
    data |= {"columns": {"time": 1, "p": 2}, "units": {"time": "s", "p": "kPa"}}
    parameters = {name: {"start": start} for name, start in starts.items()}
    result = calib.fit({"model": hammer, "data": [data], "parameters": parameters}, "lsq", jobs=1)
    assert result.validation.reasons == []
    assert result.parameters["speed"].value == approx(1290, rel=0.01)


def decay(time, start, rate):
    return {"y": start * np.exp(-rate * time)}


def decay_spec(times, y):
    data = [{"file": pd.DataFrame({"time [s]": times, "y": y})}]
    return {"model": decay, "data": data, "parameters": {"start": "fit", "rate": "fit"}}


@pytest.mark.long
def test_slow_errors_widen_the_intervals_honestly():
    """Synthetic errors with a memory of 20 readings: plain intervals are 6 times too narrow."""
    times, random, errors = np.linspace(0, 3, 600), np.random.default_rng(0), []
    for _ in range(15):
        y = decay(times, 2, 0.8)["y"] + wander(random, len(times), 1, 0.02, 20)
        rate = quick_fit(decay_spec(times, y)).parameters["rate"]
        errors.append((rate.value - 0.8) / rate.sd)
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.6


@pytest.mark.parametrize("tones", ["fit", ["50 Hz"]])
@pytest.mark.long
def test_a_function_takes_a_lag_and_tones_when_asked(tones):
    times, lag = np.arange(1500) / 500, 0.05
    # The closed form of a first-order sensor that has long followed the decay.
    y = decay(times, 2 / (1 - 0.8 * lag), 0.8)["y"] + 0.05 * np.sin(2 * np.pi * 50.1 * times)
    y += np.random.default_rng(0).normal(0, 0.01, len(times))
    result = quick_fit(decay_spec(times, y) | {"noise": {"y": {"lag": lag, "tones": tones}}})
    assert result.parameters["start"].value == approx(2, abs=0.005)
    assert result.noise["y.tone1_frequency"].value == approx(50.1, abs=0.01)
    assert result.noise["y.sigma"].value == approx(0.01, rel=0.05)
