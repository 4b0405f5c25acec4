"""Marginal Gaussianisation: each coordinate is stretched until its draws look normal.

That takes out skew, the cut at a bound, and the bend of a valley that only ever rises or falls.
Each map is made of straight pieces, between the quantiles at evenly spaced normal scores:

    score = Φ⁻¹(the share of draws below the point)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.arrays import Array

# Out to the 1 % quantiles, which a short round still shows. The end pieces run on beyond them.
SCORES, GAP = np.linspace(-2.4, 2.4, 9, retstep=True)


@dataclass(frozen=True)
class Gaussianisation:
    quantiles: Array  # (scores, coordinates); with none, it changes nothing

    @classmethod
    def none(cls) -> "Gaussianisation":
        return cls(np.empty((0, 0)))

    @classmethod
    def of(cls, points: Array) -> "Gaussianisation":
        from scipy.special import ndtr

        quantiles = np.quantile(points, ndtr(SCORES), axis=0)
        return cls(quantiles) if (np.diff(quantiles, axis=0) > 0).all() else cls.none()

    def scores(self, points: Array) -> Array:
        if not len(self.quantiles):
            return points
        piece = (points[..., None, :] >= self.quantiles[1:-1]).sum(axis=-2)
        at = piece, np.arange(points.shape[-1])
        return np.asarray(SCORES[piece] + (points - self.quantiles[at]) / self._slopes[at])

    def points(self, scores: Array) -> tuple[Array, Array]:
        """The inverse of `scores`, and the logarithm of its Jacobian at each point."""
        if not len(self.quantiles):
            return scores, np.zeros(scores.shape[:-1])
        piece = np.searchsorted(SCORES[1:-1], scores, "right")
        at = piece, np.arange(scores.shape[-1])
        slopes = self._slopes[at]
        return self.quantiles[at] + (scores - SCORES[piece]) * slopes, np.log(slopes).sum(axis=-1)

    @cached_property
    def _slopes(self) -> Array:
        return np.asarray(np.diff(self.quantiles, axis=0) / GAP)
