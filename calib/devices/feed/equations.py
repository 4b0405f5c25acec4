"""The feed system's right-hand side: the paper's equations (1) to (5), and our choking.

The state is (ln z, G1, G2, W): the pressure margin at the cavity, the mass flows in and out, and
the cavity volume gathered while choked. A cavity's collapse is far gentler in ln z than in the
pressure, and so takes fewer steps. While choked, the pressure follows from G1 and ln z rests.
"""

from math import nan, pi
from typing import Any, NamedTuple

from numba.np.unsafe.ndarray import to_fixed_tuple

from calib.arrays import Array
from calib.devices.feed.forcing import FLOW, SINE
from calib.devices.feed.laws import (
    Margin,
    breakdown,
    cavity,
    choking,
    margin_at,
    reference_margin,
    rise,
)
from calib.devices.feed.quantities import Constants
from calib.dynamics.compiling import compiled, revision_with
from calib.dynamics.lanes import Lanes, Vector, anywhere, filled, lesser, square, where
from calib.dynamics.operations import exp, sin

# Choking has two phases, so that the equations are smooth within each: the pump holds a gathered
# volume (W > 0), or has none and yet cannot lift p off the choking curve.
FREE, GATHERING, HELD = 0, 1, 2
VANISHING = 1e-3  # a factor on p' below this means that the parameters are invalid
_COUNT = len(Constants._fields)
REVISION = revision_with(Constants._fields, FLOW, SINE)


class Forcing(NamedTuple):
    """What drives the system between two corners, where it is smooth."""

    since: Lanes
    flow: Lanes  # pushed in by the piston at `since`
    flow_slope: Lanes
    tank: Lanes
    tank_slope: Lanes
    sink: Lanes
    sines: Array  # the start and π/length of each half-sine, and its peak if it is under way


class System(NamedTuple):
    c: Any  # the constants, by name
    forcing: Forcing
    phase: int  # of the lanes that are being solved


class Motion(NamedTuple):
    p: Lanes
    volume: Lanes
    dp: Lanes
    d_log_z: Lanes
    dG1: Lanes
    dG2: Lanes
    dW: Lanes


@compiled
def _piston(t: Lanes, f: Forcing) -> Lanes:
    G_d = f.flow + f.flow_slope * (t - f.since)
    for k in range(len(f.sines)):
        start, rate, peak = f.sines[k, 0], f.sines[k, 1], f.sines[k, 2]
        is_under_way = abs(peak) > 0
        if anywhere(is_under_way):
            G_d = where(is_under_way, G_d + peak * sin(rate * (t - start)), G_d)
    return G_d


@compiled
def _gathering(y: Vector, G_d: Lanes, c: Any) -> Lanes:
    """W', while choked."""
    return (y[2] - y[1] - G_d) / c.density


@compiled
def motion(t: Lanes, y: Vector, c: Any, f: Forcing, phase: int) -> Motion:
    """The pressure, the volume and the derivatives; NaN where the parameters are invalid."""
    tank = f.tank + f.tank_slope * (t - f.since)
    G_d = _piston(t, f)
    return driven_motion(_margin(y, c, phase), y, G_d, tank, f.sink, c, phase)


@compiled
def driven_motion(
    margin: Margin, y: Vector, G_d: Lanes, tank: Lanes, sink: Lanes, c: Any, phase: int
) -> Motion:
    """The margin stands for y[0]. Each phase is one branch, so that no law is worked out twice."""
    G1, G2 = y[1], y[2]
    J1, J2 = inertances(c)
    if phase != FREE:
        p, V = _choked(y, margin, c, phase)
        dG1, dG2 = _lines(y, tank - p, p - sink + rise(V, c), c)
        slope = choking(G1, c)[1]
        dp = slope * dG1 / (1 + slope * c.tau_K / J1)
        dW, d_log_z = _gathering(y, G_d, c), filled(0.0)
    else:
        p, (B1, B2, T_K, V, growth) = _pressure(margin, G1, c), cavity(margin, c)
        dG1, dG2 = _lines(y, tank - p, p - sink + rise(V, c), c)
        # The cavity, (5). The printed α and R1 lack the 1/ρ that their dimensions need.
        R2, per_margin = B1 * T_K / c.density, 1 / (reference_margin(c) * margin.z)
        alpha = R2 * (growth * (G1 - G2) * per_margin)
        R1 = B2 + (c.breakdown_slope * (1 + alpha) - R2)
        factor = 1 + alpha - c.tau_K / J2 * R2 + c.tau_K / J1 * R1
        filling = -B1 / c.density * (G1 - G2 + G_d)
        dp = (filling + R2 * dG2 + R1 * dG1) * where(factor > VANISHING, 1 / factor, nan)
        dW = filled(0.0)
        d_log_z = (dp - c.breakdown_slope * (dG1 - c.tau_K / J1 * dp)) * per_margin
    return Motion(p, V, dp, d_log_z, dG1 - c.tau_K / J1 * dp, dG2 + c.tau_K / J2 * dp, dW)


