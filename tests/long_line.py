"""A synthetic pump on a compressible line, by a method that calib does not use.

The line is a ladder of sections, each with its inertance, its friction and its damped compliance.
The pump's equations are written out anew, and stepped by Runge and Kutta's classical method.
"""

from math import exp, pi

import numpy as np
import pandas as pd
from numba import njit

from tests import rough
from tests.benches import DATASETS, HARD
from tests.plain_feed import bench_constants

SECTIONS, PARTS = 32, 4  # the parts of each step of `rough`
NAMES = (
    *("B1", "B2", "T_K", "B1_exponent", "B2_exponent", "T_K_exponent", "B2_fade"),
    *("breakdown_pressure", "reference_pressure", "reference_flow", "choke_pressure", "density"),
    *("pump_rise", "head_drop", "feed_resistance", "discharge_resistance", "discharge_inertance"),
)


@njit
def _rates(y, is_choked, piston, tank, pump, line):
    """y is (p, G2, W, the flows from the tank to the pump, the pressures between them)."""
    B1, B2, T_K, e1, e2, e3, fade, p_br, p_ref, G_ref, choke, rho, rise, drop, a1, a2, J_line = pump
    J, C, tau, J2, V_br, sink = line
    p, G2, W, flows, pressures = y[0], y[1], y[2], y[3 : 4 + SECTIONS], y[4 + SECTIONS :]
    rates, G1, upstream = np.empty(len(y)), flows[-1], tank
    for k in range(SECTIONS + 1):
        share, downstream = (0.5 if k in (0, SECTIONS) else 1.0) / SECTIONS, p
        if k < SECTIONS:
            rates[4 + SECTIONS + k] = (flows[k] - flows[k + 1]) * SECTIONS / C
            downstream = pressures[k] + tau * rates[4 + SECTIONS + k]
        rates[3 + k] = ((upstream - downstream) / share - a1 * flows[k] * abs(flows[k])) / J
        upstream = downstream
    x, dG1 = p - p_br, rates[3 + SECTIONS]
    z = x / (p_ref - p_br)
    V = -x / ((e1 - 1) * B1 * z**e1) + max(W, 0.0)
    net = p + rise * (1 - drop * (V / V_br) ** 2) - sink - a2 * G2 * abs(G2)
    R2, rates[1] = B1 * T_K * z ** (e1 - e3) / rho, net / J2
    R1 = B2 * z**e2 * exp(-fade * (z - 1)) - R2
    filling = -B1 * z**e1 / rho * (G1 - G2 + piston)
    free = (filling + R1 * dG1 + R2 * rates[1]) / (1 + R2 * (e1 - e3) / x * (G1 - G2))
    held = 2 * choke * G1 / G_ref**2 * dG1
    rates[0], rates[2] = (held, (G2 - G1 - piston) / rho) if is_choked else (free, 0.0)
    return rates, free - held, sink + a2 * G2 * abs(G2) + J_line * rates[1]


@njit
def _run(y, pistons, tanks, pump, line):
    found, is_choked, h = np.empty((len(pistons), 2)), False, rough.STEP / PARTS
    for n in range(len(pistons)):
        for part in range(PARTS):
            later = pistons[min(n + 1, len(pistons) - 1)]
            given = (
                is_choked,
                pistons[n] + (later - pistons[n]) * (part + 0.5) / PARTS,
                tanks[n],
                pump,
                line,
            )
            k1, lift, outlet = _rates(y, *given)
            if part == 0:
                found[n] = y[0], outlet
            k2 = _rates(y + h / 2 * k1, *given)[0]
            k3 = _rates(y + h / 2 * k2, *given)[0]
            y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + _rates(y + h * k3, *given)[0])
            curve = pump[10] * (y[3 + SECTIONS] / pump[9]) ** 2
            if (y[2] <= 0 and lift > 0) if is_choked else y[0] < curve:
                y[0], y[2], is_choked = curve, 0.0, not is_choked
    return found.T


