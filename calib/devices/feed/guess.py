"""Starts and ranges read off the record: its frequency, its level and the onset of the pulse.

All are in terms of the run's own pressure, flow and period, so they suit a bench of any size.
"""

import numpy as np

from calib.arrays import Array
from calib.devices.feed.forcing import pulses
from calib.devices.feed.line import RIGID, quarter_wave
from calib.devices.feed.linear import at_rest, leading_mode
from calib.dynamics.signals import ALIKE, Periods, motion_in, opening, spectrum
from calib.model.base import Guess, Span, Values, circle_area

CHANNELS = ("inlet_pressure", "inlet_flow", "outlet_pressure", "outlet_flow", "cavity_volume")
# A pressure that rises this many times as far above its median as it falls below is choking.
SPIKY = 3.0
FOOT = 0.1  # of a spike's height: above this the pump is free
# The square of a change from one cycle to the next: over the usual one, and over the largest.
DEPARTS, LARGE = 6.0, 0.05
OPENING_CYCLES = 12  # the most: the first seventh of a long record may hold the pulse itself


def guess(v: Values, readings: Values) -> dict[str, Guess]:
    """`v` holds what is fixed and the starts so far."""
    channel = next(name for name in CHANNELS if name in readings)
    times, signal = motion_in(v["time"], readings[channel])
    periods = Periods.of(times, signal)
    if periods.opening * quarter_wave(v) < 1:  # that is the line's own sound
        frequencies, amplitudes = spectrum(times, signal, padding=16)
        if (is_slower := (frequencies < quarter_wave(v)) & (frequencies * np.ptp(times) > 2)).any():
            periods = periods._replace(opening=1 / frequencies[(amplitudes * is_slower).argmax()])
    period, is_inlet = periods.opening, channel == "inlet_pressure"
    early = _undisturbed(times, period)
    if opens_large := is_inlet and _opens_spiky((times - times[0]) / periods.dominant, signal):
        period *= 2 * _free_share(signal[early])  # a spike is half a small cycle
    elif period > ALIKE * periods.dominant and periods.dominant * quarter_wave(v) > 1:
        period = periods.dominant  # no cycle is faster than the small one, so that was a pulse
    pressure, flow = (float(np.ravel(x)[0]) for x in at_rest(v, "p0", "G0"))

    found = _lines(v, pressure, flow, period)
    found |= {name: Guess(x, _around(x, 30)) for name, x in _cavity(v, period).items()}
    found["T_K_exponent"] = Guess(v["B1_exponent"], (0, 4))  # α = 0, so no factor can vanish
    offset, choking = 0.0, 0.7 * pressure
    if is_inlet:
        level = float(signal[early].mean())
        found["steady_pressure"] = Guess(level, _around(level, 2))
        offset = float(signal[:3].mean() - pressure)
        choking = _choking_level(times, signal, periods.dominant) or choking
    choking *= (v["reference_flow"] / flow) ** 2
    found["choke_pressure"] = Guess(choking, (choking / 30, 2 * choking))
    room = pressure / 2 + opens_large * float(np.ptp(signal))
    found["initial_pressure_offset"] = Guess(offset, (offset - room, offset + room))
    room = flow * (0.5 if opens_large else 0.2)
    found["initial_flow_offset"] = Guess(0.0, (-room, room))
    found["initial_outlet_flow_offset"] = Guess(0.0, (-room / 4, room / 4))

    # A pulse is no larger than the swing of flow that follows it. The feed line's impedance, J·ω,
    # turns a swing of pressure into that.
    impedance = v["feed_length"] / circle_area(v["feed_bore"]) * 2 * np.pi / period
    swing = float(np.ptp(signal)) / (impedance if channel.endswith("pressure") else 1)
    peak = min(0.15 * flow, swing if swing and channel != "cavity_volume" else np.inf)
    onset = (
        _onset(times, signal, periods.opening)
        or _end_of_rest(times, signal, periods.dominant)
        or float(times[len(times) // 2])
    )
    names = sorted(pulses(v), key=lambda name: (len(name), name))
    for pulse, start in zip(names, np.linspace(onset, times[-1], len(names) + 1), strict=False):
        found[f"{pulse}_start"] = Guess(float(start), (float(times[0]), float(times[-1])))
        found[f"{pulse}_peak"] = Guess(peak, (peak / 75, 2 * flow))
        found[f"{pulse}_length"] = Guess(2 * period, (period / 10, 30 * period))
    return found


def first_crest(times: Array, readings: Values) -> float | None:
    """The time of the first crest, if the record opens in the large cycle.

    The pump is not choked there.
    """
    pressure = readings.get("inlet_pressure", np.empty(0))
    if (known := np.isfinite(pressure)).sum() < 50:
        return None
    times, pressure = times[known], pressure[known]
    period = Periods.of(times, pressure).dominant
    cycles = (times - times[0]) / period
    if not _opens_spiky(cycles, pressure):
        return None
    # Whole spikes only, unless the record begins at the very top of one.
    is_high = pressure > (np.median(pressure[cycles < 3]) + pressure[cycles < 3].max()) / 2
    if pressure[0] >= pressure[cycles < 0.5].max() >= 0.95 * pressure[cycles < 1.5].max():
        return float(times[0])
    edges = np.flatnonzero(np.diff(is_high)) + 1
    rises = edges[is_high[edges]]
    if not len(rises):
        return None
    spike = np.flatnonzero(is_high & (np.abs(cycles - cycles[rises[0]] - 0.2) <= 0.25))
    return float(times[spike[len(spike) // 2]])


def _undisturbed(times: Array, period: float) -> slice:
    within = np.sum(times - times[:1] < OPENING_CYCLES * period)
    return slice(min(opening(len(times)).stop, within))


def _opens_spiky(cycles: Array, pressure: Array) -> bool:
    """Whether each of the first three cycles has a spike.

    A pulse on a pump at rest gives one spike, which may fall into two of these windows.
    """
    return all(_is_spiky(pressure[(k <= cycles) & (cycles < k + ALIKE)]) for k in range(3))


def _is_spiky(pressure: Array) -> bool:
    if len(pressure) < 8:
        return False
    low, median, high = np.quantile(pressure, [0.05, 0.5, 0.95])
    return bool(high - median > SPIKY * (median - low))


def _free_share(pressure: Array) -> float:
    median = np.median(pressure)
    return float(np.mean(pressure > median + FOOT * (pressure.max() - median)))


def _choking_level(times: Array, pressure: Array, period: float) -> float | None:
    """The middle of the choked stretches, in which the flow passes through its steady value."""
    cycles = np.array_split(pressure, max(int(np.ptp(times) / period), 1))
    middles = [np.quantile(p, (1 - _free_share(p)) / 2) for p in cycles if _is_spiky(p)]
    return float(np.median(middles)) if len(middles) > 2 and min(middles) > 0 else None


def _lines(v: Values, pressure: float, flow: float, period: float) -> dict[str, Guess]:
    """Wide ranges for what is seldom free. A feed line rings with about this `inertance`."""
    inertance, resistance = pressure * period / flow, pressure / flow**2
    length = inertance * circle_area(v["feed_bore"])
    return {
        "tau_K": Guess(period / 400, (0, period / 20)),
        "tank_ramp": Guess(0.0, (-pressure / period / 10, pressure / period / 10)),
        "steady_flow": Guess(flow, _around(flow, 10)),
        "breakdown_pressure": Guess(pressure / 20, (pressure / 1000, pressure)),
        "breakdown_slope": Guess(0.0, (-pressure / flow, pressure / flow)),
        "pump_rise": Guess(80 * pressure, _around(80 * pressure, 100)),
        "pump_inertance": Guess(5 * inertance, (0, 300 * inertance)),
        "backflow_inertance": Guess(inertance / 3, (0, 6 * inertance)),
        "discharge_inertance": Guess(30 * inertance, _around(30 * inertance, 300)),
        "feed_length": Guess(length, _around(length, 100)),
        "feed_resistance": Guess(resistance / 10, (0, 60 * resistance)),
        "discharge_resistance": Guess(60 * resistance, _around(60 * resistance, 1000)),
    }


def _around(value: float, factor: float) -> Span:
    low, high = sorted((value / factor, value * factor))
    return low, high


def _cavity(v: Values, period: float) -> dict[str, float]:
    """Coefficients that give the record's frequency, at the edge of stability.

    A small cycle does not separate T_K from B2, so T_K is set to the order of 1/ω.
    """
    omega, v = 2 * np.pi / period, {**v, "wave_speed": RIGID}
    inertance, about = v["feed_length"] / circle_area(v["feed_bore"]), np.geomspace(1e-4, 1e4, 600)
    # The feed line alone, on the cavities as its spring, would ring with B1 = −ρ·J·ω².
    B1, B2 = -at_rest(v, "rho")[0] * inertance * omega**2 * about, -inertance * omega * about
    undamped = leading_mode({**v, "B1": B1[:, None], "B2": 0.0, "T_K": 0.0})
    # Very soft cavities ring as fast, with the discharge line, so take the stiffest that will do.
    too_slow = np.flatnonzero(undamped.imag < omega)
    best = {"B1": float(B1[too_slow[-1] if len(too_slow) else len(B1) // 2]), "T_K": 1 / omega}
    return best | {"B2": _least(B2, leading_mode({**v, **best, "B2": B2[:, None]}).real)}


def _least(candidates: Array, misfits: Array) -> float:
    return float(candidates[np.argmin(np.nan_to_num(np.abs(misfits), nan=np.inf))])


def _end_of_rest(times: Array, signal: Array, period: float) -> float | None:
    """The foot of the first swing, if the record holds still for longer than a cycle before it."""
    away = np.abs(signal - signal[times < times[0] + period].mean())
    foot = float(times[(away > FOOT * away.max()).argmax()])
    return foot if foot > times[0] + period else None


def _onset(times: Array, signal: Array, period: float) -> float | None:
    """The time at which the record first stops repeating itself, if it does.

    A cycle that grows changes a little all along. So the search is for the first large change, and
    from there back to where it rose above what went just before.
    """
    change = (signal - np.interp(times - period, times, signal)) ** 2
    width = max(1, round(period / 2 / (times[1] - times[0])))
    smooth = np.convolve(change, np.ones(width) / width, "same")
    settled = times > times[0] + 1.5 * period
    usual = smooth[settled][_undisturbed(times[settled], period)]
    if len(usual):
        # After an early pulse, a stable pump is quietest at the end.
        quiet = min(np.median(usual), np.quantile(smooth[settled], 0.25))
        least = max(DEPARTS * quiet, LARGE * smooth[settled].max())
        if (departs := settled & (smooth > least)).any():
            return _rise_before(times[departs.argmax()], times, smooth, period)
    return None


def _rise_before(departure: float, times: Array, smooth: Array, period: float) -> float:
    lately = (times > departure - 4 * period) & (times <= departure)
    is_quiet = smooth[lately] <= DEPARTS * np.quantile(smooth[lately], 0.25)
    return float(times[lately][is_quiet][-1])
