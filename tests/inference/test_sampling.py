"""The sampler against known distributions, in several dimensions."""

import emcee
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from calib.inference.curvature import Linearisation
from calib.inference.mcmc.convergence import stuck_walkers, worst_r_hat
from calib.inference.mcmc.gaussianisation import Gaussianisation
from calib.inference.mcmc.mixture import Mixture
from calib.inference.mcmc.moves import Independent
from calib.inference.mcmc.proposal import Proposal, regressed
from calib.inference.mcmc.transport_map import transport_map
from calib.setup.study import read_study
from tests.helpers import line_spec, noisy_line, quick_fit


def sampled(model, readings, parameters, sigma=1.0):
    record = pd.DataFrame({"x": range(len(readings)), "y": readings})
    spec = {"model": model, "data": [{"file": record}], "parameters": parameters}
    result = quick_fit(spec | {"noise": {"y": {"sigma": sigma}}, "sampling": {"ess": 3000}}, "mcmc")
    assert result.sampling.converged
    return result


def assert_follows(result, name, distribution):
    """On the whole chain: the thousand draws that a set keeps are too few for this limit."""
    solution = result._parts[0].solution
    problem = solution.estimate.problem
    draws = problem.coordinates.values(solution.posterior.draws)[:, problem.index[name]]
    assert stats.kstest(draws, distribution.cdf).statistic < 0.04, name
    assert result.parameters[name].sd == approx(distribution.std(), rel=0.08), name


@pytest.mark.long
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
    bent = transport_map(problem, u, covariance, random).bent(straight)
    a, b = problem.coordinates.values(bent).T
    assert b == approx(a**2, abs=1e-3)


@pytest.mark.long
def test_the_warp_serves_a_posterior_that_bounds_cut_off():
    """Without the warp this takes several times the steps."""
    cuts = dict(zip("abcdef", [-1, -0.5, 0, 0.5, 1, 2], strict=True))
    parameters = {name: {"start": 1, "range": [0, 20]} for name in cuts}
    result = sampled(
        lambda x, **p: {"y": np.add([*p.values()], [*cuts.values()])}, np.zeros(6), parameters
    )
    for name, cut in cuts.items():
        assert_follows(result, name, stats.truncnorm(cut, np.inf, loc=-cut))
    assert result.sampling.steps < 600


@pytest.mark.long
def test_the_mixture_gives_each_mode_its_share():
    """b has equal peaks at −2 and 2, and the first is half as wide. c follows b."""

    def model(x, a, b, c):
        return {"y": np.array([a, (b + 2) / 0.05 if b < 0 else (b - 2) / 0.1, c - b])}

    parameters = {name: {"start": 1, "range": [-8, 8]} for name in "abc"}
    result = sampled(model, np.zeros(3), parameters)
    b, c = (np.array(result.draws[name]) for name in "bc")
    modes = stats.norm(-2, 0.05), stats.norm(2, 0.1)
    assert stats.kstest(b, lambda x: (modes[0].cdf(x) + 2 * modes[1].cdf(x)) / 3).statistic < 0.06
    assert stats.kstest(c - b, stats.norm.cdf).statistic < 0.06
    assert_follows(result, "a", stats.norm())
    assert result.sampling.steps < 600


def test_a_regression_finds_a_normal_from_points_on_one_side_of_it():
    random = np.random.default_rng(0)
    root = np.tril(random.normal(size=(4, 4))) / 3 + np.eye(4)
    known = stats.multivariate_normal([1, -2, 0, 3], root @ root.T)
    points = known.rvs(400, random_state=random)
    points = points[points[:, 0] > 1]
    rival = Proposal(Gaussianisation.none(), Mixture.of(points))
    found = regressed(points, known.logpdf(points), rival).mixture
    assert found.means[0] == approx(known.mean)
    assert found.roots[0] @ found.roots[0].T == approx(known.cov)
    assert regressed(points[:20], known.logpdf(points[:20]), rival) is rival


@pytest.mark.parametrize(("tries", "steps_a_call"), [(1, 1), (3, 4)])
def test_independent_draws_keep_a_truncated_normal_whatever_screens_them(tries, steps_a_call):
    low, random, asked = np.array([0.5, -1, 0]), np.random.default_rng(0), []

    def inside(points):
        return (points > low).all(axis=1)

    def screen(points):
        return np.where(inside(points), -1 - np.tanh(points[:, 0] - points[:, 2]), -np.inf)

    def log_density(points):
        asked.extend(inside(points))
        return np.where(inside(points), -(points**2).sum(axis=1) / 2, -np.inf)

    askew = Mixture.around(np.array([0.5, 0.5, 0]), np.eye(3) + 0.3)
    independent = Independent(askew, tries, steps_a_call, screen)
    sampler = emcee.EnsembleSampler(32, 3, log_density, moves=independent, vectorize=True)
    state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(emcee.State(low + random.random((32, 3)), random_state=state), 500)
    for draws, cut in zip(sampler.get_chain(discard=50, flat=True).T, low, strict=True):
        assert stats.kstest(draws, stats.truncnorm(cut, np.inf).cdf).statistic < 0.03
    assert all(asked)


def saturating(x, k, a, b):
    return {"y": (1 - np.exp(-k)) * (x == 0) + a * (x == 1) + b * (x == 2)}


SATURATING = {"outputs": {"y": "(1 - exp(-k)) * (x - 1) * (x - 2) / 2 + a * x + b * x**2"}}


@pytest.mark.parametrize("model", [saturating, SATURATING], ids=["function", "formula"])
def test_a_low_plateau_far_from_the_peak_gets_its_share(model):
    """Either way, the first reading alone tells of k."""
    free = {"k": {"start": 1, "range": [0, 60]}, "a": {"start": 1}, "b": {"start": 1}}
    result = sampled(model, [0.65, 1, 1], free, sigma=0.1)
    k = np.linspace(0, 60, 60_001)
    density = stats.norm.pdf(0.65, 1 - np.exp(-k), 0.1)
    beyond = density[k > 5].sum() / density.sum()
    assert np.mean(np.array(result.draws["k"]) > 5) == approx(beyond, abs=0.04)
    assert beyond > 0.12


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
