"""The likelihood of an unsteady bench: that of a filter's innovations.

One trajectory cannot follow a bench that is shaken at random, since its cycle's phase walks away.
A filter carries the state from reading to reading instead. With e the error of its forecast of a
reading, and s the sd that it expects of that error (the prediction-error decomposition):

    −2·log likelihood = Σ (e/s)² + 2·log s + log 2π

Both e and s depend on every unknown, so none of them is noise alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from calib.arrays import Array, Numeric
from calib.dynamics.signals import Periods
from calib.dynamics.system import Channel, Clock, OrnsteinUhlenbeck, System
from calib.model.base import Dynamics, Values
from calib.noise.instrument import Sensor
from calib.noise.terms import term_of
from calib.problem.block import Block
from calib.problem.problem import Problem
from calib.problem.timeline import periods_of
from calib.problem.weights import Prediction, Weights

STEPS_A_CYCLE = 64  # keeps the step's own error some ten times below a quiet bench's process noise
# Correlated noise is a state of the filter. At least this share of the noise's variance stays
# white, so that no reading is taken as exact.
LEAST_WHITE_SHARE = 1e-4
STIFF = 30  # times the usual count of steps, beyond which a search would take many minutes
FIRST_SENSOR_SD = 0.1  # of the readings' sd: how far a sensor may trail its output at the start
SHIFT = 1e6  # keeps the square of the last residual positive


class _Run(NamedTuple):
    block: Block
    outputs: list[str]
    places: list[tuple[slice, Any]]  # each output's readings, and their rows
    at: slice  # all its readings
    clock: Clock


@dataclass(frozen=True)
class FilteredProblem(Problem):
    longest_steps: Mapping[int, float] = field(default_factory=dict)  # for each block
    tempering: float = 1.0  # a factor on all noise, while the search anneals

    is_filtered: ClassVar[bool] = True

    @classmethod
    def of(cls, problem: Problem) -> "FilteredProblem":
        """`problem` has the disturbances' sds and times among its quantities."""
        assert problem.model.dynamics
        start, steps = problem.coordinates.values(problem.coordinates.start[None]), {}
        for number, periods in periods_of(problem).items():
            values = problem.blocks[number].values(start, problem.index)
            rate = problem.model.dynamics.fastest_rate(values)
            steps[number] = 1 / max(STEPS_A_CYCLE / min(periods), rate)
        given = {f.name: getattr(problem, f.name) for f in fields(Problem) if f.name != "anchor"}
        return cls(**given, longest_steps=steps)

    @property
    def is_too_stiff(self) -> bool:
        """Whether its fastest rate, and not its motion, calls for a great many steps a reading."""
        needed = usual = 0.0
        for number, block in self.runs.items():
            length = float(np.ptp(block.known["time"]))
            needed += length / self.longest_steps[number]
            usual += max(len(block.rows), STEPS_A_CYCLE * length / min(self.periods[number]))
        return needed > STIFF * usual

    @cached_property
    def noise(self) -> Array:
        return np.empty(0, dtype=int)

    @cached_property
    def fitted(self) -> Array:
        return np.arange(len(self.unknowns))

    @cached_property
    def periods(self) -> dict[int, Periods]:
        return periods_of(self)

    def predict(self, u: Array, sensitivities: bool = True) -> Prediction:
        return self.forecast(u, np.ones(len(self.readings), dtype=bool))

    def forecast(
        self, u: Array, is_seen: Array, random: np.random.Generator | None = None
    ) -> Prediction:
        """The filter's forecast of each reading, from those before it that are seen.

        With `random`, the model runs free after the last one seen, under process noise of its own.
        """
        x = self.coordinates.values(u)
        mean, variance = np.empty((2, len(u), len(self.readings)))
        if tables := self._tables:
            at, found = np.isin(self.readings.block, [*tables.blocks]), tables.predict(u)
            mean[:, at] = found.mean
            variance[:, at] = (self.tempering * tables.weights(u, found).sd) ** 2
        for run in self._runs:
            values = run.block.values(x, self.index)
            sensors = [Sensor(name, self.instruments[name], values, len(u)) for name in run.outputs]
            added, noise = np.empty((2, len(u), len(run.clock.times)))
            for j, (sensor, (_, rows)) in enumerate(zip(sensors, run.places, strict=True)):
                mine, times = run.clock.channel == j, run.block.known["time"][rows]
                added[:, mine] = sensor.term("offset") + sensor.tones(times)
                white = sensor.term("sigma") ** 2 * _white_share(sensor)
                noise[:, mine] = self.tempering**2 * (
                    white if white.shape[1] == 1 else white[:, rows]
                )
            # A clipped reading says only that the truth lay beyond it, which moves no state here.
            used = is_seen[run.at] & (self.readings.censored[run.at] == 0)
            kicks = None
            if random:
                free = run.clock.ticks > run.clock.times[is_seen[run.at]].max(initial=-np.inf)
                kicks = random.normal(size=(len(u), free.sum(), len(self._dynamics.disturbances)))
            mean[:, run.at], variance[:, run.at] = self._system(run, values, sensors).forecast(
                run.clock, self.readings.value[run.at] - added, noise, used, kicks
            )
            mean[:, run.at] += added
        return Prediction(mean, {}, np.sqrt(variance))

    def weights(self, u: Array, prediction: Prediction) -> Weights:
        assert prediction.sd is not None
        return Weights(prediction.sd, prediction.sd, [], None)

    def residuals(self, u: Array) -> Array:
        """Terms whose squares add up to the deviance and a constant, and whose JᵀJ is Fisher's
        information.

        One of them takes up what the others leave out; it is so large that it adds nothing to JᵀJ.
        """
        assert self.anchor
        assert self.anchor.sd is not None
        with np.errstate(all="ignore"):
            found = self.predict(u)
            errors = self.readings.errors(found.mean) / self.anchor.sd
            spreads = 2**0.5 * np.log(found.sd / self.anchor.sd)
            priors = self.prior_residuals(u)
            rise = 2 * (self.log_likelihood(u[:1], self.anchor) - self.log_likelihood(u, found))
            rest = rise - (errors**2 + spreads**2).sum(axis=1) + SHIFT + 10 * len(self.readings)
            of_readings = np.hstack([errors, spreads, np.sqrt(rest)[:, None]])
            return np.hstack([of_readings / self.inflation, priors])

    def _tempered_likelihood(self, u: Array) -> Array:
        return self.log_likelihood(u) / self.inflation**2

    @property
    def _dynamics(self) -> Dynamics:
        assert self.model.dynamics
        return self.model.dynamics

    def _system(self, run: _Run, values: Values, sensors: list[Sensor]) -> System:
        dynamics, sets = self._dynamics, sensors[0].sets

        def each_set(value: Numeric) -> Array:
            return np.broadcast_to(value, (sets, 1))[:, 0]

        def for_all(array: Array) -> Array:
            return np.broadcast_to(array, (sets, *array.shape[1:]))

        disturbances = [
            OrnsteinUhlenbeck(
                self.tempering * each_set(values[name]), each_set(values[f"{name}_time"])
            )
            for name in (f"process.{d.name}" for d in dynamics.disturbances)
        ]
        return System(
            dynamics.kernel(values),
            dynamics.states(values),
            for_all(dynamics.constants(values)),
            for_all(dynamics.drive(values, run.clock.ticks)),
            disturbances,
            [self._channel(run, s, at) for s, (at, _) in zip(sensors, run.places, strict=True)],
        )

    def _channel(self, run: _Run, sensor: Sensor, at: slice) -> Channel:
        modes, gain, correlated = sensor.modes, sensor.term("gain", 1.0), None
        if sensor.has("correlation"):
            time = -run.block.typical_step / np.log(sensor.term("correlation").clip(1e-300))
            sd = sensor.term("sigma") * np.sqrt(1 - _white_share(sensor))
            correlated = OrnsteinUhlenbeck(self.tempering * sd.mean(axis=1), time[:, 0])
        return Channel(
            [quantity.name for quantity in self.model.outputs].index(sensor.output),
            modes._replace(residues=gain * modes.residues, direct=gain[:, 0] * modes.direct),
            self._first_sds[at.start],
            self.tempering * sensor.term("relative").mean(axis=1),
            correlated,
            self.readings.tails_of(at.start).filter_dof,
        )

    @cached_property
    def _first_sds(self) -> dict[int, float]:
        values = self.readings.value
        return {
            at.start: FIRST_SENSOR_SD * float(values[at].std()) for at in self.readings.channels
        }

    @cached_property
    def _tables(self) -> Problem | None:
        """The problem of the tables alone.

        Their rows have no state to filter, so they keep the plain likelihood.
        """
        blocks = {number: block for number, block in self.blocks.items() if block.is_table}
        readings = self.readings.take(np.isin(self.readings.block, [*blocks]))
        return Problem(self.model, self.unknowns, (), blocks, readings) if len(readings) else None

    @cached_property
    def _runs(self) -> list[_Run]:
        runs = []
        for block, outputs, places in self._layout:
            if block.is_table:
                continue
            first = block.known.get("start_time", block.known["time"][0])
            times = [
                np.maximum(
                    block.known["time"][rows] - block.known.get(term_of(name, "delay"), 0.0), first
                )
                for name, (_, rows) in zip(outputs, places, strict=True)
            ]
            at = slice(places[0][0].start, places[-1][0].stop)
            channel = np.repeat(np.arange(len(times)), [*map(len, times)])
            changes = block.known["time"] if self.is_driven else None
            step = self.longest_steps[self.readings.block[at.start]]
            runs.append(
                _Run(
                    block,
                    outputs,
                    places,
                    at,
                    Clock(first, np.concatenate(times), channel, step, changes),
                )
            )
        return runs


def _white_share(sensor: Sensor) -> Numeric:
    return sensor.term("white_share", LEAST_WHITE_SHARE) if sensor.has("correlation") else 1.0
