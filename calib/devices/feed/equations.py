"""The feed system's right-hand side: the paper's equations (1) to (5), and our choking.

The state is (ln z, G1, G2, W): the pressure margin at the cavity, the mass flows in and out, and
the cavity volume gathered while choked. A cavity's collapse is far gentler in ln z than in the
pressure, and so takes fewer steps. While choked, the pressure follows from G1 and ln z rests.
"""

from math import exp, nan, pi, sin
from typing import Any, NamedTuple

from numba.np.unsafe.ndarray import to_fixed_tuple

from calib.arrays import Array
from calib.devices.feed.forcing import FLOW, SINE
from calib.devices.feed.laws import breakdown, cavity, choking, log_margin, reference_margin, rise
from calib.devices.feed.quantities import Constants
from calib.dynamics.compiling import compiled, revision_with
from calib.dynamics.integrator import State
from calib.dynamics.lanes import where

# Choking has two phases, so that the equations are smooth within each: the pump holds a gathered
# volume (W > 0), or has none and yet cannot lift p off the choking curve.
FREE, GATHERING, HELD = 0, 1, 2
VANISHING = 1e-3  # a factor on p' below this means that the parameters are invalid
_COUNT = len(Constants._fields)
REVISION = revision_with(Constants._fields, FLOW, SINE)


class Forcing(NamedTuple):
    """What drives the system between two corners, where it is smooth."""

    since: float
    flow: float  # pushed in by the piston at `since`
    flow_slope: float
    tank: float
    tank_slope: float
    sink: float
    sines: Array  # the start, length and peak of each half-sine that is under way


class System(NamedTuple):
    c: Any  # the constants, by name
    forcing: Forcing
    phase: int


class Motion(NamedTuple):
    p: float
    volume: float
    dp: float
    dG1: float
    dG2: float
    dW: float


@compiled
def motion(t: float, y: State, c: Any, f: Forcing, phase: int) -> Motion:
    """The pressure, the volume and the derivatives; NaN where the parameters are invalid."""
    G_d = f.flow + f.flow_slope * (t - f.since)
    for k in range(len(f.sines)):
        G_d += f.sines[k, 2] * sin(pi * (t - f.sines[k, 0]) / f.sines[k, 1])
    return driven_motion(y, G_d, f.tank + f.tank_slope * (t - f.since), f.sink, c, phase)


@compiled
def driven_motion(y: State, G_d: float, tank: float, sink: float, c: Any, phase: int) -> Motion:
    """For the integrator and for the filter, so its numbers may be lanes."""
    G1, G2 = y[1], y[2]
    J1, J2 = inertances(c)
    p, V = pressure_and_volume(y, c, phase)

    # The two lines, (2) to (4), before the lag tau_K·p' of p1 is added.
    dG1 = (tank - c.feed_resistance * G1 * abs(G1) - p) / J1
    dG2 = (p - sink - c.discharge_resistance * G2 * abs(G2) + rise(V, c)) / J2

    if phase != FREE:
        slope = choking(G1, c)[1]
        dp = slope * dG1 / (1 + slope * c.tau_K / J1)
        dW = (G2 - G1 - G_d) / c.density
    else:
        # The cavity, (5). The printed α and R1 lack the 1/ρ that their dimensions need.
        B1, B2, T_K, _, growth = cavity(y[0], c)
        R2 = B1 * T_K / c.density
        alpha = R2 * (growth * (G1 - G2) / margin(y, c))
        R1 = B2 + (c.breakdown_slope * (1 + alpha) - R2)
        factor = 1 + alpha - c.tau_K / J2 * R2 + c.tau_K / J1 * R1
        filling = -B1 / c.density * (G1 - G2 + G_d)
        dp = where(factor > VANISHING, (filling + R2 * dG2 + R1 * dG1) / factor, nan)
        dW = 0.0 * G1
    return Motion(p, V, dp, dG1 - c.tau_K / J1 * dp, dG2 + c.tau_K / J2 * dp, dW)


