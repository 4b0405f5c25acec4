"""A calibrated feed system, and the experiments that are run on it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array, Numeric
from calib.devices.feed.line import is_rigid
from calib.devices.feed.linear import at_rest, eigenvalues, leading_mode, line_modes
from calib.devices.feed.model import FEED_SYSTEM
from calib.errors import InputError, located, suggestion
from calib.model.base import WANTED
from calib.model.batches import batch_size
from calib.results.cases import LabelledSet, atmosphere_of
from calib.results.stored_model import model_of
from calib.units import si_value
from calib.uses.prediction import run_case

PHASES = 20
SETTLING_CYCLES = 40
KICK = 0.3  # of the flow: what throws the pump into its large cycle, if it has one
QUENCH_PHASES, QUENCH_PEAKS = 72, np.geomspace(0.025, 0.4, 9)  # the peaks are shares of the flow
NUDGE = 0.02  # of the flow: what starts the small cycle


@dataclass(frozen=True)
class RestingPumps:
    """A batch of pumps at rest at their operating point, with a pulse of a known form to hand."""

    values: dict[str, Any]
    pulse: dict[str, Any]

    @classmethod
    def of(cls, values: dict[str, Any]) -> "RestingPumps":
        quiet = {
            n: x
            for n, x in values.items()
            if not n.startswith(("pulse", "piston_", "tank_", "initial_"))
        }
        steady = dict(
            zip(("steady_pressure", "steady_flow"), at_rest(values, "p0", "G0"), strict=True)
        )
        steady = {name: x if np.ndim(x) else float(x) for name, x in steady.items()}
        pulse = {name: x for name, x in values.items() if name.startswith("pulse1_")}
        plain = {"pulse1_length": 0.1, "pulse1_rise": 0.5, "pulse1_shape": "triangle"}
        fresh = {"time": np.zeros(1), "start_time": 0.0, "accuracy": 1e-6}
        resting = FEED_SYSTEM.with_defaults(steady | quiet | fresh)
        if not is_rigid(resting):
            resting["line_modes"] = max(line_modes(resting), values.get("line_modes", 1))
        return cls(resting, plain | pulse)

    def take(self, sets: Any) -> "RestingPumps":
        def cut(values: dict[str, Any]) -> dict[str, Any]:
            return {name: x[sets] if np.ndim(x) == 2 else x for name, x in values.items()}

        return RestingPumps(cut(self.values), cut(self.pulse))

    def best(self, name: str) -> float:
        return float(np.ravel((self.values | self.pulse)[name])[0])

    def mode(self, **changes: Numeric) -> Array:
        return leading_mode(self.values | changes)

    def acoustic_mode(self, **changes: Numeric) -> Array:
        """The least damped of a compressible line's own."""
        roots = eigenvalues(self.values | changes)[:, 3:]
        least = roots[np.arange(len(roots)), np.nan_to_num(roots.real).argmax(axis=1)]
        return np.asarray(least.real + 1j * np.abs(least.imag))

    def period(self, **changes: Numeric) -> float:
        return 2 * np.pi / max(np.nan_to_num(self.take(slice(1)).mode(**changes)[0].imag), 1.0)

    @property
    def pressures(self) -> Array:
        """The pressures to search, from just above choking to far above the operating point."""
        choking, breakdown = (float(np.ravel(x)[0]) for x in at_rest(self.values, "p_ch", "p_br"))
        lowest = 1.03 * max(choking, 1.5 * breakdown, 0.02 * self.best("steady_pressure"))
        return np.geomspace(lowest, 50 * max(self.best("steady_pressure"), lowest), 300)


