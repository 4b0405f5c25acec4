"""The compiled loops around the generated equations, which stop at every corner and switch."""

from math import inf, pi
from typing import NamedTuple

from numba.cpython.unsafe.tuple import tuple_setitem

from calib.arrays import Array
from calib.dynamics.compiling import compiled
from calib.dynamics.integrator import Outputs, Progress, advance, blank
from calib.dynamics.lanes import Kernel, Lanes, Vector, anywhere, filled, greater, lesser, where
from calib.dynamics.logged import along, piece
from calib.dynamics.operations import sin
from calib.dynamics.packs import on_the_stack

FREE, MODES = 0, 3
FLOW, SINE = 0.0, 1.0  # kinds of piece, as in `forcing`; the third changes the tank pressure
# Some fifty times what the reference bench needs: a set that takes more is given up as invalid.
STEPS_A_SECOND, STEPS_A_ROW = 20_000, 4
FIRST_STEP = 1e-3


class Forcing(NamedTuple):
    """What drives the system between two corners, where it is smooth."""

    since: Lanes
    flow: Vector  # the piston's, as a cubic in the time since then
    tank: Vector  # the change of the tank pressure, likewise
    sines: Array  # the start and π/length of each half-sine, and its peak if it is under way


class System(NamedTuple):
    c: Vector  # what is constant in a run
    forcing: Forcing
    mode: int  # of the lanes that are being solved


@compiled
def run_pack(
    rates: Kernel,
    guard: Kernel,
    reset: Kernel,
    observe: Kernel,
    c: Vector,
    first: Vector,
    modes: Lanes,
    floor: Vector,
    start: Lanes,
    accuracy: Lanes,
    pulses: Array,
    sines: Array,
    edges: Array,
    logged: Array,
    out: Outputs,
) -> None:
    """The lanes of one mode go on at a time, so that a step needs only that mode's equations.

    `logged` holds the logged inputs' polynomials from each of the `edges` to the next.
    """
    last = greater(start + 1e-6, out.times[-1])
    budget = 1000 + STEPS_A_SECOND * (last - start) * (len(first) - 3) + STEPS_A_ROW * len(logged)
    at = Progress(start, first, filled(FIRST_STEP), blank(out, filled(0.0), start), budget)
    # In a cycle each mode begins much as it did the time before.
    mode, openings, is_fresh = FREE, on_the_stack(MODES, at.step), start < start
    for k in range(MODES):
        openings[k] = at.step
    for span in range(len(logged)):
        end = lesser(last, edges[span + 1])
        while anywhere(at.time < end):
            now, corner = _forcing_from(at.time, pulses, sines, edges[span], logged[span])
            while not anywhere((at.time < end) & (modes == mode)):
                mode = (mode + 1) % MODES
            going, system = (at.time < end) & (modes == mode), System(c, now, mode)
            opens = going & is_fresh
            step = where(opens, openings[mode], at.step)
            at, switched, opening = advance(
                rates, None, guard, observe, system,
                Progress(at.time, at.state, step, at.written, at.steps_left),
                going, lesser(end, corner), out, floor, accuracy, 0.0,
            )  # fmt: skip
            openings[mode] = where(opens, opening, openings[mode])
            is_fresh = (is_fresh & ~going) | switched
            if anywhere(switched):
                entered, state = reset(at.time, at.state, system)
                modes, state = where(switched, entered, modes), where(switched, state, at.state)
                time = where(modes == modes, at.time, modes)  # a set with no next mode has failed
                at = Progress(time, state, at.step, at.written, at.steps_left)
    blank(out, at.written, filled(inf))


@compiled
def _forcing_from(
    t: Lanes, pulses: Array, sines: Array, since: Lanes, logged: Array
) -> tuple[Forcing, Lanes]:
    """The sum of the logged inputs and of the pieces under way at `t`, and the next corner."""
    flow, tank, count, corner = piece(logged[0]), piece(logged[1]), 0, filled(inf)
    for k in range(len(pulses)):
        kind, start, end = pulses[k, 0], pulses[k, 1], pulses[k, 2]  # all lanes share the kind
        corner = lesser(corner, where(t < start, start, where(t < end, end, inf)))
        is_under_way = (start <= t) & (t < end)
        if anywhere(kind == SINE):
            sines[count, 0], sines[count, 1] = start, pi / (end - start)
            sines[count, 2] = where(is_under_way, pulses[k, 3], 0.0)
            count += 1
        elif anywhere(is_under_way):
            slope = (pulses[k, 4] - pulses[k, 3]) / (end - start)
            value, slope = where(is_under_way, (pulses[k, 3] + slope * (since - start), slope), 0.0)
            if anywhere(kind == FLOW):
                flow = flow[0] + value, flow[1] + slope, flow[2], flow[3]
            else:
                tank = tank[0] + value, tank[1] + slope, tank[2], tank[3]
    return Forcing(since, flow, tank, sines), corner


@compiled
def forcing_now(t: Lanes, f: Forcing) -> Vector:
    """The piston's flow, and the change of the tank pressure."""
    flow = along(f.flow, t - f.since)
    for k in range(len(f.sines)):
        start, rate, peak = f.sines[k, 0], f.sines[k, 1], f.sines[k, 2]
        is_under_way = abs(peak) > 0
        if anywhere(is_under_way):
            flow = where(is_under_way, flow + peak * sin(rate * (t - start)), flow)
    return flow, along(f.tank, t - f.since)


@compiled
def blended(
    free: Kernel, choked: Kernel, y: Vector, drive: Vector, c: Vector, is_free: bool, layer: Lanes
) -> Vector:
    """The filter's rates. Where the choking curve is only grazed, the two modes' s' can differ in
    sign. States a hair apart would then part ways, and the likelihood would jump. So for a slow
    crossing the choked s' goes over into the free one, within a thin layer below the curve.
    """
    rates = y if is_free else choked(y, drive, c)
    if is_free or anywhere(y[0] > -layer):
        unchoked = free(y, drive, c)
        if is_free:
            return unchoked
        gap = unchoked[0] - rates[0]
        share = _ramp(1 + y[0] / layer) * _ramp(2 - abs(rates[0]) / abs(gap))
        return tuple_setitem(rates, 0, where(share > 0, rates[0] + share * gap, rates[0]))
    return rates


@compiled
def _ramp(x: Lanes) -> Lanes:
    return where(x < 0, 0.0, where(x > 1, 1.0, x))
