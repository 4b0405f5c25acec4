"""A compiled adaptive integrator in lanes, that stops at a switch. It knows no physics.

The method is Dormand and Prince's of order 8, with dense output of order 7 (Hairer, Nørsett and
Wanner, Solving Ordinary Differential Equations I).

Each lane has its own time, step and switches, and takes just the steps that it would take alone.
"""

from math import inf, nan, sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import DOP853

from calib.arrays import Array
from calib.dynamics.compiling import compiled
from calib.dynamics.lanes import (
    Kernel,
    Lanes,
    Mask,
    Vector,
    anywhere,
    filled,
    greater,
    lesser,
    plus,
    square,
    where,
)
from calib.dynamics.packs import on_the_stack, put, take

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

SWITCH_PROBES = 4
SWITCH_WITHIN = 1e-9  # of a step
QUICK_TRIES = 12  # of 100, which leaves room for the 30 bisections that reach that precision
SHORTEST_STEP = 1e-11
# The estimate of the error is now and then far too low by chance, so a step may grow only slowly.
SAFETY, MOST_GROWTH, DEEPEST_CUT = 0.75, 1.3, 0.2
PEAK_SHARE = 1e-3  # of a stiff state's largest size so far, below which its error is absolute


class Progress(NamedTuple):
    time: Lanes  # NaN once a set has failed
    state: Vector
    step: Lanes
    written: Lanes  # outputs so far
    steps_left: Lanes


class Outputs(NamedTuple):
    times: Array
    places: Array  # each output's in `values`, or −1 if it is not wanted
    values: Array  # (wanted, sets, times)
    first_set: int  # the first lane's


class _Step(NamedTuple):
    t: Lanes
    h: Lanes
    y: Vector
    polynomial: Array  # of the dense output


@compiled
def advance(
    rates: Kernel,
    implicit: Kernel | None,
    guard: Kernel,
    observe: Kernel,
    system: Any,
    at: Progress,
    going: Mask,
    until: Lanes,
    out: Outputs,
    floor: Vector,
    tolerance: Lanes,
    steps_a_row: float,
) -> tuple[Progress, Mask, Lanes]:
    """Take the lanes that are `going` on to `until`, or to where `guard` turns negative.

    Returns the progress, which lanes met a switch, and the step that suited their start.

    `rates(t, y, system)` returns a state, `observe` the outputs, and `guard`, unless it is None, a
    number. `floor` has each state's typical size, below which its error counts as absolute.
    `implicit`, unless it is None, takes each step in the place of Dormand and Prince's.
    Each output that is written earns `steps_a_row` more steps.
    """
    t, y, step, written, steps_left = at
    slopes, polynomial = on_the_stack(STAGES, y), on_the_stack(DEGREE, y)
    going &= t < until
    switched, opening = going ^ going, filled(0.0)
    slopes[0] = rates(t, y, system)
    while anywhere(going):
        is_last = step >= until - t
        h, end = where(is_last, until - t, step), where(is_last, until, t + step)
        is_dense = going if guard is not None else going & (take(out.times, written) <= end)
        latest, arrival = slopes[0], y
        if implicit is None:
            for stage in range(1, STAGES if anywhere(is_dense) else END + 1):
                # The newest slope is added last, so the rest of the sum need not wait for it.
                earlier = plus(y, h, _weighted(WEIGHTS[stage], slopes, stage - 1))
                trial = plus(earlier, h * WEIGHTS[stage, stage - 1], latest)
                arrival = trial if stage == END else arrival
                slopes[stage] = latest = rates(t + NODES[stage] * h, trial, system)
            error = _error(slopes, y, h, floor) / tolerance
            moves = going & (error <= 1.0) & is_finite(where(is_dense, latest, slopes[END]))
            factor = SAFETY / sqrt(sqrt(sqrt(error + 1e-30)))
        else:
            arrival, miss = implicit(t, y, h, system, polynomial)
            error = _relative_size(miss, y, arrival, floor) / tolerance
            floor = _raised(floor, y)
            moves, factor = going & (error <= 1.0), SAFETY / sqrt(sqrt(error + 1e-30))
        is_refused = going & ~moves
        shorter = h * where(error > 1.0, greater(factor, DEEPEST_CUT), DEEPEST_CUT)

        if anywhere(moves & is_dense):
            for k in range(DEGREE if implicit is None else 0):
                polynomial[k] = _weighted(DENSE[k], slopes, STAGES)
            taken = _Step(t, h, y, polynomial)
            if guard is not None:
                bracket = _bracket(guard, system, taken, moves)
                switches = bracket[1] < inf
                # A lane that meets its switch takes that step again and again, until all have met
                # theirs. Then they share one search, and enter the next phase together.
                if anywhere(going & ~switches):
                    moves &= ~switches
                else:
                    share, switched = _located(guard, system, taken, bracket, switches), switches
                    end, arrival = t + share * h, _within(taken, share)
            now, per_step = take(out.times, written), 1.0 / h
            while anywhere(moves & (now <= end)):
                is_due, state = moves & (now <= end), _within(taken, (now - t) * per_step)
                write(out, observe(now, state, system), written, is_due)
                written = where(is_due, written + 1.0, written)
                if steps_a_row:
                    steps_left = where(is_due, steps_left + steps_a_row, steps_left)
                now = take(out.times, written)

        step = where(moves & ~is_last, h * lesser(factor, MOST_GROWTH), step)
        step = where(is_refused, shorter, step)
        opening = where(moves & (opening == 0.0), step, opening)
        steps_left = where(moves | is_refused, steps_left - 1.0, steps_left)
        t, y = where(moves, end, t), where(moves, arrival, y)
        slopes[0] = where(moves, slopes[END], slopes[0])
        t = where(going & ~((steps_left >= 0.0) & (step >= SHORTEST_STEP)), nan, t)
        going &= ~switched & (t < until)
    return Progress(t, y, step, written, steps_left), switched, opening


