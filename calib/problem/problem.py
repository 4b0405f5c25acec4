"""A calibration as mathematics. Methods take coordinates `u` of shape (sets, unknowns).

log posterior = log likelihood − |priors' residuals|²/2 + log Jacobian of the coordinates
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, ClassVar, Self

import numpy as np

from calib.arrays import Array
from calib.model.base import Model
from calib.noise.instrument import Instrument, Sensor
from calib.noise.laws import NORMAL
from calib.problem.block import Block
from calib.problem.funnels import Funnel, Uncentred
from calib.problem.groups import Groups, group_numbers
from calib.problem.readings import Readings
from calib.problem.unknowns import Coordinates, NormalPrior, Population, Unknown
from calib.problem.weights import Prediction, Weights, weigh

PIECE = 3_000_000  # numbers in one array of a batch: 24 MB


def _in_pieces(method: Callable[..., Array]) -> Callable[..., Array]:
    """Many sets on a long record are taken a few at a time, so that memory stays bounded."""

    @wraps(method)
    def pieced(problem: "Problem", u: Array, *more: Any) -> Array:
        count = min(len(u) * problem.evaluations_per_set // PIECE + 1, len(u))
        if count < 2:
            return method(problem, u, *more)
        return np.concatenate([method(problem, x, *more) for x in np.array_split(u, count)])

    return pieced


@dataclass(frozen=True)
class Problem:
    model: Model
    unknowns: tuple[Unknown, ...]
    normal_priors: tuple[NormalPrior, ...]
    blocks: Mapping[int, Block]
    readings: Readings
    # A prediction held fixed where letting it vary would bias the fit; see `anchored`.
    anchor: Prediction | None = None
    is_frozen: bool = False  # the input errors' slopes are the anchor's too; see `frozen`
    inflation: float = 1.0  # inflates the errors for the model's misfit; it tempers the likelihood
    instruments: Mapping[str, Instrument] = field(default_factory=dict)  # of a time record
    has_process_noise: bool | None = False  # None leaves it to the record
    # Where a study has several runs: the label column and the label that tell each block apart.
    run_names: Mapping[int, tuple[str, str]] = field(default_factory=dict)
    populations: tuple[Population, ...] = ()
    funnels: tuple[Funnel, ...] = ()  # for sampling those

    is_filtered: ClassVar[bool] = False

    @cached_property
    def coordinates(self) -> Coordinates:
        return (
            Uncentred(self.unknowns, self.funnels) if self.funnels else Coordinates(self.unknowns)
        )

    @cached_property
    def index(self) -> dict[str, int]:
        return {unknown.name: k for k, unknown in enumerate(self.unknowns)}

    @cached_property
    def noise(self) -> Array:
        """The indices of the unknowns of the noise."""
        return np.flatnonzero([unknown.role == "noise" for unknown in self.unknowns])

    @cached_property
    def fitted(self) -> Array:
        """The indices of the others, which move the prediction."""
        return np.flatnonzero([unknown.role != "noise" for unknown in self.unknowns])

    @property
    def priors(self) -> tuple[NormalPrior | Population, ...]:
        return (*self.normal_priors, *self.populations)

    @property
    def prior_terms(self) -> list[tuple[str, ...]]:
        """For each of `prior_residuals`, the unknowns that it takes."""
        return [names for prior in self.priors for names in prior.terms]

    @property
    def has_only_curves(self) -> bool:
        """Whether it has random effects, and all are a curve's coefficients."""
        roles = {self.unknowns[self.index[each.units[0]]].role for each in self.populations}
        return roles == {"knot"} and not self.is_filtered

    @cached_property
    def groups(self) -> Groups | None:
        """The pattern of the Jacobian of `residuals`, if there are many groups."""
        linked = {name for b in self.normal_priors if len(b.names) > 1 for name in b.names}
        numbers = None if self.is_filtered else group_numbers(self.unknowns, linked)
        if numbers is None:
            return None

        def group_of(names: Iterable[str]) -> int:
            return int(max([0, *(numbers[self.index[name]] for name in names)]))

        of_block = np.zeros(max(self.blocks) + 1, dtype=int)
        of_block[[*self.blocks]] = [group_of(block.free.values()) for block in self.blocks.values()]
        of_priors = [group_of(names) for names in self.prior_terms]
        of_term = np.append(of_block[self.readings.block], np.array(of_priors, dtype=int))
        return Groups(numbers, of_term, int(numbers.max()) + 1)

    @cached_property
    def evaluations_per_set(self) -> int:
        """One for each reading, and two more for each input that has errors."""
        moved = max((len(block.nudges) for block in self.blocks.values()), default=0)
        return len(self.readings) * (1 + 2 * moved)

    @cached_property
    def learnt(self) -> int:
        """How many unknowns the readings must determine. A stated value is known already."""
        return int((~self.coordinates.is_stated[self.fitted]).sum())

    @cached_property
    def is_driven(self) -> bool:
        """Whether logged inputs drive a time series."""
        logged = {quantity.name for quantity in self.model.inputs} - {"time"}
        has_inputs = any(logged & block.columns.keys() for block in self.blocks.values())
        return self.model.is_time_series and has_inputs

    @property
    def is_autonomous(self) -> bool:
        """Whether it has equations of motion, and no logged input to keep them in step."""
        return bool(self.model.dynamics) and not self.is_driven

    def is_in_time(self, block: Block) -> bool:
        return self.model.is_time_series and not block.is_table

    @cached_property
    def runs(self) -> dict[int, Block]:
        """The blocks that are runs in time."""
        return {n: block for n, block in self.blocks.items() if self.is_in_time(block)}

    @cached_property
    def traces(self) -> list[slice]:
        """The channels of those."""
        return [at for at in self.readings.channels if self.readings.block[at.start] in self.runs]

    def block_of(self, reading: int) -> Block:
        return self.blocks[self.readings.block[reading]]

    def at(self, values: Mapping[str, float]) -> Array:
        """The point with these values. An unknown that they leave out is at its start."""
        x = np.array([values.get(unknown.name, unknown.start) for unknown in self.unknowns])
        return self.coordinates.of(np.clip(x, *self.coordinates.ranges))

    def values_at(self, u: Array) -> dict[str, float]:
        return dict(zip(self.index, self.coordinates.values(u).tolist(), strict=True))

    def predict(self, u: Array, sensitivities: bool = True) -> Prediction:
        x = self.coordinates.values(u)
        mean = np.empty((len(u), len(self.readings)))
        found: dict[str, Array] = {}
        for block, outputs, places in self._layout:
            values = block.values(x, self.index)
            centre = block.expected(self.model, values, outputs, len(u))
            for name, (channel, rows), expected in zip(outputs, places, centre, strict=True):
                if name in self.instruments:
                    sensor = Sensor(name, self.instruments[name], values, len(u))
                    expected = sensor.reading(block.known["time"], expected)
                mean[:, channel] = expected[:, rows]
            if sensitivities and block.nudges:
                slopes = block.input_slopes(self.model, x, self.index, outputs, centre)
                for name, of_outputs in slopes.items():
                    slope = found.setdefault(name, np.zeros_like(mean))
                    for (channel, rows), of_output in zip(places, of_outputs, strict=True):
                        slope[:, channel] = of_output[:, rows]
        return Prediction(self.readings.nearest(mean), found)

    def weights(self, u: Array, prediction: Prediction) -> Weights:
        x = self.coordinates.values(u)

        def term(name: str) -> Any:
            if name not in self._terms:
                return self.readings.fixed.get(name)
            where, is_free = self._terms[name]
            values = x.take(where, axis=-1)  # x[..., where] would be laid out column by column
            if is_free is None:
                return values
            return np.where(is_free, values, self.readings.fixed[name])

        return weigh(self.readings, term, prediction)

    def anchored(self, u: Array) -> Self:
        """Least squares takes relative noise from the anchor, and so gains nothing by shrinking it.

        The likelihood's normalisation takes the input errors' slopes from it, which keeps the
        estimate that of orthogonal regression, not one pulled towards flat curves.
        """
        with np.errstate(all="ignore"):
            return replace(self, anchor=self.predict(u[None]))

    def frozen(self, u: Array) -> Self:
        """This problem with all its weights held as they are at `u`, as a score test needs them.

        Otherwise a term that steepens the curve would seem to shrink every residual at once.
        """
        return replace(self.anchored(u), is_frozen=True)

    @_in_pieces
    def residuals(self, u: Array) -> Array:
        """The whitened residuals for least squares: the readings' terms, and then the priors'."""
        with np.errstate(all="ignore"):
            mean, sensitivities, _ = self.predict(u, sensitivities=not self.is_frozen)
            steady = Prediction(
                self.anchor.mean if self.anchor else self.readings.value, sensitivities
            )
            weights = self.weights(u, self.anchor if self.anchor and self.is_frozen else steady)
            z = weights.whiten(self.readings.errors(mean))
            return np.hstack([self.readings.residuals(z) / self.inflation, self.prior_residuals(u)])

    def log_weights(self, u: Array) -> Array:
        """How `residuals` weighs each reading, and each unit of a type, at the one point `u`."""
        with np.errstate(all="ignore"):
            steady = self.anchor or Prediction(
                self.readings.value[None], self.predict(u[None]).sensitivities
            )
            of_readings = np.ravel(self.weights(u[None], steady).log_scale)
            return -np.append(of_readings, np.log(self.prior_scales(u[None])))

    @property
    def is_plain(self) -> bool:
        """Whether its residuals are weighted errors and nothing else."""
        return self.readings.has_normal_tails and not (self.priors or self.readings.censored.any())

    def prior_residuals(self, u: Array) -> Array:
        x = self.coordinates.values(u)
        terms = [prior.residuals(x[:, at]) for prior, at in self._prior_places]
        return np.hstack([np.empty((len(u), 0)), *terms])

    def prior_scales(self, u: Array) -> Array:
        """What each of those residuals is divided by, as far as that changes with `u`."""
        x = self.coordinates.values(u)
        terms = [prior.scales(x[:, at]) for prior, at in self._prior_places]
        return np.hstack([np.empty((len(u), 0)), *terms])

    @_in_pieces
    def log_likelihood(self, u: Array, prediction: Prediction | None = None) -> Array:
        """−inf where the model has no solution."""
        with np.errstate(all="ignore"):
            prediction = prediction or self.predict(u)
            weights = normaliser = self.weights(u, prediction)
            if prediction.sensitivities and self.anchor:
                normaliser = self.weights(u, Prediction(prediction.mean, self.anchor.sensitivities))
            z = weights.whiten(self.readings.errors(prediction.mean))
            total = self.readings.log_likelihood(z, normaliser.log_scale)
        return np.where(np.isnan(total), -np.inf, total)

    def log_posterior(self, u: Array) -> Array:
        """The density in coordinates, up to a constant."""
        density = np.full(len(u), -np.inf)
        inside = self.coordinates.inside(u)
        if inside.any():
            u = u[inside]
            density[inside] = self._tempered_likelihood(u) + u @ self.stretched
            if isinstance(self.coordinates, Uncentred):
                density[inside] += self.coordinates.log_stretch(u)
            if self.priors:
                density[inside] -= (self.prior_residuals(u) ** 2).sum(axis=1) / 2
        return density

    def _tempered_likelihood(self, u: Array) -> Array:
        """Flattened about the anchor, which widens the coefficients and leaves the noise alone."""
        total = self.log_likelihood(u)
        if self.inflation == 1:
            return total
        at_anchor = self.log_likelihood(u, self.anchor)
        return np.asarray(at_anchor + (total - at_anchor) / self.inflation**2)

    def rough(self) -> "Problem":
        """Solved only as accurately as searching and sampling need."""
        blocks = {
            n: replace(b, known=b.known | dict(self.model.rough)) for n, b in self.blocks.items()
        }
        return replace(self, blocks=blocks)

    def with_normal_tails(self) -> "Problem":
        """This problem with normal noise, so that its residuals are curved only
        where the model is.
        """
        light = replace(self.readings, tails=np.full(len(self.readings), NORMAL, dtype=object))
        return replace(self, readings=light)

    def keeping(self, chosen: Array) -> Self:
        """The same unknowns, with these readings alone."""
        return replace(self, readings=self.readings.take(chosen), anchor=None)

    def column(self, name: str) -> Array:
        """A known quantity at each reading; NaN where its block does not have it."""
        values = np.empty(len(self.readings))
        for block, _, places in self._layout:
            column = np.broadcast_to(
                (block.spare | block.known).get(name, np.nan), block.rows.shape
            )
            for channel, rows in places:
                values[channel] = column[rows]
        return values

    def outputs_of(self, block: int) -> dict[str, Array]:
        """That block's readings, as columns with NaN in their gaps."""
        readings, columns = self.readings, {}
        for at in readings.channels_by_block.get(block, ()):
            column = np.full(len(self.blocks[block].rows), np.nan)
            column[readings.position[at]] = readings.value[at]
            columns[readings.output[at.start]] = column
        return columns

    @cached_property
    def _layout(self) -> list[tuple[Block, list[str], list[tuple[slice, Any]]]]:
        """Each block with its outputs, and for each output its readings and their rows."""
        layout = []
        for number, channels in self.readings.channels_by_block.items():
            block, positions = self.blocks[number], [self.readings.position[c] for c in channels]
            if self.is_in_time(block):  # nothing later can matter
                block = block.head(1 + max(rows[-1] for rows in positions))
            rows = [slice(None) if len(p) == len(block.rows) else p for p in positions]
            outputs = [self.readings.output[channel.start] for channel in channels]
            layout.append((block, outputs, list(zip(channels, rows, strict=True))))
        return layout

    @cached_property
    def _prior_places(self) -> list[tuple[NormalPrior | Population, Array]]:
        return [(prior, np.array([self.index[n] for n in prior.names])) for prior in self.priors]

    @cached_property
    def _terms(self) -> dict[str, tuple[Array, Array | None]]:
        """For each noise term: its unknowns' indices, and where they apply unless everywhere."""
        terms = {}
        for term, names in self.readings.free.items():
            where = np.empty(len(names), dtype=int)
            for channel in self.readings.channels:  # whose readings share their terms
                where[channel] = self.index.get(names[channel.start], -1)
            terms[term] = where, None if (where >= 0).all() else where >= 0
        return terms

    @cached_property
    def stretched(self) -> Array:
        """1 for each logarithmic coordinate whose prior is a density in the value: its Jacobian."""
        in_logs = {name for b in self.normal_priors if b.logarithmic for name in b.names}
        return np.array(
            [
                float(u.logarithmic and not u.scale_free and u.name not in in_logs)
                for u in self.unknowns
            ]
        )
