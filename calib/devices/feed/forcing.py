"""What drives a run from outside: the piston, and a ramp, a drift or a log of the tank pressure.

The paper's pulse is a symmetric triangle. The other shapes and the drift are ours.
"""

import re
from collections.abc import Collection
from functools import cache
from itertools import count, pairwise, takewhile
from math import ceil

import numpy as np

from calib.arrays import Array, Numeric
from calib.devices.feed.quantities import as_table, start_of
from calib.dynamics.inputs import Signal
from calib.formulas.tracing import Symbol, text_of
from calib.model.base import POSITIVE, SHARE, Knots, ModelError, Quantity, Values

FLOW, SINE, TANK = 0.0, 1.0, 2.0
LOGGED = ("piston_flow", "tank_pressure")
MOST_KNOTS = 300
SHAPES = ("triangle", "trapezoid", "half-sine", "free")
_PULSE_NAME = re.compile(r"pulse[1-9]\d{0,2}(?=_)")


def pulses(names: Collection[str]) -> list[str]:
    """The pulses that these names speak of: "pulse1", "pulse2" and so on."""
    return sorted(
        {found[0] for name in names if "pulse" in name and (found := _PULSE_NAME.match(name))}
    )


def pulse_quantities(names: Collection[str]) -> list[Quantity]:
    return [quantity for pulse in pulses(names) for quantity in _quantities(pulse)]


@cache
def _quantities(p: str) -> tuple[Quantity, ...]:
    inside = (0.02, 0.98)
    return (
        Quantity(f"{p}_start", "s", "when the pulse begins", instant=True),
        Quantity(f"{p}_peak", "kg/s", "its largest flow", range=(-20, 20), start=1.0),
        Quantity(f"{p}_length", "s", "how long it lasts", POSITIVE, (1e-3, 10), 0.1),
        Quantity(f"{p}_rise", "1", "share of the length before the peak", SHARE, inside, 0.4, 0.5),
        Quantity(f"{p}_shape", "", "its shape", default="triangle", choices=SHAPES),
        Quantity(f"{p}_hold", "1", "a trapezoid's flat share", SHARE, inside, 0.3, if_absent="0.5"),
        Quantity(f"{p}_knots", "1", "a free shape's knots", (3, 100), if_absent="15"),
        Quantity(f"{p}_bend", "1", "how far a free shape may bend", POSITIVE, if_absent="1"),
    )


def outline(v: Values, pulse: str) -> list[tuple[Numeric, Numeric]]:
    """The corners of a pulse of straight lines, as shares of its length and of its peak."""
    shape, rise = v[f"{pulse}_shape"], v[f"{pulse}_rise"]
    if shape == "free":
        heights = _numbered(v, f"{pulse}_knot")
        inner = [(k / (len(heights) + 1), height) for k, height in enumerate(heights, 1)]
    elif shape == "trapezoid":
        hold = v.get(f"{pulse}_hold", 0.5)
        inner = [(rise * (1 - hold), 1.0), (rise * (1 - hold) + hold, 1.0)]
    else:
        inner = [(rise, 1.0)]
    return [(0.0, 0.0), *inner, (1.0, 0.0)]


def pieces(v: Values, sets: int) -> Array:
    """Shape (sets, pieces, 5): each piece's kind, start, end, first value and last value."""
    rows = _pieces(v)
    if np.any(ramp := v["tank_ramp"]):
        start, end = start_of(v), float(np.max(v["time"])) + 1
        rows.append((TANK, start, end, 0.0, ramp * (end - start)))
    return as_table([value for row in rows for value in row], sets).reshape(sets, -1, 5)


def logged(v: Values) -> list[Signal]:
    """The piston's flow and the tank's pressure. One that was not logged is zero."""
    return [Signal.of({name: 0.0, **v}, name) for name in LOGGED]


