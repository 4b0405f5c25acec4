"""A stand-in for the posterior, learnt from one round of draws to propose those of the next."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.dynamics.cores import in_threads
from calib.inference.mcmc.gaussianisation import Gaussianisation
from calib.inference.mcmc.mixture import Mixture
from calib.inference.mcmc.surrogate import Surrogate

MOST_COMPONENTS = 16  # four splits; each component costs time at every step
WORTHWHILE = 0.03  # the gain in mean log density, about 3 % in density, that a split must bring
REFITS = 3  # rounds of expectation–maximisation on all draws, from a mixture that nearly fits
POINTS_A_TERM = 2.5  # the fewest for a regression
MOST_POINTS = 5000  # the latest, which bounds a regression's cost
TEST_ONE_IN = 5  # points, which a regression does not see
FLATTEST = 0.15  # curvature of a regression, where the draws' own spread would give 1
LIGHTNESS = 2.0  # a regression leaves less room for doubt than a sample's covariance


class Proposal(NamedTuple):
    gaussianisation: Gaussianisation
    mixture: Mixture  # of the Gaussianisation's scores
    surrogate: Surrogate | None = None  # of the points. The density below is without it.

    def quality(self, points: Array) -> float:
        """The mean log density of these points."""
        return float(self.log_density(points).mean())

    def log_density(self, points: Array) -> Array:
        scores = self.gaussianisation.scores(points)
        return np.asarray(self.mixture.log_density(scores) - self.gaussianisation.points(scores)[1])


def best_proposal(training: Array, testing: Array, incumbent: Proposal, is_brief: bool) -> Proposal:
    """Fitted to the `training` draws, and judged by the `testing` ones, of other ensembles.

    A mixture is grown both with the Gaussianisation and without, since that pulls two modes
    together so that no split finds them. If it `is_brief`, only the better beginning is grown.
    """

    def quality(proposal: Proposal) -> float:
        return proposal.quality(testing)

    simple = [
        Proposal(w, Mixture.of(w.scores(training)))
        for w in (Gaussianisation.none(), Gaussianisation.of(training))
    ]
    beginnings = [max(simple, key=quality)] if is_brief else simple
    chosen = max(in_threads(lambda p: _grown(p, training, testing), beginnings), key=quality)
    if quality(incumbent) > quality(chosen):
        return incumbent
    every = np.vstack([training, testing])
    gaussianisation = (
        Gaussianisation.of(every)
        if len(chosen.gaussianisation.quantiles)
        else chosen.gaussianisation
    )
    return Proposal(
        gaussianisation, chosen.mixture.improved(gaussianisation.scores(every), rounds=REFITS)
    )


def _grown(proposal: Proposal, training: Array, testing: Array) -> Proposal:
    """The proposal, with its components split for as long as that describes the `testing` draws
    better.
    """
    scores = proposal.gaussianisation.scores(training)
    while len(proposal.mixture.weights) < MOST_COMPONENTS:
        richer = Proposal(proposal.gaussianisation, proposal.mixture.split().improved(scores))
        if richer.quality(testing) < proposal.quality(testing) + WORTHWHILE:
            break
        proposal = richer
    return proposal


def regressed(points: Array, log_density: Array, rival: Proposal) -> Proposal:
    """The normal density whose logarithm fits the posterior's best, if it beats the `rival`.

        log posterior ≈ c + g·z − z·H·z/2,    so that  covariance = H⁻¹  and  mean = H⁻¹·g

    A point's density says far more than its place does, so in many dimensions this needs far
    fewer steps. It is judged by the spread of log(posterior/proposal), at points that it has not
    seen. Where that is zero, every draw is accepted.
    """
    points, log_density, count = points[-MOST_POINTS:], log_density[-MOST_POINTS:], points.shape[1]
    i, j = np.triu_indices(count)
    is_test = np.arange(len(points)) % TEST_ONE_IN == 0
    if (~is_test).sum() < POINTS_A_TERM * (1 + count + len(i)):
        return rival
    spread = Mixture.of(points)
    centre, root = spread.means[0], spread.roots[0]
    z = np.linalg.solve(root, (points - centre).T).T[~is_test]
    terms = np.column_stack([np.ones(len(z)), z, z[:, i] * z[:, j]])
    fitted = np.linalg.lstsq(terms.T @ terms, terms.T @ log_density[~is_test])[0]
    halves = np.zeros((count, count))
    halves[i, j] = fitted[1 + count :]
    curvatures, axes = np.linalg.eigh(-halves - halves.T)
    covariance = axes / curvatures.clip(FLATTEST) @ axes.T
    normal = Mixture.around(
        centre + root @ covariance @ fitted[1 : 1 + count], root @ covariance @ root.T
    )
    return min(
        (rival, Proposal(Gaussianisation.none(), replace(normal, lightness=LIGHTNESS))),
        key=lambda proposal: np.std(log_density[is_test] - proposal.log_density(points[is_test])),
    )
