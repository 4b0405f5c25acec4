"""Solves a batch of runs: from corner to corner of the forcing, and from switch to switch."""

from collections.abc import Callable
from functools import cache
from math import inf, pi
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
    observe,
    rates,
)
from calib.devices.feed.forcing import FLOW, SINE, pieces
from calib.devices.feed.laws import choking, margin_at
from calib.devices.feed.own_laws import laws_in
from calib.devices.feed.quantities import constants
from calib.dynamics.batches import solve_batch
from calib.dynamics.compiling import compiled, entry_point
from calib.dynamics.integrator import Outputs, Progress, advance, blank
from calib.dynamics.lanes import Lanes, anywhere, filled, greater, lesser, where
from calib.dynamics.packs import as_lanes, on_the_stack
from calib.model.base import WANTED, Values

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
PHASES = 3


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
    sines = np.zeros((len(table), np.count_nonzero(forcing[0, :, 0] == SINE), 3))
    run = laws.module.run if laws.own else _run()
    results, _ = solve_batch(run, (table, forcing, sines), times, RESULTS, v.get(WANTED))
    return {name: x == 1 if name == "choked" else x for name, x in results.items()}


@compiled
def run_pack(c: Any, forcing: Array, sines: Array, out: Outputs) -> None:
    """The lanes of one phase go on at a time, so that a step needs only that phase's equations."""
    rest = at_rest(c, sines)
    G, p = c.steady_flow, c.steady_pressure + c.initial_pressure_offset
    G1, G2 = G + c.initial_flow_offset, G + c.initial_outlet_flow_offset
    start = margin_at(p, G1, c).log_z, G1, G2, filled(0.0)
    floor = filled(1.0), 0.1 * G, 0.1 * G, abs(c.steady_pressure / c.B1)
    last = greater(c.start_time + 1e-6, out.times[-1])
    budget, early = (
        1000 + STEPS_A_SECOND * (last - c.start_time),
        blank(out, filled(0.0), c.start_time),
    )
    at = Progress(c.start_time, start, filled(FIRST_STEP), early, budget)

    phase, phases, switched = FREE, filled(FREE), p <= choking(G1, c)[0]
    # In a cycle each phase begins much as it did the time before.
    openings, is_fresh = on_the_stack(PHASES, at.step), switched
    for k in range(PHASES):
        openings[k] = at.step
    while anywhere(at.time < last):
        now, corner = _forcing_from(at.time, forcing, rest, sines)
        state = at.state
        if anywhere(switched):
            entered, on_the_curve = enter_phase(at.time, state, System(c, now, phase))
            phases, state = where(switched, entered, phases), where(switched, on_the_curve, state)
        while not anywhere((at.time < last) & (phases == phase)):
            phase = (phase + 1) % PHASES
        going = (at.time < last) & (phases == phase)
        opens = going & is_fresh
        step = where(opens, openings[phase], at.step)
        at = Progress(at.time, state, step, at.written, at.steps_left)
        system, until = System(c, now, phase), lesser(last, corner)
        at, switched, opening = advance(
            rates, None, guard, observe, system, at, going, until, out, floor, c.accuracy, 0.0
        )
        openings[phase] = where(opens, opening, openings[phase])
        is_fresh = (is_fresh & ~going) | switched
    blank(out, at.written, filled(inf))


@compiled
def _forcing_from(t: Lanes, forcing: Array, rest: Forcing, sines: Array) -> tuple[Forcing, Lanes]:
    """The sum of the pieces under way at `t`, and the next corner."""
    flow, flow_slope, tank, tank_slope = rest.flow, rest.flow_slope, rest.tank, rest.tank_slope
    count, corner = 0, filled(inf)
    for k in range(len(forcing)):
        kind, start, end = forcing[k, 0], forcing[k, 1], forcing[k, 2]  # all lanes share the kind
        corner = lesser(corner, where(t < start, start, where(t < end, end, inf)))
        is_under_way = (start <= t) & (t < end)
        if anywhere(kind == SINE):
            sines[count, 0], sines[count, 1] = start, pi / (end - start)
            sines[count, 2] = where(is_under_way, forcing[k, 3], 0.0)
            count += 1
        elif anywhere(is_under_way):
            slope = (forcing[k, 4] - forcing[k, 3]) / (end - start)
            value, slope = where(is_under_way, (forcing[k, 3] + slope * (t - start), slope), 0.0)
            if anywhere(kind == FLOW):
                flow, flow_slope = flow + value, flow_slope + slope
            else:
                tank, tank_slope = tank + value, tank_slope + slope
    return Forcing(t, flow, flow_slope, tank, tank_slope, rest.sink, sines), corner


@cache
def _run() -> Callable[..., int]:
    revision = REVISION

    def run(table: Array, forcing: Array, sines: Array, *out: Any) -> int:
        run_pack(named(as_lanes(table)), as_lanes(forcing), as_lanes(sines), Outputs(*out))
        return revision

    return entry_point(run)
