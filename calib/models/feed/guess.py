"""Starts read off the record: its frequency, its mean level and the onset of the pulse."""

import numpy as np

from calib.arrays import Array
from calib.models.base import Guess, Values
from calib.models.feed.forcing import pulses
from calib.models.signals import evenly_sampled, opening, ringing_period

CHANNELS = ("inlet_pressure", "inlet_flow", "outlet_pressure", "outlet_flow", "cavity_volume")


def guess(v: Values, readings: Values) -> dict[str, Guess]:
    """`v` holds what is fixed and the starts so far."""
    channel = next(name for name in CHANNELS if name in readings)
    times, signal = evenly_sampled(v["time"], readings[channel])
    early = opening(len(times))
    period = ringing_period(times, signal)
    pressure = v.get("steady_pressure", v["reference_pressure"])
    flow = v.get("steady_flow", v["reference_flow"])

    found = {name: Guess(x, _around(x, 30)) for name, x in _cavity(v, period).items()}
    found["initial_flow_offset"] = Guess(0.0, (-0.2 * flow, 0.2 * flow))
    offset = 0.0
    if channel == "inlet_pressure":
        level, offset = float(signal[early].mean()), float(signal[:3].mean() - pressure)
        found["steady_pressure"] = Guess(level, _around(level, 2))
    found["initial_pressure_offset"] = Guess(offset, (offset - pressure / 2, offset + pressure / 2))

    onset = _onset(times, signal, period)
    names = sorted(pulses(v), key=lambda name: (len(name), name))
    for pulse, start in zip(names, np.linspace(onset, times[-1], len(names) + 1), strict=False):
        found[f"{pulse}_start"] = Guess(float(start), (float(times[0]), float(times[-1])))
        found[f"{pulse}_peak"] = Guess(0.15 * flow, (0.002 * flow, 2 * flow))
        found[f"{pulse}_length"] = Guess(2 * period, (period / 10, 30 * period))
    return found


def _around(value: float, factor: float) -> tuple[float, float]:
    low, high = sorted((value / factor, value * factor))
    return low, high


def _cavity(v: Values, period: float) -> dict[str, float]:
    """Coefficients that give the record's frequency, at the edge of stability.

    A small cycle does not separate T_K from B2, so T_K is set to the order of 1/ω.
    """
    from calib.models.feed.linear import leading_mode

    omega = 2 * np.pi / period
    B1, B2 = -np.geomspace(1e6, 1e14, 600), -np.geomspace(1e1, 1e8, 600)
    undamped = leading_mode({**v, "B1": B1[:, None], "B2": 0.0, "T_K": 0.0})
    # Very soft cavities ring as fast, with the discharge line, so take the stiffest that will do.
    too_slow = np.flatnonzero(undamped.imag < omega)
    best = {"B1": float(B1[too_slow[-1]]) if len(too_slow) else v["B1"], "T_K": 1 / omega}
    return best | {"B2": _least(B2, leading_mode({**v, **best, "B2": B2[:, None]}).real)}


def _least(candidates: Array, misfits: Array) -> float:
    return float(candidates[np.argmin(np.nan_to_num(np.abs(misfits), nan=np.inf))])


def _onset(times: Array, signal: Array, period: float) -> float:
    """Where the record first stops repeating itself, or else its middle."""
    change = (signal - np.interp(times - period, times, signal)) ** 2
    width = max(1, round(period / 2 / (times[1] - times[0])))
    smooth = np.convolve(change, np.ones(width) / width, "same")
    settled = times > times[0] + 1.5 * period
    usual = smooth[settled][opening(int(settled.sum()))]
    departs = settled & (smooth > 6 * np.median(usual)) if len(usual) else settled
    return float(times[departs.argmax()] if departs.any() else times[len(times) // 2])