@compiled
def write(out: Outputs, found: Vector, index: Lanes, mask: Mask) -> None:
    for k in range(len(found)):
        if out.places[k] >= 0:
            put(out.values[out.places[k], out.first_set :], index, found[k], mask)


@compiled
def blank(out: Outputs, written: Lanes, before: Lanes) -> Lanes:
    """Write NaN for the times before this one, and return the count of outputs so far."""
    while anywhere(take(out.times, written) < before):
        is_due = take(out.times, written) < before
        for k in range(len(out.values)):
            put(out.values[k, out.first_set :], written, filled(nan), is_due)
        written = where(is_due, written + 1.0, written)
    return written


@compiled
def _weighted(weights: Array, slopes: Array, stages: int) -> Vector:
    total = plus(slopes[0], -1.0, slopes[0])
    for stage in range(stages):
        total = plus(total, weights[stage], slopes[stage])
    return total


@compiled
def is_finite(y: Vector) -> Mask:
    total = filled(0.0)
    for i in range(len(y)):
        total += y[i]
    return abs(total) < inf


@compiled
def _error(slopes: Array, y: Vector, h: Lanes, floor: Vector) -> Lanes:
    e5, e3 = _weighted(ERROR_5, slopes, END), _weighted(ERROR_3, slopes, END)
    fifth = third = filled(0.0)
    for i in range(len(y)):
        weight = 1.0 / (floor[i] + abs(y[i]))
        fifth += square(e5[i] * weight)
        third += square(e3[i] * weight)
    return h * fifth / sqrt(len(y) * (fifth + 0.01 * third) + 1e-300)


@compiled
def _relative_size(miss: Vector, y: Vector, arrival: Vector, floor: Vector) -> Lanes:
    total = filled(0.0)
    for i in range(len(y)):
        total += square(miss[i] / (floor[i] + greater(abs(arrival[i]), abs(y[i]))))
    return sqrt(total / len(y))


@compiled
def _raised(floor: Vector, y: Vector) -> Vector:
    zero = plus(floor, -1.0, floor)
    return greater(floor, greater(plus(zero, PEAK_SHARE, y), plus(zero, -PEAK_SHARE, y)))


@compiled
def _within(step: _Step, share: Lanes) -> Vector:
    """The dense output, at a share of the step."""
    slope = step.polynomial[DEGREE - 1]
    for k in range(DEGREE - 2, -1, -1):
        slope = plus(step.polynomial[k], share, slope)
    return plus(step.y, step.h * share, slope)


@compiled
def _bracket(guard: Kernel, system: Any, step: _Step, seeking: Mask) -> Vector:
    """Two shares of the step about the guard's first fall below zero, and its values at them.

    The second is infinite where there is none. It is sought at each probe, and at the bottom of
    any dip between three of them.
    """
    gap, earlier, last = 1 / SWITCH_PROBES, filled(nan), filled(nan)
    found = filled((0.0, inf, nan, nan))
    for probe in range(SWITCH_PROBES + 1):
        share = filled(probe * gap)
        value = guard(step.t + share * step.h, _within(step, share), system)
        bend = earlier - 2.0 * last + value
        dips = seeking & (abs(earlier - value) < 2.0 * bend)
        if anywhere(dips):
            bottom = share - gap + gap * (earlier - value) / (2.0 * bend)
            lowest = guard(step.t + bottom * step.h, _within(step, bottom), system)
            dips &= lowest < 0.0
            found = where(dips, (share - 2 * gap, bottom, earlier, lowest), found)
        falls = seeking & ~dips & (value < 0.0) & (share > 0.0)
        found = where(falls, (share - gap, share, last, value), found)
        seeking &= ~(dips | falls)
        earlier, last = last, value
    return found


@compiled
def _located(guard: Kernel, system: Any, step: _Step, bracket: Vector, seeking: Mask) -> Lanes:
    """False position, Illinois: halving the value at an end that stays makes both close in.

    A guard with a plateau defeats that, so after `QUICK_TRIES` every other try bisects.
    """
    low, high, at_low, at_high = bracket
    was_negative, margin = seeking, 0.4 * SWITCH_WITHIN
    for attempt in range(1, 100):
        seeking &= high - low > SWITCH_WITHIN
        if not anywhere(seeking):
            break
        secant = where(at_low > 0.0, at_low / (at_low - at_high), 0.5)
        share = low + (high - low) * (
            secant if attempt < QUICK_TRIES or attempt % 2 else filled(0.5)
        )
        share = lesser(greater(share, low + margin), high - margin)
        value = guard(step.t + share * step.h, _within(step, share), system)
        is_negative = value < 0.0
        damping, was_negative = where(is_negative ^ was_negative, 1.0, 0.5), is_negative
        low, at_low = where(is_negative, (low, at_low * damping), (share, value))
        at_high = where(is_negative, value, at_high * damping)
        high = where(seeking & is_negative, share, high)
    return high
