"""One emcee ensemble, advanced by one round."""

from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array
from calib.inference.mcmc.proposal import Proposal
from calib.inference.mcmc.straightening import Straightening
from calib.inference.tasks import stream
from calib.problem.problem import Problem

MOST_KEPT = 400  # steps of a round that are stored; a longer one is thinned
MOST_TRIES = 6  # independent draws in one step; by then most walkers have moved
SMALL_TABLE = 600  # readings that cost about as much as the call of the model itself


class Round(NamedTuple):
    chain: Array  # (steps, walkers, unknowns)
    log_density: Array  # (steps, walkers)
    tried: Array  # of a filter: each point that was proposed, with its log density behind it


class Target(NamedTuple):
    problem: Problem
    straightening: Straightening

    def log_density(self, points: Array) -> Array:
        return self.problem.log_posterior(self.straightening.bent(points))


def advance(target: Target, walkers: Array, proposal: Proposal, steps: int, *seed: Any) -> Round:
    import emcee

    from calib.inference.mcmc.moves import moves

    warp, mixture = proposal
    is_dear, tried = target.problem.is_filtered, [np.empty((0, walkers.shape[1] + 1))]

    def log_density(scores: Array) -> Array:
        points, log_jacobian = warp.points(scores)
        density = target.log_density(points)
        if is_dear:
            tried.append(np.column_stack([points, density]))
        return np.asarray(density + log_jacobian)

    def inside(scores: Array) -> Array:
        return target.problem.coordinates.inside(target.straightening.bent(warp.points(scores)[0]))

    kinds = moves(mixture, _tries(target.problem), inside if is_dear else None)
    sampler = emcee.EnsembleSampler(*walkers.shape, log_density, moves=kinds, vectorize=True)
    # emcee ignores anything but the state of a RandomState.
    random = np.random.RandomState(stream(*seed).integers(2**32))
    start = emcee.State(warp.scores(walkers), random_state=random.get_state())
    thin = -(-steps // MOST_KEPT)
    sampler.run_mcmc(start, steps // thin, thin_by=thin, skip_initial_state_check=True)
    chain, log_jacobian = warp.points(sampler.get_chain())
    return Round(chain, sampler.get_log_prob() - log_jacobian, np.vstack(tried))


def _tries(problem: Problem) -> int:
    """On a small steady table, a call of the model costs little more for several times the sets."""
    calls = 1 + 2 * max(len(block.nudges) for block in problem.blocks.values())
    tries = int(np.clip(SMALL_TABLE // (calls * len(problem.readings)), 1, MOST_TRIES))
    return tries if problem.model.is_cheap else 1
