"""What is fitted, what is believed of it beforehand, and the coordinates that the methods use."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from calib.arrays import Array
from calib.formats.parameter_set import copy_name
from calib.model.base import ANY, Span

TINY = 1e-300
WIDEST_RANGE = 20.0  # in coordinates: nine orders of magnitude, where they are logarithms


@dataclass(frozen=True)
class Unknown:
    quantity: str
    unit: str
    start: float
    range: Span
    limits: Span = ANY  # what is physically possible
    per: str | None = None
    label: str | None = None
    # Noise moves the weights alone. What belongs to the bench moves the prediction too.
    # A stated value is known beforehand, to within its prior. A place is that of a coefficient
    # between its limits.
    role: Literal["coefficient", "knot", "noise", "bench", "stated", "place"] = "coefficient"
    logarithmic: bool = False  # fitted as the logarithm of its size
    scale_free: bool = False  # its prior is flat in that logarithm, not in its value
    size: float | None = None  # typical, where neither the start nor the range tells
    instant: bool = False

    @property
    def name(self) -> str:
        return copy_name(self.quantity, self.label)


@dataclass(frozen=True)
class NormalPrior:
    """A joint normal prior on some unknowns, or on the logarithms of their sizes."""

    names: tuple[str, ...]
    mean: Array
    covariance: Array
    logarithmic: bool = False

    @property
    def terms(self) -> list[tuple[str, ...]]:
        """For each residual, the unknowns that it takes."""
        return [self.names] * len(self.names)

    def residuals(self, values: Array) -> Array:
        centred = (np.log(np.abs(values)) if self.logarithmic else values) - self.mean
        return np.asarray(centred @ self._whitener)

    def scales(self, values: Array) -> Array:
        return np.ones_like(values)

    @cached_property
    def _whitener(self) -> Array:
        # Parameters differ by many orders of magnitude, so factor the correlations alone.
        sd = np.sqrt(np.diag(self.covariance))
        root = np.linalg.cholesky(self.covariance / np.outer(sd, sd))
        return np.ascontiguousarray((np.linalg.inv(root) / sd).T)


@dataclass(frozen=True)
class Population:
    """The units of one type, each normal about the type's mean with the sd `scatter`.

        −2·log density = Σ ((unit − mean)/scatter)² + 2·n·log scatter

    The last term is one more residual, which `least`, the smallest scatter, keeps real.
    """

    mean: str
    scatter: str | float  # an unknown, or its value
    units: tuple[str, ...]
    least: float

    @property
    def names(self) -> tuple[str, ...]:
        return (self.mean, *self.units, *([self.scatter] if isinstance(self.scatter, str) else []))

    @property
    def terms(self) -> list[tuple[str, ...]]:
        """For each residual, the unknowns that it takes, but for the scatter."""
        return [*((self.mean, unit) for unit in self.units), ()]

    def residuals(self, values: Array) -> Array:
        count, scatter = len(self.units), self.scales(values)[:, :1]
        normaliser = np.sqrt(2 * count * (1 + np.log(scatter / self.least)))
        return np.hstack([(values[:, 1 : 1 + count] - values[:, :1]) / scatter, normaliser])

    def scales(self, values: Array) -> Array:
        """What each residual is divided by."""
        scatter = values[:, -1:] if isinstance(self.scatter, str) else self.scatter
        ones = np.ones((len(values), 1))
        return np.hstack([(scatter * ones).repeat(len(self.units), axis=1), ones])


class Coordinates:
    """Maps values in SI to coordinates of order one, and back."""

    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        starts = np.array([unknown.start for unknown in unknowns])
        self.ranges = np.array([unknown.range for unknown in unknowns]).reshape(-1, 2).T
        self.logarithmic = np.array([unknown.logarithmic for unknown in unknowns], dtype=bool)
        self.is_stated = np.array([unknown.role == "stated" for unknown in unknowns], dtype=bool)
        self.scale = np.array([_scale(unknown) for unknown in unknowns])
        self.start = self.of(starts)
        self.low, self.high = np.sort(self.of(self.ranges), axis=0)

    def of(self, values: Array) -> Array:
        scaled = values / self.scale
        with np.errstate(divide="ignore"):
            return np.asarray(np.where(self.logarithmic, np.log(np.abs(scaled)), scaled))

    def values(self, u: Array) -> Array:
        values = self.scale * np.where(self.logarithmic, np.exp(np.minimum(u, 700)), u)
        return np.asarray(np.minimum(np.maximum(values, self.ranges[0]), self.ranges[1]))

    def derivatives(self, u: Array) -> Array:
        """The derivative of each value with respect to its coordinate."""
        return np.where(self.logarithmic, self.values(u), self.scale)

    def inside(self, u: Array) -> Array:
        return np.asarray(((u >= self.low) & (u <= self.high)).all(axis=-1))

    def room(self, u: Array) -> Array:
        """How far each is from its nearer bound."""
        return np.asarray(np.minimum(u - self.low, self.high - u))

    def scattered(
        self, random: np.random.Generator, count: int, spread: float, among: Array
    ) -> Array:
        """Across each range, or where there is none, about the start by factors of e^spread."""
        start, low, high = self.start, self.low, self.high
        normal = spread * random.normal(size=(count, len(start)))
        near = np.where(self.logarithmic | (start == 0), start + normal, start * np.exp(normal))
        with np.errstate(invalid="ignore"):
            across = low + (high - low) * random.random(normal.shape)
        points, among = np.tile(start, (count, 1)), among[~self.is_stated[among]]
        points[:, among] = np.where(self.is_narrow, across, near)[:, among]
        return self.clip(points)

    @property
    def is_narrow(self) -> Array:
        """Whether each range says where to look."""
        return np.asarray(self.high - self.low < WIDEST_RANGE)

    def clip(self, u: Array) -> Array:
        return np.asarray(np.clip(u, self.low, self.high))


def _scale(unknown: Unknown) -> float:
    if unknown.logarithmic:
        return unknown.start
    width = unknown.range[1] - unknown.range[0]
    if unknown.size or not np.isfinite(width):
        return unknown.size or abs(unknown.start) or 1.0
    # A range thrown very wide says nothing of the size.
    start = abs(unknown.start)
    return start if 1e-9 * width < start < width / 100 and not unknown.instant else width
