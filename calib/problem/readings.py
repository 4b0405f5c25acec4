"""The readings, and the likelihood of their whitened errors z under each one's noise law.

    log likelihood = Σ log f(z) − log scale

A censored (clipped) reading counts with the chance that it lay beyond its limit (Tobin 1958).
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.noise.laws import NORMAL, TAILS, Tails, errors_of

LEAST_GAP = 0.1  # in typical steps, so that two readings at one time are not taken as one
NUDGE = 0.01  # of z, for the slope and the curvature of a reading's likelihood
LEAST_INFLUENCE = 1e-9  # a censored reading far inside its limit has none, and callers divide by it


@dataclass(frozen=True)
class Readings:
    """One entry a reading: block by block, then output by output, then in the order of rows."""

    block: Array
    position: Array  # of its row in the block
    output: Array
    value: Array
    clock: Array  # in typical steps between readings
    tails: Array  # the name of its law
    log: Array  # whether its error is that of its logarithm
    wraps: Array  # whether it is an angle, to which whole turns make no difference
    censored: Array  # +1 at the sensor's upper limit, −1 at its lower, else 0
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
    def channels_by_block(self) -> dict[int, list[slice]]:
        found: dict[int, list[slice]] = {}
        for channel in self.channels:
            found.setdefault(int(self.block[channel.start]), []).append(channel)
        return found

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
            chain = np.flatnonzero(self.censored[channel] == 0) + channel.start
            before[chain[1:]] = chain[:-1]
            gap[chain[1:]] = np.diff(self.clock[chain]).clip(LEAST_GAP)
        return before, gap

    def tails_of(self, reading: int) -> Tails:
        return TAILS[self.tails[reading]]

    @property
    def has_normal_tails(self) -> bool:
        return all(name == NORMAL for name in self._tails)

    def nearest(self, mean: Array) -> Array:
        """The model's values, with each angle within half a turn of its reading."""
        if not self._has_angles:
            return mean
        turns = self.wraps * np.round((self.value - mean) / (2 * np.pi))
        return np.asarray(mean + 2 * np.pi * turns)

    def errors(self, mean: Array) -> Array:
        return errors_of(self.value, mean, self._in_logs)

    def deviance(self, z: Array) -> Array:
        """−2·log density of whitened errors, less its constant."""
        terms = self._by_law(lambda tails: tails.deviance(z))
        if self._has_censored:
            at = self.censored != 0
            terms[..., at] = -2 * self._log_beyond(z[..., at], at)
        return terms

    def residuals(self, z: Array) -> Array:
        """What least squares needs: their squares are the deviance."""
        if self.has_normal_tails and not self._has_censored:
            return z
        sign = np.where(self.censored, self.censored, np.sign(z))
        return np.asarray(sign * np.sqrt(self.deviance(z)))

    def log_likelihood(self, z: Array, log_scale: Array) -> Array:
        if self._has_censored:
            log_scale = np.where(self.censored, 0.0, log_scale)
        return np.asarray(self._constant - self.deviance(z).sum(axis=-1) / 2 - log_scale.sum(-1))

    def influence(self, z: Array) -> Array:
        """The root of each reading's Fisher information, where a normal one has 1."""
        information = np.full(len(self), self._by_law(lambda tails: tails.information))
        if self._has_censored:
            at = self.censored != 0
            below, here, above = (self._log_beyond(z[at] + step, at) for step in (-NUDGE, 0, NUDGE))
            information[at] = np.clip((2 * here - below - above) / NUDGE**2, 0, 1)
        return np.asarray(np.sqrt(information).clip(LEAST_INFLUENCE))

    def pull(self, z: Array) -> Array:
        """Half the slope of each reading's deviance in z, which for a normal one is z itself."""
        if self.has_normal_tails and not self._has_censored:
            return z
        return np.asarray((self.deviance(z + NUDGE) - self.deviance(z - NUDGE)) / (4 * NUDGE))

    def reach(self, dof: float = np.inf) -> Array:
        """Half the width of each one's 95 % band, in sds that were estimated with `dof`."""
        return np.full(len(self), self._by_law(lambda tails: tails.reach(dof)))

    def _log_beyond(self, z: Array, at: Array) -> Array:
        return self._by_law(lambda tails: tails.log_below(-self.censored[at] * z), at)

    def _by_law(self, function: Callable[[Tails], Any], at: Array | slice = slice(None)) -> Array:
        """For each of the readings `at`, what `function` gives under its own law."""
        (first, _), *others = self._tails.items()
        found = function(TAILS[first])
        for name, has_it in others:
            found = np.where(has_it[at], function(TAILS[name]), found)
        return np.asarray(found)

    # These are found once, which saves time in every step of a chain.

    @cached_property
    def _tails(self) -> dict[str, Array]:
        names = dict.fromkeys(self.tails[channel.start] for channel in self.channels)
        return {name: self.tails == name for name in names or [NORMAL]}

    @cached_property
    def _in_logs(self) -> Array | bool:
        return self.log if self.log.any() else False

    @cached_property
    def _has_angles(self) -> bool:
        return bool(self.wraps.any())

    @cached_property
    def _has_censored(self) -> bool:
        return bool(self.censored.any())

    @cached_property
    def _constant(self) -> float:
        """The likelihood's constant, with the Jacobian of the logarithm, so that the density is of
        the reading itself.
        """
        jacobian = np.log(self.value, where=self.log, out=np.zeros(len(self)))
        terms = self._by_law(lambda tails: tails.log_peak) - jacobian
        return float(terms[self.censored == 0].sum())
