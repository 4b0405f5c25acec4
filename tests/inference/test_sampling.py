"""The sampler against known distributions, in six dimensions."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from calib.inference.curvature import Linearisation
from calib.inference.mcmc.convergence import stuck_walkers, worst_r_hat
from calib.inference.mcmc.straightening import straightening
from calib.setup.study import read_study
from tests.helpers import line_spec, noisy_line, quick_fit


def sampled(model, readings, parameters, sigma=1.0):
    record = pd.DataFrame({"x": range(len(readings)), "y": readings})
    spec = {"model": model, "data": [{"file": record}], "parameters": parameters}
    result = quick_fit(spec | {"noise": {"y": {"sigma": sigma}}, "sampling": {"ess": 3000}}, "mcmc")
    assert result.sampling.converged
    return result


def assert_follows(result, name, distribution):
    assert stats.kstest(result.draws[name], distribution.cdf).statistic < 0.06, name
    assert result.parameters[name].sd == approx(distribution.std(), rel=0.08), name


def test_priors_come_back_through_bounds_and_transformed_coordinates():
    """Ranges of one sign are sampled in logarithms, so without the Jacobian they would skew."""
    known = {
        "a": ({"range": [0.1, 10]}, stats.uniform(0.1, 9.9)),
        "b": ({"range": [-50, -1]}, stats.uniform(-50, 49)),
        "c": ({"range": [-1, 3]}, stats.uniform(-1, 4)),
        "d": ({"prior": {"lognormal": [2e-9, 0.4]}}, stats.lognorm(0.4, scale=2e-9)),
        "e": ({"range": [0.05, 9], "prior": {"normal": [1, 2]}}, stats.truncnorm(-0.475, 4, 1, 2)),
        "f": ({"range": [0, np.inf], "prior": {"normal": [0, 1]}}, stats.halfnorm()),
    }
    result = sampled(
        lambda x, **_: {"y": 0 * x}, np.zeros(6), {n: e for n, (e, _) in known.items()}
    )
    for name, (_, distribution) in known.items():
        assert_follows(result, name, distribution)
        assert result.parameters[name].status in ("weak", "unidentifiable", "at_bound")


def test_a_correlated_normal():
    design = np.vander(np.linspace(0, 1, 20), 6)
    parameters = {name: {"start": 1.0} for name in "abcdef"}
    result = sampled(
        lambda x, **p: {"y": design @ [*p.values()]}, design.sum(axis=1), parameters, 0.01
    )
    covariance = 1e-4 * np.linalg.inv(design.T @ design)
    for k, name in enumerate(parameters):
        assert_follows(result, name, stats.norm(1, covariance[k, k] ** 0.5))
    assert np.array(result.covariance.matrix) == approx(covariance, rel=0.12)


def test_a_thin_banana():
    """b − a² is known to 0.02 and a only to 1, so b is nearly χ² with one degree of freedom."""

    def model(x, a, b, c, d, e, f):
        return {"y": np.array([a, (b - a**2) / 0.02, c, (d - a * c) / 0.02, e, f])}

    result = sampled(model, np.zeros(6), {name: {"start": 0.3} for name in "abcdef"})
    for name in "acef":
        assert_follows(result, name, stats.norm())
    assert np.mean(result.draws["b"]) == approx(1, abs=0.15)
    assert result.parameters["d"].sd == approx(1, rel=0.1)


@pytest.mark.parametrize("tails", ["normal", "heavy"])
def test_straightening_follows_the_valley_whatever_the_tails(tails):
    def model(x, a, b):
        return {"y": np.where(x < 4, a, (b - a**2) / 1e-3)}

    spec = line_spec(np.arange(8), np.resize([1.5, -1.5], 8), model=model)
    spec |= {
        "noise": {"y": {"sigma": 1, "tails": tails}},
        "parameters": {n: {"start": 0} for n in "ab"},
    }
    problem, u, random = read_study(spec).problem, np.zeros(2), np.random.default_rng(0)
    covariance = Linearisation(problem, u).curvature().covariance
    straight = np.linspace([-1, 0], [1, 0], 5) / problem.coordinates.scale
    bent = straightening(problem, u, covariance, random).bent(straight)
    a, b = problem.coordinates.values(bent).T
    assert b == approx(a**2, abs=1e-3)


def test_an_unknown_sigma_gives_students_t():
    x, y = noisy_line(12)
    result = quick_fit(line_spec(x, y, sampling={"ess": 4000}), "mcmc")
    fit = stats.linregress(x, y)
    assert_follows(result, "b", stats.t(10, fit.slope, fit.stderr))


def test_a_seed_gives_the_same_numbers():
    first, again, other = (quick_fit(line_spec(*noisy_line()), "mcmc", seed) for seed in (1, 1, 2))
    assert first.to_json() == again.to_json()
    assert first.draws != other.draws


def test_a_budget_that_ends_is_reported():
    result = quick_fit(line_spec(*noisy_line(), sampling={"max_steps": 80, "ess": 10**6}), "mcmc")
    assert (result.sampling.converged, result.sampling.steps) == (False, 80)
    assert result.validation.verdict == "failed"
    assert "budget of 80 steps" in result.validation.reasons[0]


def test_ensembles_that_disagree_and_walkers_that_stick():
    chains = np.random.default_rng(0).normal(size=(4, 8, 100, 2))
    density = -(chains**2).sum(axis=-1) / 2
    assert worst_r_hat(chains) < 1.01
    assert not stuck_walkers(chains, density).any()
    chains[0, :, :, 1] += 1
    chains[1, 2], density[3, 4] = 0.5, -50
    assert worst_r_hat(chains) > 1.05
    assert np.argwhere(stuck_walkers(chains, density)).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("method", ["lsq", "mcmc"])
def test_two_optima_are_reported(method):
    x, y = noisy_line()
    spec = line_spec(x, y, model=lambda x, a, b: {"y": a + b**2 * x})
    result = quick_fit(
        spec | {"parameters": {"a": "fit", "b": {"start": 1, "range": [-3, 3]}}}, method
    )
    slope = result.parameters["b"]
    assert [other["b"] for other in result.validation.other_optima] == approx(
        [-slope.value], rel=1e-3
    )
    assert slope.status == "weak"
    if method == "mcmc":
        assert np.mean(np.less(result.draws["b"], 0)) == approx(0.5, abs=0.1)
