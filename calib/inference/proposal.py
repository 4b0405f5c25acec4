"""A stand-in for the posterior, learnt from one round of draws to propose those of the next."""

from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.inference.mixture import Mixture
from calib.inference.warp import Warp

MOST_COMPONENTS = 16
WORTHWHILE = 0.03  # a gain in the mean log density


class Proposal(NamedTuple):
    warp: Warp
    mixture: Mixture  # of the warp's scores

    def quality(self, points: Array) -> float:
        """The mean log density of these points."""
        scores = self.warp.scores(points)
        return float((self.mixture.log_density(scores) - self.warp.points(scores)[1]).mean())


def best_proposal(training: Array, testing: Array, incumbent: Proposal) -> Proposal:
    """Grows richer for as long as that describes the other ensembles' draws better."""
    simple = [Proposal(w, Mixture.of(w.scores(training))) for w in (Warp.none(), Warp.of(training))]
    chosen = max(simple, key=lambda proposal: proposal.quality(testing))
    warp, scores = chosen.warp, chosen.warp.scores(training)
    while len(chosen.mixture.weights) < MOST_COMPONENTS:
        richer = Proposal(warp, chosen.mixture.split().improved(scores))
        if richer.quality(testing) < chosen.quality(testing) + WORTHWHILE:
            break
        chosen = richer
    if incumbent.quality(testing) > chosen.quality(testing):
        return incumbent
    every = np.vstack([training, testing])
    warp = Warp.of(every) if len(warp.quantiles) else warp
    return Proposal(warp, chosen.mixture.improved(warp.scores(every), rounds=3))
