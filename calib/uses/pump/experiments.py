"""A calibrated feed system, and the experiments that are run on it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array
from calib.devices.feed.linear import at_rest, leading_mode
from calib.devices.feed.model import FEED_SYSTEM
from calib.model.base import batch_size

PHASES = 20
SETTLING_CYCLES = 40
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
        return cls(FEED_SYSTEM.with_defaults(steady | quiet | fresh), plain | pulse)

    def take(self, sets: Any) -> "RestingPumps":
        def cut(values: dict[str, Any]) -> dict[str, Any]:
            return {name: x[sets] if np.ndim(x) == 2 else x for name, x in values.items()}

        return RestingPumps(cut(self.values), cut(self.pulse))

    def best(self, name: str) -> float:
        return float(np.ravel((self.values | self.pulse)[name])[0])

    def mode(self, **changes: Any) -> Array:
        return leading_mode(self.values | changes)

    def period(self, **changes: Any) -> float:
        return 2 * np.pi / max(np.nan_to_num(self.take(slice(1)).mode(**changes)[0].imag), 1.0)

    @property
    def pressures(self) -> Array:
        """From just above choking to far above the operating point."""
        choking, breakdown = (float(np.ravel(x)[0]) for x in at_rest(self.values, "p_ch", "p_br"))
        lowest = 1.03 * max(choking, 1.5 * breakdown, 0.02 * self.best("steady_pressure"))
        return np.geomspace(lowest, 50 * max(self.best("steady_pressure"), lowest), 300)


class Sweep(NamedTuple):
    pressures: Array  # rising
    down: Array  # the swing of the inlet pressure, peak to peak, as the pressure is lowered
    up: Array


def unstable_range(bench: RestingPumps) -> Array:
    """Its two ends for each set: NaN if there is none, and infinite past the pressures searched."""
    grid, sets = bench.pressures, batch_size(bench.values)
    unstable = np.array([bench.mode(steady_pressure=p).real > 0 for p in grid]).T
    edges = []
    for first, outwards in (
        (unstable.argmax(axis=1), -1),
        (len(grid) - 1 - unstable[:, ::-1].argmax(axis=1), 1),
    ):
        beyond = np.clip(first + outwards, 0, len(grid) - 1)
        inner, outer = grid[first], grid[beyond]
        for _ in range(25):
            middle = (inner + outer) / 2
            grows = bench.mode(steady_pressure=middle.reshape(sets, 1)).real > 0
            inner, outer = np.where(grows, middle, inner), np.where(grows, outer, middle)
        edges.append(
            np.where(unstable.any(axis=1), np.where(beyond == first, np.inf, inner), np.nan)
        )
    return np.array(edges)


def smallest_trigger(bench: RestingPumps) -> Array:
    """For each set, the least peak that leaves the pump choking for good at some phase.

    Zero where it chokes anyway, and infinite where no pulse up to the steady flow does it.
    """
    period, flow, sets = (
        bench.period(),
        bench.best("steady_flow"),
        batch_size(bench.values | bench.pulse),
    )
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
    flow, swings = bench.best("steady_flow"), []
    nudged = {"initial_flow_offset": NUDGE * flow / 10}
    state, duration = nudged, 3 * SETTLING_CYCLES * bench.period()
    for pressure in (*pressures[::-1], *pressures):
        times = np.linspace(0.85 * duration, duration, 3000)
        run = {
            n: x[0]
            for n, x in FEED_SYSTEM.run(
                bench.values | state | {"steady_pressure": pressure, "time": times}
            ).items()
        }
        swings.append(np.ptp(run["inlet_pressure"]))
        # Hand over at a crest, where the pump is not choked.
        crest = np.nan_to_num(run["inlet_pressure"]).argmax()
        state = nudged
        if np.ptp(run["inlet_flow"]) > 2 * nudged["initial_flow_offset"]:
            state = {
                "initial_pressure_offset": run["inlet_pressure"][crest] - pressure,
                "initial_flow_offset": run["inlet_flow"][crest] - flow,
                "initial_outlet_flow_offset": run["outlet_flow"][crest] - flow,
            }
    down, up = np.split(np.array(swings), 2)
    return Sweep(pressures, down[::-1], up)
