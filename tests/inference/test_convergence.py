"""R-hat and the effective sample size, against ArviZ."""

import h5netcdf
import numpy as np
import pytest
from arviz_stats.base import array_stats
from pytest import approx
from scipy.signal import lfilter

from calib.inference.mcmc.convergence import least_ess, worst_r_hat
from tests.helpers import line_spec, noisy_line, quick_fit

AXES = {"chain_axis": 1, "draw_axis": 2}


@pytest.mark.parametrize("steps", [4, 7, 20, 301])
@pytest.mark.parametrize("memory", [-0.6, 0, 0.8, 0.999])
def test_they_equal_arviz(steps, memory):
    kicks = np.random.default_rng(steps).standard_t(3, (4, 6, steps, 2))
    chains = lfilter([1], [1, -memory], kicks, axis=2).round(1)  # with ties, as rejections leave
    by_walker = chains.transpose(3, 0, 1, 2).reshape(2, -1, steps)
    by_ensemble = chains.transpose(3, 0, 2, 1).reshape(2, 4, -1)
    assert worst_r_hat(chains) == approx(array_stats.rhat(by_ensemble, **AXES).max(), rel=1e-9)
    for part, ends in (("bulk", None), ("tail", (0.05, 0.95))):
        expected = array_stats.ess(by_walker, method=part, prob=ends, **AXES).min()
        assert least_ess(chains, part) == approx(expected, rel=1e-9)


def test_the_stored_figures_are_what_arviz_finds_in_the_file(shipped, saved):
    with h5netcdf.File(saved("injector") / "posterior.nc") as file:
        variables = file["posterior"].variables.values()
        draws = np.array([each[...] for each in variables if each.ndim == 2])
    found = shipped("injector", "mcmc").sampling
    assert found.r_hat == approx(array_stats.rhat(draws, **AXES).max(), rel=1e-6)
    assert found.ess == approx(array_stats.ess(draws, **AXES).min(), abs=1)


def test_emcees_own_moves_give_the_closed_form():
    x, y = noisy_line()
    spec = line_spec(x, y, sampling={"moves": "emcee"}, noise={"y": {"sigma": 0.1}})
    result = quick_fit(spec, "mcmc")
    assert result.sampling.converged
    assert result.parameters["b"].sd == approx(0.1 / x.std() / len(x) ** 0.5, rel=0.07)
    assert result.sampling.steps > quick_fit(spec | {"sampling": {}}, "mcmc").sampling.steps


def test_chains_that_never_move_have_not_converged():
    assert worst_r_hat(np.ones((4, 6, 20, 1))) == np.inf


@pytest.mark.long
def test_a_chain_that_needs_more_steps_than_a_round_keeps_converges(monkeypatch):
    monkeypatch.setattr("calib.inference.mcmc.ensemble.SHARES_IF_EXPENSIVE", (0, 0, 1, 0))
    result = quick_fit(line_spec(*noisy_line(), sampling={"ess": 12_000}), "mcmc")
    assert result.sampling.converged
    assert 900 < result.sampling.steps < 4000  # well within its budget
