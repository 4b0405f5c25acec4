"""The moves that emcee makes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import emcee
import numpy as np

from calib.arrays import Array
from calib.inference.mcmc.mixture import Mixture

# Of independent draws, Crank–Nicolson steps and differential evolution. The last gets on slowly in
# many dimensions, which a dear model cannot afford.
SHARES, SHARES_IF_DEAR = (0.6, 0.25, 0.15), (0.75, 0.25, 0.0)
SPARE_DRAWS = 20  # for each one needed, so that enough of them lie inside the bounds
LEAST_RENEWAL = 0.15  # β is log-uniform from here to 1, so that no size of step needs tuning

Inside = Callable[[Array], Array]


def moves(mixture: Mixture, tries: int, inside: Inside | None) -> list[tuple[Any, float]]:
    """`inside` is given for a dear model, so that no step is spent beyond the bounds."""
    # The DESnookerMove of emcee 3.1.6 samples the wrong distribution; DEMove is right. Its jitter
    # is relative to the jump, so it suits a posterior of any width.
    kinds = (
        _Independent(mixture, tries, inside),
        emcee.moves.MHMove(partial(_partly_renewed, mixture)),
        emcee.moves.DEMove(live_dangerously=True),
    )
    return list(zip(kinds, SHARES_IF_DEAR if inside else SHARES, strict=True))


@dataclass
class _Independent(emcee.moves.Move):  # type: ignore[misc]
    """Draws from the mixture, whatever the walkers' places (Tierney 1994).

    With w = posterior/mixture, a draw x′ replaces x with the chance min(1, w(x′)/w(x)). No draw
    depends on x, so several Metropolis–Hastings steps in a row can share one call of the model.
    """

    mixture: Mixture
    tries: int
    inside: Inside | None

    def propose(self, model: Any, state: Any) -> tuple[Any, Array]:
        walkers = len(state.coords)
        count = self.tries * walkers
        drawn = self.mixture.draw(model.random, count * (SPARE_DRAWS if self.inside else 1))
        if self.inside:  # cutting the mixture off changes its density only by a factor
            drawn = drawn[np.argsort(~self.inside(drawn), kind="stable")[:count]]
        points = np.vstack([state.coords, drawn])
        log_prob = np.append(state.log_prob, model.compute_log_prob_fn(drawn)[0])
        excess = log_prob - self.mixture.log_density(points)
        hurdles = excess + model.random.exponential(size=len(points))
        held, *candidates = np.arange(len(points)).reshape(-1, walkers)
        for tried in candidates:
            held = np.where(hurdles[tried] > excess[held], tried, held)
        state.coords, state.log_prob = points[held], log_prob[held]
        return state, held >= walkers


def _partly_renewed(mixture: Mixture, points: Array, random: Any) -> tuple[Array, Array]:
    """Crank–Nicolson steps about one normal, which get on in many dimensions (Cotter 2013).

    In that normal's own sds, z′ = √(1 − β²)·z + β·noise. Also gives log q(x|x′)/q(x′|x).
    """
    which = random.choice(len(mixture.weights), p=mixture.weights)
    mean, root = mixture.means[which], mixture.roots[which]
    z = np.linalg.solve(root, (points - mean).T).T
    renewal = np.exp(random.uniform(np.log(LEAST_RENEWAL), 0, (len(points), 1)))
    moved = np.sqrt(1 - renewal**2) * z + renewal * random.normal(size=z.shape)
    return mean + moved @ root.T, ((moved**2).sum(axis=1) - (z**2).sum(axis=1)) / 2
