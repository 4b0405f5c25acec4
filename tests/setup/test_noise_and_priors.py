"""Each law against a closed form, or a likelihood written out by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

from calib.setup.study import read_study
from tests.helpers import line_spec, noisy_line, quick_fit

X, Y = noisy_line()
DESIGN = np.column_stack([np.ones_like(X), X])
MEAN = 1.1 + 1.9 * X


def estimates(result):
    fitted = [result.parameters[name] for name in "ab"]
    return np.array([[p.value for p in fitted], [p.sd for p in fitted]])


def generalised(covariance, y=Y, design=DESIGN):
    weighted = np.linalg.solve(covariance, design)
    inverse = np.linalg.inv(design.T @ weighted)
    return np.array([inverse @ weighted.T @ y, np.sqrt(np.diag(inverse))])


def ar1(rho, steps=None):
    steps = np.arange(len(X)) if steps is None else steps
    return 0.01 * rho ** np.abs(np.subtract.outer(steps, steps))


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ({"sigma": 0.1}, stats.norm(MEAN, 0.1).logpdf(Y)),
        ({"relative": "5 %"}, stats.norm(MEAN, 0.05 * MEAN).logpdf(Y)),
        ({"sigma": 0.1, "relative": 0.05}, stats.norm(MEAN, np.hypot(0.1, 0.05 * MEAN)).logpdf(Y)),
        ({"sigma": 0.1, "tails": "heavy"}, stats.t(4, MEAN, 0.1).logpdf(Y)),
        ({"sigma": 0.1, "log": True}, stats.lognorm(0.1, scale=MEAN).logpdf(Y)),
        ({"sigma": 0.1, "correlated": 0.7}, stats.multivariate_normal(MEAN, ar1(0.7)).logpdf(Y)),
        ({"sigma": 0.1, "offset": 0.2, "gain": 1.1}, stats.norm(1.1 * MEAN + 0.2, 0.1).logpdf(Y)),
        (
            {"sigma": 0.1, "clipped_above": 2.5, "clipped_below": 1.2},
            np.select(
                [Y >= 2.5, Y <= 1.2],
                [stats.norm(MEAN, 0.1).logsf(2.5), stats.norm(MEAN, 0.1).logcdf(1.2)],
                stats.norm(MEAN, 0.1).logpdf(Y),
            ),
        ),
    ],
    ids=lambda law: ",".join(law) if isinstance(law, dict) else "",
)
def test_the_likelihood(law, expected):
    problem = read_study(line_spec(X, Y, noise={"y": law})).problem
    u = problem.coordinates.of(np.array([[1.1, 1.9]]))
    assert problem.log_likelihood(u) == approx(np.sum(expected))


def test_an_inputs_error_is_shared_by_the_outputs_of_its_row():
    def two(x, a):
        return {"y": a * x, "z": -3 * x}

    record = pd.DataFrame({"x": [1.0, 2.0], "y": [2.1, np.nan], "z": [-3.3, -5.8]})
    noise = {"x": {"sigma": 0.1}, "y": {"sigma": 0.05}, "z": {"sigma": 0.07}}
    spec = {"model": two, "data": [{"file": record}], "parameters": {"a": {"start": 2}}}
    problem = read_study(spec | {"noise": noise}).problem
    covariance = np.diag([0.05**2, 0.07**2]) + np.outer([0.2, -0.3], [0.2, -0.3])
    expected = stats.multivariate_normal([2, -3], covariance).logpdf([2.1, -3.3])
    expected += stats.norm(-6, np.hypot(0.07, 0.3)).logpdf(-5.8)
    assert problem.log_likelihood(problem.coordinates.start[None]) == approx(expected)


def test_an_unknown_sigma_takes_n_minus_p_and_students_t():
    result, expected = quick_fit(line_spec(X, Y)), stats.linregress(X, Y)
    slope = result.parameters["b"]
    assert (slope.value, slope.sd) == approx((expected.slope, expected.stderr))
    assert slope.interval == approx(
        stats.t(28, expected.slope, expected.stderr).interval(0.95), rel=1e-5
    )


@pytest.mark.parametrize("sigma", [0.01, 1.0])
def test_a_stated_sigma_is_never_rescaled(sigma):
    result = quick_fit(line_spec(X, Y, noise={"y": {"sigma": sigma}}))
    assert estimates(result) == approx(generalised(sigma**2 * np.eye(len(X))))


@pytest.mark.parametrize(
    ("heading", "noise"), [("sd", {"y": {"sigma": {"column": "sd"}}}), ("y_sigma", {})]
)
def test_a_sigma_from_a_column(heading, noise):
    data = [{"file": pd.DataFrame({"x": X, "y": Y, heading: 0.05 + X / 5})}]
    result = quick_fit(line_spec(X, Y, data=data, noise=noise))
    assert estimates(result) == approx(generalised(np.diag((0.05 + X / 5) ** 2)))


def test_correlation_fades_with_the_gap_in_time():
    steps = np.cumsum(np.resize([1, 1, 3], len(X)))
    data = [{"file": pd.DataFrame({"time [s]": steps / 100, "x": X, "y": Y})}]
    spec = line_spec(X, Y, data=data, noise={"y": {"sigma": 0.1, "correlated": 0.7}})
    result = quick_fit(spec | {"model": lambda time, x, a, b: {"y": a + b * x}})
    assert estimates(result) == approx(generalised(ar1(0.7, steps)))


def test_heavy_tails_shrug_off_an_outlier():
    y = Y + 5 * (np.arange(len(X)) == 28)
    result = quick_fit(line_spec(X, y, noise={"y": {"sigma": 0.1, "tails": "heavy"}}))
    best = optimize.minimize(lambda p: -stats.t(4, DESIGN @ p, 0.1).logpdf(y).sum(), [1, 2]).x
    assert estimates(result)[0] == approx(best, rel=1e-5)
    assert [(outlier.row, outlier.output) for outlier in result.validation.outliers] == [(30, "y")]


@pytest.mark.parametrize("method", ["lsq", "mcmc"])
def test_errors_in_the_input_give_demings_line(method):
    random = np.random.default_rng(0)
    truth = np.linspace(0, 1, 400)
    x, y = truth + random.normal(0, 0.1, 400), 1 + 2 * truth + random.normal(0, 0.1, 400)
    (xx, xy), (_, yy) = np.cov(x, y)
    deming = (yy - xx + np.hypot(yy - xx, 2 * xy)) / (2 * xy)
    result = quick_fit(line_spec(x, y, noise={"x": {"sigma": 0.1}, "y": {"sigma": 0.1}}), method)
    assert result.parameters["b"].value == approx(deming)
    assert np.mean(result.draws["b"]) == approx(deming, abs=0.2 * result.parameters["b"].sd)


def test_clipped_readings_do_not_flatten_the_line():
    x, y = noisy_line(200)
    result = quick_fit(line_spec(x, y.clip(max=2.2), noise={"y": {"clipped_above": 2.2}}))
    assert result.parameters["b"].value == approx(2, abs=0.12)
    assert result.noise["y.sigma"].value == approx(0.1, rel=0.15)


@pytest.mark.parametrize(
    ("sensor", "offset", "gain"), [("y", -0.2, 1.2), ("x", 0.1 / 1.2, 1 / 1.2)]
)
def test_a_sensors_offset_and_gain(sensor, offset, gain):
    noise = {"y": {"sigma": 0.01}}
    noise[sensor] = noise.get(sensor, {}) | {"offset": "fit", "gain": "fit"}
    y = 1.2 * (1 + 2 * X) - 0.2 if sensor == "y" else 1 + 2 * (1.2 * X - 0.1)
    result = quick_fit(line_spec(X, y, parameters={"a": 1, "b": 2}, noise=noise))
    assert [result.parameters[f"{sensor}.{term}"].value for term in ("offset", "gain")] == approx(
        [offset, gain]
    )


def test_a_normal_prior_is_one_more_reading():
    parameters = {"a": "fit", "b": {"prior": {"normal": [1.5, 0.2]}}}
    result = quick_fit(line_spec(X, Y, parameters=parameters, noise={"y": {"sigma": 0.1}}))
    covariance = np.diag([0.01] * len(X) + [0.04])
    assert estimates(result) == approx(
        generalised(covariance, [*Y, 1.5], np.vstack([DESIGN, [0, 1]]))
    )


def test_a_prior_from_an_earlier_fit_gives_the_fit_of_both_records(tmp_path):
    noise = {"y": {"sigma": 0.1}}
    quick_fit(line_spec(X[:15], Y[:15], noise=noise)).save(tmp_path)
    carried = {"prior": {"from": str(tmp_path / "parameters.json")}}
    second = quick_fit(
        line_spec(X[15:], Y[15:], parameters={"a": carried, "b": carried}, noise=noise)
    )
    assert estimates(second) == approx(generalised(0.01 * np.eye(len(X))))
