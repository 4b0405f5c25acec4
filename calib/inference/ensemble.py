"""One emcee ensemble, advanced by one round."""

from typing import Any, NamedTuple

import numpy as np

from calib.inference.mixture import Mixture
from calib.inference.straightening import Straightening
from calib.inference.tasks import stream
from calib.problem.problem import Array, Problem

MOST_KEPT = 400  # steps of a round that are stored; a longer one is thinned


class Stretch(NamedTuple):
    chain: Array  # (steps, walkers, unknowns)
    log_density: Array  # (steps, walkers)


class Target(NamedTuple):
    problem: Problem
    straightening: Straightening

    def log_density(self, points: Array) -> Array:
        return self.problem.log_posterior(self.straightening.bent(points))


def advance(target: Target, walkers: Array, mixture: Mixture, steps: int, *seed: Any) -> Stretch:
    import emcee

    def independent(points: Array, random: Any) -> tuple[Array, Array]:
        """Draws from the mixture, whatever the walkers' places (Tierney 1994)."""
        proposed = mixture.draw(random, len(points))
        before, after = np.split(mixture.log_density(np.vstack([points, proposed])), 2)
        return proposed, before - after

    def partly_renewed(points: Array, random: Any) -> tuple[Array, Array]:
        """Crank–Nicolson steps about one normal, which get on in many dimensions (Cotter 2013)."""
        which = random.choice(len(mixture.weights), p=mixture.weights)
        mean, root = mixture.means[which], mixture.roots[which]
        z = np.linalg.solve(root, (points - mean).T).T
        renewal = np.exp(random.uniform(np.log(0.15), 0, (len(points), 1)))
        moved = np.sqrt(1 - renewal**2) * z + renewal * random.normal(size=z.shape)
        return mean + moved @ root.T, ((moved**2).sum(axis=1) - (z**2).sum(axis=1)) / 2

    # The DESnookerMove of emcee 3.1.6 samples the wrong distribution; DEMove is right. Its jitter
    # is relative to the jump, so it suits a posterior of any width.
    moves = [
        (emcee.moves.MHMove(independent), 0.6),
        (emcee.moves.MHMove(partly_renewed), 0.25),
        (emcee.moves.DEMove(live_dangerously=True), 0.15),
    ]
    sampler = emcee.EnsembleSampler(*walkers.shape, target.log_density, moves=moves, vectorize=True)
    # emcee ignores anything but the state of a RandomState.
    random = np.random.RandomState(stream(*seed).integers(2**32))
    start = emcee.State(walkers, random_state=random.get_state())
    thin = -(-steps // MOST_KEPT)
    sampler.run_mcmc(start, steps // thin, thin_by=thin, skip_initial_state_check=True)
    return Stretch(sampler.get_chain(), sampler.get_log_prob())
