"""Solves a batch of runs: from corner to corner of the forcing, and from switch to switch."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.devices.feed.equations import (
    FREE,
    REVISION,
    Forcing,
    System,
    at_rest,
    enter_phase,
    guard,
    named,
    rates,
    write,
)
from calib.devices.feed.forcing import FLOW, SINE, pieces
from calib.devices.feed.laws import choking, log_margin
from calib.devices.feed.own_laws import laws_in
from calib.devices.feed.quantities import constants
from calib.dynamics.compiling import compiled, entry_point, inlined
from calib.dynamics.cores import batch_cores, in_threads
from calib.dynamics.integrator import ARRIVED, FAILED, SWITCHED, Progress, advance, workspace
from calib.model.base import Values

RESULTS = (
    "inlet_pressure",
    "outlet_pressure",
    "inlet_flow",
    "outlet_flow",
    "cavity_volume",
    "choked",
)
# Some fifty times what the reference bench needs: a set that takes more is given up as invalid.
STEPS_A_SECOND = 20_000
FIRST_STEP = 1e-3

Scratch = tuple[Array, Array, Array]  # compiled code allocates nothing


def solve(v: Values) -> dict[str, Array]:
    """Each result has shape (sets, times): NaN before the start, and once a set turns invalid."""
    times = np.ascontiguousarray(v["time"], dtype=float).ravel()
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times)
        ordered = solve({**v, "time": times[order]})
        return {name: values[:, np.argsort(order)] for name, values in ordered.items()}

    laws = laws_in(v)
    table = constants(v, laws.constants)
    forcing = pieces(v, len(table))
    out = np.empty((len(table), len(RESULTS), len(times)))

    run_all = laws.module.run_all if laws.own else _run_all()

    def run(sets: slice) -> None:
        scratch = workspace(4), np.empty((forcing.shape[1], 3)), np.empty(3)
        run_all(table[sets], forcing[sets], times, out[sets], scratch)

    threads = min(batch_cores.get(), len(table) // 2)
    if threads > 1:
        edges = np.linspace(0, len(table), min(len(table), 4 * threads) + 1, dtype=int)
        in_threads(run, [*map(slice, edges[:-1], edges[1:])])
    else:
        run(slice(None))
    results = dict(zip(RESULTS, out.transpose(1, 0, 2), strict=True))
    return results | {"choked": results["choked"] == 1}


@compiled
def _run(c: Any, forcing: Array, times: Array, out: Array, scratch: Scratch) -> int:
    """Solve one run, and return how many outputs it reached."""
    work, sines, openings = scratch
    early = np.searchsorted(times, c.start_time)
    out[:, :early] = np.nan
    rest = at_rest(c, sines)
    G, p = c.steady_flow, c.steady_pressure + c.initial_pressure_offset
    G1, G2 = G + c.initial_flow_offset, G + c.initial_outlet_flow_offset
    start = (log_margin(p, G1, c), G1, G2, 0.0)
    phase, outcome = FREE, SWITCHED if p <= choking(G1, c)[0] else ARRIVED
    floor = (1.0, 0.1 * G, 0.1 * G, abs(c.steady_pressure / c.B1))

    last = max(times[-1], c.start_time + 1e-6)
    budget = 1000 + int(STEPS_A_SECOND * (last - c.start_time))
    at = Progress(c.start_time, start, FIRST_STEP, early, budget)
    openings[:] = FIRST_STEP
    while at.time < last and outcome != FAILED:
        now, corner = _forcing_from(at.time, forcing, rest, sines)
        switched = outcome == SWITCHED
        if switched:
            phase, state = enter_phase(at.time, at.state, System(c, now, phase))
            # In a cycle each phase begins much as it did the time before.
            at = Progress(at.time, state, openings[phase], at.written, at.steps_left)
        system, until = System(c, now, phase), min(corner, last)
        outcome, at, opening = advance(
            rates, guard, write, system, at, until, times, out, floor, c.accuracy, work
        )
        if switched:
            openings[phase] = opening
    return at.written


@compiled
def _forcing_from(t: float, forcing: Array, rest: Forcing, sines: Array) -> tuple[Forcing, float]:
    """The sum of the pieces under way at `t`, and the next corner."""
    flow, flow_slope, tank, tank_slope = 0.0, 0.0, rest.tank, 0.0
    count, corner = 0, np.inf
    for k in range(len(forcing)):
        kind, start, end = forcing[k, 0], forcing[k, 1], forcing[k, 2]
        if t < start:
            corner = min(corner, start)
        elif t < end:
            corner = min(corner, end)
            slope = (forcing[k, 4] - forcing[k, 3]) / (end - start)
            value = forcing[k, 3] + slope * (t - start)
            if kind == SINE:
                sines[count, 0], sines[count, 1], sines[count, 2] = start, end - start, value
                count += 1
            elif kind == FLOW:
                flow, flow_slope = flow + value, flow_slope + slope
            else:
                tank, tank_slope = tank + value, tank_slope + slope
    return Forcing(t, flow, flow_slope, tank, tank_slope, rest.sink, sines[:count]), corner


@inlined
def run_batch(
    name: Any, table: Array, forcing: Array, times: Array, out: Array, scratch: Scratch
) -> None:
    for k in range(len(table)):
        out[k, :, _run(name(table[k]), forcing[k], times, out[k], scratch) :] = np.nan


@cache
def _run_all() -> Callable[..., int]:
    revision = REVISION

    def run_all(table: Array, forcing: Array, times: Array, out: Array, scratch: Scratch) -> int:
        run_batch(named, table, forcing, times, out, scratch)
        return revision

    return entry_point(run_all)
