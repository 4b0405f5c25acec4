"""Synthetic rough benches: a shaken pump of any size, read by a slow transducer among tones.

The generator shares no code with calib. It integrates the reference-sized bench by Heun's method
in small steps, and then scales pressures by a, times by b and flows by c.
"""

from math import exp, sqrt

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tests.benches import HARD
from tests.plain_feed import bench_constants, equations, triangle

STEP = 2e-5
LAWS = ("B1_exponent", "B2_exponent", "T_K_exponent", "B2_fade", "choke_pressure", "head_drop")
PULSE_NAMES = tuple(f"pulse1_{part}" for part in ("start", "peak", "length", "rise"))
OFFSETS = ("initial_flow_offset", "initial_pressure_offset")
# The powers of a, b and c with which each quantity scales.
POWERS = {
    "B1": (1, -1, -1), "B2": (1, 0, -1), "feed_length": (1, 1, 0), "inducer_pitch": (0, 1, 0),
    **dict.fromkeys(("feed_resistance", "discharge_resistance"), (1, 0, -2)),
    **dict.fromkeys(("pump_inertance", "discharge_inertance"), (1, 1, -1)),
    **dict.fromkeys(("feed_bore", "inducer_diameter", "hub_diameter"), (0, 0, 0.5)),
    **dict.fromkeys(("T_K", "pulse1_start", "pulse1_length"), (0, 1, 0)),
    **dict.fromkeys(("reference_flow", "initial_flow_offset", "pulse1_peak"), (0, 0, 1)),
    **dict.fromkeys(
        ("reference_pressure", "breakdown_pressure", "choke_pressure", "pump_rise"), (1, 0, 0)
    ),
}  # fmt: skip


def wander(random, count, step, sd, time):
    """An Ornstein–Uhlenbeck process, from its stationary state."""
    keep = exp(-step / time)
    kicks = sd * random.normal(size=count)
    return lfilter([sqrt(1 - keep**2)], [1, -keep], kicks, zi=[keep * sd * random.normal()])[0]


def shaken_run(values, length, random, shed=0.013, tank=300.0):
    """The inlet pressure, the inlet flow and whether it chokes, every STEP."""
    count, pulse = round(length / STEP) + 1, triangle(values)
    shedding = wander(random, count, STEP, shed, 1e-3).tolist()
    pushes = (wander(random, count, STEP, tank, 0.3) / bench_constants(values).J1).tolist()
    now = 0

    def piston(t):
        return pulse(t) + shedding[now]

    free, choked, curve = equations(values, piston)
    G = values["reference_flow"]
    y, is_choked = [values["reference_pressure"], G + values["initial_flow_offset"], G, 0.0], False
    R1, run = _pressure_per_acceleration(values), []

    def rates(t, y):
        slope = (choked if is_choked else free)(t, y)
        # The tank's wander adds to G1', and p' has a term in G1'.
        slope[0] += pushes[now] * (2 * curve * y[1] if is_choked else R1(y))
        slope[1] += pushes[now]
        return slope

    def heun(t, y, h):
        first = rates(t, y)
        last = rates(t + h, [x + h * k for x, k in zip(y, first, strict=True)])
        return [x + h / 2 * (k + m) for x, k, m in zip(y, first, last, strict=True)]

    def guard(y):
        return y[3] if is_choked else y[0] - curve * y[1] ** 2

    for now in range(count):
        run.append((y[0], y[1], is_choked))
        t, after = now * STEP, heun(now * STEP, y, STEP)
        if guard(after) < 0:
            share = guard(y) / (guard(y) - guard(after)) if guard(y) > 0 else 0.0
            y = heun(t, y, share * STEP)
            y[0], y[3], is_choked = curve * y[1] ** 2, 0.0, not is_choked
            after = heun(t + share * STEP, y, (1 - share) * STEP)
        y = after
    return np.array(run).T


def _pressure_per_acceleration(values):
    c = bench_constants(values)

    def factor(y):
        z = max(y[0] - c.breakdown_pressure, 1.0) / c.x_ref
        R2 = c.B1 * c.T_K * z ** (c.B1_exponent - c.T_K_exponent) / c.density
        alpha = R2 * (c.B1_exponent - c.T_K_exponent) / (z * c.x_ref) * (y[1] - y[2])
        if not alpha > -0.99:
            raise ArithmeticError("the factor on p' vanishes, so the model does not hold")
        return (c.B2 * z**c.B2_exponent * exp(-c.B2_fade * (z - 1)) - R2) / (1 + alpha)

    return factor


def lagged(signal, lag):
    """Exact for straight lines between the samples."""
    if not lag:
        return signal
    keep = exp(-STEP / lag)
    newest = 1 - lag / STEP * (1 - keep)
    return signal[0] + lfilter([newest, 1 - keep - newest], [1, -keep], signal - signal[0])


def as_read(pressure, random, lag=0.0, tones=(), sigma=1e3, every=25):
    """Times and readings. Each tone is a frequency and an amplitude."""
    times = np.arange(len(pressure))[::every] * STEP
    hum = sum(size * np.sin(2 * np.pi * (f * times + random.random())) for f, size in tones)
    return times, lagged(pressure, lag)[::every] + hum + random.normal(0, sigma, len(times))