def as_formulas(v: Values) -> str:
    """The same forcing as steps of the equations, in which every number keeps its name."""
    symbols = {name: x if isinstance(x, str) else Symbol(name) for name, x in v.items()}
    sums = {FLOW: ["given(piston_flow, 0)"], TANK: ["tank_ramp * (time - start_time)"]}
    lines = []
    for k, (kind, *row) in enumerate(_pieces(symbols), 1):
        start, end, first, last = map(text_of, row)
        share = f"(time - from{k}) / (until{k} - from{k})"
        value = (
            f"{first} * sin(pi * {share})"
            if kind == SINE
            else f"{first} + ({last} - {first}) * {share}"
        )
        lines += [f"from{k} = {start}", f"until{k} = {end}"]
        lines += [f"piece{k} = where((time >= from{k}) * (time < until{k}), {value}, 0)"]
        sums[TANK if kind == TANK else FLOW].append(f"piece{k}")
    for kind, name in ((FLOW, "G_d"), (TANK, "tank_change")):
        terms = sums[kind]
        while len(terms) > 1:  # in groups, since a formula may not be deep
            terms = [f"({' + '.join(terms[k : k + 20])})" for k in range(0, len(terms), 20)]
        lines.append(f"{name} = {terms[0]}")
    return "\n".join(lines)


def _pieces(v: Values) -> list[tuple[Numeric, ...]]:
    rows: list[tuple[Numeric, ...]] = []
    for pulse in pulses(v):
        start, length, peak = (v[f"{pulse}_{part}"] for part in ("start", "length", "peak"))
        if v[f"{pulse}_shape"] == "half-sine":
            rows.append((SINE, start, start + length, peak, peak))
            continue
        corners = [(start + x * length, y * peak) for x, y in outline(v, pulse)]
        rows += [(FLOW, t0, t1, y0, y1) for (t0, y0), (t1, y1) in pairwise(corners)]
    if (drift := _numbered(v, "tank_knot")) and np.any(v.get("tank_drift", True)):
        clock = [v["start_time"] + k * v["tank_drift_step"] for k in range(len(drift))]
        corners = list(zip(clock, drift, strict=True))
        rows += [(TANK, t0, t1, y0, y1) for (t0, y0), (t1, y1) in pairwise(corners)]

    return rows


def forcing_at(v: Values, times: Array, sets: int, kinds: Collection[float]) -> Array:
    """The sum of the pieces of these kinds: shape (sets, times)."""
    total = np.zeros((sets, len(times)))
    for kind, start, end, first, last in pieces(v, sets).transpose(1, 2, 0)[..., None]:
        if kind[0, 0] in kinds:
            during = (times >= start.min()) & (times < end.max())
            now = times[during]
            share = (now - start) / np.maximum(end - start, 1e-300)
            value = (
                first * np.sin(np.pi * share)
                if kind[0, 0] == SINE
                else first + share * (last - first)
            )
            total[:, during] += np.where((now >= start) & (now < end), value, 0)
    return total


def knots(v: Values) -> list[Knots]:
    found = [_free_pulse(v, pulse) for pulse in pulses(v) if v[f"{pulse}_shape"] == "free"]
    if v.get("tank_drift"):
        size = ceil((np.max(v["time"]) - v["start_time"]) / v["tank_drift_step"] - 1e-9) + 1
        if size > MOST_KNOTS:
            raise ModelError(
                f"the drift would need {size} knots, over the limit of {MOST_KNOTS}. "
                "Lengthen tank_drift_step, or fit a window of the record."
            )
        names = tuple(f"tank_knot{k + 1}" for k in range(size))
        covariance = v["tank_drift"] ** 2 * np.eye(size)
        found.append(Knots(names, "Pa", np.zeros(size), covariance, is_drift=True))
    return found


def _free_pulse(v: Values, pulse: str) -> Knots:
    """Heights as shares of the peak. The prior's slope is a random walk: it bends little."""
    size = int(v.get(f"{pulse}_knots", 15))
    bends = np.diff(np.eye(size + 2), n=2, axis=0)[:, 1:-1]
    covariance = np.linalg.inv(bends.T @ bends)
    covariance *= v.get(f"{pulse}_bend", 1.0) ** 2 / covariance.max()
    return Knots(
        names=tuple(f"{pulse}_knot{k + 1}" for k in range(size)),
        unit="1",
        start=0.7 * np.sin(np.pi * np.arange(1, size + 1) / (size + 1)),
        covariance=covariance,
        needs_fixed=tuple(f"{pulse}_{part}" for part in ("start", "length", "peak", "rise")),
    )


def _numbered(v: Values, stem: str) -> list[Numeric]:
    return [v[name] for name in takewhile(v.__contains__, (f"{stem}{k}" for k in count(1)))]
