"""The feed system as one would script it with `solve_ivp`: an oracle, and the speed to beat.

It shares no code with calib, and covers benches with tau_K = breakdown_slope = 0.
"""

from itertools import pairwise
from math import exp, pi
from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp


def bench_constants(values):
    c = SimpleNamespace(**values, corners=corners(values))
    c.x_ref, G = c.reference_pressure - c.breakdown_pressure, c.reference_flow
    c.J1 = c.feed_length / (pi / 4 * c.feed_bore**2)
    c.J2 = c.discharge_inertance + c.pump_inertance
    c.V_br = 2.3 * c.inducer_pitch * (c.inducer_diameter**2 - c.hub_diameter**2) / 4
    c.V_ref = -c.x_ref / ((c.B1_exponent - 1) * c.B1)
    c.tank = c.reference_pressure + c.feed_resistance * G**2
    c.sink = c.reference_pressure + c.pump_rise * (1 - c.head_drop * (c.V_ref / c.V_br) ** 2)
    c.sink -= c.discharge_resistance * G**2
    c.curve = c.choke_pressure / G**2
    return c


def equations(values, piston=None, line=None):
    """The free and the choked right-hand side, and the choking curve's factor.

    A `line` takes the rigid feed line's place. From the pressure across it, G1 and states of its
    own, it gives the rates of G1 and of those states.
    """
    c, piston = bench_constants(values), piston or triangle(values)
    x_ref, V_ref, V_br, J1, J2, tank, sink, curve = (
        c.x_ref, c.V_ref, c.V_br, c.J1, c.J2, c.tank, c.sink, c.curve,
    )  # fmt: skip

    def lines(p, G1, G2, V, own):
        rise = c.pump_rise * (1 - c.head_drop * (V / V_br) ** 2)
        dG2 = (p + rise - sink - c.discharge_resistance * G2 * abs(G2)) / J2
        if line:
            dG1, *others = line.rates(tank - p, G1, own)
            return dG1, dG2, *others
        return (tank - p - c.feed_resistance * G1 * abs(G1)) / J1, dG2

    def free(t, y):
        p, G1, G2, _, *own = y
        z = max(p - c.breakdown_pressure, 1.0) / x_ref
        B1 = c.B1 * z**c.B1_exponent
        B2 = c.B2 * z**c.B2_exponent * exp(-c.B2_fade * (z - 1))
        R2 = B1 * c.T_K * z**-c.T_K_exponent / c.density
        alpha = R2 * (c.B1_exponent - c.T_K_exponent) / (z * x_ref) * (G1 - G2)
        dG1, dG2, *others = lines(p, G1, G2, V_ref * z ** (1 - c.B1_exponent), own)
        filling = -B1 / c.density * (G1 - G2 + piston(t))
        return [(filling + (B2 - R2) * dG1 + R2 * dG2) / (1 + alpha), dG1, dG2, 0.0, *others]

    def choked(t, y):
        p, G1, G2, W, *own = y
        z = max(p - c.breakdown_pressure, 1.0) / x_ref
        dG1, dG2, *others = lines(p, G1, G2, V_ref * z ** (1 - c.B1_exponent) + max(W, 0), own)
        return [2 * curve * G1 * dG1, dG1, dG2, (G2 - G1 - piston(t)) / c.density, *others]

    return free, choked, curve


def corners(v):
    start, length = v["pulse1_start"], v["pulse1_length"]
    return start, start + v["pulse1_rise"] * length, start + length


def triangle(v):
    (start, top, end), peak = corners(v), v["pulse1_peak"]
    return lambda t: peak * max(0.0, min((t - start) / (top - start), (end - t) / (end - top)))


def inlet_pressure(values, times, rtol, method="RK45", piston=None, line=None):
    free, choked, curve = equations(values, piston, line)

    def chokes(t, y):
        return y[0] - curve * y[1] ** 2

    def recovers(t, y):
        if y[3] > 0:
            return y[3]
        dp, dG1, *_ = free(t, y)
        return max(y[3], 1e-9 * (2 * curve * y[1] * dG1 - dp))

    for event in (chokes, recovers):
        event.terminal, event.direction = True, -1

    G = values["reference_flow"]
    p = values["reference_pressure"] + values.get("initial_pressure_offset", 0)
    y, is_choked = np.array([p, G + values["initial_flow_offset"], G, 0.0]), False
    atol = rtol * np.array([1e4, 1, 1, 1e-5])
    if line:
        y, atol = np.append(y, line.at_rest(y[1])), np.append(atol, rtol * line.sizes)
    pressure, done = np.empty(len(times)), 0
    edges = [times[0], *(t for t in corners(values) if times[0] < t < times[-1]), times[-1]]
    for t, end in pairwise(edges):
        while t < end:
            rates, event = (choked, recovers) if is_choked else (free, chokes)
            wanted = times[done : np.searchsorted(times, end)]
            leg = solve_ivp(
                rates, (t, end), y, method, np.append(wanted, end), events=event,
                rtol=rtol, atol=atol,
            )  # fmt: skip
            reached = min(len(leg.t), len(wanted))
            if reached:
                pressure[done : done + reached] = leg.y[0][:reached]
                done += reached
            if leg.status < 0:
                return np.full(len(times), np.nan)
            if leg.status == 1:
                t, y, is_choked = leg.t_events[0][0], leg.y_events[0][0], not is_choked
                y[0], y[3] = curve * y[1] ** 2, 0.0
            else:
                t, y = end, leg.y[:, -1]
    pressure[done:] = y[0]
    return pressure