def table(times, pressure):
    return pd.DataFrame({"time [s]": times, "inlet_pressure [Pa]": pressure})


def scaled(values, size):
    return {n: x * float(np.prod(np.power(size, POWERS.get(n, 0)))) for n, x in values.items()}


def fit_file(record, values=HARD, free=(*PULSE_NAMES, *OFFSETS)):
    """No starts: the pump and `free` are "fit", and the rest are given their true values."""
    known = {n: x for n, x in values.items() if n not in (*PULSE_NAMES, *OFFSETS)}
    parameters = known | dict.fromkeys(("B1", "B2", "T_K", *free), "fit")
    data = [{"file": record, "kind": "synthetic"}]
    return {"model": "feed-system", "data": data, "parameters": parameters}


def drawn_pump(random, has_own_laws):
    B1, T_K = HARD["B1"] * random.uniform(0.8, 1.25), HARD["T_K"] * random.uniform(0.85, 1.2)
    truth = HARD | {
        "B1": B1,
        "T_K": T_K,
        "B2": random.uniform(1.105, 1.12) * B1 * T_K / HARD["density"],
        "pulse1_start": random.uniform(0.45, 0.55),
        "pulse1_peak": random.uniform(0.8, 1.3),
        "pulse1_length": random.uniform(0.07, 0.13),
        "pulse1_rise": random.uniform(0.3, 0.7),
    }
    if has_own_laws:
        truth |= {name: HARD[name] * random.uniform(0.9, 1.1) for name in LAWS}
        truth |= {"feed_length": random.normal(0.91, 0.02)}
        truth |= {"discharge_inertance": random.normal(15000, 2250)}
    return truth


def rough_bench(seed, kind):
    """The truth and a fit file. `kind` is "known", "laws" (free) or "large" (at its opening).

    An odd seed has coloured noise: by turns on top of the white noise, and in its place.
    """
    random = np.random.default_rng(seed)
    while True:
        truth = drawn_pump(random, kind == "laws")
        shaking = random.uniform(0.005, 0.015), random.uniform(100, 400)
        try:
            pressure, _, choked = shaken_run(truth, 2.0, random, *shaking)
        except ArithmeticError:
            continue
        large = [1.8, 0.85] if kind == "large" else [1.8]  # when it must be in the large cycle
        is_large = all(choked[round(t / STEP) :][: round(0.2 / STEP)].mean() > 0.5 for t in large)
        if is_large and not choked[: round(0.45 / STEP)].any():
            break
    tones = [(random.uniform(250, 450), 2e3), (50.0, 500.0)]
    white = 0.0 if seed % 4 == 3 else 1e3
    times, readings = as_read(pressure, random, random.uniform(0, 1e-3), tones, white)
    if seed % 2:
        readings += wander(random, len(times), 1, 1e3, -1 / np.log(random.uniform(0.5, 0.95)))
    kept = times >= (random.uniform(0.95, 1.05) if kind == "large" else 0)
    a, b, _ = size = random.uniform(1, 6), random.uniform(1, 4), random.uniform(1, 20)
    truth, nominal = scaled(truth, size), scaled(HARD, size)
    free = {"known": (*PULSE_NAMES, *OFFSETS), "laws": (*PULSE_NAMES, *OFFSETS, *LAWS)}
    spec = fit_file(table(b * times[kept], a * readings[kept]), truth, free.get(kind, OFFSETS))
    if kind == "laws":
        for name, share in (("feed_length", 0.02 / 0.91), ("discharge_inertance", 0.15)):
            spec["parameters"][name] = {"prior": {"normal": [nominal[name], share * nominal[name]]}}
    return truth, spec


def _waves(times, frequency):
    return np.sin(2 * np.pi * frequency * times)


def _true_bench(times, random):
    return as_read(shaken_run(HARD, times[-1], random)[0], random, sigma=0.0)[1]


# Pressures before their noise. No feed system explains those between the first and the last.
# The last is a true bench, under a hum that is louder than its cycle.
RECORDS = {
    "a true bench": _true_bench,
    "a dead transducer": lambda t, random: np.full(len(t), 40e3),
    "a wandering level": lambda t, random: 40e3 + wander(random, len(t), t[1], 5e3, 0.1),
    "a step": lambda t, random: np.where(t < t[-1] / 2, 40e3, 60e3),
    "a sawtooth": lambda t, random: 30e3 + 100e3 * (14 * t % 1),
    "a chirp": lambda t, random: 40e3 + 20e3 * _waves(t, 5 + 10 * t),
    "a fast sine": lambda t, random: 40e3 + 20e3 * _waves(t, 333.3),
    "a cycle under mains hum": lambda t, random: _true_bench(t, random) + 60e3 * _waves(t, 50),
}


def wrong_record(name, length, seed=0):
    """Times at 2 kHz, and readings with a noise of 1 kPa."""
    times, random = np.arange(round(2000 * length) + 1) / 2000, np.random.default_rng(seed)
    return times, random.normal(RECORDS[name](times, random), 1e3)
