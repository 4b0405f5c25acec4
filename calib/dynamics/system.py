"""A run of differential equations, its disturbances and its sensors, laid out for the filter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.dynamics.cores import in_threads
from calib.dynamics.inputs import subdivided
from calib.dynamics.modes import SAME_TIME, Modes, distinct_steps, exact_step


class OrnsteinUhlenbeck(NamedTuple):
    """An Ornstein–Uhlenbeck process: its sd and correlation time for each set."""

    sd: Array
    time: Array


class Channel(NamedTuple):
    """One sensor. Its readings are its modes' response to an output, plus noise."""

    output: int
    modes: Modes
    first_sd: float = 0.0  # the sd of its modes about the output, at the start
    relative: Array | float = 0.0
    correlated_noise: OrnsteinUhlenbeck | None = None
    dof: float = 0.0


@dataclass(frozen=True)
class Clock:
    """The ticks of a run: its start, each time of a reading, and more where those are far apart."""

    start: float
    times: Array  # of the readings, in any order
    channel: Array
    longest_step: float
    changes: Array | None = None  # the times at which a logged input does

    @cached_property
    def ticks(self) -> Array:
        marks = np.unique(
            [self.start, *self.times, *(() if self.changes is None else self.changes)]
        )
        marks = marks[np.diff(marks, prepend=-np.inf) > SAME_TIME * self.longest_step]
        return subdivided(marks, self.longest_step)

    @cached_property
    def order(self) -> Array:
        return np.argsort(self.times, kind="stable")

    @cached_property
    def plan(self) -> tuple[Array, Array, Array]:
        """The `steps`, `kind` and `first_reading` of a schedule."""
        steps, kind = distinct_steps(np.diff(self.ticks, prepend=self.ticks[0]))
        readings = np.searchsorted(self.times[self.order], np.append(self.ticks, np.inf))
        return steps, kind, readings


def sigma_points(states: int, disturbances: int) -> Array:
    """Points of equal weight with mean zero and unit covariance: shape (points, dimensions).

    The cubature rule puts a pair, ±√n, on each of n axes (Arasaratnam and Haykin 2009). The
    disturbances act almost linearly, so where there is room they get no pairs of their own: each
    pair of the states also goes to one corner of a regular simplex among them.
    """
    from scipy.linalg import helmert

    if disturbances >= states:
        return sigma_points(states + disturbances, 0)
    axes, corners = np.eye(states), helmert(states)[:disturbances].T
    return np.asarray(np.sqrt(states) * np.block([[axes, corners], [-axes, corners]]), order="C")


@dataclass(frozen=True)
class System:
    """Arrays have one row a parameter set."""

    kernel: Callable[..., object]  # `run_filter`, compiled with a model's equations
    states: int
    constants: Array
    drive: Array  # (sets, ticks, any)
    disturbances: Sequence[OrnsteinUhlenbeck]
    channels: Sequence[Channel]

    def forecast(
        self,
        clock: Clock,
        value: Array,
        variance: Array,
        is_used: Array,
        kicks: Array | None = None,
    ) -> tuple[Array, Array]:
        """Each reading as foreseen from those before it, and the variance of its error.

        `value` and the noise's `variance` have shape (sets, readings). With `kicks` of shape
        (sets, last ticks, disturbances), the model runs free over those ticks.
        """
        from calib.dynamics import lanes, packs
        from calib.dynamics.filter import Batch, Schedule, Scratch

        sets, order = len(self.constants), clock.order
        linear, source = self._linear_part(clock.plan[0])
        outputs, dofs = (
            np.array(x)
            for x in zip(*((c.output, float(c.dof)) for c in self.channels), strict=True)
        )
        corners = sigma_points(self.states, len(self.disturbances))
        schedule = Schedule(
            *clock.plan, clock.channel[order], is_used[order], outputs, dofs, source, corners
        )
        noise = np.zeros((sets, 0 if kicks is None else kicks.shape[1], len(source)))
        if kicks is not None:
            noise[..., : len(self.disturbances)] = kicks
        parts = (self.constants, self.drive, *linear, value[:, order], variance[:, order], noise)
        size, found = self.states + len(source) + len(outputs), np.empty((2, sets, len(order)))

        def run(first: int) -> None:
            some = slice(first, first + lanes.WIDTH)
            batch = Batch(*(packs.packed(part[some])[0] for part in parts))
            shapes = ((size,), (size, size), (size, size), (2 * size, size), (len(outputs), 3))
            scratch, out = Scratch(*(packs.zeros(*x) for x in shapes)), packs.zeros(2, len(order))
            self.kernel(schedule, batch, scratch, out)
            found[:, some, order] = out.transpose(0, 2, 1)[:, : sets - first]

        in_threads(run, range(0, sets, lanes.WIDTH))
        return found[0], found[1]

    def _linear_part(self, steps: Array) -> tuple[tuple[Array, ...], Array]:
        """The fields of `Batch` from `transition` to `relative`, and each state's channel.

        The disturbances come first. A complex mode takes two states: its real and imaginary parts.
        """
        sets = len(self.constants)
        count = len(self.disturbances) + sum(
            (1 + (c.modes.poles[0].imag > 0)).sum() + (c.correlated_noise is not None)
            for c in self.channels
        )
        transition = np.zeros((sets, len(steps), count, count))
        intake = np.zeros((sets, len(steps), count, 3))
        renewal = np.zeros((sets, len(steps), count))
        first_share, first_variance = np.zeros((2, sets, count))
        direct, relative = np.zeros((2, sets, len(self.channels)))
        blend, source = np.zeros((sets, len(self.channels), count)), np.zeros(count, dtype=int)
        places = iter(range(count))

        def add_process(process: OrnsteinUhlenbeck) -> int:
            i, decay = next(places), np.exp(-steps / process.time[:, None])
            transition[..., i, i], first_variance[:, i] = decay, process.sd**2
            renewal[..., i] = process.sd[:, None] ** 2 * (1 - decay**2)
            return i

        for process in self.disturbances:
            add_process(process)
        for j, channel in enumerate(self.channels):
            direct[:, j], relative[:, j] = channel.modes.direct, channel.relative
            decays, intakes = exact_step(channel.modes.poles, steps)
            for k, residue in enumerate(channel.modes.residues.T):
                i, decay, taken = next(places), decays[..., k], intakes[:, :, k]
                transition[..., i, i], intake[:, :, i] = decay.real, taken.real
                blend[:, j, i], source[i] = residue.real, j
                first_share[:, i], first_variance[:, i] = 1, channel.first_sd**2
                if channel.modes.poles[0, k].imag > 0:
                    m = next(places)
                    transition[..., m, m], intake[:, :, m] = decay.real, taken.imag
                    transition[..., i, m], transition[..., m, i] = -decay.imag, decay.imag
                    blend[:, j, m], source[m] = -residue.imag, j
            if channel.correlated_noise:
                blend[:, j, add_process(channel.correlated_noise)] = 1
        fields = (transition, intake, renewal, first_share, first_variance, direct, blend, relative)
        return fields, source
