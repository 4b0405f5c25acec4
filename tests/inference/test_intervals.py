import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from benchmarks import coverage
from tests.helpers import line_spec, noisy_line, quick_fit

X, Y = noisy_line()


def test_the_profile_does_not_depend_on_how_a_slope_is_written():
    x, y = noisy_line(sigma=1.5)
    spec = line_spec(x, y, model=lambda x, a, b: {"y": a + np.exp(b) * x})
    fit = stats.linregress(x, y)
    expected = np.log(stats.t(28, fit.slope, fit.stderr).interval(0.95))
    assert quick_fit(spec).parameters["b"].interval == approx(expected, abs=0.02)


def test_an_end_that_never_closes_is_open():
    def saturating(x, a, b):
        return {"y": a * (1 - np.exp(-b * x))}

    x, y = np.arange(1.0, 9), 5 + np.resize([-0.12, 0.1, 0, 0.05], 8)
    parameters = {"a": {"start": 4}, "b": {"start": 2}}
    rate = quick_fit(
        line_spec(x, y, model=saturating, parameters=parameters, noise={"y": {"sigma": 0.1}})
    ).parameters["b"]

    def misfit(b):
        shape = saturating(x, 1, b)["y"]
        return (y @ y - (shape @ y) ** 2 / (shape @ shape)) / 0.01

    low = optimize.brentq(lambda b: misfit(b) - misfit(rate.value) - 1.96**2, 1, rate.value)
    assert (rate.interval, rate.status) == ((approx(low, rel=0.01), None), "weak")


@pytest.mark.parametrize("start", [1.0, 1.9, 0.95])
def test_an_optimum_at_a_bound(start):
    parameters = {"a": "fit", "b": {"start": start, "range": [0, 1.9]}}
    slope = quick_fit(line_spec(X, Y, parameters=parameters)).parameters["b"]
    assert (slope.value, slope.status, slope.interval[1]) == (approx(1.9), "at_bound", None)
    assert slope.interval[0] < 1.9


@pytest.mark.parametrize("size", [3e-12, 3e12])
@pytest.mark.parametrize("start", [1, 0.01, 100])
def test_the_size_of_a_parameter_does_not_matter(size, start):
    parameters = {"a": "fit", "b": {"start": start * size}}
    slope = quick_fit(line_spec(X / size, Y, parameters=parameters)).parameters["b"]
    expected = stats.linregress(X, Y)
    assert (slope.value / size, slope.sd / size) == approx((expected.slope, expected.stderr))


@pytest.mark.long
def test_intervals_hold_the_truth_as_often_as_they_claim():
    """A small run of the coverage benchmark."""
    hits = [
        hit
        for device in ("regulator", "injector")
        for case in coverage.CASES
        for seed in range(2)
        for hit in coverage.campaign(device, case, seed, "lsq")[0]
    ]
    assert len(hits) > 50
    assert 0.88 <= np.mean(hits) < 1
