"""Partly non-centred coordinates, in which random effects can be sampled at any scatter.

As the scatter τ shrinks, the units x close in on the type's mean μ: a funnel, whose neck no sampler
enters. So each unit is counted from where it is expected, in sds of that (partial non-centring;
Papaspiliopoulos, Roberts and Sköld 2007). With y ± d what its own readings say:

    w = 1/τ² + 1/d²,    x = (μ/τ² + y/d²)/w + v/√w,    Jacobian = 1/√w
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.model.base import Span
from calib.problem.unknowns import Coordinates, Unknown


class Funnel(NamedTuple):
    """The first three are indices of unknowns."""

    mean: int
    scatter: int
    units: Array
    precision: Array  # 1/d²
    pull: Array  # y/d²
    range: Span  # of the units' values


class Uncentred(Coordinates):
    """Among the `unknowns`, the units stand for v."""

    def __init__(self, unknowns: Sequence[Unknown], funnels: Sequence[Funnel]) -> None:
        super().__init__(unknowns)
        self.funnels = funnels

    def values(self, u: Array) -> Array:
        x = self._unbounded(u)
        for funnel in self.funnels:
            x[..., funnel.units] = x[..., funnel.units].clip(*funnel.range)
        return x

    def inside(self, u: Array) -> Array:
        x, inside = self._unbounded(u), super().inside(u)
        for _, _, units, _, _, (low, high) in self.funnels:
            inside = inside & ((x[..., units] >= low) & (x[..., units] <= high)).all(axis=-1)
        return inside

    def log_stretch(self, u: Array) -> Array:
        x = super().values(u)
        return np.asarray(sum(-np.log(_weight(f, x)).sum(axis=-1) / 2 for f in self.funnels))

    def _unbounded(self, u: Array) -> Array:
        x = super().values(u)
        for f in self.funnels:
            weight = _weight(f, x)
            expected = (x[..., [f.mean]] / x[..., [f.scatter]] ** 2 + f.pull) / weight
            x[..., f.units] = expected + x[..., f.units] / np.sqrt(weight)
        return x


def _weight(funnel: Funnel, x: Array) -> Array:
    return np.asarray(x[..., [funnel.scatter]] ** -2.0 + funnel.precision)
