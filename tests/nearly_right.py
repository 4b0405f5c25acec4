"""Synthetic pumps that differ slightly from the model which is fitted to them.

Their noise is white and nothing shakes them, so plain error bars are tiny, and the misfit decides.
"""

from math import pi, sin

import numpy as np

from tests import rough
from tests.plain_feed import bench_constants, inlet_pressure

LONG_LINE, WAVE_SPEED, LINE_DAMPING = 8.55, 1200.0, 0.01
TIMES = np.arange(4001) / 2000


class CompressibleLine:
    """Three acoustic modes, from the continued fraction of a line's impedance, tanh(θ)/θ."""

    RIGID_SHARE, SHARES, ROOTS = 1 / 28, (0.81057, 0.09175, 0.06196), (1.57080, 4.72159, 9.36692)
    sizes = np.array([1e4, 1.0] * 3)  # each mode has a pressure drop and a flow

    def __init__(self, values):
        self.inertance, self.resistance = bench_constants(values).J1, values["feed_resistance"]
        self.omegas = [root * WAVE_SPEED / values["feed_length"] for root in self.ROOTS]

    def at_rest(self, flow):
        return [x for share in self.SHARES for x in (share * self.resistance * flow**2, flow)]

    def rates(self, across, flow, own):
        J, found = self.inertance, []
        for w, omega, q, g in zip(self.SHARES, self.omegas, own[::2], own[1::2], strict=True):
            filling = w * J * omega**2 * (flow - g)
            drop = q + 2 * LINE_DAMPING / self.omegas[0] * filling
            found += [filling, (drop - w * self.resistance * g * abs(g)) / (w * J)]
            across -= drop
        return across / (self.RIGID_SHARE * J) - self.resistance * flow * abs(flow) / J, *found


def _run(values, **changes):
    with np.errstate(all="ignore"):  # in trial steps that the solver rejects
        return inlet_pressure(values, TIMES, 1e-7, "DOP853", **changes)


def _compressible(values):
    return _run(values, line=CompressibleLine(values))


def _tap_one_bore_upstream(values):
    """The pressure falls evenly along a rigid line."""
    pressure, share = _run(values), values["feed_bore"] / values["feed_length"]
    return pressure + share * (bench_constants(values).tank - pressure)


def _bent_transducer(values):
    """Right at 40 and 160 kPa, and 0.5 % of that span too high in between."""
    pressure = _run(values)
    share = (pressure - 40e3) / 120e3
    return pressure + 4 * 0.005 * 120e3 * share * (1 - share)


def _rounded_pulse(values):
    """Half a sine wave, with the volume of the triangle."""
    start, length, peak = (values[f"pulse1_{part}"] for part in ("start", "length", "peak"))

    def piston(t):
        return pi / 4 * peak * sin(pi * (t - start) / length) * (start < t < start + length)

    return _run(values, piston=piston)


KINDS = {
    "a compressible short line": _compressible,
    "a compressible long line": _compressible,
    "a tap one bore upstream": _tap_one_bore_upstream,
    "choke_pressure 2 % higher": lambda v: _run(v | {"choke_pressure": 1.02 * v["choke_pressure"]}),
    "B2_exponent 3 % higher": lambda v: _run(v | {"B2_exponent": 1.03 * v["B2_exponent"]}),
    "a bent transducer": _bent_transducer,
    "a rounded pulse": _rounded_pulse,
}


def bench(seed, kind):
    """The truth, and a fit file that knows nothing of the difference."""
    random = np.random.default_rng(seed)
    while True:
        truth = rough.drawn_pump(random, has_own_laws=False)
        if "long" in kind:  # which makes the pump stable
            truth |= {"feed_length": LONG_LINE}
        pressure = KINDS[kind](truth)
        ends_large = np.ptp(pressure[TIMES > 1.8]) > 80e3 > np.ptp(pressure[TIMES < 0.45])
        if np.isfinite(pressure).all() and (ends_large or "long" in kind):
            return truth, rough.fit_file(rough.table(TIMES, random.normal(pressure, 1e3)), truth)