def pressures(values, length, random=None, shed=0.0, tank=0.0):
    """At the pump's inlet and outlet, every `rough.STEP`, with the shaking of a rough bench."""
    c, L, a = bench_constants(values), values["feed_length"], values["wave_speed"]
    times, G = np.arange(round(length / rough.STEP) + 1) * rough.STEP, values["reference_flow"]
    start, span, share = (values[f"pulse1_{part}"] for part in ("start", "length", "rise"))
    pistons = values["pulse1_peak"] * np.interp(
        times, start + span * np.array([0, share, 1]), [0, 1, 0]
    )
    tanks = np.full(len(times), c.tank)
    if shed:
        pistons += rough.wander(random, len(times), rough.STEP, shed, 1e-3)
        tanks += rough.wander(random, len(times), rough.STEP, tank, 0.3)
    area, p = pi / 4 * values["feed_bore"] ** 2, values["reference_pressure"]
    full = (
        2.3
        * values["inducer_pitch"]
        * (values["inducer_diameter"] ** 2 - values["hub_diameter"] ** 2)
        / 4
    )
    inertance = values["pump_inertance"] + values["discharge_inertance"]
    line = L / area, area * L / a**2, 2 * 0.01 / (pi * a / (2 * L)), inertance, full, c.sink
    along = c.tank + (p - c.tank) * (np.arange(SECTIONS) + 0.5) / SECTIONS
    first = [p, G, 0.0, *[G + values["initial_flow_offset"]] * (SECTIONS + 1), *along]
    return _run(np.array(first), pistons, tanks, tuple(float(values[n]) for n in NAMES), line)


def write_both_lines():
    """The shipped records of the paper's experiment: one pump and one pulse, on two lines."""
    random = np.random.default_rng(1)
    for name, length in (("short", 0.91), ("long", 8.55)):
        values = HARD | {"feed_length": length, "wave_speed": 1200.0, "initial_flow_offset": 0.0}
        values |= {"pulse1_start": 0.2, "pulse1_peak": 1.0 if name == "short" else 0.3}
        (times, inlet), (_, outlet) = (
            rough.as_read(trace, random, every=50) for trace in pressures(values, 1.5)
        )
        table = pd.DataFrame({"inlet_pressure [kPa]": inlet, "outlet_pressure [kPa]": outlet}) / 1e3
        table = table.round(2).set_index(pd.Index(times.round(4), name="time [s]"))
        table.to_csv(DATASETS / f"feed-{name}-line-synthetic.csv", lineterminator="\n")


def bench(seed, is_at_rest=False):
    """The truth and a fit file with no starts. An odd seed gives a rough bench.

    A pump that is at rest is pulsed early, so that the pulse fills the record's opening.
    """
    random = np.random.default_rng(seed)
    while True:
        truth = rough.drawn_pump(random, False)
        truth |= {"feed_length": random.uniform(1, 12), "wave_speed": random.uniform(900, 1400)}
        if is_at_rest:
            truth |= {"initial_flow_offset": 0.0, "pulse1_start": random.uniform(0.12, 0.3)}
        shaking = (random.uniform(0.005, 0.015), random.uniform(100, 400)) if seed % 2 else ()
        if np.isfinite(inlet := pressures(truth, 2.0, random, *shaking)[0]).all():
            break
    instrument = (random.uniform(0, 1e-3), [(random.uniform(250, 450), 2e3), (50.0, 500.0)])
    spec = rough.fit_file(
        rough.table(*rough.as_read(inlet, random, *instrument * (seed % 2))), truth
    )
    stated = truth["wave_speed"] / random.normal(1, 0.03)
    spec["parameters"] |= {
        "wave_speed": f"{stated} m/s ± 3 %",
        "backflow_inertance": 0,
        "tap_distance": 0,
    }
    return truth, spec


if __name__ == "__main__":
    write_both_lines()
