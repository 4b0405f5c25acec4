"""A mixture of Student-t densities, in d dimensions.

q(x) ∝ Σ weight/|root| · (1 + |root⁻¹·(x − mean)|²/ν)^(−(ν + d)/2)
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from calib.arrays import Array

LEAST_DOF = 4.0  # an independent proposal is safe only if its tails are heavier than its target's
SPLIT_SHIFT = 0.7  # in sds: about where each half of a normal has its middle
SHRINKAGE = 2.0  # draws a dimension, that the mean shape counts for, so that no component collapses
EM_ROUNDS = 15  # a proposal needs no exact fit
# These keep an empty component, a fixed coordinate and a singular correlation from dividing by 0.
LEAST_SHARE, LEAST_SD, JITTER = 1e-12, 1e-150, 1e-12


@dataclass(frozen=True)
class Mixture:
    weights: Array  # (components,)
    means: Array  # (components, dimensions)
    roots: Array  # of the scale matrices, lower triangular
    lightness: float = 0.5  # degrees of freedom for each dimension

    @classmethod
    def around(cls, mean: Array, covariance: Array) -> "Mixture":
        return cls(np.ones(1), mean[None], _root(covariance)[None])

    @classmethod
    def of(cls, points: Array) -> "Mixture":
        return cls.around(points.mean(axis=0), np.atleast_2d(np.cov(points.T)))

    @cached_property
    def dof(self) -> float:
        """Tails heavier than the posterior's, though not so heavy that few draws fit."""
        return LEAST_DOF + self.lightness * len(self.means.T)

    def draw(self, random: Any, count: int) -> Array:
        which = np.searchsorted(self._cumulative, random.random(count))
        normal = random.normal(size=(count, self.means.shape[1]))
        stretch = np.sqrt(self.dof / random.chisquare(self.dof, (count, 1)))
        shaped = (normal @ self.roots.transpose(0, 2, 1))[which, np.arange(count)]
        return np.asarray(self.means[which] + shaped * stretch)

    def log_density(self, points: Array) -> Array:
        """The log density at each point, up to a constant that depends on the dimension alone."""
        parts = self._log_parts(self._centred(np.ascontiguousarray(points.T)))
        highest = parts.max(axis=0)
        return np.asarray(highest + np.log(np.exp(parts - highest).sum(axis=0)))

    def _centred(self, columns: Array) -> Array:
        """(components, dimensions, points): NumPy is far quicker with the long axis last."""
        return np.asarray(columns - self.means[..., None])

    def _log_parts(self, centred: Array) -> Array:
        whiteners, offsets = self._whitening
        z = whiteners @ centred
        power = (self.dof + self.means.shape[1]) / 2
        distances = np.einsum("kin,kin->kn", z, z)
        return np.asarray(offsets[:, None] - power * np.log1p(distances / self.dof))

    def split(self) -> "Mixture":
        """Halve each component along its longest axis."""
        sizes = np.linalg.norm(self.roots, axis=2).max(axis=0)
        axes, lengths, _ = np.linalg.svd(self.roots / sizes[:, None])
        shift = SPLIT_SHIFT * axes[:, :, 0] * lengths[:, :1] * sizes
        means = np.vstack([self.means + shift, self.means - shift])
        return Mixture(np.tile(self.weights / 2, 2), means, np.tile(self.roots, (2, 1, 1)))

    def improved(self, points: Array, rounds: int = EM_ROUNDS) -> "Mixture":
        """Expectation–maximisation. Each component is shrunk a little towards the mean shape."""
        mixture, prior = self, SHRINKAGE * points.shape[1]
        columns = np.ascontiguousarray(points.T)
        centred = self._centred(columns)
        for _ in range(rounds):
            parts = mixture._log_parts(centred)
            shares = np.exp(parts - parts.max(axis=0)) + LEAST_SHARE
            shares /= shares.sum(axis=0)
            counts = shares.sum(axis=1)
            means = shares @ points / counts[:, None]
            centred = columns - means[..., None]
            scatter = (centred * shares[:, None]) @ centred.transpose(0, 2, 1)
            common = scatter.sum(axis=0) / len(points)
            roots = _root((scatter + prior * common) / (counts + prior)[:, None, None])
            mixture = Mixture(counts / counts.sum(), means, roots)
        return mixture

    @cached_property
    def _cumulative(self) -> Array:
        return np.cumsum(self.weights)[:-1]

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        volumes = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return np.linalg.inv(self.roots), np.log(self.weights) - volumes


def _root(covariance: Array) -> Array:
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))[..., None] + LEAST_SD
    correlation = covariance / sd / np.swapaxes(sd, -1, -2)
    return np.asarray(sd * np.linalg.cholesky(correlation + JITTER * np.eye(covariance.shape[-1])))
