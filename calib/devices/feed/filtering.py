"""The feed system as the filter sees it.

The state is (s, G1, G2). One coordinate serves both phases, so that the state is continuous at the
switch: s = p − p_ch while the pump is free, and −W·|B1| while it is choked, with B1 at the
reference flow's choking point. p is linear in s, so a large correction does not overshoot.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from calib.arrays import Array
from calib.devices.feed.equations import (
    FREE,
    GATHERING,
    REVISION,
    driven_motion,
    end_pressures,
    named,
    outlet_pressure,
)
from calib.devices.feed.laws import cavity, choking, margin_at
from calib.dynamics.compiling import compiled, entry_point
from calib.dynamics.filter import Batch, Schedule, Scratch, run_filter
from calib.dynamics.lanes import Lanes, Vector, anywhere, where

INLET_PRESSURE, OUTLET_PRESSURE, INLET_FLOW, OUTLET_FLOW = range(4)  # then the cavity volume
LAYER = 0.02  # of the choking pressure: a few times what the two phases part by in one step


class Run(NamedTuple):
    c: Any  # the constants, by name
    tank: Lanes
    sink: Lanes
    stiffness: Lanes  # the |B1| in s


@compiled
def begin(c: Any) -> tuple[Run, Vector]:
    # A pump that cannot choke at the reference flow takes its B1 from the reference point.
    p = choking(c.reference_flow, c)[0]
    p = where(p > c.breakdown_pressure, p, c.reference_pressure)
    B1 = cavity(margin_at(p, c.reference_flow, c), c).B1
    G1, G2 = c.steady_flow + c.initial_flow_offset, c.steady_flow + c.initial_outlet_flow_offset
    s = c.steady_pressure + c.initial_pressure_offset - choking(G1, c)[0]
    tank, sink = end_pressures(c)
    return Run(c, tank, sink, -B1), (where(s < 0, 0.0, s), G1, G2)


@compiled
def _guard(y: Vector, run: Run) -> Lanes:
    return y[0]


@compiled
def _motion(y: Vector, drive: Vector, run: Run, phase: int) -> Any:
    s, G1, G2 = y
    p = choking(G1, run.c)[0]
    if phase == FREE:  # a steep fall is tried beyond the curve, where the laws may not hold
        p += where(s < 0, 0.0, s)
    margin, state = margin_at(p, G1, run.c), (s, G1, G2, s * (-1 / run.stiffness))
    return driven_motion(margin, state, drive[0], run.tank + drive[1], run.sink, run.c, phase)


@compiled
def _rates(y: Vector, drive: Vector, run: Run, is_free: bool) -> Vector:
    """Where the choking curve is only grazed, the two phases' s' can differ in sign.

    States a hair apart would then part ways, and the likelihood would jump. So for a slow crossing
    the choked s' goes over into the free one, within a thin layer below the curve.
    """
    rates, layer = y, LAYER * choking(run.c.reference_flow, run.c)[0]
    if not is_free:
        m = _motion(y, drive, run, GATHERING)
        rates = -m.dW * run.stiffness, m.dG1, m.dG2
    if is_free or anywhere(y[0] > -layer):
        m = _motion(y, drive, run, FREE)
        free = m.dp - choking(y[1], run.c)[1] * m.dG1
        if is_free:
            return free, m.dG1, m.dG2
        choked, gap = rates[0], free - rates[0]
        share = _ramp(1 + y[0] / layer) * _ramp(2 - abs(choked) / abs(gap))
        return where(share > 0, choked + share * gap, choked), rates[1], rates[2]
    return rates


@compiled
def _ramp(x: Lanes) -> Lanes:
    return where(x < 0, 0.0, where(x > 1, 1.0, x))


@compiled
def _observe(y: Vector, drive: Vector, run: Run, output: int) -> Lanes:
    if output in (INLET_FLOW, OUTLET_FLOW):
        return y[1] if output == INLET_FLOW else y[2]
    c, is_free = run.c, y[0] > 0
    p1 = choking(y[1], c)[0] + where(is_free, y[0], 0.0)
    if output == INLET_PRESSURE and not anywhere(c.tau_K > 0):
        return p1
    free, choked = _motion(y, drive, run, FREE), _motion(y, drive, run, GATHERING)
    p1 = where(c.tau_K > 0, p1 + c.tau_K * where(is_free, free.dp, choked.dp), p1)
    if output == INLET_PRESSURE:
        return p1
    V = where(is_free, free.volume, choked.volume)
    return outlet_pressure(p1, V, y[2], run.sink, c) if output == OUTLET_PRESSURE else V


@compiled
def _unpack(y: Array, before: Array, after: Array, w: Array) -> tuple[Vector, ...]:
    end = after[0] + w[0], after[1] + w[1]
    return (y[0], y[1], y[2]), (before[0] + w[0], before[1] + w[1]), end, end


@compiled
def run(begin: Any, schedule: Schedule, batch: Batch, scratch: Scratch, out: Array) -> None:
    run_filter(begin, _rates, _guard, _observe, _unpack, schedule, batch, scratch, out)


@compiled
def _begin(constants: Array) -> tuple[Run, Vector]:
    return begin(named(constants))


@cache
def kernel() -> Callable[..., int]:
    revision = REVISION

    def filtered(schedule: Schedule, batch: Batch, scratch: Scratch, out: Array) -> int:
        run(_begin, schedule, batch, scratch, out)
        return revision

    return entry_point(filtered)
