"""A meter whose input is read with noise. The records are synthetic, and of an exact line."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.helpers import quick_fit

SLOPE, OF_THE_INPUT = 6.0, 0.05


def meter(seed, of_the_output, stated, **parameters):
    random, x = np.random.default_rng(seed), np.linspace(4, 20, 25)
    record = {
        "x": random.normal(x, OF_THE_INPUT),
        "y": random.normal(SLOPE * x - 24, of_the_output),
    }
    return quick_fit(
        {
            "model": {"outputs": {"y": "a + b * x"}},
            "data": [{"file": pd.DataFrame(record)}],
            "parameters": {"a": {"start": -20}, "b": {"start": 5}} | parameters,
            "noise": {"x": {"sigma": OF_THE_INPUT}, "y": {"sigma": stated}},
        }
    )


def codes(result):
    return {finding.code for finding in result.validation.findings}


@pytest.mark.parametrize("seed", range(3))
def test_it_is_no_sign_that_a_coefficient_varies(seed):
    assert not codes(meter(seed, 0.2, "fit")) & {"varies", "wrong-value"}


def test_it_is_part_of_a_readings_band():
    found = meter(0, 0.02, 0.02).predict({"x": [12.0]}, noise=True)
    scatter = np.hypot(0.02, SLOPE * OF_THE_INPUT) * np.sqrt(1 + 1 / 25)
    assert (found.y_high - found.y_low)[0] == approx(2 * 1.96 * scatter, rel=0.03)


def test_a_noise_that_it_hides_has_an_interval_from_zero():
    sigma = meter(7, 0.2, "fit").noise["y.sigma"]
    assert sigma.value < 1e-3
    assert sigma.interval[0] == 0
    assert 0.2 < sigma.interval[1] < 0.4


def test_a_curves_many_terms_do_not_make_a_stated_noise_seem_too_small():
    assert "over-stated-noise" not in codes(meter(0, 0.02, 0.02, a={"curve": "x", "start": -20}))


def test_a_function_that_guards_its_input_has_a_band_near_that_guard():
    def line(x, b):
        if np.any(x < 0):
            raise ValueError("x is negative")
        return {"y": b * x}

    x = np.linspace(1, 2, 20)
    record = pd.DataFrame({"x": x, "y": np.random.default_rng(0).normal(SLOPE * x, 0.3)})
    noise = {"x": {"sigma": OF_THE_INPUT}, "y": {"sigma": 0.001}}
    result = quick_fit(
        {"model": line, "data": [{"file": record}], "parameters": {"b": "fit"}, "noise": noise}
    )
    found = result.predict({"x": [0.01]}, noise=True)
    assert (found.y_high - found.y_low)[0] == approx(2 * 1.96 * SLOPE * OF_THE_INPUT, rel=0.05)
