"""A compiled adaptive integrator that stops at a switch. It knows no physics.

The method is Dormand and Prince's of order 8, with dense output of order 7 (Hairer, Nørsett and
Wanner, Solving Ordinary Differential Equations I). The coefficients are SciPy's.
"""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import DOP853

from calib.models.base import Array
from calib.models.compiling import compiled, inlined

# Stages 0 to 11 make the step, stage 12 is its end, and three more serve the dense output.
END, STAGES, DEGREE = 12, 16, 7
NODES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
WEIGHTS = np.zeros((STAGES, STAGES))
WEIGHTS[:END, :END], WEIGHTS[END, :END], WEIGHTS[END + 1 :] = DOP853.A, DOP853.B, DOP853.A_EXTRA
ERROR_5, ERROR_3, DENSE = np.array(DOP853.E5), np.array(DOP853.E3), np.array(DOP853.D)

ARRIVED, SWITCHED, FAILED = 0, 1, 2
SWITCH_PROBES = 4
SHORTEST_STEP = 1e-11
# The estimate of the error is now and then far too low by chance, so a step may grow only slowly.
SAFETY, MOST_GROWTH = 0.75, 1.3


class Progress(NamedTuple):
    time: float
    step: float
    written: int  # outputs so far
    steps_left: int


def workspace(size: int) -> Array:
    """Rows for the stages, the dense output's polynomial, a trial state and the state."""
    return np.empty((STAGES + DEGREE + 2, size))


@inlined
def advance(
    rates: Any,
    guard: Any,
    write: Any,
    system: Any,
    y: Array,
    at: Progress,
    until: float,
    times: Array,
    out: Array,
    floor: Any,
    tolerance: float,
    work: Array,
) -> tuple[int, Progress, float]:
    """Carry `y` to `until`, or to where `guard` turns negative, writing outputs at `times`.

    Returns why it stopped, the progress, and the step that suited the start of this stretch.

    `rates(t, y, system)` returns a tuple, `guard(t, y, system)` a number, and
    `write(t, y, system, out, index)` stores one output. `floor` is a tuple with each state's
    typical size, below which its error counts as absolute.
    """
    t, step, written, steps_left = at
    size, trial = len(floor), work[-2]
    outcome, first_stage, opening = ARRIVED, 0, 0.0
    while t < until and outcome == ARRIVED:
        steps_left -= 1
        if steps_left < 0 or step < SHORTEST_STEP:
            outcome = FAILED
            break
        h = min(step, until - t)
        error = 0.0
        for stage in range(first_stage, STAGES):
            if stage == END:
                error = _error(work, y, h, floor) / tolerance
                if not error <= 1:
                    break
            _stage_state(work, y, h, stage, size, trial)
            slopes = rates(t + NODES[stage] * h, trial, system)
            for i in range(size):
                work[stage, i] = slopes[i]
        first_stage = 1
        if not (error <= 1 and np.isfinite(work[STAGES - 1, 0])):
            step = h * (max(0.2, _step_factor(error)) if 1 < error < np.inf else 0.2)
            continue

        _fit_polynomial(work, h, size)
        reach = _first_switch(guard, system, work, y, t, h, size, trial)
        if reach <= 1:
            outcome, end = SWITCHED, t + reach * h
        else:
            reach, end = 1.0, until if h == until - t else t + h
        while written < len(times) and times[written] <= end:
            _interpolate(work, y, (times[written] - t) / h, size, trial)
            write(times[written], trial, system, out, written)
            written += 1
        _interpolate(work, y, reach, size, y)
        for i in range(size):
            work[0, i] = work[END, i]
        if h == step:
            step = h * min(MOST_GROWTH, _step_factor(error))
        if not opening:
            opening = step
        t = end
    return outcome, Progress(t, step, written, steps_left), opening


@compiled
def _step_factor(error: float) -> float:
    return SAFETY / sqrt(sqrt(sqrt(error + 1e-30)))


@compiled
def _stage_state(work: Array, y: Array, h: float, stage: int, size: int, state: Array) -> None:
    for i in range(size):
        slope = 0.0
        for before in range(stage):
            slope += WEIGHTS[stage, before] * work[before, i]
        state[i] = y[i] + h * slope


@compiled
def _error(work: Array, y: Array, h: float, floor: Any) -> float:
    fifth = third = 0.0
    for i in range(len(floor)):
        e5 = e3 = 0.0
        for stage in range(END):
            e5 += ERROR_5[stage] * work[stage, i]
            e3 += ERROR_3[stage] * work[stage, i]
        scale = floor[i] + abs(y[i])
        fifth += (e5 / scale) ** 2
        third += (e3 / scale) ** 2
    return float(h * fifth / np.sqrt((fifth + 0.01 * third) * len(floor) + 1e-300))


@compiled
def _fit_polynomial(work: Array, h: float, size: int) -> None:
    for i in range(size):
        change = 0.0
        for stage in range(END):
            change += h * WEIGHTS[END, stage] * work[stage, i]
        work[STAGES, i] = change
        work[STAGES + 1, i] = h * work[0, i] - change
        work[STAGES + 2, i] = 2 * change - h * (work[0, i] + work[END, i])
        for row in range(DEGREE - 3):
            term = 0.0
            for stage in range(STAGES):
                term += DENSE[row, stage] * work[stage, i]
            work[STAGES + 3 + row, i] = h * term


@compiled
def _interpolate(work: Array, y: Array, share: float, size: int, state: Array) -> None:
    for i in range(size):
        change = 0.0
        for row in range(DEGREE - 1, -1, -1):
            change = (change + work[STAGES + row, i]) * (1 - share if row % 2 else share)
        state[i] = y[i] + change


@inlined
def _first_switch(
    guard: Any, system: Any, work: Array, y: Array, t: float, h: float, size: int, state: Array
) -> float:
    """The share of the step at which the guard has just turned negative, or infinity."""

    def at(share: float) -> Any:
        _interpolate(work, y, share, size, state)
        return guard(t + share * h, state, system)

    # Look for a negative value at each probe, and at the bottom of any dip between three of them.
    gap = 1 / SWITCH_PROBES
    low, high, earlier, at_low, at_high = 0.0, np.inf, np.nan, np.nan, np.nan
    for probe in range(SWITCH_PROBES + 1):
        value = at(probe * gap)
        bend = earlier - 2 * at_low + value
        if bend > 0 and abs(earlier - value) < 2 * bend:
            bottom = low + gap * (earlier - value) / (2 * bend)
            at_high = at(bottom)
            if at_high < 0:
                low, high, at_low = low - gap, bottom, earlier
                break
        if value < 0 and probe > 0:
            high, at_high = probe * gap, value
            break
        low, earlier, at_low = probe * gap, at_low, value

    # False position. Halving the far end's value makes both ends close in.
    for attempt in range(1, 100):
        if not 1e-9 < high - low < np.inf:
            break
        secant = at_low > 0 and attempt % 8 != 0
        share = low + (high - low) * (at_low / (at_low - at_high) if secant else 0.5)
        value = at(share)
        if value < 0:
            high, at_high, at_low = share, value, at_low / 2
        else:
            low, at_low, at_high = share, value, at_high / 2
    return high
