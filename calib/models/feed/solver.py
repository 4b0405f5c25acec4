"""Solves a batch of runs: from corner to corner of the forcing, and from switch to switch."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from os import getpid
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
from numba import njit
from numba.np.unsafe.ndarray import to_fixed_tuple

from calib.models.base import Array, Values
from calib.models.cores import batch_cores
from calib.models.feed.equations import (
    FREE,
    Forcing,
    System,
    at_rest,
    enter_phase,
    guard,
    rates,
    write,
)
from calib.models.feed.forcing import FLOW, SINE, pieces
from calib.models.feed.laws import choking
from calib.models.feed.quantities import Constants, constants
from calib.models.integrator import (
    ARRIVED,
    COMPILER,
    FAILED,
    SWITCHED,
    Progress,
    advance,
    compiled,
    workspace,
)

RESULTS = (
    "inlet_pressure",
    "outlet_pressure",
    "inlet_flow",
    "outlet_flow",
    "cavity_volume",
    "choked",
)
# Some fifty times what the reference bench needs: a set that takes more is given up as invalid.
STEPS_A_SECOND = 20_000
_COUNT = len(Constants._fields)


def solve(v: Values) -> dict[str, Array]:
    """Each result has shape (sets, times), and is NaN from where a set turned invalid."""
    times = np.ascontiguousarray(v["time"], dtype=float).ravel()
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times)
        ordered = solve({**v, "time": times[order]})
        return {name: values[:, np.argsort(order)] for name, values in ordered.items()}

    table = constants(v)
    forcing = pieces(v, len(table))
    out = np.empty((len(table), len(RESULTS), len(times)))

    def run(sets: slice) -> None:
        sines = np.empty((forcing.shape[1], 3))
        _kernels()[0](table[sets], forcing[sets], times, out[sets], workspace(4), sines)

    _kernels()
    threads = min(batch_cores.get(), len(table) // 2)
    if threads > 1:
        edges = np.linspace(0, len(table), min(len(table), 4 * threads) + 1, dtype=int)
        list(_threads(threads, getpid()).map(run, map(slice, edges[:-1], edges[1:])))
    else:
        run(slice(None))
    results = dict(zip(RESULTS, out.transpose(1, 0, 2), strict=True))
    return results | {"choked": results["choked"] == 1}


def eigenvalues(v: Values) -> Array:
    """Of the equations linearised at the steady state: shape (sets, 3), NaN if it is invalid.

    The first is the leading one: what grows fastest, or else the oscillation.
    """
    table = constants(v)
    roots = np.empty((len(table), 3), dtype=complex)
    _kernels()[1](table, roots, np.empty((3, 3)), np.empty((0, 3)))
    return roots


@compiled
def _named(row: Array) -> Any:
    """As a tuple, so that the compiler knows them to be constant and lifts them out of loops."""
    return Constants(*to_fixed_tuple(row, _COUNT))


@compiled
def _run(c: Any, forcing: Array, times: Array, out: Array, work: Array, sines: Array) -> int:
    """Solve one run, and return how many outputs it reached."""
    if times[0] < c.start_time:
        return 0
    rest = at_rest(c, sines)
    G = c.steady_flow
    y = work[-1]
    y[0], y[1] = c.steady_pressure + c.initial_pressure_offset, G + c.initial_flow_offset
    y[2], y[3] = G + c.initial_outlet_flow_offset, 0.0
    phase, outcome = FREE, SWITCHED if y[0] <= choking(y[1], c)[0] else ARRIVED
    floor = (c.steady_pressure, 0.1 * G, 0.1 * G, abs(c.steady_pressure / c.B1))

    last = max(times[-1], c.start_time + 1e-6)
    at = Progress(c.start_time, 1e-4, 0, 1000 + int(STEPS_A_SECOND * (last - c.start_time)))
    while at.time < last and outcome != FAILED:
        now, corner = _forcing_from(at.time, forcing, rest, sines)
        if outcome == SWITCHED:
            phase = enter_phase(at.time, y, System(c, now, phase))
        system = System(c, now, phase)
        outcome, at = advance(
            rates,
            guard,
            write,
            system,
            y,
            at,
            min(corner, last),
            times,
            out,
            floor,
            c.accuracy,
            work,
        )
    return at.written


@compiled
def _forcing_from(t: float, forcing: Array, rest: Forcing, sines: Array) -> tuple[Forcing, float]:
    """The sum of the pieces under way at `t`, and the next corner."""
    flow, flow_slope, tank, tank_slope = 0.0, 0.0, rest.tank, 0.0
    count, corner = 0, np.inf
    for k in range(len(forcing)):
        kind, start, end = forcing[k, 0], forcing[k, 1], forcing[k, 2]
        if t < start:
            corner = min(corner, start)
        elif t < end:
            corner = min(corner, end)
            slope = (forcing[k, 4] - forcing[k, 3]) / (end - start)
            value = forcing[k, 3] + slope * (t - start)
            if kind == SINE:
                sines[count, 0], sines[count, 1], sines[count, 2] = start, end - start, value
                count += 1
            elif kind == FLOW:
                flow, flow_slope = flow + value, flow_slope + slope
            else:
                tank, tank_slope = tank + value, tank_slope + slope
    return Forcing(t, flow, flow_slope, tank, tank_slope, rest.sink, sines[:count]), corner


@compiled
def _roots(m: Array) -> tuple[complex, complex, complex]:
    """Of the characteristic cubic x³ + a·x² + b·x + c. LAPACK takes a tenth as long as a run."""
    minor = m[1, 1] * m[2, 2] - m[1, 2] * m[2, 1]
    a = -(m[0, 0] + m[1, 1] + m[2, 2])
    b = minor + m[0, 0] * (m[1, 1] + m[2, 2]) - m[0, 1] * m[1, 0] - m[0, 2] * m[2, 0]
    c = m[0, 1] * (m[1, 0] * m[2, 2] - m[1, 2] * m[2, 0]) - m[0, 0] * minor
    c -= m[0, 2] * (m[1, 0] * m[2, 1] - m[1, 1] * m[2, 0])
    x = reach = 2 * (abs(a) + abs(b) ** 0.5 + abs(c) ** (1 / 3))
    for _ in range(70):  # bisection for one real root
        x += -reach if ((x + a) * x + b) * x + c > 0 else reach
        reach /= 2
    middle = -(a + x) / 2
    half_gap = np.sqrt(complex(middle**2 - b + 2 * middle * x))
    upper, lower = (
        middle + complex(half_gap.real, abs(half_gap.imag)),
        middle - half_gap.real - 1j * abs(half_gap.imag),
    )
    # A slow real root may lie to the right of a damped oscillation, which is what one observes.
    if x > upper.real and (x > 0 or upper.imag == 0):
        return complex(x), upper, lower
    return upper, lower, complex(x)


@cache
def _kernels() -> tuple[Callable[..., Any], Callable[..., Any]]:
    # Numba notices changes to this file and to a closure's variables, but not to other files.
    here = Path(__file__).parent
    sources = sorted([*here.glob("*.py"), here.parent / "integrator.py"])
    revision = crc32(b"".join(path.read_bytes() for path in sources))

    def run_all(
        table: Array, forcing: Array, times: Array, out: Array, work: Array, sines: Array
    ) -> int:
        for k in range(len(table)):
            out[k, :, _run(_named(table[k]), forcing[k], times, out[k], work, sines) :] = np.nan
        return revision

    def linearise(table: Array, roots: Array, matrix: Array, no_sines: Array) -> int:
        for k in range(len(table)):
            c = _named(table[k])
            system = System(c, at_rest(c, no_sines), FREE)
            p, G = c.steady_pressure, c.steady_flow
            for j in range(3):
                dp, dG1, dG2 = 1e-6 * p * (j == 0), 1e-6 * G * (j == 1), 1e-6 * G * (j == 2)
                above = rates(0.0, (p + dp, G + dG1, G + dG2, 0.0), system)
                below = rates(0.0, (p - dp, G - dG1, G - dG2, 0.0), system)
                for i in range(3):
                    matrix[i, j] = (above[i] - below[i]) / (2 * (dp + dG1 + dG2))
            roots[k, 0], roots[k, 1], roots[k, 2] = _roots(matrix)
        return revision

    return _cached(run_all), _cached(linearise)


def _cached(function: Callable[..., Any]) -> Any:
    try:
        return njit(cache=True, nogil=True, **COMPILER)(function)
    except RuntimeError:  # nowhere to write: compile on each run
        return njit(nogil=True, **COMPILER)(function)


@cache
def _threads(count: int, process: int) -> ThreadPoolExecutor:
    """One pool a process, since threads do not survive a fork."""
    return ThreadPoolExecutor(count)
