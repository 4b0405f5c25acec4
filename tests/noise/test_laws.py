"""The noise laws against scipy.stats, and each law's parts against each other."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from calib.formats.fit_file import Noise
from calib.formats.parameter_set import NoiseLaw
from calib.noise.laws import TAILS, correlated, innovations
from calib.setup.study import read_study
from calib.uses.simulation import synthetic_record
from tests.helpers import line_spec, noisy_line, quick_fit

KNOWN = {"normal": stats.norm(), "heavy": stats.t(4)}
Z = np.linspace(-6, 6, 25)


@pytest.mark.parametrize("name", KNOWN)
def test_a_law_is_scipys(name):
    tails, known = TAILS[name], KNOWN[name]
    assert tails.log_peak - tails.deviance(Z) / 2 == approx(known.logpdf(Z))
    assert tails.log_below(Z) == approx(known.logcdf(Z))
    assert tails.quantile(stats.norm.cdf(Z)) == approx(known.ppf(stats.norm.cdf(Z)))
    assert tails.reach() == approx(known.interval(0.95)[1])
    assert tails.reach(dof=2) == approx(stats.t(2).interval(0.95)[1])


@pytest.mark.parametrize("name", TAILS)
def test_a_laws_parts_follow_from_its_density(name):
    """This holds a new entry to account too."""
    tails = TAILS[name]
    z, step = np.linspace(-200, 200, 400_001, retstep=True)
    density = np.exp(tails.log_peak - tails.deviance(z) / 2)
    below = (density.cumsum() - density / 2) * step
    assert below[-1] == approx(1, abs=1e-4)
    assert np.exp(tails.log_below(Z)) == approx(np.interp(Z, z, below), abs=1e-4)
    assert tails.quantile(np.exp(tails.log_below(Z))) == approx(Z, abs=1e-4)
    pull = np.gradient(tails.deviance(z) / 2, step)
    assert tails.information == approx(pull**2 @ density * step, rel=1e-2)
    drawn = tails.draw(np.random.default_rng(0), 50_000)
    assert stats.kstest(drawn, lambda x: np.interp(x, z, below)).pvalue > 0.001
    assert tails.chi_square(drawn) == approx(len(drawn), rel=0.04)


@pytest.mark.parametrize("table", [Noise, NoiseLaw])
def test_the_files_accept_the_laws_that_there_are(table):
    assert table.model_json_schema()["properties"]["tails"]["enum"] == [*TAILS]


def test_correlated_noise_has_the_covariance_of_an_ar1_process():
    clock = np.array([0, 1, 2, 5, 5.5])
    phi = 0.7 ** np.diff(clock)
    root = correlated(np.eye(5), phi)
    assert root @ root.T == approx(0.7 ** np.abs(np.subtract.outer(clock, clock)))
    assert innovations(root[1:], root[:-1], phi[:, None]) == approx(np.eye(5)[1:])


@pytest.mark.parametrize(
    ("law", "known"),
    [
        ({"sigma": 0.3, "relative": 0.2}, stats.norm(2, 0.5)),
        ({"relative": 0.1, "tails": "heavy"}, stats.t(4, 2, 0.2)),
        ({"sigma": 0.3, "log": True}, stats.lognorm(0.3, scale=2)),
    ],
    ids=["both terms", "heavy", "log"],
)
def test_simulating_and_predicting_follow_one_law(law, known):
    sections = {"noise": {"y": law}, "parameters": {"a": 1, "b": 2}}
    study = read_study(line_spec(np.full(2000, 0.5), np.ones(2000), **sections))
    simulated = synthetic_record(study, np.random.default_rng(0)).y
    assert stats.kstest(simulated, known.cdf).pvalue > 0.001
    band = quick_fit(line_spec(*noisy_line(), **sections)).predict({"x": [0.5]}, noise=True)
    assert known.cdf([band.y_low[0], band.y_high[0]]) == approx([0.025, 0.975], abs=0.003)


def test_each_output_keeps_its_own_law():
    record = pd.DataFrame({"x": [1.0, 2, 3], "y": [2.2, 3.9, 6.0], "z": [0.9, 2.6, 2.8]})
    noise = {
        "y": {"sigma": 0.1, "clipped_above": 6},
        "z": {"sigma": 0.2, "tails": "heavy", "clipped_above": 2.8},
    }
    spec = {"model": lambda x, a: {"y": a * x, "z": x}, "data": [{"file": record}], "noise": noise}
    problem = read_study(spec | {"parameters": {"a": {"start": 2}}}).problem
    y, z = stats.norm(2 * record.x, 0.1), stats.t(4, record.x, 0.2)
    expected = (y.logpdf(record.y) + z.logpdf(record.z))[:2].sum() + (y.logsf(6) + z.logsf(2.8))[2]
    assert problem.log_likelihood(problem.coordinates.start[None]) == approx(expected)