@compiled
def inertances(c: Any) -> tuple[float, float]:
    feed = c.feed_length / (pi / 4 * c.feed_bore**2)
    return feed + c.backflow_inertance, c.discharge_inertance + c.pump_inertance


@compiled
def margin(y: State, c: Any) -> float:
    return reference_margin(c) * exp(y[0])


@compiled
def pressure_and_volume(y: State, c: Any, phase: int) -> tuple[float, float]:
    if phase == FREE:
        return breakdown(y[1], c) + margin(y, c), cavity(y[0], c).volume
    p = choking(y[1], c)[0]
    volume = cavity(log_margin(p, y[1], c), c).volume
    return p, volume + y[3] if phase == GATHERING else volume


@compiled
def rates(t: float, y: State, s: System) -> State:
    _, _, dp, dG1, dG2, dW = motion(t, y, s.c, s.forcing, s.phase)
    growth = (dp - s.c.breakdown_slope * dG1) * (1 / margin(y, s.c)) if s.phase == FREE else 0.0
    return growth, dG1, dG2, dW


@compiled
def guard(t: float, y: State, s: System) -> float:
    """Turns negative where the phase ends."""
    if s.phase == FREE:
        return float(breakdown(y[1], s.c) + margin(y, s.c) - choking(y[1], s.c)[0])
    if s.phase == GATHERING:
        return float(y[3])
    return float(min(-y[3], -1e-9 * _lift_off(t, y, s)))


@compiled
def enter_phase(t: float, y: State, s: System) -> tuple[int, State]:
    """The phase that follows a switch, and the state put exactly on the choking curve."""
    y = _on_the_curve(y, s.c)
    if s.phase == FREE:
        return GATHERING if motion(t, y, s.c, s.forcing, HELD).dW > 0 else HELD, y
    if y[3] > 0:
        return GATHERING, y
    if _lift_off(t, y, s) > 0:
        return FREE, (y[0], y[1], y[2], 0.0)
    return HELD, y


@compiled
def _on_the_curve(y: State, c: Any) -> State:
    return log_margin(choking(y[1], c)[0], y[1], c), y[1], y[2], y[3]


@compiled
def _lift_off(t: float, y: State, s: System) -> float:
    """How fast the free equations would take p away from the choking curve."""
    free = motion(t, _on_the_curve(y, s.c), s.c, s.forcing, FREE)
    return float(free.dp - choking(y[1], s.c)[1] * free.dG1)


@compiled
def write(t: float, y: State, s: System, out: Array, index: int) -> None:
    c, G2 = s.c, y[2]
    p, V = pressure_and_volume(y, c, s.phase)
    p1 = p + c.tau_K * motion(t, y, c, s.forcing, s.phase).dp if c.tau_K else p
    out[0, index] = p1
    out[1, index] = outlet_pressure(p1, V, G2, s.forcing.sink, c)
    out[2, index] = y[1]
    out[3, index] = G2
    out[4, index] = V
    out[5, index] = s.phase != FREE


@compiled
def outlet_pressure(p1: float, V: float, G2: float, sink: float, c: Any) -> float:
    """p2 lies between the pump and the line, whose inertances share one acceleration."""
    line = sink + c.discharge_resistance * G2 * abs(G2)
    return float(line + (p1 + rise(V, c) - line) * (c.discharge_inertance / inertances(c)[1]))


@compiled
def at_rest(c: Any, sines: Array) -> Forcing:
    tank, sink = end_pressures(c)
    return Forcing(0.0, 0.0, 0.0, tank, 0.0, sink, sines[:0])


@compiled
def end_pressures(c: Any) -> tuple[float, float]:
    """Those of the tank and the sink that hold the run's steady state."""
    p, G = c.steady_pressure, c.steady_flow
    sink = p + rise(cavity(log_margin(p, G, c), c).volume, c) - c.discharge_resistance * G**2
    return p + c.feed_resistance * G**2, sink


@compiled
def named(row: Array) -> Any:
    """As a tuple, so that the compiler knows them to be constant and lifts them out of loops."""
    return Constants(*to_fixed_tuple(row, _COUNT))