@compiled
def inertances(c: Any) -> tuple[Lanes, Lanes]:
    feed = c.feed_length / (pi / 4 * square(c.feed_bore))
    return feed + c.backflow_inertance, c.discharge_inertance + c.pump_inertance


@compiled
def _lines(y: Vector, before: Lanes, after: Lanes, c: Any) -> Vector:
    """G1' and G2' by (2) to (4), from what drives each line, before p1's lag tau_K·p' is added."""
    (J1, J2), G1, G2 = inertances(c), y[1], y[2]
    dG1 = (before - c.feed_resistance * G1 * abs(G1)) * (1 / J1)
    return dG1, (after - c.discharge_resistance * G2 * abs(G2)) * (1 / J2)


@compiled
def _margin(y: Vector, c: Any, phase: int) -> Margin:
    return Margin(exp(y[0]), y[0]) if phase == FREE else margin_at(choking(y[1], c)[0], y[1], c)


@compiled
def _pressure(margin: Margin, G1: Lanes, c: Any) -> Lanes:
    return breakdown(G1, c) + reference_margin(c) * margin.z


@compiled
def _choked(y: Vector, margin: Margin, c: Any, phase: int) -> Vector:
    """The pressure and the volume."""
    volume = cavity(margin, c).volume
    return choking(y[1], c)[0], volume + y[3] if phase == GATHERING else volume


@compiled
def rates(t: Lanes, y: Vector, s: System) -> Vector:
    m = motion(t, y, s.c, s.forcing, s.phase)
    return m.d_log_z, m.dG1, m.dG2, m.dW


@compiled
def guard(t: Lanes, y: Vector, s: System) -> Lanes:
    """Turns negative where the phase ends."""
    if s.phase == FREE:
        return _pressure(_margin(y, s.c, FREE), y[1], s.c) - choking(y[1], s.c)[0]
    if s.phase == GATHERING:
        return y[3]
    return lesser(-y[3], -1e-9 * _lift_off(t, y, s))


@compiled
def enter_phase(t: Lanes, y: Vector, s: System) -> tuple[Lanes, Vector]:
    """The phase that follows a switch, and the state put exactly on the choking curve."""
    y = _on_the_curve(y, s.c)
    if s.phase == FREE:
        return where(_gathering(y, _piston(t, s.forcing), s.c) > 0, GATHERING, HELD), y
    lifts = (y[3] <= 0) & (_lift_off(t, y, s) > 0)
    phase = where(y[3] > 0, GATHERING, where(lifts, FREE, HELD))
    return phase, (y[0], y[1], y[2], where(lifts, 0.0, y[3]))


@compiled
def _on_the_curve(y: Vector, c: Any) -> Vector:
    return _margin(y, c, HELD).log_z, y[1], y[2], y[3]


@compiled
def _lift_off(t: Lanes, y: Vector, s: System) -> Lanes:
    """How fast the free equations would take p away from the choking curve."""
    free = motion(t, _on_the_curve(y, s.c), s.c, s.forcing, FREE)
    return free.dp - choking(y[1], s.c)[1] * free.dG1


@compiled
def observe(t: Lanes, y: Vector, s: System) -> Vector:
    """The pressures, the flows, the volume, and 1 if it is choked."""
    c, G2 = s.c, y[2]
    margin = _margin(y, c, s.phase)
    if s.phase == FREE:
        p1, V = _pressure(margin, y[1], c), cavity(margin, c).volume
    else:
        p1, V = _choked(y, margin, c, s.phase)
    lags = c.tau_K > 0
    if anywhere(lags):
        p1 = where(lags, p1 + c.tau_K * motion(t, y, c, s.forcing, s.phase).dp, p1)
    return p1, outlet_pressure(p1, V, G2, s.forcing.sink, c), y[1], G2, V, filled(s.phase != FREE)


@compiled
def outlet_pressure(p1: Lanes, V: Lanes, G2: Lanes, sink: Lanes, c: Any) -> Lanes:
    """p2 lies between the pump and the line, whose inertances share one acceleration."""
    line = sink + c.discharge_resistance * G2 * abs(G2)
    return line + (p1 + rise(V, c) - line) * (c.discharge_inertance / inertances(c)[1])


@compiled
def at_rest(c: Any, sines: Array) -> Forcing:
    tank, sink = end_pressures(c)
    zero = filled(0.0)
    return Forcing(zero, zero, zero, tank, zero, sink, sines[:0])


@compiled
def end_pressures(c: Any) -> tuple[Lanes, Lanes]:
    """Those of the tank and the sink that hold the run's steady state."""
    p, G = c.steady_pressure, c.steady_flow
    sink = p + rise(cavity(margin_at(p, G, c), c).volume, c) - c.discharge_resistance * square(G)
    return p + c.feed_resistance * square(G), sink


@compiled
def named(row: Array) -> Any:
    """As a tuple, so that the compiler knows them to be constant and lifts them out of loops."""
    return Constants(*to_fixed_tuple(row, _COUNT))