def resting_pumps(case: LabelledSet, at: Mapping[str, float | str]) -> RestingPumps:
    """The pumps of a set and its draws, with the changes `at`."""
    model = model_of(case.stored)
    quantities = {n: q for n, q in model.arguments().items() if not q.choices and n != "time"}
    changes: dict[str, Any] = {"time": np.zeros(1)}
    for name, value in at.items():
        with located(name):
            if name not in quantities:
                raise InputError(f"unknown name. {suggestion(name, quantities)}")
            q = quantities[name]
            is_word = value in q.words
            changes[name] = (
                value if is_word else si_value(value, q.unit, q.datum, atmosphere_of(case.stored))
            )
    return RestingPumps.of(run_case(case, model, changes)[0])


class Sweep(NamedTuple):
    pressures: Array  # rising
    down: Array  # the swing of the inlet pressure, peak to peak, as the pressure is lowered
    up: Array
    differs: Array  # (sets, pressures): whether the two sweeps end in different motions


class Quenching(NamedTuple):
    """A second pulse on the large cycle, by its peak and by the phase at which it starts."""

    peaks: Array
    phases: Array  # in degrees after a crest of the inlet pressure
    works: Array  # (sets, peaks, phases)


def unstable_range(bench: RestingPumps, mode: Callable[..., Array]) -> Array:
    """Both ends of each set's unstable range: NaN if there is none, and infinite past the pressures
    searched.
    """
    grid, sets = bench.pressures, batch_size(bench.values)
    unstable = np.array([mode(steady_pressure=p).real > 0 for p in grid]).T
    edges = []
    for first, outwards in (
        (unstable.argmax(axis=1), -1),
        (len(grid) - 1 - unstable[:, ::-1].argmax(axis=1), 1),
    ):
        beyond = np.clip(first + outwards, 0, len(grid) - 1)
        inner, outer = grid[first], grid[beyond]
        for _ in range(25):
            middle = (inner + outer) / 2
            grows = mode(steady_pressure=middle.reshape(sets, 1)).real > 0
            inner, outer = np.where(grows, middle, inner), np.where(grows, outer, middle)
        edges.append(
            np.where(unstable.any(axis=1), np.where(beyond == first, np.inf, inner), np.nan)
        )
    return np.array(edges)


def smallest_trigger(bench: RestingPumps) -> Array:
    """For each set, the least peak that leaves the pump choking for good at some phase.

    Zero where it chokes anyway, and infinite where no pulse up to the steady flow does it.
    """
    period = bench.period()
    flow = bench.best("steady_flow")
    sets = batch_size(bench.values | bench.pulse)
    starts = period * (SETTLING_CYCLES + np.arange(PHASES) / PHASES)
    watch = (
        starts[-1]
        + bench.best("pulse1_length")
        + period * np.linspace(SETTLING_CYCLES - 8, SETTLING_CYCLES, 200)
    )

    def triggers(which: Array, peaks: Array) -> Array:
        some = bench.take(np.repeat(which, PHASES))
        run = {"time": watch, "initial_flow_offset": NUDGE * flow}
        run |= {
            "pulse1_start": np.tile(starts, len(which))[:, None],
            "pulse1_peak": np.repeat(peaks, PHASES)[:, None],
        }
        choked = FEED_SYSTEM.run(some.values | some.pulse | run)["choked"]
        return np.asarray(choked.reshape(len(which), -1).any(axis=1))

    # A stronger pulse may fail where a weaker one works, so climb from below before bisecting.
    ladder = np.append(0.0, flow * np.geomspace(1 / 256, 1, 9))
    low, high = np.zeros(sets), np.full(sets, np.inf)
    for peak in ladder:
        if len(open_ := np.flatnonzero(np.isinf(high))):
            works = triggers(open_, np.full(len(open_), peak))
            high[open_[works]], low[open_[~works]] = peak, peak
    bracketed = np.flatnonzero((high > 0) & np.isfinite(high))
    for _ in range(9 if len(bracketed) else 0):
        middle = (low[bracketed] + high[bracketed]) / 2
        works = triggers(bracketed, middle)
        high[bracketed[works]], low[bracketed[~works]] = middle[works], middle[~works]
    return high


