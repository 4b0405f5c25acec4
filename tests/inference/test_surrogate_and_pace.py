"""The tilt of a proposal, chains that are given up, and the time left."""

import numpy as np
import pandas as pd
from pytest import approx
from scipy.signal import lfilter

from calib.cli.progress import TimeLeft
from calib.inference.mcmc.convergence import least_ess, steps_needed
from calib.inference.mcmc.surrogate import surrogate_for
from tests.helpers import quick_fit


def test_a_tilt_learns_a_bend_and_leaves_noise_alone():
    random = np.random.default_rng(0)
    seen, unseen = random.normal(size=(2, 4000, 8))

    def bend(z):
        return 0.2 * z[:, 3] * (z[:, 0] ** 2 - 1) - 0.01 * z[:, 0] ** 4

    surrogate = surrogate_for(seen, bend(seen))
    assert np.std(surrogate.log_chance(unseen) - bend(unseen)) < 0.3 * np.std(bend(unseen))
    assert surrogate.log_chance(100 * unseen).min() >= -6  # the proposal's tails stay heavy
    assert surrogate_for(seen, random.normal(size=4000)) is None


def test_the_pace_of_walkers_that_hardly_move():
    """An AR(1) chain has the autocorrelation time (1 + φ)/(1 − φ)."""
    random, phi = np.random.default_rng(0), 0.999
    kicks = random.normal(size=(4, 32, 200, 1))
    kicks[:, :, 1:] *= np.sqrt(1 - phi**2)
    chains = lfilter([1], [1, -phi], kicks, axis=2)
    needed = steps_needed(chains, least_ess(chains, "bulk"), 1000)
    assert needed == approx((1 + phi) / (1 - phi) * 1000 / 128, rel=0.25)


def test_a_chain_that_cannot_reach_its_goal_ends_early():
    record = pd.DataFrame({"x": range(5), "y": [0.1, 1.0, 2.1, 2.9, 4.0]})
    spec = {"model": {"outputs": {"y": "b * x"}}, "data": [{"file": record}]}
    result = quick_fit(spec | {"parameters": {"b": "fit"}, "sampling": {"ess": 10**8}}, "mcmc")
    assert not result.sampling.converged
    assert result.sampling.steps < result.sampling.max_steps / 10
    assert result.validation.verdict == "failed"


def test_the_time_left_counts_the_rounds_to_come():
    left = TimeLeft()
    left.note("Sampling, round 2", 0, 4, 3.0, now=100)
    assert left.words(100) == ""
    left.note("Sampling, round 2", 4, 4, 3.0, now=160)
    left.note("Sampling, round 3", 0, 4, 1.0, now=160)
    assert [left.words(t) for t in (160, 300, 335)] == ["about 3 min left", "about 40 s left", ""]
    left.note("Drawing the report", 0, 1, 0.0, now=170)
    assert left.words(170) == ""
