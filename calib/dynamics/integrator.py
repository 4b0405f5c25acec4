"""A compiled adaptive integrator that stops at a switch. It knows no physics.

The method is Dormand and Prince's of order 8, with dense output of order 7 (Hairer, Nørsett and
Wanner, Solving Ordinary Differential Equations I). The coefficients are SciPy's.

A state is a tuple of numbers, of any length. Those stay in registers, where an array's would not.
"""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem
from scipy.integrate import DOP853

from calib.arrays import Array
from calib.dynamics.compiling import compiled, inlined
from calib.dynamics.stepping import plus

State = Any

# Stages 0 to 11 make the step, stage 12 is its end, and three more serve the dense output.
END, STAGES, DEGREE = 12, 16, 7
NODES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
WEIGHTS = np.zeros((STAGES, STAGES))
WEIGHTS[:END, :END], WEIGHTS[END, :END], WEIGHTS[END + 1 :] = DOP853.A, DOP853.B, DOP853.A_EXTRA
ERROR_5, ERROR_3 = np.array(DOP853.E5), np.array(DOP853.E3)


def _dense_weights() -> Array:
    """Row k weighs the stages for the term in share^(k + 1), multiplied out from Hairer's form."""
    change, first, last = WEIGHTS[END], np.eye(STAGES)[0], np.eye(STAGES)[END]
    nested = np.vstack([change, first - change, 2 * change - first - last, DOP853.D])
    share = np.polynomial.Polynomial([0, 1])
    factors = [share ** (k // 2 + 1) * (1 - share) ** ((k + 1) // 2) for k in range(DEGREE)]
    powers = np.array([np.pad(factor.coef, (0, DEGREE))[1 : DEGREE + 1] for factor in factors])
    return np.asarray(powers.T @ nested)


DENSE = _dense_weights()

ARRIVED, SWITCHED, FAILED = 0, 1, 2
SWITCH_PROBES = 4
SHORTEST_STEP = 1e-11
# The estimate of the error is now and then far too low by chance, so a step may grow only slowly.
SAFETY, MOST_GROWTH = 0.75, 1.3


class Progress(NamedTuple):
    time: float
    state: State
    step: float
    written: int  # outputs so far
    steps_left: int


def workspace(states: int) -> Array:
    """Rows for the stages' slopes, then for the dense output's polynomial."""
    return np.empty((STAGES + DEGREE, states))


@inlined
def advance(
    rates: Any,
    guard: Any,
    write: Any,
    system: Any,
    at: Progress,
    until: float,
    times: Array,
    out: Array,
    floor: State,
    tolerance: float,
    work: Array,
) -> tuple[int, Progress, float]:
    """Go on to `until`, or to where `guard` turns negative, writing outputs at `times`.

    Returns why it stopped, the progress, and the step that suited the start of this stretch.

    `rates(t, y, system)` returns a state, `guard(t, y, system)` a number, and
    `write(t, y, system, out, index)` stores one output. `floor` has each state's typical size,
    below which its error counts as absolute.
    """
    t, y, step, written, steps_left = at
    outcome, opening = ARRIVED, 0.0
    _store(work, 0, rates(t, y, system))
    while t < until and outcome == ARRIVED:
        steps_left -= 1
        if steps_left < 0 or step < SHORTEST_STEP:
            outcome = FAILED
            break
        h = min(step, until - t)
        error, latest, arrival = 0.0, _row(work, 0, y), y
        for stage in range(1, STAGES):
            # The newest slope is added last, so the rest of the sum need not wait for it.
            earlier = plus(y, h, _weighted(WEIGHTS[stage], work, stage - 1, y))
            trial = plus(earlier, h * WEIGHTS[stage, stage - 1], latest)
            if stage == END:
                error, arrival = _error(work, y, h, floor) / tolerance, trial
                if not error <= 1:
                    break
            latest = rates(t + NODES[stage] * h, trial, system)
            _store(work, stage, latest)
        if not (error <= 1 and np.isfinite(sum(latest))):
            step = h * (max(0.2, _step_factor(error)) if 1 < error < np.inf else 0.2)
            continue

        for k in range(DEGREE):
            _store(work, STAGES + k, _weighted(DENSE[k], work, STAGES, y))
        reach = _first_switch(guard, system, work, y, t, h)
        end = until if h == until - t else t + h
        if reach <= 1:
            outcome, end, arrival = SWITCHED, t + reach * h, _within(work, y, h, reach)
        while written < len(times) and times[written] <= end:
            now = times[written]
            write(now, _within(work, y, h, (now - t) / h), system, out, written)
            written += 1
        _store(work, 0, _row(work, END, y))
        if h == step:
            step = h * min(MOST_GROWTH, _step_factor(error))
        if not opening:
            opening = step
        t, y = end, arrival
    return outcome, Progress(t, y, step, written, steps_left), opening


@compiled
def _row(work: Array, k: int, like: State) -> State:
    for i in range(len(like)):
        like = tuple_setitem(like, i, work[k, i])
    return like


@compiled
def _store(work: Array, k: int, state: State) -> None:
    for i in range(len(state)):
        work[k, i] = state[i]


@compiled
def _weighted(weights: Array, work: Array, stages: int, like: State) -> State:
    total = plus(like, -1.0, like)
    for stage in range(stages):
        total = plus(total, weights[stage], _row(work, stage, like))
    return total


@compiled
def _step_factor(error: float) -> float:
    return SAFETY / sqrt(sqrt(sqrt(error + 1e-30)))


@compiled
def _error(work: Array, y: State, h: float, floor: State) -> float:
    e5, e3 = _weighted(ERROR_5, work, END, y), _weighted(ERROR_3, work, END, y)
    fifth = third = 0.0
    for i in range(len(y)):
        scale = floor[i] + abs(y[i])
        fifth += (e5[i] / scale) ** 2
        third += (e3[i] / scale) ** 2
    return h * fifth / sqrt(len(y) * (fifth + 0.01 * third) + 1e-300)


@compiled
def _within(work: Array, y: State, h: float, share: float) -> State:
    """The dense output, at a share of the step."""
    slope = _row(work, STAGES + DEGREE - 1, y)
    for k in range(DEGREE - 2, -1, -1):
        slope = plus(_row(work, STAGES + k, y), share, slope)
    return plus(y, h * share, slope)


@inlined
def _first_switch(guard: Any, system: Any, work: Array, y: State, t: float, h: float) -> float:
    """The share of the step at which the guard has just turned negative, or infinity."""

    def at(share: float) -> Any:
        return guard(t + share * h, _within(work, y, h, share), system)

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

    # False position, Illinois: halving the value at an end that stays makes both ends close in.
    was_negative = True
    for attempt in range(1, 100):
        if not 1e-9 < high - low < np.inf:
            break
        secant = at_low > 0 and attempt % 12 != 0
        share = low + (high - low) * (at_low / (at_low - at_high) if secant else 0.5)
        share = min(max(share, low + 4e-10), high - 4e-10)
        value = at(share)
        damping = 0.5 if (value < 0) == was_negative else 1.0
        was_negative = value < 0
        if was_negative:
            high, at_high, at_low = share, value, at_low * damping
        else:
            low, at_low, at_high = share, value, at_high * damping
    return high