def hysteresis(bench: RestingPumps, pressures: Array) -> Sweep:
    """Step the steady pressure at constant flow. Each step starts as the one before it ended."""
    flow, swings, sets = bench.best("steady_flow"), [], np.arange(batch_size(bench.values))
    nudged = {"pressure": 0.0, "flow": NUDGE * flow / 10, "outlet_flow": 0.0}
    state: dict[str, Any] = nudged
    times = 3 * SETTLING_CYCLES * bench.period() * np.linspace(0.85, 1, 3000)
    for pressure in (*pressures[::-1], *pressures):
        offsets = {f"initial_{name}_offset": x for name, x in state.items()}
        run = FEED_SYSTEM.run(bench.values | offsets | {"steady_pressure": pressure, "time": times})
        swings.append(np.ptp(run["inlet_pressure"], axis=1))
        # Hand over at a crest, where the pump is not choked.
        crest = sets, np.nan_to_num(run["inlet_pressure"]).argmax(axis=1)
        is_moving = np.ptp(run["inlet_flow"], axis=1) > 2 * nudged["flow"]
        ends = (
            run["inlet_pressure"][crest] - pressure,
            run["inlet_flow"][crest] - flow,
            run["outlet_flow"][crest] - flow,
        )
        state = {
            n: np.where(is_moving, x, nudged[n])[:, None] for n, x in zip(nudged, ends, strict=True)
        }
    down, up = np.split(np.array(swings).T, 2, axis=1)
    down = down[:, ::-1]
    differs = np.abs(down - up) > 0.3 * np.fmax(down, up) + 0.02 * pressures
    return Sweep(pressures, down[0], up[0], differs)


def quenching(bench: RestingPumps) -> Quenching | None:
    """The pulses that quench the large cycle; None if the best set has no such cycle."""
    flow = bench.best("steady_flow")
    period = bench.period()
    sets = batch_size(bench.values | bench.pulse)
    kicked = RestingPumps(bench.values | {"initial_flow_offset": KICK * flow}, bench.pulse)
    times = period * (SETTLING_CYCLES + np.linspace(0, 8, 4000))
    run = FEED_SYSTEM.run(kicked.values | {"time": times})
    crests = np.array(
        [
            _two_crests(times, *each)
            for each in zip(run["inlet_pressure"], run["choked"], strict=True)
        ]
    )
    crest, following = np.broadcast_to(crests, (sets, 2)).T
    if np.isnan(crest[0]):
        return None
    phases, peaks = np.arange(QUENCH_PHASES) / QUENCH_PHASES, flow * QUENCH_PEAKS
    which, peak, phase = (x.ravel() for x in np.meshgrid(range(sets), peaks, phases, indexing="ij"))
    start = np.nan_to_num(crest[which] + phase * (following - crest)[which])
    watch = (
        times[-1]
        + bench.best("pulse1_length")
        + period * np.linspace(SETTLING_CYCLES - 8, SETTLING_CYCLES, 200)
    )
    some = kicked.take(which)
    pulse = some.pulse | {"pulse1_start": start[:, None], "pulse1_peak": peak[:, None]}
    after = FEED_SYSTEM.run(some.values | pulse | {"time": watch, WANTED: ["inlet_flow", "choked"]})
    works = ~after["choked"].any(axis=1) & np.isfinite(after["inlet_flow"][:, -1] + crest[which])
    return Quenching(peaks, 360 * phases, works.reshape(sets, len(peaks), -1))


def _two_crests(times: Array, pressure: Array, choked: Array) -> tuple[float, float]:
    """The first two that lie between chokings."""
    edges = np.flatnonzero(np.diff(choked.astype(int)) > 0)[:3]
    if len(edges) < 3:
        return np.nan, np.nan
    first, second = (times[a + pressure[a:b].argmax()] for a, b in pairwise(edges))
    return first, second
