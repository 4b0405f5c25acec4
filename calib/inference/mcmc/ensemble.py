"""One emcee ensemble, advanced by one round."""

from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array
from calib.inference.mcmc.proposal import Proposal
from calib.inference.mcmc.transport_map import TransportMap
from calib.inference.tasks import stream
from calib.problem.problem import Problem

MOST_KEPT = 400  # steps of a round that are stored; a longer one is thinned
MOST_TRIES = 6  # independent draws in one step; by then most walkers have moved
SMALL_TABLE = 600  # readings that cost about as much as the call of the model itself
LARGE_BATCH = 30_000  # readings of all sets, beyond which a larger call gains nothing
# The shares of independent draws, Crank–Nicolson steps, differential evolution and leaps. An
# expensive model takes no leaps, since most are rejected. For a filter, differential evolution
# is too slow as well.
SHARES = (0.55, 0.15, 0.1, 0.2)
SHARES_IF_EXPENSIVE, SHARES_OF_A_FILTER = (0.6, 0.25, 0.15, 0.0), (0.75, 0.25, 0.0, 0.0)


class Round(NamedTuple):
    chain: Array  # (steps, walkers, unknowns)
    log_density: Array  # (steps, walkers)
    tried: (
        Array  # of an expensive model: each point that was proposed, with its log density behind it
    )


class Target(NamedTuple):
    problem: Problem
    transport_map: TransportMap
    by_emcee_alone: bool = False  # with none of our own moves, as a cross-check

    def log_density(self, points: Array) -> Array:
        return self.problem.log_posterior(self.transport_map.bent(points))

    @property
    def is_expensive(self) -> bool:
        """Whether it pays to learn from every point tried, and to screen the draws."""
        return self.problem.is_filtered or not self.problem.model.is_cheap


def advance(target: Target, walkers: Array, proposal: Proposal, steps: int, *seed: Any) -> Round:
    from emcee import State

    from calib.inference.mcmc.moves import Independent, Sampler, emcee_moves, moves

    gaussianisation, mixture, surrogate = proposal
    is_expensive = target.is_expensive and not target.by_emcee_alone
    tried = [np.empty((0, walkers.shape[1] + 1))]

    def log_density(scores: Array) -> Array:
        points, log_jacobian = gaussianisation.points(scores)
        density = target.log_density(points)
        if is_expensive:
            tried.append(np.column_stack([points, density]))
        return np.asarray(density + log_jacobian)

    def screen(scores: Array) -> Array:
        """No call is spent beyond the bounds."""
        points = gaussianisation.points(scores)[0]
        is_inside = target.problem.coordinates.inside(target.transport_map.bent(points))
        return np.where(is_inside, surrogate.log_chance(points) if surrogate else 0.0, -np.inf)

    if target.by_emcee_alone:
        kinds = emcee_moves()
    elif is_expensive:
        shares = SHARES_OF_A_FILTER if target.problem.is_filtered else SHARES_IF_EXPENSIVE
        kinds = moves(Independent(mixture, screen=screen), shares)
    else:
        kinds = moves(Independent(mixture, *_batching(target.problem, len(walkers), steps)), SHARES)
    sampler = Sampler(*walkers.shape, log_density, moves=kinds, vectorize=True)
    # emcee ignores anything but the state of a RandomState.
    random = np.random.RandomState(stream(*seed).integers(2**32))
    start = State(gaussianisation.scores(walkers), random_state=random.get_state())
    thin = -(-steps // MOST_KEPT)
    sampler.run_mcmc(start, steps // thin, thin_by=thin, skip_initial_state_check=True)
    chain, log_jacobian = gaussianisation.points(sampler.get_chain())
    return Round(chain, sampler.get_log_prob() - log_jacobian, np.vstack(tried))


def _batching(problem: Problem, walkers: int, steps: int) -> tuple[int, int]:
    """Tries a step, and steps a call. On a small table, many sets cost little more than one."""
    size = problem.evaluations_per_set
    tries = int(np.clip(SMALL_TABLE // size, 1, MOST_TRIES))
    return tries, max(min(LARGE_BATCH // (size * tries * walkers), steps // 8), 1)
