"""The feed system's right-hand side: the paper's equations (1) to (5), and our choking.

The state is (p, G1, G2, W): the pressure at the cavity, the mass flows in and out, and the cavity
volume gathered while choked.
"""

from math import nan, pi, sin
from typing import Any, NamedTuple

from calib.models.base import Array
from calib.models.feed.laws import cavity, choking, margin, rise
from calib.models.integrator import compiled

# Choking has two phases, so that the equations are smooth within each: the pump holds a gathered
# volume (W > 0), or has none and yet cannot lift p off the choking curve.
FREE, GATHERING, HELD = 0, 1, 2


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
    dp: float
    dG1: float
    dG2: float
    dW: float
    volume: float


@compiled
def motion(t: float, y: Any, c: Any, f: Forcing, phase: int) -> Motion:
    """The derivatives and the cavity volume; NaN where the parameters are invalid."""
    p, G1, G2, W = y[0], y[1], y[2], y[3]
    G_d = f.flow + f.flow_slope * (t - f.since)
    for k in range(len(f.sines)):
        G_d += f.sines[k, 2] * sin(pi * (t - f.sines[k, 0]) / f.sines[k, 1])
    p_tank = f.tank + f.tank_slope * (t - f.since)

    x = margin(p, G1, c)
    if not x > 0:
        return Motion(nan, nan, nan, nan, nan)
    B1, B2, T_K, V, B1_T_K_slope = cavity(x, c)
    if phase == GATHERING:
        V += W

    # The two lines, (2) to (4), before the lag tau_K·p' of p1 is added.
    J1 = c.feed_length / (pi / 4 * c.feed_bore**2) + c.backflow_inertance
    J2 = c.discharge_inertance + c.pump_inertance
    dG1 = (p_tank - p - c.feed_resistance * G1 * abs(G1)) / J1
    dG2 = (p + rise(V, c) - f.sink - c.discharge_resistance * G2 * abs(G2)) / J2

    if phase != FREE:
        slope = choking(G1, c)[1]
        dp = slope * dG1 / (1 + slope * c.tau_K / J1)
        dW = (G2 - G1 - G_d) / c.density
    else:
        # The cavity, (5). The printed α and R1 lack the 1/ρ that their dimensions need.
        R2 = B1 * T_K / c.density
        alpha = B1_T_K_slope / c.density * (G1 - G2)
        R1 = B2 - R2 + c.breakdown_slope * (1 + alpha)
        factor = 1 + alpha + c.tau_K * (R1 / J1 - R2 / J2)
        filling = -B1 / c.density * (G1 - G2 + G_d)
        dp = (filling + R1 * dG1 + R2 * dG2) / factor if factor > 1e-3 else nan
        dW = 0.0
    return Motion(dp, dG1 - c.tau_K * dp / J1, dG2 + c.tau_K * dp / J2, dW, V)


@compiled
def rates(t: float, y: Any, s: System) -> tuple[float, float, float, float]:
    dp, dG1, dG2, dW, _ = motion(t, y, s.c, s.forcing, s.phase)
    return dp, dG1, dG2, dW


@compiled
def guard(t: float, y: Any, s: System) -> float:
    """Turns negative where the phase ends."""
    if s.phase == FREE:
        return float(y[0] - choking(y[1], s.c)[0])
    if s.phase == GATHERING:
        return float(y[3])
    return float(min(-y[3], -1e-9 * _lift_off(t, y, s)))


@compiled
def enter_phase(t: float, y: Array, s: System) -> int:
    """The phase that follows a switch. It puts the state exactly on the choking curve."""
    y[0] = choking(y[1], s.c)[0]
    if s.phase == FREE:
        return GATHERING if motion(t, y, s.c, s.forcing, HELD).dW > 0 else HELD
    if y[3] > 0:
        return GATHERING
    if _lift_off(t, y, s) > 0:
        y[3] = 0.0
        return FREE
    return HELD


@compiled
def _lift_off(t: float, y: Any, s: System) -> float:
    """How fast the free equations would take p away from the choking curve."""
    free = motion(t, y, s.c, s.forcing, FREE)
    return float(free.dp - choking(y[1], s.c)[1] * free.dG1)


@compiled
def write(t: float, y: Any, s: System, out: Array, index: int) -> None:
    c, G2 = s.c, y[2]
    # Without a lag the outputs do not need p', and the choked equations are the cheaper.
    now = motion(t, y, c, s.forcing, HELD if s.phase == FREE and not c.tau_K else s.phase)
    line = c.discharge_resistance * G2 * abs(G2) + c.discharge_inertance * now.dG2
    out[0, index] = y[0] + c.tau_K * now.dp
    out[1, index] = s.forcing.sink + line
    out[2, index] = y[1]
    out[3, index] = G2
    out[4, index] = now.volume
    out[5, index] = s.phase != FREE


@compiled
def at_rest(c: Any, sines: Array) -> Forcing:
    """The tank and sink pressures that hold the run's steady state."""
    p, G = c.steady_pressure, c.steady_flow
    sink = p + rise(cavity(margin(p, G, c), c).volume, c) - c.discharge_resistance * G**2
    return Forcing(0.0, 0.0, 0.0, p + c.feed_resistance * G**2, 0.0, sink, sines[:0])
