"""The moves that emcee makes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import emcee
import numpy as np

from calib.arrays import Array
from calib.inference.mcmc.mixture import Mixture

DRAWN_AT_ONCE, MOST_DRAWN = 512, 40  # for a screen; and how often, should it keep almost none
LEAST_RENEWAL = 0.15  # β is log-uniform from here to 1, so that no size of step needs tuning
LEAPS = (2.0, 20.0)  # sds: from the edge of what the walkers have seen, to far beyond it

Screen = Callable[[Array], Array]  # the logarithm of the chance that each draw is kept


def moves(independent: "Independent", shares: Sequence[float]) -> list[tuple[Any, float]]:
    # The DESnookerMove of emcee 3.1.6 samples the wrong distribution; DEMove is right. Its jitter
    # is relative to the jump, so it suits a posterior of any width.
    kinds = (
        independent,
        emcee.moves.MHMove(partial(_crank_nicolson_step, independent.mixture)),
        emcee.moves.DEMove(live_dangerously=True),
        emcee.moves.MHMove(partial(_leap, independent.mixture)),
    )
    return list(zip(kinds, shares, strict=True))


def emcee_moves() -> list[tuple[Any, float]]:
    """Differential evolution, and the stretch move that is emcee's default."""
    return [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]


class Sampler(emcee.EnsembleSampler):  # type: ignore[misc]
    def compute_log_prob(self, coords: Array) -> tuple[Array, None]:
        """emcee's own looks at each number by itself, which takes longer than a steady model."""
        return self.log_prob_fn(coords), None


@dataclass
class Independent(emcee.moves.Move):  # type: ignore[misc]
    """Draws from the mixture, whatever the walkers' places (Tierney 1994).

    With w = posterior/(mixture·screen), a draw x′ replaces x with the chance min(1, w(x′)/w(x)).
    No draw depends on x, so many Metropolis–Hastings steps can share one call of the model.
    """

    mixture: Mixture
    tries: int = 1  # in each step
    steps_a_call: int = 1
    screen: Screen | None = None
    stock: list[Array] = field(default_factory=list)  # for a step: points, log density and log w

    def propose(self, model: Any, state: emcee.State) -> tuple[Any, Array]:
        walkers = len(state.coords)
        if not self.stock:
            drawn = self._drawn(model, self.steps_a_call * self.tries * walkers)
            self.stock = np.split(drawn, self.steps_a_call)
        rows = np.vstack([self._weighed(state.coords, state.log_prob), self.stock.pop()])
        excess = rows[:, -1]
        hurdles = excess + model.random.exponential(size=len(rows))
        held, *candidates = np.arange(len(rows)).reshape(-1, walkers)
        for tried in candidates:
            held = np.where(hurdles[tried] > excess[held], tried, held)
        state.coords, state.log_prob = rows[held, :-2], rows[held, -2]
        return state, held >= walkers

    def _drawn(self, model: Any, count: int) -> Array:
        """Should a screen keep too few, the other rows are never accepted."""
        points = self.mixture.draw(model.random, 0 if self.screen else count)
        for _ in range(MOST_DRAWN):
            if len(points) >= count or not self.screen:
                break
            drawn = self.mixture.draw(model.random, DRAWN_AT_ONCE)
            is_kept = self.screen(drawn) + model.random.exponential(size=len(drawn)) > 0
            points = np.vstack([points, drawn[is_kept]])[:count]
        rows = np.full((count, points.shape[1] + 2), -np.inf)
        if len(points):
            rows[: len(points)] = self._weighed(points, model.compute_log_prob_fn(points)[0])
        return rows

    def _weighed(self, points: Array, log_prob: Array) -> Array:
        proposed = self.mixture.log_density(points) + (self.screen(points) if self.screen else 0)
        return np.column_stack([points, log_prob, log_prob - proposed])


def _crank_nicolson_step(
    mixture: Mixture, points: Array, random: np.random.RandomState
) -> tuple[Array, Array]:
    """Crank–Nicolson steps about one normal, which mix well in many dimensions (Cotter 2013).

    In that normal's own sds, z′ = √(1 − β²)·z + β·noise. Also gives log q(x|x′)/q(x′|x).
    """
    which = random.choice(len(mixture.weights), p=mixture.weights)
    mean, root = mixture.means[which], mixture.roots[which]
    z = np.linalg.solve(root, (points - mean).T).T
    renewal = np.exp(random.uniform(np.log(LEAST_RENEWAL), 0, (len(points), 1)))
    moved = np.sqrt(1 - renewal**2) * z + renewal * random.normal(size=z.shape)
    return mean + moved @ root.T, ((moved**2).sum(axis=1) - (z**2).sum(axis=1)) / 2


def _leap(mixture: Mixture, points: Array, random: Any) -> tuple[Array, Array]:
    """One unknown alone takes a long step, which is as likely either way.

    A proposal knows only where the walkers have been. This finds a plateau that lies beyond, as
    where a coefficient stops mattering.
    """
    count, moved = len(points), points.copy()
    which = random.randint(points.shape[1], size=count)
    sd = np.linalg.norm(mixture.roots, axis=2).max(axis=0)[which]
    reach = np.exp(random.uniform(*np.log(LEAPS), count))
    moved[np.arange(count), which] += sd * reach * random.normal(size=count)
    return moved, np.zeros(count)
