"""The readings, and the laws of their whitened errors: normal, Student-t or censored."""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from math import lgamma, log, pi
from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array

HEAVY_DOF = 4.0  # of the Student-t behind tails = "heavy"
_NORMAL = -log(2 * pi) / 2
_STUDENT = lgamma((HEAVY_DOF + 1) / 2) - lgamma(HEAVY_DOF / 2) - log(HEAVY_DOF * pi) / 2


class _Laws(NamedTuple):
    """Whether any reading has each. Testing once saves time in every step of a chain."""

    log: np.bool
    heavy: np.bool
    clipped: np.bool


@dataclass(frozen=True)
class Readings:
    """One entry a reading: block by block, then output by output, then in the order of rows."""

    block: Array
    position: Array  # of its row in the block
    output: Array
    value: Array
    clock: Array  # in typical steps between readings
    heavy: Array
    log: Array
    clipped: Array  # +1 at the sensor's upper limit, −1 at its lower, else 0
    floor: Array  # keeps a relative noise above zero
    # Noise terms, such as "sigma" or "well_level.sigma": the value, or the unknown's name.
    fixed: dict[str, Array]
    free: dict[str, Array]

    def __len__(self) -> int:
        return len(self.value)

    def take(self, chosen: Array) -> "Readings":
        def cut(part: Any) -> Any:
            return {k: cut(v) for k, v in part.items()} if isinstance(part, dict) else part[chosen]

        return Readings(**{field.name: cut(getattr(self, field.name)) for field in fields(self)})

    @cached_property
    def channels(self) -> list[slice]:
        """The stretches that hold one output of one block."""
        changes = (self.block[1:] != self.block[:-1]) | (self.output[1:] != self.output[:-1])
        edges = [0, *(np.flatnonzero(changes) + 1), len(self)]
        return [slice(a, b) for a, b in pairwise(edges) if b > a]

    @cached_property
    def row(self) -> Array:
        """A number from 0, shared by the readings of one row."""
        return np.unique(self.block * 2**32 + self.position, return_inverse=True)[1]

    @cached_property
    def tiers(self) -> list[Array]:
        """Tier k holds the k-th reading of every row, or −1 where a row has fewer."""
        row = self.row
        order = np.argsort(row, kind="stable")
        tier = np.arange(len(row)) - np.searchsorted(row[order], row[order])
        table = np.full((tier.max() + 1, row.max() + 1), -1)
        table[tier, row[order]] = order
        return list(table)

    @cached_property
    def neighbours(self) -> tuple[Array, Array]:
        """The reading before each in its channel, and how many steps back: infinity for none."""
        before, gap = np.arange(len(self)), np.full(len(self), np.inf)
        for channel in self.channels:
            chain = np.flatnonzero(self.clipped[channel] == 0) + channel.start
            before[chain[1:]], gap[chain[1:]] = chain[:-1], np.diff(self.clock[chain]).clip(0.1)
        return before, gap

    @cached_property
    def _laws(self) -> _Laws:
        return _Laws(self.log.any(), self.heavy.any(), self.clipped.any())

    def errors(self, mean: Array) -> Array:
        if not self._laws.log:
            return np.asarray(self.value - mean)
        return np.where(self.log, np.log(self.value / mean), self.value - mean)

    def deviance(self, z: Array) -> Array:
        """−2·log density of whitened errors, less its constant."""
        terms = z * z
        if self._laws.heavy:
            terms = np.where(self.heavy, (HEAVY_DOF + 1) * np.log1p(terms / HEAVY_DOF), terms)
        if self._laws.clipped:
            at = self.clipped != 0
            terms[..., at] = -2 * self._log_beyond(z[..., at], at)
        return np.asarray(terms)

    def residuals(self, z: Array) -> Array:
        """What least squares needs: their squares are the deviance."""
        if not (self._laws.heavy or self._laws.clipped):
            return z
        sign = np.where(self.clipped, self.clipped, np.sign(z))
        return np.asarray(sign * np.sqrt(self.deviance(z)))

    def log_likelihood(self, z: Array, log_scale: Array) -> Array:
        if self._laws.clipped:
            log_scale = np.where(self.clipped, 0.0, log_scale)
        return np.asarray(self._constant - (self.deviance(z) / 2 + log_scale).sum(axis=-1))

    def influence(self, z: Array) -> Array:
        """The root of each reading's Fisher information, where a normal one has 1."""
        information = np.where(self.heavy, (HEAVY_DOF + 1) / (HEAVY_DOF + 3), 1.0)
        if self._laws.clipped:
            at = self.clipped != 0
            below, here, above = (self._log_beyond(z[at] + step, at) for step in (-0.01, 0, 0.01))
            information[at] = np.clip((2 * here - below - above) / 0.01**2, 0, 1)
        return np.sqrt(information)

    def _log_beyond(self, z: Array, at: Array) -> Array:
        from scipy.special import log_ndtr, stdtr

        margin = -self.clipped[at] * z
        heavy, normal = np.log(stdtr(HEAVY_DOF, margin)), log_ndtr(margin)
        return np.asarray(np.where(self.heavy[at], heavy, normal))

    @cached_property
    def _constant(self) -> float:
        terms = np.where(self.heavy, _STUDENT, _NORMAL)
        terms -= np.log(self.value, where=self.log, out=np.zeros(len(self)))
        return float(terms[self.clipped == 0].sum())
